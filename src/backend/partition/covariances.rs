//! The covariances within a bundle, from those of its stretches' ends: selected inversion.

use super::groups::Group;
use super::substitution::Factor;
use crate::kernel::lanes::blocks::{Algebra, BlockJob, Update};
use crate::kernel::lanes::{LaneSet, Lanes, Vector};

/// The blocks that [`Inversion::scratch`] holds. The caller fills the first three.
pub(super) const SCRATCH_BLOCKS: usize = 7;

pub(super) struct Inversion<'a> {
    pub group: &'a Group,
    pub factor: Factor<'a>,
    /// For each step Cov(xₖ, xₖ), and Cov(xₖ, xₖ₊₁) by columns. Each has its groups' blocks side by side.
    pub marginals: &'a mut [Lanes],
    pub lag_one: &'a mut [Lanes],
    /// With x₀ the first end and x′ the last: Cov(x₀, x₀), Cov(x′, x′) and Cov(x′, x₀) by columns.
    pub scratch: &'a mut [Lanes],
    /// For each step, the lanes in which a variance is not valid.
    pub failed: &'a mut [LaneSet],
}

impl BlockJob for Inversion<'_> {
    const WIDE_UP_TO: usize = 3;

    #[inline(always)]
    fn run<V: Vector, const N: usize>(&mut self, algebra: Algebra<V, N>) {
        let (n, part, Self { group, factor, marginals, lag_one, scratch, failed }) = (algebra.n(), algebra.part, self);
        let (area, place) = (n * n, |offset: usize| offset * factor.widths.block + group.offsets.block);
        let mut rest = &mut scratch[..SCRATCH_BLOCKS * area + 2 * n];
        let mut take = || rest.split_off_mut(..area).expect("room for every block");
        let (of_first, of_last, mut with_first, mut new_with_first) = (take(), take(), take(), take());
        let (carried, identity, inverse) = (take(), take(), take());

        // The spikes were not kept. Each is found again, and waits where the step before will put its result.
        algebra.copy(carried, factor.spike(group, n));
        for offset in 1..factor.length {
            let ((own, gain), spike) = (factor.at(group, n, offset), &mut lag_one[place(offset - 1)..][..area]);
            algebra.eliminate((spike, n), own, carried, Update { gain: Some(gain), gram: None }, rest);
        }
        for (at, entry) in identity.iter_mut().enumerate() {
            part.store(entry, part.splat(f64::from(at % (n + 1) == 0)));
        }
        for offset in (1..factor.length).rev() {
            let (own, gain) = factor.at(group, n, offset);
            let (earlier, with_next) = lag_one.split_at_mut(place(offset));
            let (spike, with_next) = (&earlier[place(offset - 1)..][..area], &mut with_next[..area]);
            let (marginal, later) = marginals[place(offset)..].split_at_mut(area);
            let of_next =
                if offset + 1 < factor.length { &later[factor.widths.block - area..][..area] } else { &*of_last };
            algebra.eliminate((inverse, n), own, identity, Update { gain: None, gram: None }, rest);
            // The step's equation, times the next step, the first, and then itself.
            let terms = [algebra.times(gain, of_next), algebra.times_transpose(spike, with_first)];
            algebra.back_substitute((with_next, n), own, None, terms);
            let terms = [algebra.times(gain, with_first), algebra.times(spike, of_first)];
            algebra.back_substitute((new_with_first, n), own, None, terms);
            std::mem::swap(&mut with_first, &mut new_with_first);
            let terms = [algebra.times_transpose(gain, with_next), algebra.times_transpose(spike, with_first)];
            algebra.back_substitute((marginal, n), own, Some(inverse), terms);
            let mut valid = LaneSet::ALL;
            for j in 0..n {
                let variance = part.load(&marginal[j * (n + 1)]);
                valid = valid & part.lanes_where(part.zero().is_at_most(variance));
                valid = valid & part.lanes_where(variance.is_below(part.splat(f64::INFINITY)));
                for i in 0..j {
                    let entry = part.load(&marginal[i * n + j]);
                    part.store(&mut marginal[j * n + i], entry);
                }
            }
            failed[offset] |= part.among(LaneSet::ALL).without(valid);
        }
        algebra.copy(&mut marginals[place(0)..][..area], of_first);
        for j in 0..n {
            for i in 0..n {
                part.store(&mut lag_one[place(0) + j * n + i], part.load(&with_first[i * n + j]));
            }
        }
    }
}
