//! The settings of a solve, the path that it takes, and its result.

mod assess;
mod constants;
mod cross_check;
mod fit;
mod method;
mod minimum;
mod pipeline;
mod posterior;
mod residual;
mod rivals;
mod smoother;
mod solution;
mod trust;
mod unseen;
mod watch;

pub use cross_check::CrossCheck;
pub use fit::{Certainty, Fit, FitProgress, OffsetFit, Parameter, Values};
pub use method::Method;
pub use posterior::{Prediction, PredictionError};
pub use residual::Residual;
pub use rivals::Rival;
pub use smoother::{Smoother, Workspace};
pub use solution::Solution;
pub use trust::Warning;
