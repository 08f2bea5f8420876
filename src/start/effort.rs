//! Bounds what a differential equation may cost.
//!
//! A trial track whose rates have flown off is stiff, and costs more than all the rest of a solve. The true track needs
//! many sub-steps for one of two reasons. Either the model is stiff, which shows at the first guess too; or a rate that the
//! usual interval resolves acts over a much longer one.

use super::thresholds::{SUB_STEP_HEADROOM, SUB_STEPS};
use crate::kernel::interrupt::with_most_sub_steps;
use crate::model::{MOST_STEPS, MatrixMut};
use crate::problem::Problem;

/// The most sub-steps that a link of `problem` should get, if its motion is integrated.
pub(crate) fn sub_step_limit(problem: &Problem) -> Option<usize> {
    let (n, mut state, mut needed) = (problem.n, problem.prior.mean.clone(), SUB_STEPS);
    let (mut next, mut slopes) = (vec![0.0; n], vec![0.0; n * n]);
    let longest = (0..problem.steps() - 1).filter(|_| !problem.motion.is_linear());
    let longest = longest.max_by(|&a, &b| problem.step(a).dt.total_cmp(&problem.step(b).dt))?;
    let mut link = |k: usize, state: &[f64], sub_steps: usize| {
        // At an equilibrium only the slopes show stiffness.
        with_most_sub_steps(sub_steps, || match k == longest {
            true => {
                problem.motion.linearize(problem.step(k), state, &mut next, &mut MatrixMut::from_rows(&mut slopes, n))
            }
            false => problem.motion.predict(problem.step(k), state, &mut next),
        });
        next.iter().all(|entry| entry.is_finite()).then(|| next.clone())
    };
    if link(0, &state, 0).is_some() {
        return None;
    }
    for k in 0..problem.steps() - 1 {
        let mut limits =
            std::iter::successors(Some(needed), |limit| Some(2 * limit)).take_while(|&limit| limit < 2 * MOST_STEPS);
        let Some(found) = limits.find_map(|limit| Some((link(k, &state, limit)?, limit))) else { break };
        (state, needed) = found;
    }
    let usual = problem.usual_interval(0..problem.steps());
    Some(
        SUB_STEP_HEADROOM * needed
            + (SUB_STEPS as f64 * problem.step(longest).dt / usual).min(MOST_STEPS as f64) as usize,
    )
}
