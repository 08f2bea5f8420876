//! What a solution keeps of its last solve, to work out the rest of its posterior.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::OnceLock;

use super::Smoother;
use super::approximation::Posterior;
use crate::error::{Error, Result};
use crate::linearize::{Regressed, UnitPoints};
use crate::problem::{Blocks, Means, Problem};

/// What it takes to linearise a solution's problem as its last solve did.
#[derive(Clone)]
pub(super) struct Basis {
    pub problem: Problem,
    pub pins: Vec<usize>,
    pub points: Option<UnitPoints>,
    pub regressed: Option<Vec<Regressed>>,
    /// Those that spread the sigma points, unless they are the solution's own.
    pub covariances: Option<Blocks>,
    /// For every component at every step, whether it is undetermined. It is empty if none is.
    pub open: Vec<bool>,
    /// How the track moves with each independent error, of one standard deviation, in the constants that are held.
    pub spreads: Vec<Means>,
    /// It can take longer than the mode, so without covariances it waits for whoever needs it. `settings` are those to find it with.
    pub posterior: OnceLock<Posterior>,
    pub settings: Smoother,
}

// Nothing changes a problem, so a panic cannot leave one half changed.
impl UnwindSafe for Basis {}
impl RefUnwindSafe for Basis {}

impl Basis {
    pub fn is_open(&self, step: usize, component: usize) -> bool {
        self.open.get(step * self.problem.n + component) == Some(&true)
    }

    /// What is undetermined has no distribution.
    pub fn check_determined(&self) -> Result<()> {
        let (n, open) = (self.problem.n, self.open.iter().position(|&is_open| is_open));
        open.map_or(Ok(()), |at| Err(Error::Undetermined { step: at / n, component: at % n }))
    }

    pub fn check_step(&self, step: usize) -> Result<()> {
        Error::check_option(step < self.problem.steps(), "step", step as f64, "below the number of steps")
    }
}

/// Gives each undetermined component an infinite variance, and no covariance with any other.
/// `by_lag` has the marginal covariances, and then the lag-one ones.
pub(super) fn open_up<'a>(undetermined: &[bool], by_lag: impl Iterator<Item = &'a mut Blocks>) {
    for (lag, blocks) in by_lag.enumerate() {
        let n = blocks.side();
        for (k, block) in blocks.iter_mut().enumerate() {
            for (at, entry) in block.iter_mut().enumerate() {
                let (column, row) = (at / n, at % n);
                if undetermined[k * n + row] || undetermined[(k + lag) * n + column] {
                    *entry = if lag == 0 && row == column { f64::INFINITY } else { 0.0 };
                }
            }
        }
    }
}
