//! The forward passes along the chain that the backward pass leaves.
//!
//! A mode that grows, and that no noise can steer, amplifies rounding errors. So each pass also carries a *probe*, to
//! which every step adds something of the size of its own terms, and gives up if that outgrows them.

use super::Unstable;
use crate::backend::chain::Chain;
use crate::backend::probe::unevenness;
use crate::kernel::{Job, Ops, Sign, Simd, Size, dispatch};

/// Turns the offsets into δ, which is a step from `states`.
pub(super) fn substitute(chain: &Chain, states: &[f64], offsets: &mut [f64]) -> Result<(), Unstable> {
    dispatch(chain.n, Substitute { chain, states, offsets })
}

/// Replaces the chain with the marginal and the lag-one covariances.
pub(super) fn marginalize(chain: &mut Chain) -> Result<(), Unstable> {
    dispatch(chain.n, Marginalize(chain))
}

/// The error of a covariance is about the rounding error times the square of this. Errors that merely add up reach the
/// root of the number of steps, and as many times that as there are components in a sum, such as a season's.
fn most_growth(chain: &Chain) -> f64 {
    (1e3 + 10.0 * (chain.steps as f64).sqrt()) * (chain.n as f64 / 8.0).max(1.0)
}

struct Probe<Z: Size> {
    error: Z::Row,
    /// The size of the terms in each component of the last step.
    terms: Z::Row,
    unevenness: Z::Row,
    carried: Z::Row,
    random: u64,
}

impl<Z: Size> Probe<Z> {
    #[inline(always)]
    fn new<S: Simd>(ops: Ops<S, Z>) -> Self {
        let mut uneven = ops.new_row();
        (0..ops.n()).for_each(|i| uneven[i] = unevenness(i / 8, i));
        Self { error: ops.new_row(), terms: ops.new_row(), unevenness: uneven, carried: ops.new_row(), random: 1 }
    }

    /// Follows a link with this transposed `gain`, from something of the size `before` to something of the size `after`.
    #[inline(always)]
    fn cross<S: Simd>(&mut self, ops: Ops<S, Z>, gain: &[f64], before: &[f64], after: &[f64]) {
        let stride = ops.stride();
        self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        let (share, terms) = (self.random as i64 as f64 / i64::MAX as f64, &mut self.terms[..stride]);
        terms.iter_mut().zip(after).for_each(|(term, after)| *term = after.abs());
        for (j, &size) in before[..ops.n()].iter().enumerate() {
            terms.iter_mut().zip(ops.row(gain, j)).for_each(|(term, entry)| *term += (entry * size).abs());
        }
        ops.tr_mul_vector(&mut self.carried, Sign::Set, gain, &self.error);
        for (i, term) in terms.iter().enumerate() {
            self.error[i] = self.carried[i] + share * self.unevenness[i] * term;
        }
    }
}

struct Substitute<'a> {
    chain: &'a Chain,
    states: &'a [f64],
    offsets: &'a mut [f64],
}

impl Job for Substitute<'_> {
    type Output = Result<(), Unstable>;
    const IS_UNROLLED: bool = true;

    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output {
        let (n, Self { chain, states, offsets }) = (ops.n(), self);
        let (mut gain, mut step, mut next, mut probe) =
            (ops.new_block(), ops.new_row(), ops.new_row(), Probe::new(ops));
        let (mut errors, mut terms) = (ops.new_row(), ops.new_row());
        let (mut before, mut sizes) = (ops.new_row(), ops.new_row());
        ops.load_row(&mut step, offsets);
        load_sizes(ops, &mut sizes, states, &step);
        for k in 1..chain.steps {
            ops.load(&mut gain, &chain.couplings[(k - 1) * n * n..]);
            ops.load_row(&mut next, &offsets[k * n..]);
            ops.tr_mul_vector(&mut next, Sign::Add, &gain, &step);
            (0..n).for_each(|i| offsets[k * n + i] = next[i]);
            ops.copy_row(&mut before, &sizes);
            load_sizes(ops, &mut sizes, &states[k * n..], &next);
            probe.cross(ops, &gain, &before, &sizes);
            for i in 0..ops.stride() {
                errors[i] = if errors[i] > probe.error[i].abs() { errors[i] } else { probe.error[i].abs() };
                terms[i] = if terms[i] > probe.terms[i] { terms[i] } else { probe.terms[i] };
            }
            ops.copy_row(&mut step, &next);
        }
        let is_stable = |i: usize| errors[i] <= most_growth(chain) * terms[i] && errors[i].is_finite();
        if (0..n).all(is_stable) { Ok(()) } else { Err(Unstable) }
    }
}

/// The sizes that rounding is judged against. They include the state's, since a large component lends its rounding to
/// the small ones that it is coupled to, whatever the method.
#[inline(always)]
fn load_sizes<S: Simd, Z: Size>(ops: Ops<S, Z>, sizes: &mut [f64], state: &[f64], step: &[f64]) {
    ops.load_row(sizes, state);
    sizes.iter_mut().zip(step).for_each(|(size, step)| *size = size.abs() + step.abs());
}

struct Marginalize<'a>(&'a mut Chain);

impl Job for Marginalize<'_> {
    type Output = Result<(), Unstable>;
    const IS_UNROLLED: bool = true;

    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output {
        let (n, area, chain, mut probe) = (ops.n(), ops.n() * ops.n(), self.0, Probe::new(ops));
        let (mut covariance, mut root, mut gain, mut cross) =
            (ops.new_block(), ops.new_block(), ops.new_block(), ops.new_block());
        let (mut before, mut deviations, most_growth) = (ops.new_row(), ops.new_row(), most_growth(chain));
        for k in 0..chain.steps {
            let own = &mut chain.blocks[k * area..];
            ops.load(&mut root, own);
            if k > 0 {
                let coupling = &mut chain.couplings[(k - 1) * area..];
                ops.load(&mut gain, coupling);
                ops.tr_mul(&mut cross, Sign::Set, &gain, &covariance);
                ops.store(coupling, &cross);
            }
            ops.tr_mul(&mut covariance, Sign::Set, &root, &root);
            ops.mul(&mut covariance, Sign::Add, &cross, &gain);
            ops.store(own, &covariance);
            ops.mirror(own, n);
            ops.copy_row(&mut before, &deviations);
            (0..n).for_each(|i| deviations[i] = ops.at(&covariance, i, i).sqrt());
            probe.cross(ops, &gain, &before, &deviations);
            // What has underflowed is zero, whatever its error.
            let is_stable = |i: usize| probe.error[i].abs() <= most_growth * deviations[i] + 1e-140;
            if !(0..n).fold(true, |stable, i| stable & is_stable(i) & deviations[i].is_finite()) {
                return Err(Unstable);
            }
        }
        Ok(())
    }
}
