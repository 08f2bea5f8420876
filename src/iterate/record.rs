//! What an iteration reports.

use std::fmt;

use crate::problem::{Problem, Trajectory};

/// One accepted step.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iteration {
    /// Its number, from one.
    pub number: usize,
    /// The cost after the step. With sigma points or noise that depends on the state, each
    /// iteration has a cost function of its own.
    pub cost: f64,
    /// The fraction α of the proposed step that was taken.
    pub step_length: f64,
    /// The damping λ of the proposal; zero except under Levenberg–Marquardt.
    pub lambda: f64,
    /// How many points were tried and rejected first.
    pub rejected: usize,
    /// Wall time.
    pub seconds: f64,
}

/// What a callback sees after each iteration.
#[derive(Clone, Copy)]
pub struct Progress<'a> {
    pub(super) iteration: Iteration,
    pub(super) problem: &'a Problem,
    pub(super) means: &'a [f64],
    pub(super) covariances: &'a [f64],
}

impl Progress<'_> {
    /// The record that the history will hold.
    pub fn iteration(&self) -> Iteration {
        self.iteration
    }

    /// A copy of the estimate so far. It has covariances only where the iteration needs them:
    /// with sigma points, and under the paper's settings.
    pub fn trajectory(&self) -> Trajectory {
        Trajectory {
            n: self.problem.n,
            angles: self.problem.angles.clone(),
            means: self.means.to_vec(),
            covariances: self.covariances.to_vec(),
        }
    }
}

impl fmt::Debug for Progress<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iteration.fmt(f)
    }
}

/// Why the iteration ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StopReason {
    /// The next step is within the tolerance, or is small and cannot lower the cost.
    Converged,
    /// The limit on iterations was reached.
    IterationLimit,
    /// The next step is large, but no part of it lowers the cost. A Jacobian may be wrong, or the
    /// estimate may sit on a kink, such as a bearing sensor's own position.
    Stalled,
    /// The callback asked to stop.
    Callback,
}

impl StopReason {
    /// The name in lower case: `converged`, `iteration-limit`, `stalled` or `callback`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::IterationLimit => "iteration-limit",
            Self::Stalled => "stalled",
            Self::Callback => "callback",
        }
    }
}

impl fmt::Display for StopReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
