//! How δ answers to further forces, by the chain that the backward pass leaves.

use crate::backend::chain::{Chain, dot};
use crate::kernel::{Job, Ops, Sign, Simd, Size, dispatch};

/// Multiplies each of `vectors` by the covariance of the whole track.
pub(in crate::backend) fn respond(chain: &Chain, vectors: &mut [Vec<f64>]) {
    dispatch(chain.n, Respond { chain, vectors });
}

struct Respond<'a> {
    chain: &'a Chain,
    vectors: &'a mut [Vec<f64>],
}

impl Job for Respond<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) {
        let (n, area, Self { chain, vectors }) = (ops.n(), ops.n() * ops.n(), self);
        let (mut gain, mut before, mut own) = (ops.new_block(), ops.new_row(), ops.new_row());
        // Each step's force gains those of the later steps, and then moves that step's own noise.
        for k in (0..chain.steps).rev() {
            let root = &chain.blocks[k * area..][..area];
            let rank =
                root.chunks_exact(n).rposition(|row| row.iter().any(|entry| *entry != 0.0)).map_or(0, |last| last + 1);
            for vector in vectors.iter_mut() {
                let (earlier, force) = vector[..(k + 1) * n].split_at_mut(k * n);
                if k > 0 {
                    let gains = chain.couplings[(k - 1) * area..][..area].chunks_exact(n);
                    earlier[(k - 1) * n..].iter_mut().zip(gains).for_each(|(sum, row)| *sum += dot(row, force));
                }
                own.fill(0.0);
                for column in root.chunks_exact(n).take(rank) {
                    ops.load_row(&mut before, column);
                    ops.add_scaled(&mut own, dot(column, force), &before);
                }
                ops.store_row(force, &own);
            }
        }
        for k in 1..chain.steps {
            ops.load(&mut gain, &chain.couplings[(k - 1) * area..]);
            for vector in vectors.iter_mut() {
                ops.load_row(&mut before, &vector[(k - 1) * n..]);
                ops.load_row(&mut own, &vector[k * n..]);
                ops.tr_mul_vector(&mut own, Sign::Add, &gain, &before);
                ops.store_row(&mut vector[k * n..], &own);
            }
        }
    }
}
