//! The noise of a frame's links, and its factorisation.
//!
//! Components whose noise is correlated form a *block*. Blocks are factored apart, which costs little in most models.

use std::ops::Range;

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
    pub(super) blocks: Vec<Block>,
    /// Each block's components, in the order that they are decorrelated.
    pub(super) components: Vec<usize>,
    /// Each component's place in that order, across all blocks.
    ranks: Vec<usize>,
    /// Where the blocks have entries in the lower triangle, block by block in the layout of their factors.
    pub(super) entries: Vec<usize>,
    /// The lower triangle, by rows.
    pub(super) covariance: LaneBuffer,
    /// Q⁻¹, by rows. Outside the blocks it is zero.
    pub precision: LaneBuffer,
    /// For each of `entries`. A row belongs to one of `components`, and combines that with those before it.
    pub(super) mixing: LaneBuffer,
    /// For each of `components`.
    pub(super) weights: LaneBuffer,
    pivots: LaneBuffer,
    factor: LaneBuffer,
    /// What the last factorisation was of and for, if that was shared noise alone.
    source: Option<([usize; LANES], LaneSet, Purpose)>,
    /// Whether it differs from that of the frame before.
    pub is_new: bool,
}

#[derive(Clone)]
pub(super) struct Block {
    pub components: Range<usize>,
    pub first_entry: usize,
}

/// Evaluates `$body` with `$size` a constant where it is small, so that loops over it unroll.
macro_rules! with_small_size {
    ($size:ident, $body:expr) => {
        match $size {
            1 if V::WIDTH > 1 => {
                let $size = 1;
                $body
            }
            2 if V::WIDTH > 1 => {
                let $size = 2;
                $body
            }
            _ => $body,
        }
    };
}

impl Noises {
    pub(super) fn prepare(&mut self, model: &Linearized<'_>) {
        let (problem, n) = (model.problem(), model.problem().n);
        let groups = if model.has_dense_noise() { &Groups::together(n) } else { &problem.process_noise.groups };
        self.blocks.clear();
        self.components.clear();
        self.entries.clear();
        for members in groups.members(&problem.process_noise.order) {
            let components = self.components.len()..self.components.len() + members.len();
            self.blocks.push(Block { components, first_entry: self.entries.len() });
            for (i, &a) in members.iter().enumerate() {
                self.entries.extend(members[..=i].iter().map(|&b| a.max(b) * n + a.min(b)));
            }
            self.components.extend(members);
        }
        self.ranks.resize(n, 0);
        problem.process_noise.order.iter().enumerate().for_each(|(rank, &i)| self.ranks[i] = rank);
        self.covariance.zeroed(n * n);
        self.precision.zeroed(n * n);
        self.mixing.grow_to(self.entries.len());
        self.factor.grow_to(self.entries.len());
        self.weights.grow_to(n);
        self.pivots.grow_to(n);
        (self.n, self.source) = (n, None);
    }

    /// The components of each block.
    #[inline(always)]
    pub fn blocks(&self) -> impl Iterator<Item = &[usize]> {
        self.blocks.iter().map(|block| &self.components[block.components.clone()])
    }

    /// Writes one lane to the `record` of a [`Noise`].
    pub(super) fn take(&self, lane: usize, record: &mut [f64], purpose: Purpose) {
        let (n, stride, lane) = (self.n, stride(self.n), lane % LANES);
        let [covariance, mixing, precision, weights] = Noise::split(record, n);
        let (own_covariance, own_precision, own_mixing) = (&self.covariance[..], &self.precision[..], &self.mixing[..]);
        for block in &self.blocks {
            let (components, mut at) = (&self.components[block.components.clone()], block.first_entry);
            for (place, (i, &a)) in block.components.clone().zip(components.iter().enumerate()) {
                for &b in &components[..=i] {
                    let entry = own_covariance[self.entries[at]][lane];
                    (covariance[a * stride + b], covariance[b * stride + a]) = (entry, entry);
                    if purpose != Purpose::Filter {
                        let entry = own_precision[a * n + b][lane];
                        (precision[a * stride + b], precision[b * stride + a]) = (entry, entry);
                        mixing[self.ranks[a] * stride + b] = own_mixing[at][lane];
                    }
                    at += 1;
                }
                weights[self.ranks[a]] = self.weights[place][lane];
            }
        }
    }

    /// Sets out on a frame. Returns whether the covariances hold the model's noise, or else are zero.
    pub(super) fn begin(&mut self, model: &Linearized<'_>, inputs: &Inputs) -> bool {
        let (problem, noise, sites) = (model.problem(), &model.problem().process_noise, &inputs.sites);
        let mut shared = [0; LANES];
        let is_shared =
            sites.links.iter().all(|lane| noise.shared_at(sites.steps[lane]).map(|at| shared[lane] = at).is_some());
        let is_fixed =
            !noise.depends_on_state && inputs.regressed_links.is_empty() && problem.space.rotations().is_empty();
        let source = (is_shared && is_fixed).then_some((shared, sites.links, inputs.purpose));
        self.is_new = source.is_none() || source != self.source;
        self.source = source;
        if !self.is_new {
            return true;
        }
        let covariance = &mut self.covariance[..];
        // Computing all lanes at once is quicker than looking them up.
        if !is_shared || problem.sparsity.moves_in_lanes {
            self.entries.iter().for_each(|&at| covariance[at] = ZEROS);
            return false;
        }
        for lane in sites.links.iter() {
            let matrix = &noise.shared[shared[lane]];
            self.entries.iter().for_each(|&at| covariance[at][lane] = matrix[at]);
        }
        true
    }

    pub(super) fn scale(&mut self, scale: f64) {
        if scale != 1.0 && self.is_new {
            self.entries.iter().for_each(|&at| self.covariance[at].iter_mut().for_each(|entry| *entry *= scale));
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

    /// A pivot below its floor is raised to it, which adds to that component's variance. One that is plainly negative
    /// makes the variance and the weight NaN.
    #[inline(always)]
    pub(super) fn factor<V: Vector>(&mut self, part: Part<V>, floors: &[f64], purpose: Purpose) {
        if !self.is_new {
            return;
        }
        for at in 0..self.blocks.len() {
            let (block, size) = (self.blocks[at].clone(), self.blocks[at].components.len());
            with_small_size!(size, self.factor_block(part, &block, size, floors, purpose));
        }
    }

    #[inline(always)]
    fn factor_block<V: Vector>(&mut self, part: Part<V>, block: &Block, size: usize, floors: &[f64], purpose: Purpose) {
        let (n, first, area) = (self.n, block.components.start, triangle(size));
        let (components, entries) = (&self.components[first..][..size], &self.entries[block.first_entry..][..area]);
        let (weights, pivots) = (&mut self.weights[first..][..size], &mut self.pivots[first..][..size]);
        let (factor, mixing) = (&mut self.factor[..area], &mut self.mixing[block.first_entry..][..area]);
        let (covariance, precision) = (&mut self.covariance[..], &mut self.precision[..]);
        for at in 0..area {
            part.store(&mut factor[at], part.load(&covariance[entries[at]]));
        }
        for i in 0..size {
            let pivot = factor_row(part, factor, i, part.splat(floors[components[i]]));
            part.add(&mut covariance[entries[triangle(i) + i]], pivot.vouch(pivot.raised_by));
            part.store(&mut weights[i], pivot.vouch(pivot.inverse));
            part.store(&mut pivots[i], pivot.value);
            if purpose != Purpose::Filter {
                invert_row(part, mixing, factor, i);
            }
        }
        for i in 0..if purpose.has_precision() { size } else { 0 } {
            for k in i..size {
                part.store(&mut factor[k], part.load(&weights[k]) * part.load(&mixing[triangle(k) + i]));
            }
            for j in 0..i + 1 {
                let mut entry = part.zero();
                for k in i..size {
                    entry = entry.plus_product(part.load(&factor[k]), part.load(&mixing[triangle(k) + j]));
                }
                part.store(&mut precision[components[i] * n + components[j]], entry);
                if j < i {
                    part.store(&mut precision[components[j] * n + components[i]], entry);
                }
            }
        }
    }

    /// Adds up the cost of `residual`, which is a difference from the states `next`.
    #[inline(always)]
    pub(super) fn tally<V: Vector>(
        &self,
        part: Part<V>,
        lanes: LaneSet,
        residual: &[Lanes],
        next: &[Lanes],
        to: &mut Tallies,
    ) {
        let [mut squares, mut unresolved, mut rounding, mut resolution] = [part.zero(); 4];
        let (mut mixing, weights) = (&self.mixing[..], &self.weights[..self.n]);
        for block in &self.blocks {
            let components = &self.components[block.components.clone()];
            for (i, (&own, weight)) in components.iter().zip(&weights[block.components.start..]).enumerate() {
                let (mut mixed, mut size) = (part.load(&residual[own]), part.load(&next[own]).abs());
                for (&other, share) in components[..i].iter().zip(mixing) {
                    mixed = mixed.plus_product(part.load(share), part.load(&residual[other]));
                    size = size + (part.load(share) * part.load(&next[other])).abs();
                }
                mixing = &mixing[i + 1..];
                let (mixed, error, weight) = (mixed.abs(), size * ROUNDING, part.load(weight));
                let hidden = part.keep(mixed.is_at_most(error), mixed);
                let visible = mixed - hidden;
                squares = squares.plus_product(weight * visible, visible);
                rounding = rounding.plus_product(weight * visible, error);
                unresolved = unresolved.plus_product(weight * hidden, hidden);
                resolution = resolution.plus_product(weight * error, error);
            }
        }
        let mask = part.mask(lanes);
        part.add(&mut to.cost, part.keep(mask, squares * 0.5));
        part.add(&mut to.unresolved, part.keep(mask, unresolved * 0.5));
        part.add(&mut to.rounding, part.keep(mask, rounding));
        part.add(&mut to.resolution, part.keep(mask, resolution));
        to.variances.times(part, lanes, &self.pivots[..self.n]);
    }
}
