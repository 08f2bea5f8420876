//! The settings of a solve, the course that it takes, and its result.

mod course;
mod cross_check;
mod fit;
mod method;
mod rivals;
mod smoother;
mod solution;
mod trust;

pub use cross_check::CrossCheck;
pub use fit::NoiseFit;
pub use method::Method;
pub use smoother::{Smoother, Workspace};
pub use solution::{Residual, Solution};
pub use trust::Warning;
