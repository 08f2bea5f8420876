//! Widens covariances to cover rival minima.

use super::Solution;
use crate::problem::{Means, Problem};
use crate::start::Rival;

/// Adds p d dᵀ to each covariance, where a rival of probability p lies d away. That makes it the
/// second moment, about the reported mean, of the mixture of the two minima.
///
/// Rivals that overlap are often the same minimum found twice, so each step takes only the one that
/// adds most.
pub(super) fn widen(solution: &mut Solution, problem: &Problem, rivals: &[Rival]) {
    let (n, trajectory) = (problem.n, &mut solution.trajectory);
    let Some(means) = (!rivals.is_empty()).then(|| problem.charted(trajectory).into_owned()) else { return };
    let Some(covariances) = trajectory.covariances.as_mut() else { return };
    // Each step's √p d, with its squared size in standard deviations and its rival.
    let (mut offsets, mut sources) = (Means::repeated(&vec![0.0; n], problem.steps()), vec![(0.0, 0); problem.steps()]);
    for (source, rival) in rivals.iter().enumerate() {
        let root = (1.0 + rival.log_odds.max(0.0).exp()).sqrt().recip();
        for (k, state) in rival.steps.clone().zip(rival.means.iter()) {
            let mut offset = problem.space.difference(state, &means[k]);
            offset.iter_mut().for_each(|entry| *entry *= root);
            // A rival comes from loose noise, and what is known exactly stays so.
            (0..n).filter(|&i| covariances.variance(k, i) == 0.0).for_each(|i| offset[i] = 0.0);
            let size: f64 =
                (0..n).filter(|&i| offset[i] != 0.0).map(|i| offset[i].powi(2) / covariances.variance(k, i)).sum();
            if size > sources[k].0 {
                sources[k] = (size, source);
                offsets[k].copy_from_slice(&offset);
            }
        }
    }
    for (lag, blocks) in [covariances].into_iter().chain(&mut solution.lag_one).enumerate() {
        for (k, block) in blocks.iter_mut().enumerate().filter(|(k, _)| sources[*k].1 == sources[k + lag].1) {
            for (at, entry) in block.iter_mut().enumerate() {
                *entry += offsets[k][at % n] * offsets[k + lag][at / n];
            }
        }
    }
}
