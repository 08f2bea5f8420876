//! The settings of a solve, the path that it takes, and its result.

mod approximation;
mod assess;
mod basis;
mod constants;
mod cross_check;
mod deviance;
mod fit;
mod method;
mod minimum;
mod pipeline;
mod posterior;
mod regimes;
mod residual;
mod rivals;
mod screen;
mod smooth;
mod smoother;
mod solution;
mod trust;
mod unseen;
mod watch;

pub use cross_check::CrossCheck;
pub use fit::{Certainty, Fit, FitProgress, OffsetFit, Parameter, Values};
pub use method::Method;
pub use posterior::{Prediction, PredictionError, WeightedSamples};
pub use residual::Residual;
pub use rivals::Rival;
pub use smooth::Workspace;
pub use smoother::Smoother;
pub use solution::Solution;
pub use trust::Warning;
