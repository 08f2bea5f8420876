//! Tells when a result probably cannot be trusted.

use std::fmt;
use std::ops::Range;

use super::Residual;
use crate::iterate::StopReason;
use crate::problem::Problem;

/// A reason not to trust a [`Solution`](crate::Solution).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// The iteration ended before it converged.
    NotConverged(StopReason),
    /// The residuals are too large for the stated noise: it is understated, the model is wrong,
    /// there are outliers, or this is a wrong minimum. The covariances are then too small.
    #[non_exhaustive]
    LargeResiduals {
        /// The whole track, or else its worst stretch.
        steps: Range<usize>,
        /// The sum of squares there, over its expected value.
        ratio: f64,
    },
    /// The automatic start found another trajectory that explains the data nearly as well, and
    /// lies far outside the covariances.
    #[non_exhaustive]
    RivalMinimum {
        /// Where the two differ.
        steps: Range<usize>,
        /// The natural logarithm of the odds in favour of the solution.
        log_odds: f64,
    },
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotConverged(reason) => write!(f, "the iteration did not converge ({reason})"),
            Self::LargeResiduals { steps, ratio } => write!(
                f,
                "squared residuals at steps {} to {} are {ratio:.1} times what the stated noise explains",
                steps.start,
                steps.end - 1
            ),
            Self::RivalMinimum { steps, log_odds } => write!(
                f,
                "a different trajectory at steps {} to {} fits nearly as well (odds of {:.1} to 1 against it)",
                steps.start,
                steps.end - 1,
                log_odds.exp()
            ),
        }
    }
}

/// On a long log any small misfit is significant, so it must also be this large to matter.
const LEAST_RATIO: f64 = 1.2;
/// Measured components in a stretch.
const WINDOW: usize = 50;

/// Whether `squares` is beyond chance for a χ² variable, by `z` on the Wilson–Hilferty scale.
fn is_excessive(squares: f64, freedom: f64, z: f64) -> bool {
    let spread = 2.0 / (9.0 * freedom);
    freedom > 0.0 && squares > LEAST_RATIO * freedom && (squares / freedom).cbrt() > 1.0 - spread + z * spread.sqrt()
}

/// Tests twice the cost against χ², and then each stretch of the measurements.
pub(super) fn large_residuals(problem: &Problem, cost: f64, residuals: &[Residual]) -> Option<Warning> {
    let freedom = problem.degrees_of_freedom();
    // An outlier that its loss has silenced does no harm, so only its reweighted square counts.
    let weighted = |residual: &Residual| residual.weight() * residual.normalized().powi(2);
    let silenced = |residual: &Residual| {
        2.0 * problem.sensors[residual.sensor()].loss.cost_and_weight(residual.normalized().powi(2)).0
            - weighted(residual)
    };
    let squares = 2.0 * cost - if problem.has_robust_loss() { residuals.iter().map(silenced).sum() } else { 0.0 };
    if is_excessive(squares, freedom, 3.5) {
        return Some(Warning::LargeResiduals { steps: 0..problem.steps(), ratio: squares / freedom });
    }
    // The more stretches there are, the larger the worst is by chance.
    let z = (2.0 * (1e3 * (1.0 + (problem.measured / WINDOW) as f64)).ln()).sqrt();
    let (mut worst, mut first, mut squares, mut count) = (None, 0, 0.0, 0);
    for (at, residual) in residuals.iter().enumerate() {
        (squares, count) = (squares + weighted(residual), count + residual.components());
        if count >= WINDOW || at + 1 == residuals.len() {
            let ratio = squares / count as f64;
            if is_excessive(squares, count as f64, z) && worst.as_ref().is_none_or(|(_, worst)| ratio > *worst) {
                worst = Some((residuals[first].step()..residual.step() + 1, ratio));
            }
            (first, squares, count) = (at + 1, 0.0, 0);
        }
    }
    worst.map(|(steps, ratio)| Warning::LargeResiduals { steps, ratio })
}
