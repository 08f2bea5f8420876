//! The factor of JᵀJ, kept as a Markov chain, and what is read from it.
//!
//! Steps are eliminated from one or both ends towards a *root*. Each leaves `Lᵀ δₖ = target + coupling δ′ + N(0, V)`,
//! where δ′ is its neighbour nearer the root, Lᵀ is unit upper triangular and V is diagonal. Walking outwards again
//! gives δ, and by selected inversion the covariances, which overwrite the factor.

use std::ops::Range;

use super::Breakdown;
use super::probe::{Peak, Right, Substituted, unevenness};
use crate::kernel::{Job, Ldl, Ops, Shape, Sign, Simd, Size, dispatch, provide, threads};
use crate::linearize::Bundle;
use crate::problem::Blocks;

#[derive(Clone, Default)]
pub(crate) struct Chain {
    pub(super) n: usize,
    pub(super) steps: usize,
    pub(super) root: usize,
    /// For each step Lᵀ by rows, with V on its diagonal, and then the marginal covariances.
    pub(super) blocks: Vec<f64>,
    /// For each link the coupling by rows, and then Cov(xₖ, xₖ₊₁) by columns.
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
        provide(&mut self.blocks, steps * n * n);
        provide(&mut self.couplings, (steps - 1) * n * n);
    }

    /// Lends its storage to a factor in lanes, if that `is_kept`. It has a block of each kind for every padded step.
    pub(super) fn shape_padded(&mut self, n: usize, steps: usize, is_kept: bool) {
        (self.n, self.steps, self.root) = (n, steps, steps - 1);
        for storage in [&mut self.blocks, &mut self.couplings].into_iter().filter(|_| is_kept) {
            provide(storage, Bundle::padded_steps(steps) * n * n);
        }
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

    pub(super) fn arms(&self) -> [Arm; 2] {
        [Arm { steps: 0..self.root, late: false }, Arm { steps: self.root + 1..self.steps, late: true }]
    }

    fn block(&self, k: usize) -> &[f64] {
        &self.blocks[k * self.n * self.n..][..self.n * self.n]
    }

    /// That of step `k` to its neighbour. The root has none.
    fn coupling(&self, k: usize) -> &[f64] {
        let area = if k == self.root { 0 } else { self.n * self.n };
        &self.couplings[(k - usize::from(k > self.root)) * area..][..area]
    }

    /// The logarithm of the determinant of each step's covariance, given its neighbour.
    pub(super) fn log_volumes(&self) -> Vec<f64> {
        let log_volume = |k: usize| {
            let mut product = crate::kernel::LogProduct::default();
            self.block(k).iter().step_by(self.n + 1).for_each(|&variance| product.times(variance));
            product.ln()
        };
        (0..self.steps).map(log_volume).collect()
    }

    /// Turns step `k`'s target into its δ.
    fn substitute(&self, k: usize, target: &mut [f64], neighbour: &[f64]) {
        let (n, block) = (self.n, self.block(k));
        target.iter_mut().zip(self.coupling(k).chunks_exact(n)).for_each(|(sum, row)| *sum += dot(row, neighbour));
        for i in (0..n - 1).rev() {
            target[i] -= dot(&block[i * n + i + 1..(i + 1) * n], &target[i + 1..]);
        }
    }

    /// Turns the targets into δ.
    pub(super) fn back_substitute(&self, targets: &mut [f64], parallel: bool) {
        let (n, [early, root, late]) = (self.n, split(&mut targets[..self.steps * self.n], self.root, self.n));
        self.substitute(self.root, root, &[]);
        threads::for_each(parallel, self.arms().into_iter().zip([early, late]), |(arm, targets)| {
            let mut neighbour = root.to_vec();
            for at in (0..arm.steps.len()).map(|count| arm.outwards(count)) {
                self.substitute(arm.steps.start + at, &mut targets[at * n..][..n], &neighbour);
                neighbour.copy_from_slice(&targets[at * n..][..n]);
            }
        });
    }

    /// `vector = L⁻¹ vector` at step `k`.
    fn decorrelate(&self, k: usize, vector: &mut [f64]) {
        for (i, row) in self.block(k).chunks_exact(self.n).enumerate() {
            let solved = vector[i];
            vector[i + 1..].iter_mut().zip(&row[i + 1..]).for_each(|(entry, unit)| *entry -= solved * unit);
        }
    }

    /// The product of `a` and `b` through step `k`'s covariance, given its neighbour.
    pub(super) fn agreement(&self, k: usize, a: &[f64], b: &[f64]) -> f64 {
        let [mut a, mut b] = [a, b].map(<[f64]>::to_vec);
        self.decorrelate(k, &mut a);
        self.decorrelate(k, &mut b);
        (0..self.n).map(|i| a[i] * b[i] * self.block(k)[i * (self.n + 1)]).sum()
    }

    /// Turns step `k`'s right-hand side into its target, and writes what that adds to its neighbour's. Returns
    /// its share of bᵀz.
    pub(super) fn pass_on(&self, k: usize, right: &mut [f64], carried: &mut [f64]) -> f64 {
        self.decorrelate(k, right);
        carried.fill(0.0);
        for (row, solved) in self.coupling(k).chunks_exact(self.n).zip(&*right) {
            carried.iter_mut().zip(row).for_each(|(sum, entry)| *sum += solved * entry);
        }
        let variances = self.block(k).iter().step_by(self.n + 1);
        right
            .iter_mut()
            .zip(variances)
            .map(|(entry, variance)| std::mem::replace(entry, *entry * variance) * *entry)
            .sum()
    }

    /// Solves JᵀJ z = b in place.
    pub(super) fn solve(&self, vector: &mut [f64], right: Right<'_>, parallel: bool) -> Substituted {
        let (n, [early_arm, late_arm]) = (self.n, self.arms());
        let [early, root, late] = split(vector, self.root, n);
        let [early_probe, root_probe, late_probe] =
            right.into_probe().map_or([None, None, None], |probe| split(probe, self.root, n).map(Some));
        let reduce = |(arm, vector, mut probe, passed): (Arm, &mut [f64], Option<&mut [f64]>, &mut Vec<f64>)| {
            let (carried, decrement) = passed.split_at_mut(n);
            for at in (0..arm.steps.len()).map(|count| arm.inwards(count)) {
                let (k, right) = (arm.steps.start + at, &mut vector[at * n..][..n]);
                for i in 0..n {
                    if let Some(probe) = &mut probe {
                        right[i] = (unevenness(k, i) * self.diagonal[k * n + i].sqrt()).copysign(carried[i]);
                        probe[at * n + i] = right[i];
                    }
                    right[i] += carried[i];
                }
                decrement[0] += self.pass_on(k, right, carried);
            }
        };
        // What an arm carries to the root, and then its share of bᵀz.
        let (mut from_early, mut from_late) = (vec![0.0; n + 1], vec![0.0; n + 1]);
        let arms = [(early_arm, early, early_probe, &mut from_early), (late_arm, late, late_probe, &mut from_late)];
        threads::for_each(parallel, arms, reduce);
        from_early.iter_mut().zip(from_late).for_each(|(sum, late)| *sum += late);
        reduce((Arm { steps: self.root..self.root + 1, late: false }, root, root_probe, &mut from_early));
        self.back_substitute(vector, parallel);
        let squares = vector.iter().zip(&self.diagonal).map(|(entry, diagonal)| entry * entry * diagonal);
        let peak = |(at, square): (usize, f64)| Peak {
            step: at / n,
            square: if square.is_nan() { f64::INFINITY } else { square },
        };
        Substituted {
            peak: squares.enumerate().map(peak).fold(Peak::default(), Peak::higher),
            decrement: from_early[n],
        }
    }

    /// Selected inversion: replaces the factor with the covariances.
    pub(super) fn marginalize(&mut self, parallel: bool) -> Result<(), Breakdown> {
        let (n, [early_arm, late_arm]) = (self.n, self.arms());
        let [early, root, late] = split(&mut self.blocks, self.root, n * n);
        let (early_couplings, late_couplings) = self.couplings.split_at_mut(self.root * n * n);
        let arm = Arm { steps: self.root..self.root + 1, late: false };
        dispatch(n, Marginalize { arm, root: &[], blocks: root, couplings: &mut [] })?;
        let (root, mut outcomes) = (&*root, [Ok(()), Ok(())]);
        let arms = [(early_arm, early, early_couplings), (late_arm, late, late_couplings)];
        threads::for_each(parallel, arms.into_iter().zip(&mut outcomes), |((arm, blocks, couplings), outcome)| {
            *outcome = dispatch(n, Marginalize { arm, root, blocks, couplings });
        });
        outcomes.into_iter().collect()
    }
}

/// Four sums at once, since each addition waits for the last.
#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((fours, rest), (other_fours, other_rest)) = (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut sums = [0.0; 4];
    fours.iter().zip(other_fours).for_each(|(a, b)| (0..4).for_each(|i| sums[i] += a[i] * b[i]));
    rest.iter().zip(other_rest).fold((sums[0] + sums[2]) + (sums[1] + sums[3]), |sum, (a, b)| sum + a * b)
}

#[inline(always)]
pub(super) fn has_valid_variances(compact: &[f64], n: usize) -> bool {
    (0..n).fold(true, |valid, i| valid & (0.0..f64::INFINITY).contains(&compact[i * (n + 1)]))
}

/// The covariances of an arm, or of the root as an arm without couplings.
struct Marginalize<'a> {
    arm: Arm,
    root: &'a [f64],
    blocks: &'a mut [f64],
    couplings: &'a mut [f64],
}

impl Job for Marginalize<'_> {
    type Output = Result<(), Breakdown>;
    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output {
        let (n, mut ldl) = (ops.n(), Ldl::new(ops));
        let (mut covariance, mut inverse, mut block) = (ops.new_block(), ops.new_block(), ops.new_block());
        let (mut gain, mut cross) = (ops.new_block(), ops.new_block());
        if !self.root.is_empty() {
            ops.load(&mut covariance, self.root);
        }
        for count in 0..self.arm.steps.len() {
            let at = self.arm.outwards(count);
            let own = &mut self.blocks[at * n * n..];
            ops.load(&mut ldl.unit, own);
            (0..n).for_each(|i| ldl.inverse_pivots[i] = own[i * (n + 1)]);
            ldl.invert_unit(ops, &mut inverse);
            // With the gain G = L⁻ᵀ coupling, the covariance is L⁻ᵀ V L⁻¹ + G P′ Gᵀ.
            let coupling = self.couplings.get_mut(at * n * n..(at + 1) * n * n);
            if let Some(coupling) = coupling {
                ops.load(&mut block, coupling);
                ops.tr_mul_shaped(&mut gain, Sign::Set, &block, &inverse, n, Shape::LowerSecond);
                ops.mul(&mut cross, Sign::Set, &covariance, &gain);
                if self.arm.late {
                    ops.transpose(&mut block, &cross);
                }
                ops.store(coupling, if self.arm.late { &block } else { &cross });
            }
            ops.scale_rows(&mut block, &ldl.inverse_pivots, &inverse);
            ops.tr_mul_shaped(&mut covariance, Sign::Set, &inverse, &block, n, Shape::LowerBoth);
            ops.tr_mul(&mut covariance, Sign::Add, &gain, &cross);
            ops.store(own, &covariance);
            ops.mirror(own, n);
            if !has_valid_variances(own, n) {
                return Err(Breakdown(self.arm.steps.start + at));
            }
        }
        Ok(())
    }
}
