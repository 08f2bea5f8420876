//! The prior of a window: what the steps before it say of its first state, and nothing of what it holds itself.

use std::cell::RefCell;

use super::roots::{Belief, filter};
use super::{Backend, LinearSolver, STEP_ACCURACY};
use crate::linearize::Linearized;
use crate::problem::Prior;

/// Over more steps than this, a solve in lanes is quicker than the filter, even from the first step of a segment.
const FAR: usize = 512;

/// Windows come in order of time, so the filter goes on from the last if the track before that is still the same.
#[derive(Default)]
pub(crate) struct Past(RefCell<Option<Checkpoint>>);

struct Checkpoint {
    /// Up to the step that the belief is of, and with it.
    states: Vec<f64>,
    is_regressed: bool,
    /// Before that step's own rows.
    belief: Belief,
}

impl Past {
    /// `track` is the whole problem's model, which has to reach only `step`. What the past leaves undetermined has no prior,
    /// and `track` is the guess for it.
    pub fn prior(&self, track: &Linearized<'_>, step: usize) -> Prior {
        let (n, Some(before)) = (track.problem().n, step.checked_sub(1)) else { return track.weights.prior.clone() };
        let past = track.problem().stretch(0..step + 1, track.weights.prior.clone());
        let (weights, is_regressed) = (track.weights.over(&past), track.spread.is_some());
        let model = Linearized { weights: &weights, x: &track.x[..(step + 1) * n], ..*track };
        let (earlier, state) = model.x.split_at(step * n);
        let holds = |kept: &Checkpoint| kept.is_regressed == is_regressed && earlier.starts_with(&kept.states);
        let (mut first, mut belief) = self
            .0
            .take()
            .filter(holds)
            .map_or((0, Belief::before(&model)), |kept| (kept.states.len() / n - 1, kept.belief));
        if let Some(solved) = (before - first > FAR).then(|| solved(&model, before)).flatten() {
            (first, belief) = (before, solved);
        }
        let found = filter(&model, first..step + 1, belief, |k, chunk, belief| {
            if k == before {
                self.0.replace(Some(Checkpoint { states: earlier.to_vec(), is_regressed, belief: belief.clone() }));
            }
            if k < step {
                belief.observe_all(chunk.rows_of(n, k));
            }
        });
        let Ok(belief) = found else { return Prior::flat(state) };
        let (mean, covariance) = belief.moments(&past.space, state, |_| false);
        Prior::partial(mean, &covariance)
    }
}

/// The belief about `step` before its own rows, from one solve of the steps up to it. There is none if they leave
/// something undetermined.
fn solved(track: &Linearized<'_>, step: usize) -> Option<Belief> {
    let weights = track.weights;
    let (problem, n, mut solver) = (weights.problem, weights.problem.n, LinearSolver::default());
    let is_own = Vec::from_iter((0..problem.slots(0..step + 1).len()).map(|at| at >= problem.slots(0..step).len()));
    let past = problem.stretch(0..step + 1, weights.prior.clone()).without(&is_own);
    let (weights, [mut offsets, mut probe, mut soft]) = (weights.over(&past), <[Vec<f64>; 3]>::default());
    let model = Linearized { weights: &weights, x: &track.x[..(step + 1) * n], ..*track };
    solver.select(Backend::Cholesky, false);
    solver.expect_covariances(true);
    solver.solve(&model, None, &mut offsets).ok().filter(|_| solver.pins().is_empty())?;
    solver.confirm_accuracy(&model, STEP_ACCURACY, [&mut probe, &mut soft]).ok()?;
    Some(Belief::gaussian(&offsets[step * n..], &solver.marginals(&model, None).ok()?.covariances[step]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linearize::Weights;
    use crate::prelude::*;
    use crate::problem::Means;

    const STEPS: usize = 700;

    fn line() -> Problem {
        let fixes = (0..STEPS as u32).map(|k| (f64::from(k), [f64::from(k * k).sin()]));
        let sensor = Sensor::new(Position::new(1), Covariance::std([0.7])).measurements(fixes);
        Problem::builder(ConstantVelocity::new(1, 0.1)).sensor(sensor).build().unwrap()
    }

    #[test]
    fn a_window_counts_every_measurement_once() {
        let (problem, past) = (line(), Past::default());
        let (weights, whole) = (Weights::new(&problem), Smoother::new().smooth(&problem).unwrap());
        for (first, offset) in [(2, 0.0), (11, 0.0), (12, 0.0), (20, 5.0), (7, 5.0), (650, 5.0), (660, 5.0)] {
            let prior = past.prior(&Linearized::taylor(&weights, &[offset, 1.0].repeat(STEPS)), first);
            let window = problem.stretch(first..STEPS, prior);
            let part = Smoother::new().smooth(&window).unwrap();
            approx::assert_abs_diff_eq!(part.mean(0), whole.mean(first), epsilon = 1e-10);
            assert!((part.covariance(0).unwrap() - whole.covariance(first).unwrap()).amax() < 1e-10);
        }
    }

    #[test]
    fn the_volumes_that_score_a_window_are_the_same_on_qr() {
        let (problem, means) = (line(), Means::repeated(&[0.0, 1.0], STEPS));
        let weights = Weights::new(&problem);
        let [cholesky, qr] = [Backend::Cholesky, Backend::Qr].map(|backend| {
            let mut solver = LinearSolver::default();
            solver.select(backend, false);
            solver.log_volumes(&Linearized::taylor(&weights, means.flat())).unwrap()
        });
        // Until the state is determined, the steps share theirs.
        approx::assert_abs_diff_eq!(cholesky[0] + cholesky[1], qr[0] + qr[1], epsilon = 1e-10);
        approx::assert_abs_diff_eq!(cholesky[2..], qr[2..], epsilon = 1e-10);
    }
}
