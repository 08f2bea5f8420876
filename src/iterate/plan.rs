//! How a minimisation is to go.

use super::control::{Control, LineSearch};
use super::point::Needs;
use crate::linearize::{Regressed, UnitPoints};
use crate::problem::Problem;

/// Whose algorithms are run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Variant {
    /// With undamped covariances, and a line search that is helped along.
    Improved,
    /// The paper's, to the letter.
    Paper,
}

/// How to minimise.
#[derive(Clone, Copy)]
pub(crate) struct Plan<'a> {
    /// Sigma points for the IPLS; the IEKS without.
    pub points: Option<&'a UnitPoints>,
    /// Where they are used, if not everywhere.
    pub regressed: Option<&'a [Regressed]>,
    pub control: Control<'a>,
    pub variant: Variant,
    pub max_iterations: usize,
    pub tolerance: f64,
    /// Whether a slow descent may end once it gains nothing that matters, short of the tolerance.
    pub settles_for_flat: bool,
    pub inner_iterations: usize,
    /// Whether the result is for a user, and so gets the full check of accuracy.
    pub is_final: bool,
    pub covariances: bool,
}

impl Plan<'_> {
    /// A rough IEKS with line search, for starts.
    pub fn rough(max_iterations: usize, covariances: bool) -> Self {
        Self {
            points: None,
            regressed: None,
            control: Control::LineSearch(LineSearch::default()),
            variant: Variant::Improved,
            max_iterations,
            tolerance: 0.03,
            settles_for_flat: true,
            inner_iterations: 1,
            is_final: false,
            covariances,
        }
    }

    /// Whether covariances pass from each iteration to the next.
    pub fn carries_covariances(&self) -> bool {
        self.points.is_some() || self.variant == Variant::Paper
    }

    pub(super) fn needs(&self, problem: &Problem) -> Needs {
        Needs {
            keeps_factor: self.carries_covariances() && !self.is_one_solve(problem),
            expects_covariances: self.covariances || self.carries_covariances(),
        }
    }

    /// Whether the first step is exact but for rounding, from any start.
    pub fn is_one_solve(&self, problem: &Problem) -> bool {
        problem.is_piecewise_quadratic() && !matches!(self.control, Control::Marquardt(_))
    }
}
