//! The one iteration loop behind all six smoothers.

mod line_search;
mod marquardt;
mod momentum;
mod plan;
mod record;
mod relaxation;
mod run;
mod stopping;
mod trial;

pub use line_search::LineSearch;
pub use marquardt::{Marquardt, Scaling};
pub(crate) use plan::{Control, Estimate, Plan};
pub use record::{Iteration, Progress, StopReason};
pub(crate) use run::{Buffers, Observer, Outcome, minimize};
