//! The sweep that banded Cholesky and QR share: linearise a chunk, eliminate its steps, move on.
//!
//! With two threads, each starts from one end of the track. That is no more work than one sweep.

use std::marker::PhantomData;

use super::chain::{Arm, Chain, split};
use super::{Breakdown, Damping, Sweep};
use crate::kernel::{Job, LogProduct, Ops, Shape, Sign, Simd, Size, Tuning, dispatch, threads};
use crate::linearize::{Chunk, Linearized, Link, Noise, Rows};

/// A way to eliminate, for any size.
pub(super) trait Scheme {
    type Eliminator<Z: Size>: Eliminator<Z>;
    /// Whether it forms JᵀJ, so that it has a diagonal to record and no residual of its own.
    const NORMAL_EQUATIONS: bool;
    const TUNING: Tuning;
}

/// Holds what is known of the step that is next to be eliminated.
pub(super) trait Eliminator<Z: Size> {
    fn new<S: Simd>(ops: Ops<S, Z>) -> Self;
    fn add_rows<S: Simd>(&mut self, ops: Ops<S, Z>, rows: Rows<'_>);
    fn damp<S: Simd>(&mut self, ops: Ops<S, Z>, lambda: f64, scaling: Noise<'_>);
    /// Eliminates the step, and passes what it knew across `link`, which only the root lacks.
    /// Returns `false` on a breakdown.
    fn eliminate<S: Simd>(
        &mut self,
        ops: Ops<S, Z>,
        link: Option<Link<'_>>,
        late: bool,
        out: &mut Eliminated<Z>,
    ) -> bool;
    /// What is known, for the root to [`absorb`](Self::absorb).
    fn export<S: Simd>(&self, ops: Ops<S, Z>) -> Vec<f64>;
    fn absorb<S: Simd>(&mut self, ops: Ops<S, Z>, exported: &[f64]);
    /// The sum of squares that no step can fit.
    fn leftover(&self) -> f64;
}

/// A block and two rows, one after another. Copying by value lets the originals live in registers.
#[inline(always)]
pub(super) fn pack<S: Simd, Z: Size>(ops: Ops<S, Z>, block: &[f64], [first, second]: [&[f64]; 2]) -> Vec<f64> {
    let mut packed = vec![0.0; ops.area() + 2 * ops.stride()];
    ops.copy_block(&mut packed, block);
    ops.copy_row(ops.row_mut(&mut packed, ops.n()), first);
    ops.copy_row(ops.row_mut(&mut packed, ops.n() + 1), second);
    packed
}

/// One block row of the factor: `Lᵀ δ = target + coupling δ′ + N(0, diag(variances))`.
pub(super) struct Eliminated<Z: Size> {
    /// L⁻¹
    pub inverse: Z::Block,
    pub coupling: Z::Block,
    pub target: Z::Row,
    pub pivots: Z::Row,
    pub variances: Z::Row,
    pub diagonal: Z::Row,
    block: Z::Block,
    product: Z::Block,
}

impl<Z: Size> Eliminated<Z> {
    #[inline(always)]
    pub fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        let (inverse, coupling, block, product) = (ops.new_block(), ops.new_block(), ops.new_block(), ops.new_block());
        let (target, pivots, variances, diagonal) = (ops.new_row(), ops.new_row(), ops.new_row(), ops.new_row());
        Self { inverse, coupling, target, pivots, variances, diagonal, block, product }
    }

    /// Writes Σ and, where there is a link, Gᵀ.
    #[inline(always)]
    pub fn store<S: Simd>(&mut self, ops: Ops<S, Z>, covariance: &mut [f64], gain: Option<&mut [f64]>) {
        ops.scale_rows(&mut self.block, &self.variances, &self.inverse);
        ops.tr_mul_shaped(&mut self.product, Sign::Set, &self.inverse, &self.block, ops.n(), Shape::LowerBoth);
        ops.store(covariance, &self.product);
        if let Some(gain) = gain {
            ops.tr_mul_shaped(&mut self.product, Sign::Set, &self.coupling, &self.inverse, ops.n(), Shape::LowerSecond);
            ops.store(gain, &self.product);
        }
    }
}

pub(super) fn solve<E: Scheme>(
    model: &Linearized<'_>,
    damping: Option<Damping<'_>>,
    chain: &mut Chain,
    chunks: &mut [Chunk; 2],
    step: &mut [f64],
) -> Result<Sweep, Breakdown> {
    let (n, root, two_sided, [early_arm, late_arm]) = (chain.n, chain.root, chain.is_two_sided(), chain.arms());
    threads::provide(&mut chain.diagonal, step.len());
    let [early_blocks, root_block, late_blocks] = split(&mut chain.blocks, root, n * n);
    let [early_diagonal, root_diagonal, late_diagonal] = split(&mut chain.diagonal, root, n);
    let [early_step, root_step, late_step] = split(step, root, n);
    let (early_gains, late_gains) = chain.couplings.split_at_mut(root * n * n);
    let eliminate = |arm, chunk: &mut Chunk, incoming: &[&[f64]], out: [&mut [f64]; 4]| {
        let [blocks, gains, diagonal, offsets] = out;
        dispatch(
            n,
            EliminateArm::<E> {
                model,
                damping,
                arm,
                chunk,
                incoming,
                blocks,
                gains,
                diagonal,
                offsets,
                scheme: PhantomData,
            },
        )
    };
    let [first, second] = chunks;
    let (early, late) = threads::join(
        two_sided,
        || eliminate(early_arm, first, &[], [early_blocks, early_gains, early_diagonal, early_step]),
        || eliminate(late_arm, second, &[], [late_blocks, late_gains, late_diagonal, late_step]),
    );
    let (early, late) = (early?, late?);
    let root_arm = Arm { steps: root..root + 1, late: false };
    let (mut sweep, _) =
        eliminate(root_arm, first, &[&early.1, &late.1], [root_block, &mut [], root_diagonal, root_step])?;
    for arm in [early.0, late.0] {
        sweep.tally += arm.tally;
        sweep.decrement += arm.decrement;
        sweep.minimum += arm.minimum;
        sweep.log_determinant += arm.log_determinant;
    }
    if E::NORMAL_EQUATIONS {
        sweep.minimum = sweep.tally.quadratic() - 0.5 * sweep.decrement;
    }
    chain.back_substitute(step);
    Ok(sweep)
}

/// Eliminates an arm, or the root as an arm without gains.
struct EliminateArm<'a, E> {
    model: &'a Linearized<'a>,
    damping: Option<Damping<'a>>,
    arm: Arm,
    chunk: &'a mut Chunk,
    incoming: &'a [&'a [f64]],
    blocks: &'a mut [f64],
    gains: &'a mut [f64],
    diagonal: &'a mut [f64],
    offsets: &'a mut [f64],
    scheme: PhantomData<E>,
}

impl<E: Scheme> Job for EliminateArm<'_, E> {
    const TUNING: Tuning = E::TUNING;
    type Output = Result<(Sweep, Vec<f64>), Breakdown>;

    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output {
        let Self { model, damping, arm, chunk, .. } = self;
        let (n, linked, back) = (ops.n(), !self.gains.is_empty(), usize::from(arm.late));
        let (mut eliminator, mut out, mut offset) = (E::Eliminator::<Z>::new(ops), Eliminated::new(ops), ops.new_row());
        let (mut sweep, mut determinant) = (Sweep::default(), LogProduct::default());
        for exported in self.incoming {
            eliminator.absorb(ops, exported);
        }
        let mut spans = Chunk::spans(n, arm.steps.clone());
        while let Some(span) = if arm.late { spans.next_back() } else { spans.next() } {
            model.fill(chunk, span.clone(), if linked { span.start - back..span.end - back } else { 0..0 });
            sweep.tally += chunk.tally;
            let view = chunk.view(model.weights);
            for count in 0..span.len() {
                let k = if arm.late { span.end - 1 - count } else { span.start + count };
                eliminator.add_rows(ops, view.rows(ops.stride(), k));
                if let Some(damping) = damping {
                    eliminator.damp(ops, damping.lambda, damping.at(n, k));
                }
                let link = if linked { Some(view.link(n, k - back)) } else { None };
                if !eliminator.eliminate(ops, link, arm.late, &mut out) {
                    return Err(Breakdown(k));
                }
                let at = k - arm.steps.start;
                out.store(ops, &mut self.blocks[at * n * n..], self.gains.get_mut(at * n * n..(at + 1) * n * n));
                ops.tr_mul_vector(&mut offset, Sign::Set, &out.inverse, &out.target);
                ops.store_row(&mut self.offsets[at * n..], &offset);
                if E::NORMAL_EQUATIONS {
                    ops.store_row(&mut self.diagonal[at * n..], &out.diagonal);
                }
                let mut decrement = 0.0;
                for i in 0..n {
                    decrement += out.pivots[i] * out.target[i] * out.target[i];
                }
                sweep.decrement += decrement;
                determinant.times_all(&out.pivots[..n]);
            }
        }
        (sweep.minimum, sweep.log_determinant) = (0.5 * eliminator.leftover(), determinant.ln());
        Ok((sweep, eliminator.export(ops)))
    }
}
