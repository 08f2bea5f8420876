//! Passes over the whole track that need no factor: the cost, its slope and gradient, and products with JᵀJ.

use super::frame::Frame;
use super::inputs::Purpose;
use super::{Bundle, ErrorLog, Linearized, Tally};
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, Part, Vector, ZEROS, in_lanes};
use crate::kernel::threads;

/// One thread's scratch.
#[derive(Default)]
pub(crate) struct Evaluator {
    pub frame: Frame,
    /// −∇L at each step of a bundle, and at the one after.
    forces: LaneBuffer,
    vectors: LaneBuffer,
}

impl Linearized<'_> {
    /// The cost and, along `direction`, its slope. `errors` are each bundle's Ω and Γ, if a solve has kept them.
    pub fn evaluate(
        &self,
        direction: Option<&[f64]>,
        errors: &mut [Vec<Lanes>],
        workers: &mut [Evaluator],
    ) -> (Tally, f64) {
        let (n, bundles) = (self.problem().n, Bundle::all(self.steps()));
        let mut results = vec![(Tally::default(), 0.0); bundles.len()];
        let logs = errors.iter_mut().map(Some).chain(std::iter::repeat_with(|| None));
        threads::for_each_with(workers, bundles.zip(logs).zip(&mut results), |worker, ((bundle, mut log), result)| {
            worker.frame.workshop.errors = ErrorLog::reading(log.as_deref_mut());
            if let Some(direction) = direction {
                worker.find_forces(self, bundle, None);
                let along = bundle.gather(&mut worker.vectors, direction, n);
                let mut slopes = ZEROS;
                for (force, along) in worker.forces.iter().zip(along) {
                    (0..LANES).for_each(|lane| slopes[lane] -= force[lane] * along[lane]);
                }
                result.1 = slopes.iter().sum();
            } else {
                bundle.begin(&mut worker.frame, self, Purpose::Cost);
                (0..bundle.length).for_each(|offset| bundle.fill(&mut worker.frame, self, offset));
            }
            worker.frame.workshop.errors.hand_back(log);
            result.0 = worker.frame.tally();
        });
        (results.iter().map(|result| result.0).sum(), results.iter().map(|result| result.1).sum())
    }

    /// The cost alone, on this thread.
    pub fn cost(&self) -> f64 {
        self.evaluate(None, &mut [], &mut [Evaluator::default()]).0.cost
    }

    /// Writes −∇L to `out`, which is [padded](Bundle::padded_steps), and returns the tally. With `vector` it subtracts
    /// Jᵀ(J `vector`) from `out` instead, and the tally means nothing.
    pub fn forces(&self, out: &mut [f64], vector: Option<&[f64]>, workers: &mut [Evaluator]) -> Tally {
        let (n, bundles, usual) = (self.problem().n, Bundle::all(self.steps()), Bundle::usual_steps(self.steps()));
        let (mut tallies, mut handed_on) = (vec![Tally::default(); bundles.len()], vec![0.0; bundles.len() * n]);
        let shares = out.chunks_mut(usual * n).zip(tallies.iter_mut().zip(handed_on.chunks_mut(n)));
        threads::for_each_with(workers, bundles.zip(shares), |worker, (bundle, (share, (tally, handed_on)))| {
            worker.find_forces(self, bundle, vector);
            let (own, beyond) = worker.forces.split_at_mut(bundle.length * n);
            for ((first, beyond), handed_on) in own.iter_mut().zip(&beyond[..n]).zip(handed_on) {
                (1..LANES).for_each(|lane| first[lane] += beyond[lane - 1]);
                *handed_on = beyond[LANES - 1];
            }
            if vector.is_some() {
                let old = worker.vectors.first(own.len());
                bundle.pack(old, share, n);
                own.as_flattened_mut().iter_mut().zip(old.as_flattened()).for_each(|(sum, old)| *sum += old);
            }
            bundle.unpack(share, own, n);
            *tally = worker.frame.tally();
        });
        for (share, handed_on) in out.chunks_mut(usual * n).skip(1).zip(handed_on.chunks(n)) {
            share.iter_mut().zip(handed_on).for_each(|(sum, force)| *sum += force);
        }
        tallies.into_iter().sum()
    }
}

impl Evaluator {
    /// With `vector`, the residuals are those that it would leave if they were zero now.
    fn find_forces(&mut self, model: &Linearized<'_>, bundle: Bundle, vector: Option<&[f64]>) {
        let (Self { frame, forces, vectors }, n) = (self, model.problem().n);
        let (forces, vectors) =
            (forces.first((bundle.length + 1) * n), vector.map(|vector| bundle.gather(vectors, vector, n)));
        forces[..n].fill(ZEROS);
        bundle.begin(frame, model, if vector.is_some() { Purpose::Matrix } else { Purpose::Everything });
        for offset in 0..bundle.length {
            bundle.fill(frame, model, offset);
            let (here, next) = forces[offset * n..][..2 * n].split_at_mut(n);
            in_lanes!(LaneSet::ALL, |part| {
                if let Some(vectors) = vectors {
                    frame.take_residuals_of(part, &vectors[offset * n..][..n], &vectors[(offset + 1) * n..][..n]);
                }
                frame.add_forces(part, here, next);
            });
        }
    }
}

impl Frame {
    #[inline(always)]
    fn take_residuals_of<V: Vector>(&mut self, part: Part<V>, here: &[Lanes], next: &[Lanes]) {
        let (n, links, (rows, jacobians)) = (here.len(), &mut self.links, self.rows.all_mut());
        for (residual, next) in links.residual.iter_mut().zip(next) {
            part.store(residual, part.load(next));
        }
        for &(i, j) in &links.entries {
            part.add(&mut links.residual[i], -(part.load(&links.transition[i * n + j]) * part.load(&here[j])));
        }
        for (at, row) in rows.iter_mut().enumerate() {
            let mut residual = part.zero();
            for (slope, entry) in jacobians[at * n..][..row.width].iter().zip(here) {
                residual = residual.minus_product(part.load(slope), part.load(entry));
            }
            part.store(&mut row.residual, residual);
        }
    }

    /// Adds this frame's share of −∇L at its steps to `here`, and writes that at the steps after to `next`.
    #[inline(always)]
    fn add_forces<V: Vector>(&self, part: Part<V>, here: &mut [Lanes], next: &mut [Lanes]) {
        let (n, links, rows) = (here.len(), &self.links, &self.rows);
        let transition = &links.transition[..];
        links.noise.pull(part, next, &links.residual);
        for &(i, j) in &links.entries {
            let force = part.load(&here[j]).minus_product(part.load(&transition[i * n + j]), part.load(&next[i]));
            part.store(&mut here[j], force);
        }
        for (at, row) in rows.all().iter().enumerate() {
            let pull = part.load(&row.weight) * part.load(&row.residual);
            for (force, slope) in here.iter_mut().zip(&rows.jacobians[at * n..][..row.width]) {
                part.store(force, part.load(force).plus_product(pull, part.load(slope)));
            }
        }
    }
}
