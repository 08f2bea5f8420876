//! Solves with the factor of a bundle, whose stretches are held at both ends.

use super::groups::{Group, Widths};
use crate::backend::probe::unevenness;
use crate::kernel::lanes::blocks::{Algebra, BlockJob, Update, triangle};
use crate::kernel::lanes::{Lanes, Part, Vector, ZEROS};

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

    /// The size of a probe's entry for a group's component `a`.
    #[inline(always)]
    fn probe<V: Vector>(&self, part: Part<V>, group: &Group, offset: usize, a: usize) -> V {
        let diagonal = &self.diagonals[offset * self.widths.vector + group.offsets.vector + a];
        part.load(diagonal).sqrt() * unevenness(offset, group.components[a])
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
    /// Four columns.
    pub scratch: &'a mut [Lanes],
}

impl BlockJob for Substitution<'_> {
    // Each step waits for the last, so it takes all lanes to keep the processor busy.
    const WIDE_UP_TO: usize = 6;

    #[inline(always)]
    fn run<V: Vector, const N: usize>(&mut self, algebra: Algebra<V, N>) {
        let (n, part, Self { stage, group, factor, targets, vectors, ends: [first, last], decrement, scratch }) =
            (algebra.n(), algebra.part, self);
        let (stage, factor, width, components) = (*stage, *factor, factor.widths.vector, &group.components[..n]);
        let (spike, expands) = (factor.spike(group, n), stage == Stage::Expand);
        // Columns of a fixed size stay in registers.
        let (mut fixed, mut squares) = ([[ZEROS; N]; 2], part.zero());
        let (columns, scratch) = scratch.split_at_mut(2 * n);
        let (carried, solved) = if const { N > 0 } { fixed.as_flattened_mut() } else { columns }.split_at_mut(n);

        for a in 0..n {
            part.store(&mut solved[a], if expands { part.load(&first[components[a]]) } else { part.zero() });
            if stage == Stage::Probe {
                part.store(&mut vectors[components[a]], factor.probe(part, group, 0, a));
            }
        }
        algebra.combine((carried, n), (algebra.times(spike, solved), 0), u32::MAX >> (32 - n));
        for offset in 1..factor.length {
            let ((own, gain), targets) =
                (factor.at(group, n, offset), &mut targets[offset * width + group.offsets.vector..][..n]);
            for a in 0..if expands { 0 } else { n } {
                let (right, given) = (part.load(&carried[a]), &mut vectors[offset * width + components[a]]);
                if stage == Stage::Probe {
                    part.store(given, factor.probe(part, group, offset, a).xor_bits(right.sign_bit()));
                }
                part.store(&mut carried[a], right + part.load(given));
            }
            algebra.eliminate((solved, 1), own, carried, Update { gain: Some(gain), gram: None }, scratch);
            if expands {
                for a in 0..n {
                    part.add(&mut targets[a], part.load(&solved[a]));
                }
                continue;
            }
            for a in 0..n {
                let target = part.load(&solved[a]);
                part.store(&mut targets[a], target);
                squares = squares.plus_product(target * part.load(&own[triangle(a) + a]), target);
            }
        }
        part.add(decrement, squares);

        for a in 0..n {
            let (passed, last) = (part.load(&carried[a]), &mut last[components[a]]);
            part.store(&mut carried[a], if expands { part.load(last) } else { part.zero() });
            if !expands {
                part.store(last, passed);
            }
        }
        for offset in (1..factor.length).rev() {
            let ((own, gain), targets) =
                (factor.at(group, n, offset), &targets[offset * width + group.offsets.vector..][..n]);
            algebra.back_substitute((solved, 1), own, Some(targets), [algebra.times(gain, carried)]);
            algebra.copy(carried, solved);
            for a in 0..if expands { n } else { 0 } {
                part.store(&mut vectors[offset * width + components[a]], part.load(&solved[a]));
            }
        }
        for (a, &i) in components.iter().enumerate() {
            if expands {
                part.store(&mut vectors[i], part.load(&first[i]));
                continue;
            }
            let mut sum = part.load(&vectors[i]);
            for b in 0..n {
                sum = sum.plus_product(part.load(&spike[a * n + b]), part.load(&carried[b]));
            }
            part.store(&mut first[i], sum);
        }
    }
}
