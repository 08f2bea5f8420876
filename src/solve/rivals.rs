//! Widens covariances to cover rival minima.

use super::Solution;
use crate::problem::Problem;
use crate::start::Rival;

/// Adds p d dᵀ to each covariance, where a rival of probability p lies d away. That makes it the
/// second moment, about the reported mean, of the mixture of the two minima.
///
/// Rivals that overlap are often the same minimum found twice, so each step takes only the one that
/// adds most.
pub(super) fn widen(solution: &mut Solution, problem: &Problem, rivals: &[Rival]) {
    let (n, trajectory) = (problem.n, &mut solution.trajectory);
    if rivals.is_empty() || trajectory.covariances.is_empty() {
        return;
    }
    // Each step's √p d, with its squared size in standard deviations and its rival.
    let (mut offsets, mut sources) = (vec![0.0; trajectory.means.len()], vec![(0.0, 0); problem.steps()]);
    for (source, rival) in rivals.iter().enumerate() {
        let root = (1.0 + rival.log_odds.max(0.0).exp()).sqrt().recip();
        for (k, state) in rival.steps.clone().zip(rival.x.chunks_exact(n)) {
            let mut offset: Vec<f64> = state.iter().zip(trajectory.mean(k)).map(|(rival, mean)| rival - mean).collect();
            problem.wrap(&mut offset);
            offset.iter_mut().for_each(|entry| *entry *= root);
            let size: f64 = (0..n).map(|i| offset[i].powi(2) / trajectory.covariances[k * n * n + i * (n + 1)]).sum();
            if size > sources[k].0 {
                sources[k] = (size, source);
                offsets[k * n..][..n].copy_from_slice(&offset);
            }
        }
    }
    for (lag, blocks) in [(0, &mut trajectory.covariances), (1, &mut solution.lag_one)] {
        for (k, block) in
            blocks.chunks_exact_mut(n * n).enumerate().filter(|(k, _)| sources[*k].1 == sources[k + lag].1)
        {
            for (at, entry) in block.iter_mut().enumerate() {
                *entry += offsets[k * n + at % n] * offsets[(k + lag) * n + at / n];
            }
        }
    }
}
