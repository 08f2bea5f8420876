//! The sweep of Cholesky on large blocks: linearise a chunk, eliminate its steps, move on.
//!
//! A long track is eliminated from both ends, which is no more work than one sweep and suits two threads.

use super::chain::{Arm, Chain, split};
use super::cholesky::{Eliminated, Elimination};
use super::{Breakdown, Damping, Sweep, System};
use crate::kernel::lanes::LANES;
use crate::kernel::{Job, LogProduct, Ops, Simd, Size, dispatch, provide, threads};
use crate::linearize::{Chunk, Linearized};

/// Leaves the factor in `chain`, and its targets in `step`.
pub(super) fn factor(
    (model, damping): System<'_>,
    chain: &mut Chain,
    chunks: &mut [Chunk; 2],
    step: &mut [f64],
    parallel: bool,
) -> Result<Sweep, Breakdown> {
    let (n, root, [early_arm, late_arm]) = (chain.n, chain.root, chain.arms());
    provide(&mut chain.diagonal, chain.steps * n);
    let [early_blocks, root_block, late_blocks] = split(&mut chain.blocks, root, n * n);
    let [early_diagonal, root_diagonal, late_diagonal] = split(&mut chain.diagonal, root, n);
    let [early_step, root_step, late_step] = split(step, root, n);
    let (early_couplings, late_couplings) = chain.couplings.split_at_mut(root * n * n);
    let eliminate = |arm, chunk: &mut Chunk, incoming: &[&[f64]], out: [&mut [f64]; 4]| {
        dispatch(n, EliminateArm { model, damping, arm, chunk, incoming, out })
    };
    let arms = [
        (early_arm, [early_blocks, early_couplings, early_diagonal, early_step]),
        (late_arm, [late_blocks, late_couplings, late_diagonal, late_step]),
    ];
    let mut outcomes = [const { Err(Breakdown(0)) }; 2];
    let work = arms.into_iter().zip(chunks.iter_mut().zip(&mut outcomes));
    threads::for_each(parallel, work, |((arm, out), (chunk, outcome))| *outcome = eliminate(arm, chunk, &[], out));
    let [early, late] = outcomes;
    let (early, late, root_arm) = (early?, late?, Arm { steps: root..root + 1, late: false });
    let at_root =
        eliminate(root_arm, &mut chunks[0], &[&early.1, &late.1], [root_block, &mut [], root_diagonal, root_step])?;
    Ok([at_root.0, early.0, late.0].into_iter().sum())
}

/// Eliminates an arm, or the root as an arm without couplings.
struct EliminateArm<'a> {
    model: &'a Linearized<'a>,
    damping: Option<Damping<'a>>,
    arm: Arm,
    chunk: &'a mut Chunk,
    incoming: &'a [&'a [f64]],
    /// Its shares of the blocks, the couplings, the diagonal and the targets.
    out: [&'a mut [f64]; 4],
}

impl Job for EliminateArm<'_> {
    type Output = Result<(Sweep, Vec<f64>), Breakdown>;

    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output {
        let Self { model, damping, arm, chunk, out: [blocks, couplings, diagonal, targets], .. } = self;
        let (n, linked, back) = (ops.n(), !couplings.is_empty(), usize::from(arm.late));
        let (mut eliminator, mut out) = (Elimination::new(ops), Eliminated::new(ops));
        let (mut sweep, mut determinant) = (Sweep::default(), LogProduct::default());
        for exported in self.incoming {
            eliminator.absorb(ops, exported);
        }
        // Going backwards, a step needs the link out of the step before, and the chunk must hold both.
        let mut spans = Chunk::spans_of(LANES - back, arm.steps.clone());
        while let Some(span) = if arm.late { spans.next_back() } else { spans.next() } {
            chunk.fill(model, span.clone(), if linked { span.start - back..span.end - back } else { 0..0 });
            sweep.tally += chunk.tally();
            for count in 0..span.len() {
                let k = if arm.late { span.end - 1 - count } else { span.start + count };
                eliminator.row.add_rows(ops, chunk.row_span(ops.stride(), chunk.rows_at(k)));
                if let Some(damping) = damping {
                    ops.add_block(&mut eliminator.row.matrix, damping.lambda, damping.at(n, k).precision);
                }
                let link = if linked { Some(chunk.link(n, k - back)) } else { None };
                if !eliminator.eliminate(ops, link, arm.late, &mut out) {
                    return Err(Breakdown(k));
                }
                let at = k - arm.steps.start;
                out.store(ops, at, blocks, couplings, targets);
                (0..n).for_each(|i| diagonal[at * n + i] = out.diagonal[i]);
                sweep.decrement += out.decrement(ops);
                determinant.times_all(&out.ldl.pivots[..n]);
            }
        }
        sweep.log_determinant = determinant.ln();
        Ok((sweep, eliminator.export(ops)))
    }
}
