//! Compares one back end's result with another's.

use super::FINAL_ACCURACY;
use super::chain::Chain;
use crate::linearize::Linearized;

/// The first step at which covariances and a step of `model` differ from a reference.
pub(super) fn disagreement(
    (chain, step): (&Chain, &[f64]),
    (reference, reference_step): (&Chain, &[f64]),
    model: &Linearized<'_>,
) -> Option<usize> {
    let (n, x, least) = (chain.n, model.x, model.problem().least_deviation(model.x));
    let agrees = |k: usize| {
        let (block, expected) = (&chain.blocks[k * n * n..][..n * n], &reference.blocks[k * n * n..][..n * n]);
        let deviation = |i: usize| expected[i * (n + 1)].sqrt().max(least);
        let mean = |i: usize| {
            let at = k * n + i;
            (step[at] - reference_step[at]).abs()
                <= FINAL_ACCURACY * (deviation(i) + reference_step[at].abs()) + 8.0 * f64::EPSILON * x[at].abs()
        };
        (0..n).all(|i| {
            mean(i)
                && (0..n).all(|j| {
                    (block[i * n + j] - expected[i * n + j]).abs() <= FINAL_ACCURACY * deviation(i) * deviation(j)
                })
        })
    };
    (0..chain.steps).find(|&k| !agrees(k))
}
