//! The one iteration loop behind all six smoothers.

mod line_search;
mod marquardt;
mod momentum;
mod record;
mod relaxation;
mod run;
mod stopping;

pub use line_search::LineSearch;
pub use marquardt::{Marquardt, Scaling};
pub use record::{Iteration, Progress, StopReason};
pub(crate) use run::{Buffers, Control, Estimate, Observer, Outcome, Plan, minimize};
