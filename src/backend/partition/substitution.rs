//! Solves with the factor of a bundle, whose stretches are held at both ends.

use super::groups::{Group, Widths};
use crate::backend::accuracy::unevenness;
use crate::kernel::lanes::blocks::{Algebra, BlockJob, Terms, Update, triangle};
use crate::kernel::lanes::{Lanes, Vector};

/// The factor of a bundle. Each of its steps but the first has a factor and a gain for each group.
#[derive(Clone, Copy)]
pub(super) struct Factor<'a> {
    /// The steps in a stretch.
    pub length: usize,
    pub widths: Widths,
    pub factors: &'a [Lanes],
    pub gains: &'a [Lanes],
    /// That of JᵀJ, at every step.
    pub diagonals: &'a [Lanes],
    /// What the first step leaves at the second.
    pub spikes: &'a [Lanes],
}

impl<'a> Factor<'a> {
    /// A group's factor and gain at `offset`, which is not zero. Its size is `n`.
    #[inline(always)]
    pub fn at(&self, group: &Group, n: usize, offset: usize) -> (&'a [Lanes], &'a [Lanes]) {
        let factor = &self.factors[(offset - 1) * self.widths.factor + group.offsets.factor..][..triangle(n)];
        (factor, &self.gains[(offset - 1) * self.widths.block + group.offsets.block..][..n * n])
    }

    #[inline(always)]
    pub fn spike(&self, group: &Group, n: usize) -> &'a [Lanes] {
        &self.spikes[group.offsets.block..][..n * n]
    }
}

/// What a substitution is given, and what it finds.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    /// From the right-hand side in `vectors`, finds the targets `L⁻¹ g` and what is passed on to the ends.
    Reduce,
    /// The same, but first chooses a right-hand side that makes the solution large.
    Probe,
    /// From the targets and the solution at the ends, writes the whole solution to `vectors`.
    Expand,
}

pub(super) struct Substitution<'a> {
    pub stage: Stage,
    pub group: &'a Group,
    pub factor: Factor<'a>,
    /// For each step, in the order of the groups.
    pub targets: &'a mut [Lanes],
    /// For each step, in the order of the state.
    pub vectors: &'a mut [Lanes],
    /// The first end and the last, in the order of the state.
    pub ends: [&'a mut [Lanes]; 2],
    /// Gains the stretches' share of bᵀz, unless they are expanded.
    pub decrement: &'a mut Lanes,
    /// Five columns.
    pub scratch: &'a mut [Lanes],
}

impl BlockJob for Substitution<'_> {
    /// Each step waits for the last, so it takes all lanes to keep the processor busy.
    const IS_WIDE: bool = true;

    #[inline(always)]
    fn run<V: Vector, const N: usize>(&mut self, algebra: Algebra<V, N>) {
        let (n, part, Self { stage, group, factor, targets, vectors, ends: [first, last], decrement, scratch }) =
            (algebra.n(), algebra.part, self);
        let (width, components, spike) = (factor.widths.vector, &group.components[..n], factor.spike(group, n));
        let (mut carried, rest) = scratch.split_at_mut(n);
        let (mut solved, rest) = rest.split_at_mut(n);
        let (start, scratch) = rest.split_at_mut(n);
        for (a, &i) in components.iter().enumerate() {
            part.store(&mut start[a], if *stage == Stage::Expand { part.load(&first[i]) } else { part.zero() });
            part.store(&mut carried[a], part.zero());
        }
        let mut squares = part.zero();
        for offset in 0..factor.length {
            let (place, vector) = (offset * width + group.offsets.vector, &mut vectors[offset * width..][..width]);
            for (a, &i) in components.iter().enumerate().filter(|_| *stage != Stage::Expand) {
                if *stage == Stage::Probe {
                    let size = part.load(&factor.diagonals[place + a]).sqrt() * unevenness(offset, i);
                    part.store(&mut vector[i], size.xor_bits(part.load(&carried[a]).sign_bit()));
                }
                part.add(&mut carried[a], part.load(&vector[i]));
            }
            if offset == 0 {
                algebra.combine(carried, n, Terms::new(spike, start, 1), u32::MAX >> (32 - n));
                continue;
            }
            let (own, gain) = factor.at(group, n, offset);
            algebra.eliminate((solved, 1), own, carried, Update { gain: Some(gain), gram: None }, scratch);
            for (a, (target, solved)) in targets[place..][..n].iter_mut().zip(&*solved).enumerate() {
                let solved = part.load(solved);
                if *stage == Stage::Expand {
                    part.add(target, solved);
                } else {
                    part.store(target, solved);
                    squares = squares.plus_product(solved * solved, part.load(&own[triangle(a) + a]));
                }
            }
        }
        part.add(decrement, squares);

        for (a, &i) in components.iter().enumerate() {
            let passed = part.load(&carried[a]);
            part.store(&mut carried[a], if *stage == Stage::Expand { part.load(&last[i]) } else { part.zero() });
            if *stage != Stage::Expand {
                part.store(&mut last[i], passed);
            }
        }
        for offset in (1..factor.length).rev() {
            let ((own, gain), target) =
                (factor.at(group, n, offset), &targets[offset * width + group.offsets.vector..]);
            algebra.back_substitute(solved, own, Some(target), &[Terms::new(gain, carried, 1)]);
            for (&i, solved) in components.iter().zip(&*solved).filter(|_| *stage == Stage::Expand) {
                part.store(&mut vectors[offset * width + i], part.load(solved));
            }
            std::mem::swap(&mut carried, &mut solved);
        }
        for (a, &i) in components.iter().enumerate() {
            if *stage == Stage::Expand {
                part.store(&mut vectors[i], part.load(&first[i]));
                continue;
            }
            let mut sum = part.load(&vectors[i]);
            for (entry, second) in spike[a * n..][..n].iter().zip(&*carried) {
                sum = sum.plus_product(part.load(entry), part.load(second));
            }
            part.store(&mut first[i], sum);
        }
    }
}
