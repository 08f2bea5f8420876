//! The noise of a frame's links, and its factorisation.
//!
//! Components whose noise is correlated form a *block*. Blocks are factored apart, which costs little in most models.

use super::chunk::Copies;
use super::inputs::{Inputs, Purpose};
use super::tally::ROUNDING;
use super::{Linearized, Tallies, Weights};
use crate::kernel::lanes::blocks::{Algebra, BlockJob, triangle};
use crate::kernel::lanes::decomposition::{Decomposition, Pivot};
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, Part, Vector, ZEROS, each_lane, in_lanes};
use crate::kernel::stride;
use crate::problem::Groups;

/// Covariances `Q`, with `mixing Q mixingᵀ = diag(1 / weights)` and `mixing` of determinant ±1.
#[derive(Default)]
pub(crate) struct Noises {
    n: usize,
    /// The size of each block.
    sizes: Vec<usize>,
    /// Block by block, in the order that they are decorrelated.
    components: Vec<Component>,
    /// Block by block, the entries of its lower triangle.
    entries: Vec<Entry>,
    /// The lower triangle, by rows.
    pub covariance: LaneBuffer,
    /// Q⁻¹, by rows. Outside the blocks it is zero.
    pub precision: LaneBuffer,
    /// For each of `entries`. A row belongs to one of `components`, and combines that with those before it.
    mixing: LaneBuffer,
    /// For each of `components`.
    weights: LaneBuffer,
    pivots: LaneBuffer,
    scratch: LaneBuffer,
    /// What the last factorisation was of and for, if that was shared noise alone.
    source: Option<([u8; LANES], LaneSet, Purpose)>,
    /// Whether the covariances hold more than a model has written. If not, it can write over them.
    is_altered: bool,
    /// Whether it differs from that of the frame before.
    pub is_new: bool,
}

#[derive(Clone, Copy)]
struct Component {
    number: usize,
    /// Its place in the order of decorrelation, across all blocks.
    rank: usize,
}

/// Where an entry is in a matrix of the state's size.
#[derive(Clone, Copy)]
struct Entry {
    lower: usize,
    upper: usize,
}

/// One block's share of the factorisation.
struct Block<'a> {
    components: &'a [Component],
    entries: &'a [Entry],
    mixing: &'a mut [Lanes],
    weights: &'a mut [Lanes],
    pivots: &'a mut [Lanes],
}

/// The links' share of the tallies.
struct Sums<V> {
    squares: V,
    unresolved: V,
    rounding: V,
    resolution: V,
}

impl Noises {
    pub(super) fn prepare(&mut self, model: &Linearized<'_>) {
        let (n, noise) = (model.problem().n, &model.problem().process_noise);
        let groups = if model.has_dense_noise() { &Groups::together(n) } else { &noise.groups };
        self.sizes.clear();
        self.components.clear();
        self.entries.clear();
        for members in groups.members(&noise.order) {
            self.sizes.push(members.len());
            for (i, &a) in members.iter().enumerate() {
                let rank = noise.order.iter().position(|&other| other == a).unwrap_or(0);
                self.components.push(Component { number: a, rank });
                let entry = |&b: &usize| Entry { lower: a.max(b) * n + a.min(b), upper: a.min(b) * n + a.max(b) };
                self.entries.extend(members[..=i].iter().map(entry));
            }
        }
        self.covariance.zeroed(n * n);
        self.precision.zeroed(n * n);
        self.mixing.grow_to(self.entries.len());
        self.scratch.grow_to(2 * self.entries.len() + n);
        self.weights.grow_to(n);
        self.pivots.grow_to(n);
        (self.n, self.source) = (n, None);
    }

    /// Writes `out = −Q⁻¹ residual`.
    #[inline(always)]
    pub(super) fn pull<V: Vector>(&self, part: Part<V>, out: &mut [Lanes], residual: &[Lanes]) {
        let mut rest = &self.components[..];
        for &size in &self.sizes {
            let block = rest.split_off(..size).unwrap_or_default();
            for own in block {
                let (mut sum, row) = (part.zero(), &self.precision[own.number * self.n..]);
                for other in block {
                    sum = sum.minus_product(part.load(&row[other.number]), part.load(&residual[other.number]));
                }
                part.store(&mut out[own.number], sum);
            }
        }
    }

    /// Where each number goes in the record of a [`Noise`](super::Noise), from the covariance, the mixing, the precision and the
    /// weights in turn.
    pub(super) fn copies(&self) -> [Copies; 4] {
        let ([mut covariance, mut mixing, mut precision, mut weights], stride): ([Copies; 4], _) =
            (Default::default(), stride(self.n));
        let (area, mut rest) = (self.n * stride, &self.components[..]);
        for &size in &self.sizes {
            let block = rest.split_off(..size).unwrap_or_default();
            for (i, own) in block.iter().enumerate() {
                for other in block {
                    let (a, b) = (own.number, other.number);
                    covariance.push((a.max(b) * self.n + a.min(b), a * stride + b));
                    precision.push((a * self.n + b, 2 * area + a * stride + b));
                }
                block[..=i]
                    .iter()
                    .for_each(|other| mixing.push((mixing.len(), area + own.rank * stride + other.number)));
                weights.push((weights.len(), 3 * area + own.rank));
            }
        }
        [covariance, mixing, precision, weights]
    }

    /// What those are copied from.
    pub(super) fn sources(&self) -> [&[Lanes]; 4] {
        [&self.covariance, &self.mixing, &self.precision, &self.weights]
    }

    /// Sets out on a frame. Returns whether the covariances hold the model's noise, or else are ready for it.
    #[inline(always)]
    pub(super) fn begin(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>) -> bool {
        let (problem, noise) = (model.problem(), &model.problem().process_noise);
        let shared = noise.shared_at(&inputs.steps, inputs.links);
        let is_reweighted = !problem.heavy_tails.is_empty() || !inputs.regressed_links.is_empty();
        let is_fixed = !noise.depends_on_state && !is_reweighted && problem.space.rotations().is_empty();
        let source = shared.filter(|_| is_fixed).map(|shared| (shared, inputs.links, inputs.purpose));
        self.is_new = source.is_none() || source != self.source;
        self.source = source;
        if !self.is_new {
            return true;
        }
        // Computing all lanes at once is quicker than looking them up.
        let Some(shared) = shared.filter(|_| !problem.sparsity.moves_in_lanes) else {
            let covariance = &mut self.covariance[..];
            if std::mem::replace(&mut self.is_altered, !is_fixed) {
                self.entries.iter().for_each(|entry| covariance[entry.lower] = ZEROS);
            }
            return false;
        };
        let (covariance, area) = (&mut self.covariance[..], self.n * self.n);
        let matrices: [&[f64]; LANES] = each_lane(|lane| &noise.shared[usize::from(shared[lane])][..area]);
        self.entries.iter().for_each(|entry| covariance[entry.lower] = each_lane(|lane| matrices[lane][entry.lower]));
        self.is_altered = true;
        true
    }

    /// Makes the changes that a start calls for.
    #[inline(always)]
    pub(super) fn adjust(&mut self, weights: &Weights<'_>) {
        let (scale, added) = (weights.process_scale, &weights.problem.process_noise.added);
        if scale != 1.0 && self.is_new {
            self.entries
                .iter()
                .for_each(|entry| self.covariance[entry.lower].iter_mut().for_each(|entry| *entry *= scale));
        }
        if !added.is_empty() && self.is_new {
            for (variances, added) in self.covariance.iter_mut().step_by(self.n + 1).zip(added) {
                variances.iter_mut().for_each(|variance| *variance += added);
            }
            self.is_altered = true;
        }
    }

    /// Adds a lower triangle to the covariances of `lanes`.
    pub(super) fn add(&mut self, lanes: LaneSet, error: &[Lanes]) {
        in_lanes!(lanes, |part| {
            let (n, mask, mut rest) = (self.n, part.mask(lanes), error);
            for (i, row) in self.covariance[..n * n].chunks_exact_mut(n).enumerate() {
                for (entry, error) in row.iter_mut().zip(rest.split_off(..=i).unwrap_or_default()) {
                    part.add(entry, part.keep(mask, part.load(error)));
                }
            }
        });
    }

    /// Leaves `lane` without a link.
    pub(super) fn clear(&mut self, lane: usize) {
        self.precision[..self.n * self.n].iter_mut().for_each(|entry| entry[lane] = 0.0);
        if self.source.is_none_or(|(_, lanes, _)| lanes.contains(lane)) {
            (self.source, self.is_new) = (None, true);
        }
    }

    /// Factors the covariances, and adds up the cost of `residual`.
    #[inline(always)]
    pub(super) fn finish<V: Vector>(
        &mut self,
        part: Part<V>,
        inputs: &Inputs<'_>,
        residual: &[Lanes],
        tallies: &mut Tallies,
    ) {
        let zero = part.zero();
        let mut sums = Sums { squares: zero, unresolved: zero, rounding: zero, resolution: zero };
        let (count, n, mut first, mut first_entry) = (self.entries.len(), self.n, 0, 0);
        let (components, weights, pivots) = (&self.components[..n], &mut self.weights[..n], &mut self.pivots[..n]);
        let (entries, mixing) = (&self.entries[..], &mut self.mixing[..count]);
        let (covariance, precision) = (&mut self.covariance[..n * n], &mut self.precision[..n * n]);
        for &size in &self.sizes {
            macro_rules! finish_block {
                ($size:expr, $scratch:expr, |$job:ident| $decompose:expr) => {{
                    let (own, own_entries) = (first..first + $size, first_entry..first_entry + triangle($size));
                    let mut block = Block {
                        components: &components[own.clone()],
                        entries: &entries[own_entries.clone()],
                        mixing: &mut mixing[own_entries.clone()],
                        weights: &mut weights[own.clone()],
                        pivots: &mut pivots[own.clone()],
                    };
                    if self.is_new {
                        let scratch: &mut [Lanes] = $scratch;
                        let mut $job = block.begin(part, covariance, scratch, inputs.purpose);
                        $decompose;
                        self.is_altered |= block.end(part, [covariance, precision], scratch, inputs.purpose);
                    }
                    if inputs.purpose.has_tallies() {
                        block.tally(part, $size, residual, &inputs.next_states[..residual.len()], &mut sums);
                    }
                    (first, first_entry) = (own.end, own_entries.end);
                }};
            }
            // The smallest blocks are not worth a call, and their scratch stays in registers.
            match size {
                1 => finish_block!(1, &mut [ZEROS; 3], |job| job.run(Algebra::<V, 1>::fixed(part))),
                2 => finish_block!(2, &mut [ZEROS; 8], |job| job.run(Algebra::<V, 2>::fixed(part))),
                _ => finish_block!(size, &mut self.scratch, |job| job.dispatch(size, part.among(inputs.links))),
            }
        }
        if inputs.purpose.has_tallies() {
            let mask = part.mask(inputs.links);
            part.add(&mut tallies.cost, part.keep(mask, sums.squares * 0.5));
            part.add(&mut tallies.unresolved, part.keep(mask, sums.unresolved * 0.5));
            part.add(&mut tallies.rounding, part.keep(mask, sums.rounding));
            part.add(&mut tallies.resolution, part.keep(mask, sums.resolution));
            tallies.variances.times(part, inputs.links, pivots);
        }
    }
}

impl Block<'_> {
    /// `scratch` holds two triangles and a column.
    #[inline(always)]
    fn begin<'a, V: Vector>(
        &'a mut self,
        part: Part<V>,
        covariance: &[Lanes],
        scratch: &'a mut [Lanes],
        purpose: Purpose,
    ) -> Decomposition<'a> {
        let (matrix, rest) = scratch.split_at_mut(self.entries.len());
        let (precision, found) = rest.split_at_mut(self.entries.len());
        for (own, entry) in matrix.iter_mut().zip(self.entries) {
            part.store(own, part.load(&covariance[entry.lower]));
        }
        let (inverse, precision) =
            ((purpose != Purpose::Filter).then_some(&mut *self.mixing), purpose.has_precision().then_some(precision));
        Decomposition { matrix, pivots: self.pivots, found, inverse, precision }
    }

    /// A pivot that was lost in rounding adds to that component's variance, and one that was plainly negative makes
    /// the variance and the weight NaN. Returns whether there was any.
    #[inline(always)]
    fn end<V: Vector>(
        &mut self,
        part: Part<V>,
        [covariance, precision]: [&mut [Lanes]; 2],
        scratch: &[Lanes],
        purpose: Purpose,
    ) -> bool {
        let ((factor, rest), mut is_raised) = (scratch.split_at(self.entries.len()), false);
        let (own_precision, found) = rest.split_at(self.entries.len());
        for i in 0..self.components.len() {
            let pivot = Pivot { value: part.load(&self.pivots[i]), found: part.load(&found[i]) };
            let mut weight = part.load(&factor[triangle(i) + i]);
            if pivot.is_raised() {
                part.add(&mut covariance[self.entries[triangle(i) + i].lower], pivot.checked(pivot.raised_by()));
                (weight, is_raised) = (pivot.checked(weight), true);
            }
            part.store(&mut self.weights[i], weight);
        }
        if purpose.has_precision() {
            for (own, entry) in own_precision.iter().zip(self.entries) {
                part.store(&mut precision[entry.lower], part.load(own));
                part.store(&mut precision[entry.upper], part.load(own));
            }
        }
        is_raised
    }

    /// Adds its components of `residual`, which is a difference from the states `next`.
    #[inline(always)]
    fn tally<V: Vector>(&self, part: Part<V>, size: usize, residual: &[Lanes], next: &[Lanes], sums: &mut Sums<V>) {
        for i in 0..size {
            let own = self.components[i].number;
            let (mut mixed, mut magnitude) = (part.load(&residual[own]), part.load(&next[own]).abs());
            for (other, share) in self.components[..i].iter().zip(&self.mixing[triangle(i)..]) {
                mixed = mixed.plus_product(part.load(share), part.load(&residual[other.number]));
                magnitude = magnitude + (part.load(share) * part.load(&next[other.number])).abs();
            }
            let (mixed, error, weight) = (mixed.abs(), magnitude * ROUNDING, part.load(&self.weights[i]));
            let (weighted, hidden) = (weight * mixed, part.keep(mixed.is_at_most(error), mixed));
            sums.squares = sums.squares.plus_product(weighted, mixed - hidden);
            sums.unresolved = sums.unresolved.plus_product(weighted, hidden);
            sums.rounding = sums.rounding.plus_product(weight * error, mixed - hidden);
            sums.resolution = sums.resolution.plus_product(weight * error, error);
        }
    }
}
