//! The noise of a frame's links, and its factorisation.
//!
//! Components whose noise is correlated form a *block*. Blocks are factored apart, which costs little in most models.

use super::frame::{Inputs, Purpose};
use super::tally::ROUNDING;
use super::{Linearized, Noise, Tallies};
use crate::kernel::lanes::blocks::triangle;
use crate::kernel::lanes::floored::{factor_row, invert_row};
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, Part, Vector, ZEROS, in_lanes};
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
    pub(super) covariance: LaneBuffer,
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
    /// Whether it differs from that of the frame before.
    pub is_new: bool,
}

#[derive(Clone, Copy)]
struct Component {
    number: usize,
    /// Its place in the order of decorrelation, across all blocks.
    rank: usize,
    floor: f64,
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
                self.components.push(Component { number: a, rank, floor: model.weights.floors.state[a] });
                let entry = |&b: &usize| Entry { lower: a.max(b) * n + a.min(b), upper: a.min(b) * n + a.max(b) };
                self.entries.extend(members[..=i].iter().map(entry));
            }
        }
        self.covariance.zeroed(n * n);
        self.precision.zeroed(n * n);
        self.mixing.grow_to(self.entries.len());
        self.scratch.grow_to(self.entries.len());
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

    /// Writes one lane to the `record` of a [`Noise`].
    pub(super) fn take(&self, lane: usize, record: &mut [f64], purpose: Purpose) {
        let (stride, lane, [covariance, mixing, precision, weights]) =
            (stride(self.n), lane % LANES, Noise::split(record, self.n));
        let (mut rest, mut entries) = (&self.components[..], self.entries.iter().zip(self.mixing.iter()));
        for &size in &self.sizes {
            let block = rest.split_off(..size).unwrap_or_default();
            for (i, own) in block.iter().enumerate() {
                for (other, (entry, share)) in block[..=i].iter().zip(&mut entries) {
                    let places = [own.number * stride + other.number, other.number * stride + own.number];
                    (covariance[places[0]], covariance[places[1]]) = [self.covariance[entry.lower][lane]; 2].into();
                    if purpose != Purpose::Filter {
                        (precision[places[0]], precision[places[1]]) = [self.precision[entry.lower][lane]; 2].into();
                        mixing[own.rank * stride + other.number] = share[lane];
                    }
                }
            }
        }
        self.components.iter().zip(self.weights.iter()).for_each(|(own, weight)| weights[own.rank] = weight[lane]);
    }

    /// Sets out on a frame. Returns whether the covariances hold the model's noise, or else are zero.
    #[inline(always)]
    pub(super) fn begin(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>) -> bool {
        let (problem, noise) = (model.problem(), &model.problem().process_noise);
        let shared = noise.shared_at(&inputs.steps, inputs.links);
        let is_fixed =
            !noise.depends_on_state && inputs.regressed_links.is_empty() && problem.space.rotations().is_empty();
        let source = shared.filter(|_| is_fixed).map(|shared| (shared, inputs.links, inputs.purpose));
        self.is_new = source.is_none() || source != self.source;
        self.source = source;
        if !self.is_new {
            return true;
        }
        // Computing all lanes at once is quicker than looking them up.
        let Some(shared) = shared.filter(|_| !problem.sparsity.moves_in_lanes) else {
            self.entries.iter().for_each(|entry| self.covariance[entry.lower] = ZEROS);
            return false;
        };
        for lane in inputs.links.iter() {
            let matrix = &noise.shared[usize::from(shared[lane])];
            self.entries.iter().for_each(|entry| self.covariance[entry.lower][lane] = matrix[entry.lower]);
        }
        true
    }

    #[inline(always)]
    pub(super) fn scale(&mut self, scale: f64) {
        if scale != 1.0 && self.is_new {
            self.entries
                .iter()
                .for_each(|entry| self.covariance[entry.lower].iter_mut().for_each(|entry| *entry *= scale));
        }
    }

    /// Adds a lower triangle to the covariances of `lanes`.
    pub(super) fn add(&mut self, lanes: LaneSet, error: &[Lanes]) {
        in_lanes!(lanes, |part| {
            for i in 0..self.n {
                for (entry, error) in self.covariance[i * self.n..].iter_mut().zip(&error[triangle(i)..][..=i]) {
                    part.add(entry, part.keep(part.mask(lanes), part.load(error)));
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
                ($size:expr, $scratch:expr) => {{
                    let (own, own_entries) = (first..first + $size, first_entry..first_entry + triangle($size));
                    let mut block = Block {
                        components: &components[own.clone()],
                        entries: &entries[own_entries.clone()],
                        mixing: &mut mixing[own_entries.clone()],
                        weights: &mut weights[own.clone()],
                        pivots: &mut pivots[own.clone()],
                    };
                    if self.is_new {
                        block.factor(part, $size, [covariance, precision, $scratch], inputs.purpose);
                    }
                    if inputs.purpose.has_tallies() {
                        block.tally(part, $size, residual, &inputs.next_states[..residual.len()], &mut sums);
                    }
                    (first, first_entry) = (own.end, own_entries.end);
                }};
            }
            // With a constant size the loops unroll, and the scratch stays in registers.
            match size {
                1 if const { V::WIDTH > 1 } => finish_block!(1, &mut [ZEROS; 1]),
                2 if const { V::WIDTH > 1 } => finish_block!(2, &mut [ZEROS; 3]),
                _ => finish_block!(size, &mut self.scratch),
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
    /// A pivot below its floor is raised to it, which adds to that component's variance. One that is plainly negative
    /// makes the variance and the weight NaN.
    #[inline(always)]
    fn factor<V: Vector>(&mut self, part: Part<V>, size: usize, matrices: [&mut [Lanes]; 3], purpose: Purpose) {
        let [covariance, precision, factor] = matrices;
        for at in 0..triangle(size) {
            part.store(&mut factor[at], part.load(&covariance[self.entries[at].lower]));
        }
        for i in 0..size {
            let pivot = factor_row(part, factor, i, part.splat(self.components[i].floor));
            part.store(&mut self.pivots[i], pivot.value);
            part.store(&mut self.weights[i], pivot.inverse);
            if pivot.is_raised() {
                part.add(&mut covariance[self.entries[triangle(i) + i].lower], pivot.checked(pivot.raised_by()));
                part.store(&mut self.weights[i], pivot.checked(pivot.inverse));
            }
            if purpose != Purpose::Filter {
                invert_row(part, self.mixing, factor, i);
            }
        }
        if !purpose.has_precision() {
            return;
        }
        for i in 0..size {
            for k in i + 1..size {
                part.store(&mut factor[k], part.load(&self.weights[k]) * part.load(&self.mixing[triangle(k) + i]));
            }
            for j in 0..i + 1 {
                let mut sum = part.load(&self.weights[i]) * part.load(&self.mixing[triangle(i) + j]);
                for k in i + 1..size {
                    sum = sum.plus_product(part.load(&factor[k]), part.load(&self.mixing[triangle(k) + j]));
                }
                let entry = self.entries[triangle(i) + j];
                part.store(&mut precision[entry.lower], sum);
                if j < i {
                    part.store(&mut precision[entry.upper], sum);
                }
            }
        }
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
