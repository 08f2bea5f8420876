//! Bounds what a differential equation may cost.
//!
//! A trial track whose rates have flown off is stiff, and costs more than all the rest of a solve. But a rate so fast that
//! it makes the true track stiff cannot be learnt from the data. It is in the model, and so shows at the first guess too.

use super::thresholds::{GROWTH, SUB_STEP_HEADROOM};
use crate::kernel::interrupt::with_most_sub_steps;
use crate::model::MatrixMut;
use crate::problem::Problem;

/// The most sub-steps that a link of `problem` should get, if its motion is integrated.
pub(crate) fn sub_step_limit(problem: &Problem) -> Option<usize> {
    let (n, mut state, mut needed) = (problem.n, problem.prior.mean.clone(), 1);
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
        let mut limits = (0..GROWTH as u32).map(|power| needed * GROWTH.pow(2 * power));
        let Some(found) = limits.find_map(|limit| Some((link(k, &state, limit)?, limit))) else { break };
        (state, needed) = found;
    }
    Some(SUB_STEP_HEADROOM * needed)
}
