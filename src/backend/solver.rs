//! Runs the chosen back end, moves to QR where that is called for, and keeps the storage.

use super::accuracy;
use super::chain::Chain;
use super::partition::Partition;
use super::probe::{Peak, Right, Substituted};
use super::roots::{self, Roots};
use super::rts::Rts;
use super::sparse::Sparse;
use super::{Backend, Breakdown, Damping, FINAL_ACCURACY, Marginals, Sweep, System, elimination, undetermined};
use crate::error::{Error, Result};
use crate::kernel::{interrupt, provide, threads};
use crate::linearize::{Bundle, Chunk, Evaluator, Linearized, Tally};
use crate::problem::Blocks;

/// What a solve is for, beyond its [`Sweep`].
#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Nothing,
    Step,
    /// Each step's distribution given the next.
    Conditionals,
}

/// A back end with its storage, which is reused from solve to solve.
#[derive(Default)]
pub(crate) struct LinearSolver {
    chosen: Backend,
    /// What the next solve tries first.
    preferred: Backend,
    /// What the last solve used.
    used: Backend,
    /// Whether its factor is the partition's, and not the chain's.
    is_partitioned: bool,
    parallel: bool,
    expects_covariances: bool,
    chain: Chain,
    partition: Partition,
    evaluators: Vec<Evaluator>,
    /// The components of the first state that the last solve found undetermined.
    pins: Vec<usize>,
    /// Where the limits of the last solve could not hold, if it went on without them.
    pub(super) conflict: Option<usize>,
    chunks: [Chunk; 2],
    sparse: Option<Sparse>,
    roots: Roots,
    rts: Rts,
}

impl LinearSolver {
    pub fn select(&mut self, backend: Backend, parallel: bool) {
        self.preferred = if backend == Backend::Auto { Backend::Cholesky } else { backend };
        self.pins.clear();
        self.roots.reset();
        (self.chosen, self.used, self.parallel) = (backend, self.preferred, parallel);
    }

    /// Says whether the solves to come must allow [`marginals`](Self::marginals). If not, a long track may save the
    /// memory of its factor.
    pub fn expect_covariances(&mut self, expected: bool) {
        self.expects_covariances = expected;
    }

    /// Whether the last solve kept its factor.
    pub fn has_factor(&self) -> bool {
        !self.is_partitioned || self.partition.is_kept()
    }

    /// The back end of the last solve.
    pub fn used(&self) -> Backend {
        self.used
    }

    pub(super) fn is_automatic(&self) -> bool {
        self.chosen == Backend::Auto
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

    /// Writes the step that minimises `model`. Its sites, if it has any, stand in for all kinks.
    pub fn solve(
        &mut self,
        model: &Linearized<'_>,
        damping: Option<Damping<'_>>,
        step: &mut Vec<f64>,
    ) -> Result<Sweep> {
        match model.problem().has_kinks() && model.sites.is_empty() {
            true => self.solve_with_kinks(model, damping, step),
            false => self.solve_for(Wanted::Step, model, damping, step),
        }
    }

    /// The same with kinks as a frame takes them. The factor is kept if it `is_needed`, or covariances are expected.
    pub fn solve_smooth(
        &mut self,
        model: &Linearized<'_>,
        damping: Option<Damping<'_>>,
        step: &mut Vec<f64>,
        is_needed: bool,
    ) -> Result<Sweep> {
        let expected = self.expects_covariances;
        self.expects_covariances |= is_needed;
        let sweep = self.solve_for(Wanted::Step, model, damping, step);
        self.expects_covariances = expected;
        sweep
    }

    /// Has [`solve_held`](Self::solve_held) take these pins, in place of those of the last solve.
    pub(super) fn hold(&mut self, pins: &[usize]) {
        self.pins = pins.to_vec();
    }

    /// A solve with the pins that are known. A barrier would seem to determine what only a bound limits.
    pub fn solve_held(
        &mut self,
        model: &Linearized<'_>,
        damping: Option<Damping<'_>>,
        step: &mut Vec<f64>,
    ) -> Result<Sweep> {
        self.solve_pinned(Wanted::Step, model, damping, step)
    }

    /// Does `work`, whose need for QR says nothing of the solves after it.
    pub(super) fn keeping_backend<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let (preferred, result) = (self.preferred, work(self));
        self.preferred = preferred;
        self.roots.reset();
        result
    }

    /// One solve, whose step is not wanted. `scratch` is as large as that.
    pub fn sweep(&mut self, model: &Linearized<'_>, scratch: &mut Vec<f64>) -> Result<Sweep> {
        self.solve_for(Wanted::Nothing, model, None, scratch)
    }

    fn solve_for(
        &mut self,
        wanted: Wanted,
        model: &Linearized<'_>,
        damping: Option<Damping<'_>>,
        step: &mut Vec<f64>,
    ) -> Result<Sweep> {
        let is_pinned = self.chosen != Backend::Rts && !interrupt::is_stopped();
        self.pins = if is_pinned { undetermined::components(model) } else { Vec::new() };
        self.solve_pinned(wanted, model, damping, step)
    }

    fn solve_pinned(
        &mut self,
        wanted: Wanted,
        model: &Linearized<'_>,
        damping: Option<Damping<'_>>,
        step: &mut Vec<f64>,
    ) -> Result<Sweep> {
        if let (Backend::Rts, Some(component)) = (self.chosen, model.weights.prior.free().next()) {
            return Err(Error::PriorRequired { component });
        }
        if interrupt::is_stopped() {
            return Err(self.used.ill_conditioned(0));
        }
        let mut solve_with = |solver: &mut Self, backend| {
            let pins = solver.pins.clone();
            padded(model, step, |step| {
                solver.solve_with(backend, wanted, (&Linearized { pins: &pins, ..*model }, damping), step)
            })
        };
        let has_no_normal_equations = model.weights.is_singular && self.chosen != Backend::Rts;
        let mut outcome = solve_with(self, if has_no_normal_equations { Backend::Qr } else { self.preferred });
        if let Err(Breakdown(at)) = outcome {
            let nearby = at.saturating_sub(1)..model.steps().min(at + 2);
            if let Some(fault) = model.find_fault(nearby) {
                return Err(model.find_fault(0..at).unwrap_or(fault));
            }
            if self.chosen == Backend::Auto && self.used != Backend::Qr {
                outcome = solve_with(self, Backend::Qr);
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

    /// `step` is padded.
    fn solve_with(
        &mut self,
        backend: Backend,
        wanted: Wanted,
        system @ (model, damping): System<'_>,
        step: &mut [f64],
    ) -> Result<Sweep, Breakdown> {
        let (n, steps, is_in_order) = (model.problem().n, model.steps(), wanted == Wanted::Conditionals);
        self.used = backend;
        self.is_partitioned =
            backend == Backend::Cholesky && !is_in_order && self.partition.suits(model, damping, self.parallel);
        if !self.is_partitioned {
            let two_sided = backend == Backend::Cholesky && threads::worthwhile(steps, n);
            self.chain.shape(n, steps, two_sided && !is_in_order);
        }
        let Self { chain, chunks, parallel, .. } = self;
        let mut sweep = match backend {
            _ if self.is_partitioned => self.partition.factor(system, self.expects_covariances, chain, step)?,
            Backend::Auto | Backend::Cholesky => elimination::factor(system, chain, chunks, step, *parallel)?,
            Backend::Qr => {
                return self.roots.solve(system, chain, &mut step[..steps * n], *parallel);
            }
            Backend::Sparse => {
                return Sparse::reusing(&mut self.sparse, model)?.solve(model, damping, chain, &mut step[..steps * n]);
            }
            Backend::Rts => {
                let sweep = self.rts.solve(model, damping, chain, &mut step[..steps * n])?;
                return Ok(if model.weights.is_singular { roots::measure(system, step, sweep) } else { sweep });
            }
        };
        sweep.minimum = sweep.tally.quadratic() - 0.5 * sweep.decrement;
        match wanted {
            Wanted::Step if self.is_partitioned => self.partition.back_substitute(system, chain, step),
            Wanted::Step => chain.back_substitute(step, *parallel),
            Wanted::Nothing | Wanted::Conditionals => {}
        }
        Ok(sweep)
    }

    /// Solves JᵀJ z = b in place with the last factor, which was of the normal equations of `model` without damping.
    /// The vectors are padded.
    pub(super) fn substitute(&mut self, model: &Linearized<'_>, vector: &mut [f64], right: Right<'_>) -> Substituted {
        if self.is_partitioned {
            return self.partition.solve(model, &mut self.chain, vector, right);
        }
        self.complete_chain();
        self.chain.solve(vector, right, self.parallel)
    }

    /// Whether the last solve left a factor that can [`respond`](Self::respond).
    pub fn can_respond(&self) -> bool {
        self.can_refine() || (self.used == Backend::Qr && self.roots.has_chain())
    }

    /// Replaces each of `forces` with the step that it causes in `model`, which is that of the last solve.
    pub fn respond(&mut self, model: &Linearized<'_>, forces: &mut [Vec<f64>]) {
        if self.used == Backend::Qr {
            return roots::respond(&self.chain, forces);
        }
        for forces in forces {
            forces.resize(Bundle::padded_steps(model.steps()) * model.problem().n, 0.0);
            self.substitute(model, forces, Right::Forces);
            forces.truncate(model.x.len());
        }
    }

    /// Whether the last factor, if it was of a quadratic cost without damping, serves for [`refine`](Self::refine).
    pub fn can_refine(&self) -> bool {
        matches!(self.used, Backend::Cholesky | Backend::Sparse)
    }

    /// Solves `model` with the factor that gave `last`, which was of the same quadratic cost at another trajectory.
    pub fn refine(&mut self, model: &Linearized<'_>, last: &Sweep, step: &mut Vec<f64>) -> Sweep {
        let pins = self.pins.clone();
        let model = &Linearized { pins: &pins, ..*model };
        padded(model, step, |step| {
            let tally = model.forces(step, None, self.evaluators());
            let decrement = self.substitute(model, step, Right::Forces).decrement;
            Sweep { tally, decrement, minimum: tally.quadratic() - 0.5 * decrement, ..*last }
        })
    }

    /// The cost of `model` and, along `direction`, its slope. With `is_last_cost`, the last solve was of the same cost
    /// function, at any trajectory.
    pub fn evaluate(&mut self, model: &Linearized<'_>, direction: Option<&[f64]>, is_last_cost: bool) -> (Tally, f64) {
        let threads = self.evaluators().len();
        let errors = if is_last_cost && self.is_partitioned { &mut self.partition.errors[..] } else { &mut [] };
        model.evaluate(direction, errors, &mut self.evaluators[..threads])
    }

    pub(super) fn evaluators(&mut self) -> &mut [Evaluator] {
        let threads = threads::count(self.parallel);
        self.evaluators.resize_with(threads.max(self.evaluators.len()), Evaluator::default);
        &mut self.evaluators[..threads]
    }

    /// Checks that the last solve, which had no damping, kept `accuracy`. Returns a bound on its
    /// error, or `None` after moving to QR, when the solve must be repeated. The two vectors are scratch.
    pub fn confirm_accuracy(
        &mut self,
        model: &Linearized<'_>,
        accuracy: f64,
        [probe, soft]: [&mut Vec<f64>; 2],
    ) -> Result<Option<f64>> {
        let verdict = match self.used {
            Backend::Qr => {
                // If Cholesky has failed here, trying it first at every iteration would be waste.
                self.preferred = Backend::Qr;
                Ok(accuracy)
            }
            Backend::Rts => Ok(accuracy),
            _ => {
                let pins = self.pins.clone();
                let model = &Linearized { pins: &pins, ..*model };
                padded(model, probe, |probe| {
                    padded(model, soft, |soft| self.normal_equations_error(model, accuracy, [probe, soft]))
                })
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

    /// Bounds the relative error in the inverse of the last factor, or returns the worst step if that exceeds `accuracy`.
    ///
    /// Rounding perturbs JᵀJ in proportion to its diagonal, which matters most along the directions
    /// that the data constrain least. One solve finds such a direction z, and its size bounds the
    /// error. The bound is pessimistic, so where it fails, the error is measured: JᵀJz is formed from
    /// J itself, which squares nothing, and the mismatch is solved for.
    fn normal_equations_error(
        &mut self,
        model: &Linearized<'_>,
        accuracy: f64,
        [probe, soft]: [&mut [f64]; 2],
    ) -> Result<f64, usize> {
        let Peak { step, square } = self.substitute(model, soft, Right::Probe(probe)).peak;
        let (size, bound) = (square.sqrt(), f64::EPSILON * square.sqrt());
        if bound <= accuracy {
            return Ok(bound);
        }
        // So far out, the soft direction that the factor shows may not be the true one.
        if bound > 1e4 * accuracy.max(1e-5) {
            return Err(step);
        }
        model.forces(probe, Some(soft), self.evaluators());
        let Peak { step, square } = self.substitute(model, probe, Right::Mismatch).peak;
        // One direction gives an estimate, not a bound, so it gets a margin.
        if 4.0 * square.sqrt() <= accuracy * size { Ok(accuracy) } else { Err(step) }
    }

    fn complete_chain(&mut self) {
        if let (Backend::Sparse, Some(sparse)) = (self.used, &mut self.sparse) {
            sparse.write_chain(&mut self.chain);
        }
    }

    /// Turns the factor of the last solve, which was of `model` with `damping`, into marginal and lag-one covariances.
    pub fn marginals(&mut self, model: &Linearized<'_>, damping: Option<Damping<'_>>) -> Result<Marginals<'_>> {
        self.complete_chain();
        let outcome = match self.used {
            Backend::Rts => self.rts.covariances(&mut self.chain),
            Backend::Qr => {
                self.roots.marginalize((&Linearized { pins: &self.pins, ..*model }, damping), &mut self.chain)
            }
            _ if self.is_partitioned => self.partition.marginalize(&mut self.chain),
            _ => self.chain.marginalize(self.parallel),
        };
        outcome.map_err(|Breakdown(step)| self.used.ill_conditioned(step))?;
        Ok(self.last_marginals())
    }

    /// What [`Self::marginals`] found.
    pub fn last_marginals(&self) -> Marginals<'_> {
        let Chain { n, blocks, couplings, .. } = &self.chain;
        Marginals { covariances: Blocks::from_flat(*n, blocks), lag_one: Blocks::from_flat(*n, couplings) }
    }

    /// The same as a pair.
    pub fn last_band(&self) -> [Blocks<&[f64]>; 2] {
        let Marginals { covariances, lag_one } = self.last_marginals();
        [covariances, lag_one]
    }

    /// Gives away what [`Self::marginals`] found.
    pub fn take_marginals(&mut self) -> (Blocks, Blocks) {
        self.chain.take()
    }

    /// The log-determinant of each step's covariance given the next. They add up to that of the whole posterior.
    pub fn log_volumes(&mut self, model: &Linearized<'_>) -> Result<Vec<f64>> {
        self.solve_for(Wanted::Conditionals, model, None, &mut Vec::new())?;
        match self.used {
            Backend::Qr => Ok(roots::log_volumes(&Linearized { pins: &self.pins, ..*model })?),
            _ => Ok(self.chain.log_volumes()),
        }
    }

    /// After [`Self::marginals`], checks the Kalman recursions, whose loss shows only there.
    pub fn confirm_recursions(&self, model: &Linearized<'_>, step: &[f64]) -> Result<()> {
        if self.used != Backend::Rts || self.rts.loss() < FINAL_ACCURACY {
            return Ok(());
        }
        let (mut reference, mut reference_step) = (Self::default(), Vec::new());
        reference.select(Backend::Qr, self.parallel);
        reference.solve(model, None, &mut reference_step)?;
        reference.marginals(model, None)?;
        match accuracy::disagreement((&self.chain, step), (&reference.chain, &reference_step), model) {
            Some(step) => Err(Backend::Rts.ill_conditioned(step)),
            None => Ok(()),
        }
    }
}

/// Lends `vector` with room for the [padded steps](Bundle::padded_steps) of `model`, and leaves it with the true ones.
fn padded<T>(model: &Linearized<'_>, vector: &mut Vec<f64>, work: impl FnOnce(&mut [f64]) -> T) -> T {
    provide(vector, Bundle::padded_steps(model.steps()) * model.problem().n);
    let result = work(vector);
    vector.truncate(model.x.len());
    result
}
