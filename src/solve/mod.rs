//! The settings of a solve, the course that it takes, and its result.

mod assess;
mod constants;
mod course;
mod cross_check;
mod fit;
mod method;
mod posterior;
mod residual;
mod rivals;
mod smoother;
mod solution;
mod trust;
mod unseen;
mod verdict;

pub use cross_check::CrossCheck;
pub use fit::{Certainty, Fit, FitProgress, OffsetFit, Parameter, Values};
pub use method::Method;
pub use posterior::{Prediction, PredictionError};
pub use residual::Residual;
pub use smoother::{Smoother, Workspace};
pub use solution::Solution;
pub use trust::Warning;
