//! The factor of JᵀJ, kept as a Markov chain, and what is read from it.
//!
//! Steps are eliminated from one or both ends towards a *root*. Each leaves
//! `δₖ = dₖ + Gₖ δ′ + N(0, Σₖ)`, where δ′ is its neighbour nearer the root. Walking outwards again
//! gives δ, and by selected inversion the covariances, which overwrite Σ and G.

use std::ops::Range;

use super::Breakdown;
use crate::kernel::{Job, Ops, Sign, Simd, Size, Tuning, dispatch, threads};
use crate::problem::Blocks;

#[derive(Default)]
pub(crate) struct Chain {
    pub(super) n: usize,
    pub(super) steps: usize,
    pub(super) root: usize,
    /// Σ for each step, and then the marginal covariances.
    pub(super) blocks: Vec<f64>,
    /// Gᵀ for each link, and then Cov(xₖ, xₖ₊₁) by columns.
    pub(super) couplings: Vec<f64>,
    /// The diagonal of JᵀJ, which sets the size of its rounding errors.
    pub(super) diagonal: Vec<f64>,
}

/// The steps on one side of the root.
#[derive(Clone)]
pub(super) struct Arm {
    pub steps: Range<usize>,
    /// Whether they come after the root, and are eliminated backwards in time.
    pub late: bool,
}

impl Arm {
    /// The place within this arm of the step that is eliminated `count`th.
    #[inline(always)]
    pub fn inwards(&self, count: usize) -> usize {
        if self.late { self.steps.len() - 1 - count } else { count }
    }

    #[inline(always)]
    pub fn outwards(&self, count: usize) -> usize {
        self.inwards(self.steps.len() - 1 - count)
    }
}

/// Splits per-step data into the early arm's, the root's and the late arm's.
pub(super) fn split(data: &mut [f64], root: usize, width: usize) -> [&mut [f64]; 3] {
    let (early, rest) = data.split_at_mut(root * width);
    let (middle, late) = rest.split_at_mut(width);
    [early, middle, late]
}

impl Chain {
    pub(crate) fn shape(&mut self, n: usize, steps: usize, two_sided: bool) {
        (self.n, self.steps, self.root) = (n, steps, if two_sided { steps / 2 } else { steps - 1 });
        threads::provide(&mut self.blocks, steps * n * n);
        threads::provide(&mut self.couplings, (steps - 1) * n * n);
    }

    /// Takes back storage that went out with covariances, if it is larger than what is held.
    pub(crate) fn reclaim(&mut self, blocks: Vec<f64>, couplings: Vec<f64>) {
        for (kept, returned) in [(&mut self.blocks, blocks), (&mut self.couplings, couplings)] {
            if returned.capacity() > kept.capacity() {
                *kept = returned;
            }
        }
    }

    /// Gives away the marginal and the lag-one covariances.
    pub(crate) fn take(&mut self) -> (Blocks, Blocks) {
        [&mut self.blocks, &mut self.couplings].map(|entries| Blocks::from_flat(self.n, std::mem::take(entries))).into()
    }

    pub(super) fn is_two_sided(&self) -> bool {
        self.root + 1 < self.steps
    }

    pub(super) fn arms(&self) -> [Arm; 2] {
        [Arm { steps: 0..self.root, late: false }, Arm { steps: self.root + 1..self.steps, late: true }]
    }

    /// Turns the offsets d into δ.
    pub(super) fn back_substitute(&self, offsets: &mut [f64]) {
        let ([early, root, late], [early_arm, late_arm]) = (split(offsets, self.root, self.n), self.arms());
        let (early_gains, late_gains) = self.couplings.split_at(self.root * self.n * self.n);
        let (n, root) = (self.n, &*root);
        threads::join(
            self.is_two_sided(),
            || dispatch(n, BackSubstitute { arm: early_arm, gains: early_gains, root, offsets: early }),
            || dispatch(n, BackSubstitute { arm: late_arm, gains: late_gains, root, offsets: late }),
        );
    }

    /// Solves JᵀJ z = b in place. With `probe`, b is first chosen to make z large, and written there.
    pub(super) fn solve(&self, vector: &mut [f64], probe: Option<&mut [f64]>) {
        let (n, area, [early_arm, late_arm]) = (self.n, self.n * self.n, self.arms());
        let [early, root, late] = split(vector, self.root, n);
        let [early_probe, root_probe, late_probe] =
            probe.map_or([None, None, None], |probe| split(probe, self.root, n).map(Some));
        let (early_gains, late_gains) = self.couplings.split_at(self.root * area);
        let substitute = |arm, gains, vector, probe, carried| {
            dispatch(n, ForwardSubstitute { chain: self, arm, gains, vector, probe, carried })
        };
        let (from_early, from_late) = threads::join(
            self.is_two_sided(),
            || substitute(early_arm, early_gains, early, early_probe, vec![0.0; n]),
            || substitute(late_arm, late_gains, late, late_probe, vec![0.0; n]),
        );
        let carried = from_early.iter().zip(from_late).map(|(early, late)| early + late).collect();
        substitute(Arm { steps: self.root..self.root + 1, late: false }, &[], root, root_probe, carried);
        self.back_substitute(vector);
    }

    /// Selected inversion: replaces the factor with the covariances.
    pub(super) fn marginalize(&mut self) -> Result<(), Breakdown> {
        let (n, two_sided, [early_arm, late_arm]) = (self.n, self.is_two_sided(), self.arms());
        let [early, root, late] = split(&mut self.blocks, self.root, n * n);
        let (early_gains, late_gains) = self.couplings.split_at_mut(self.root * n * n);
        for (i, j) in (0..n).flat_map(|i| (0..i).map(move |j| (i, j))) {
            root[j * n + i] = root[i * n + j];
        }
        if !has_valid_variances(root, n) {
            return Err(Breakdown(self.root));
        }
        let root = &*root;
        let (early, late) = threads::join(
            two_sided,
            || dispatch(n, Marginalize { arm: early_arm, root, blocks: early, gains: early_gains }),
            || dispatch(n, Marginalize { arm: late_arm, root, blocks: late, gains: late_gains }),
        );
        early.and(late)
    }
}

#[inline(always)]
pub(super) fn has_valid_variances(compact: &[f64], n: usize) -> bool {
    (0..n).fold(true, |valid, i| valid & (0.0..f64::INFINITY).contains(&compact[i * (n + 1)]))
}

struct BackSubstitute<'a> {
    arm: Arm,
    gains: &'a [f64],
    root: &'a [f64],
    offsets: &'a mut [f64],
}

impl Job for BackSubstitute<'_> {
    const TUNING: Tuning = Tuning::Full;
    type Output = ();
    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) {
        let n = ops.n();
        let (mut gain, mut neighbour, mut here) = (ops.new_block(), ops.new_row(), ops.new_row());
        ops.load_row(&mut neighbour, self.root);
        for count in 0..self.arm.steps.len() {
            let at = self.arm.outwards(count);
            ops.load(&mut gain, &self.gains[at * n * n..]);
            ops.tr_mul_vector(&mut here, Sign::Set, &gain, &neighbour);
            for (i, offset) in self.offsets[at * n..][..n].iter_mut().enumerate() {
                *offset += here[i];
                neighbour[i] = *offset;
            }
        }
    }
}

/// Turns a right-hand side into the offsets d, and returns what the arm passes on to the root.
struct ForwardSubstitute<'a> {
    chain: &'a Chain,
    arm: Arm,
    gains: &'a [f64],
    vector: &'a mut [f64],
    probe: Option<&'a mut [f64]>,
    carried: Vec<f64>,
}

impl Job for ForwardSubstitute<'_> {
    const TUNING: Tuning = Tuning::Full;
    type Output = Vec<f64>;
    #[inline(always)]
    fn run<S: Simd, Z: Size>(mut self, ops: Ops<S, Z>) -> Vec<f64> {
        let n = ops.n();
        let (mut block, mut carried, mut total, mut offset) =
            (ops.new_block(), ops.new_row(), ops.new_row(), ops.new_row());
        ops.load_row(&mut carried, &self.carried);
        for count in 0..self.arm.steps.len() {
            let at = self.arm.inwards(count);
            let (k, vector) = (self.arm.steps.start + at, &mut self.vector[at * n..][..n]);
            for i in 0..n {
                let entry = match &mut self.probe {
                    // As in LINPACK's condition estimate, each sign follows the sum so far. Uneven
                    // sizes keep a symmetric problem from hiding its soft direction.
                    Some(probe) => {
                        let uneven = 0.75 + ((k + 3 * i) % 8) as f64 / 14.0;
                        probe[at * n + i] = (uneven * self.chain.diagonal[k * n + i].sqrt()).copysign(carried[i]);
                        probe[at * n + i]
                    }
                    None => vector[i],
                };
                total[i] = carried[i] + entry;
            }
            ops.load(&mut block, &self.chain.blocks[k * n * n..]);
            ops.tr_mul_vector(&mut offset, Sign::Set, &block, &total);
            ops.store_row(vector, &offset);
            if let Some(gain) = self.gains.get(at * n * n..(at + 1) * n * n) {
                for i in 0..n {
                    carried[i] = ops.dot(&gain[i * n..], &total);
                }
            }
        }
        ops.store_row(&mut self.carried, &carried);
        self.carried
    }
}

struct Marginalize<'a> {
    arm: Arm,
    root: &'a [f64],
    blocks: &'a mut [f64],
    gains: &'a mut [f64],
}

impl Job for Marginalize<'_> {
    const TUNING: Tuning = Tuning::Full;
    type Output = Result<(), Breakdown>;
    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output {
        let n = ops.n();
        let (mut covariance, mut gain, mut cross) = (ops.new_block(), ops.new_block(), ops.new_block());
        ops.load(&mut covariance, self.root);
        for count in 0..self.arm.steps.len() {
            let at = self.arm.outwards(count);
            let (block, coupling) = (&mut self.blocks[at * n * n..], &mut self.gains[at * n * n..]);
            ops.load(&mut gain, coupling);
            ops.mul(&mut cross, Sign::Set, &covariance, &gain);
            ops.load(&mut covariance, block);
            ops.tr_mul(&mut covariance, Sign::Add, &gain, &cross);
            ops.store(block, &covariance);
            ops.mirror(block, n);
            if self.arm.late {
                ops.transpose(&mut gain, &cross);
                ops.store(coupling, &gain);
            } else {
                ops.store(coupling, &cross);
            }
            if !has_valid_variances(block, n) {
                return Err(Breakdown(self.arm.steps.start + at));
            }
        }
        Ok(())
    }
}
