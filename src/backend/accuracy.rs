//! Measures how many digits a back end has lost.

use super::FINAL_ACCURACY;
use super::chain::Chain;
use crate::kernel::{Job, Ops, Sign, Simd, Size, Tuning, dispatch, threads};
use crate::linearize::{Chunk, Linearized};

/// Bounds the relative error in the inverse of the factor in `chain`, or returns the worst step if
/// that exceeds `accuracy`.
///
/// Rounding perturbs JᵀJ in proportion to its diagonal, which matters most along the directions
/// that the data constrain least. One solve finds such a direction z, and its size bounds the
/// error. The bound is pessimistic, so where it fails, the error is measured: JᵀJz is formed from
/// J itself, which squares nothing, and the mismatch is solved for.
pub(super) fn of_normal_equations(
    model: &Linearized<'_>,
    chain: &Chain,
    accuracy: f64,
    [probe, soft]: [&mut Vec<f64>; 2],
) -> Result<f64, usize> {
    let (n, parallel) = (chain.n, chain.is_two_sided());
    threads::provide(probe, model.x.len());
    threads::provide(soft, model.x.len());
    chain.solve(soft, Some(probe));
    let (step, size) = largest_scaled(chain, soft);
    let bound = f64::EPSILON * size;
    if bound <= accuracy {
        return Ok(bound);
    }
    // So far out, the soft direction that the factor shows may not be the true one.
    if bound > 1e4 * accuracy.max(1e-5) {
        return Err(step);
    }
    threads::fill_pieces(parallel, probe, n, |steps, mismatch| {
        dispatch(n, SubtractProduct { model, steps, vector: soft, out: mismatch })
    });
    chain.solve(probe, None);
    let (step, error) = largest_scaled(chain, probe);
    // One direction gives an estimate, not a bound, so it gets a margin.
    if 4.0 * error <= accuracy * size { Ok(accuracy) } else { Err(step) }
}

/// The largest entry of `vector` scaled by the root of JᵀJ's diagonal, and its step. NaN is infinite.
fn largest_scaled(chain: &Chain, vector: &[f64]) -> (usize, f64) {
    let larger = |a: (usize, f64), b: (usize, f64)| {
        if b.1 <= a.1 { a } else { (b.0, if b.1.is_nan() { f64::INFINITY } else { b.1 }) }
    };
    let pieces = threads::map_pieces(chain.is_two_sided(), chain.steps, |steps| {
        let entries = steps.start * chain.n..steps.end * chain.n;
        let squares = vector[entries.clone()]
            .iter()
            .zip(&chain.diagonal[entries.clone()])
            .map(|(entry, diagonal)| entry * entry * diagonal);
        entries.zip(squares).fold((0, 0.0), larger)
    });
    let (at, square) = pieces.into_iter().fold((0, 0.0), larger);
    (at / chain.n, square.sqrt())
}

/// `out −= Jᵀ(J vector)` over `steps`.
struct SubtractProduct<'a> {
    model: &'a Linearized<'a>,
    steps: std::ops::Range<usize>,
    vector: &'a [f64],
    out: &'a mut [f64],
}

impl Job for SubtractProduct<'_> {
    const TUNING: Tuning = Tuning::Rare;
    type Output = ();
    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) {
        let (n, model, first) = (ops.n(), self.model, self.steps.start);
        let (mut chunk, mut sum, mut stretch, mut pull) =
            (Chunk::default(), ops.new_row(), ops.new_row(), ops.new_row());
        // The step before the first is visited for its link alone.
        for span in Chunk::spans(n, first.saturating_sub(1)..self.steps.end) {
            model.fill(&mut chunk, span.clone(), span.start..span.end.min(model.steps() - 1));
            for k in span {
                let here = &self.vector[k * n..][..n];
                ops.set_scaled(&mut sum, -1.0, &pull);
                if chunk.links.contains(&k) {
                    let link = chunk.link(model.weights, n, k);
                    for i in 0..n {
                        stretch[i] = self.vector[(k + 1) * n + i] - ops.dot(ops.row(link.transition, i), here);
                    }
                    ops.tr_mul_vector(&mut pull, Sign::Set, link.noise.precision, &stretch);
                    ops.tr_mul_vector(&mut sum, Sign::Add, link.transition, &pull);
                }
                for index in chunk.rows_at(k) {
                    let row = chunk.row(ops.stride(), index);
                    ops.add_scaled(&mut sum, -row.weight * ops.dot(row.jacobian, here), row.jacobian);
                }
                if k >= first {
                    self.out[(k - first) * n..][..n].iter_mut().zip(&sum[..n]).for_each(|(out, sum)| *out += sum);
                }
            }
        }
    }
}

/// The first step at which covariances and a step from `x` differ from a reference.
pub(super) fn disagreement(
    (chain, step): (&Chain, &[f64]),
    (reference, reference_step): (&Chain, &[f64]),
    x: &[f64],
) -> Option<usize> {
    let n = chain.n;
    let agrees = |k: usize| {
        let (block, expected) = (&chain.blocks[k * n * n..][..n * n], &reference.blocks[k * n * n..][..n * n]);
        let deviation = |i: usize| expected[i * (n + 1)].sqrt();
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
