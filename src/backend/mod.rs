//! Solves the affine model for the step δ, and finds its covariances.

mod accuracy;
mod chain;
mod cholesky;
mod damping;
mod elimination;
pub(crate) mod kalman;
mod qr;
pub(crate) mod rts;
mod sparse;
pub(crate) mod undetermined;

use std::f64::consts::TAU;
use std::fmt;

use chain::Chain;
pub(crate) use damping::{Damping, ScalingMatrices};
use rts::Rts;
use sparse::Sparse;

use crate::error::{Error, Result};
use crate::kernel::threads;
use crate::linearize::{Chunk, Linearized, Tally};
use crate::problem::Blocks;

/// How each linear system is solved. Every back end serves every method.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// Banded Cholesky, which moves to QR when it loses too many digits.
    #[default]
    Auto,
    /// Block-banded Cholesky of the normal equations: the fastest.
    Cholesky,
    /// General sparse Cholesky of the normal equations.
    Sparse,
    /// Block QR of the whitened Jacobian (Paige–Saunders): the most accurate.
    Qr,
    /// A Kalman filter and Rauch–Tung–Striebel smoother. It needs a prior on every component.
    Rts,
}

impl Backend {
    /// The name in lower case: `auto`, `cholesky`, `sparse`, `qr` or `rts`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Cholesky => "cholesky",
            Self::Sparse => "sparse",
            Self::Qr => "qr",
            Self::Rts => "rts",
        }
    }

    pub(crate) fn ill_conditioned(self, step: usize) -> Error {
        let remedy = match self {
            Self::Qr => "the state is barely determined there, or the iteration has diverged",
            _ => "use the auto or the qr back end",
        };
        Error::IllConditioned { backend: self.name(), step, remedy }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// What one linear solve found, besides δ.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sweep {
    pub tally: Tally,
    /// δᵀHδ: twice the decrease that the model predicts. Without damping, its root bounds every
    /// component of δ in posterior standard deviations.
    pub decrement: f64,
    /// The quadratic model's value at δ.
    pub minimum: f64,
    /// Of H = JᵀJ, with any damping.
    pub log_determinant: f64,
}

impl Sweep {
    /// The cost that the model predicts at δ.
    pub fn predicted_cost(&self) -> f64 {
        (self.minimum + self.tally.robust_excess).max(0.0)
    }

    /// What the negative log-likelihood has beyond that cost, with so many degrees of `freedom`.
    pub fn volume(&self, freedom: f64) -> f64 {
        0.5 * (self.log_determinant + self.tally.log_variance + freedom * TAU.ln())
    }

    /// The fall in cost that the model predicts.
    pub fn gain(&self) -> f64 {
        if self.tally.unresolved > self.tally.uncertainty() {
            (self.tally.cost - self.predicted_cost()).max(0.0)
        } else {
            0.5 * self.decrement
        }
    }

    /// How far rounding may move the cost between here and a nearby point.
    pub fn slack(&self) -> f64 {
        self.tally.uncertainty() + self.tally.resolution
    }

    /// Whether the step is too small for the cost to show its effect, and `cost` does not contradict it.
    pub fn is_within_rounding(&self, cost: f64) -> bool {
        self.gain() <= self.slack() && cost <= self.tally.cost + self.slack()
    }
}

/// Covariances, in the solver's own storage.
pub(crate) struct Marginals<'a> {
    pub covariances: Blocks<&'a [f64]>,
    /// Cov(xₖ, xₖ₊₁)
    pub lag_one: Blocks<&'a [f64]>,
}

/// The step at which a factorisation broke down.
pub(crate) struct Breakdown(pub usize);

/// The relative error of a factor's inverse that is accepted in a result.
pub(crate) const FINAL_ACCURACY: f64 = 5e-7;
/// The same in a nonlinear problem, whose means the iteration refines and whose covariances are
/// approximate anyway.
pub(crate) const NONLINEAR_ACCURACY: f64 = 1e-5;
/// The same, for a factor that only has to point the iteration the right way.
pub(crate) const STEP_ACCURACY: f64 = 1e-3;

/// A back end with its storage, which is reused from solve to solve.
#[derive(Default)]
pub(crate) struct LinearSolver {
    chosen: Backend,
    /// What the next solve tries first.
    preferred: Backend,
    /// What the last solve used.
    used: Backend,
    parallel: bool,
    chain: Chain,
    /// The components of the first state that the last solve found undetermined.
    pins: Vec<usize>,
    chunks: [Chunk; 2],
    sparse: Option<Sparse>,
    rts: Rts,
}

impl LinearSolver {
    pub fn select(&mut self, backend: Backend, parallel: bool) {
        self.preferred = if backend == Backend::Auto { Backend::Cholesky } else { backend };
        self.pins.clear();
        (self.chosen, self.used, self.parallel) = (backend, self.preferred, parallel);
    }

    /// The back end of the last solve.
    pub fn used(&self) -> Backend {
        self.used
    }

    pub fn is_parallel(&self) -> bool {
        self.parallel
    }

    /// The components of the first state that the last solve found undetermined, even if it failed.
    pub fn pins(&self) -> &[usize] {
        &self.pins
    }

    /// Takes back storage that went out with covariances.
    pub fn reclaim(&mut self, covariances: Option<Blocks>, lag_one: Option<Blocks>) {
        let [blocks, couplings] = [covariances, lag_one].map(|blocks| blocks.map_or_else(Vec::new, Blocks::into_flat));
        self.chain.reclaim(blocks, couplings);
    }

    /// Writes the step that minimises `model`.
    pub fn solve(
        &mut self,
        model: &Linearized<'_>,
        damping: Option<Damping<'_>>,
        step: &mut Vec<f64>,
    ) -> Result<Sweep> {
        if let (Backend::Rts, Some(component)) = (self.chosen, model.weights.prior.free().next()) {
            return Err(Error::PriorRequired { component });
        }
        self.pins = undetermined::components(model);
        threads::provide(step, model.x.len());
        let mut outcome = self.solve_with(self.preferred, model, damping, step);
        if let Err(Breakdown(at)) = outcome {
            let nearby = at.saturating_sub(1)..model.steps().min(at + 2);
            if let Some(fault) = model.find_fault(nearby) {
                return Err(model.find_fault(0..at).unwrap_or(fault));
            }
            if self.chosen == Backend::Auto && self.used != Backend::Qr {
                outcome = self.solve_with(Backend::Qr, model, damping, step);
            }
        }
        let failure = |at| model.find_fault(0..model.steps()).unwrap_or(self.used.ill_conditioned(at));
        match outcome {
            Ok(sweep) if (sweep.tally.cost + sweep.decrement + sweep.minimum + sweep.log_determinant).is_finite() => {
                Ok(sweep)
            }
            Ok(_) => Err(failure(step.iter().position(|entry| !entry.is_finite()).unwrap_or(0) / model.problem().n)),
            Err(Breakdown(at)) => Err(failure(at)),
        }
    }

    fn solve_with(
        &mut self,
        backend: Backend,
        model: &Linearized<'_>,
        damping: Option<Damping<'_>>,
        step: &mut [f64],
    ) -> Result<Sweep, Breakdown> {
        let model = &Linearized { pins: &self.pins, ..*model };
        let two_sided = self.parallel && matches!(backend, Backend::Cholesky | Backend::Qr);
        self.used = backend;
        self.chain.shape(model.problem().n, model.steps(), two_sided);
        match backend {
            Backend::Auto | Backend::Cholesky => {
                elimination::solve::<cholesky::Cholesky>(model, damping, &mut self.chain, &mut self.chunks, step)
            }
            Backend::Qr => elimination::solve::<qr::Qr>(model, damping, &mut self.chain, &mut self.chunks, step),
            Backend::Sparse => Sparse::reusing(&mut self.sparse, model)?.solve(model, damping, &mut self.chain, step),
            Backend::Rts => self.rts.solve(model, damping, &mut self.chain, step),
        }
    }

    /// Checks that the last solve, which had no damping, kept `accuracy`. Returns a bound on its
    /// error, or `None` after moving to QR, when the solve must be repeated. `probes` is scratch.
    pub fn confirm_accuracy(
        &mut self,
        model: &Linearized<'_>,
        accuracy: f64,
        probes: [&mut Vec<f64>; 2],
    ) -> Result<Option<f64>> {
        let verdict = match self.used {
            Backend::Qr => {
                // If Cholesky has failed here, trying it first at every iteration would be waste.
                self.preferred = Backend::Qr;
                Ok(accuracy)
            }
            Backend::Rts => Ok(accuracy),
            _ => {
                self.complete_chain();
                accuracy::of_normal_equations(&Linearized { pins: &self.pins, ..*model }, &self.chain, accuracy, probes)
            }
        };
        match verdict {
            Ok(error) => Ok(Some(error)),
            Err(_) if self.chosen == Backend::Auto => {
                self.preferred = Backend::Qr;
                Ok(None)
            }
            Err(step) => Err(self.used.ill_conditioned(step)),
        }
    }

    fn complete_chain(&mut self) {
        if let (Backend::Sparse, Some(sparse)) = (self.used, &mut self.sparse) {
            sparse.write_chain(&mut self.chain);
        }
    }

    /// Turns the last solve's factor into marginal and lag-one covariances.
    pub fn marginals(&mut self) -> Result<Marginals<'_>> {
        self.complete_chain();
        let outcome =
            if self.used == Backend::Rts { self.rts.covariances(&mut self.chain) } else { self.chain.marginalize() };
        outcome.map_err(|Breakdown(step)| self.used.ill_conditioned(step))?;
        let Chain { n, blocks, couplings, .. } = &self.chain;
        Ok(Marginals { covariances: Blocks::from_flat(*n, blocks), lag_one: Blocks::from_flat(*n, couplings) })
    }

    /// Gives away what [`Self::marginals`] found.
    pub fn take_marginals(&mut self) -> (Blocks, Blocks) {
        self.chain.take()
    }

    /// Each step's covariance given its neighbour, whose determinants multiply to that of the whole posterior.
    pub fn conditionals(&mut self, model: &Linearized<'_>) -> Result<Blocks<&[f64]>> {
        self.solve(model, None, &mut Vec::new())?;
        Ok(Blocks::from_flat(self.chain.n, &self.chain.blocks))
    }

    /// After [`Self::marginals`], checks the Kalman recursions, whose loss shows only there.
    pub fn confirm_recursions(&self, model: &Linearized<'_>, step: &[f64]) -> Result<()> {
        if self.used != Backend::Rts || self.rts.loss() < FINAL_ACCURACY {
            return Ok(());
        }
        let (mut reference, mut reference_step) = (Self::default(), Vec::new());
        reference.select(Backend::Qr, self.parallel);
        reference.solve(model, None, &mut reference_step)?;
        reference.marginals()?;
        match accuracy::disagreement((&self.chain, step), (&reference.chain, &reference_step), model.x) {
            Some(step) => Err(Backend::Rts.ill_conditioned(step)),
            None => Ok(()),
        }
    }
}
