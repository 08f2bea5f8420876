//! The slacks and the multipliers of one site in the interior-point method.
//!
//! Each of its numbers u has two sides, each with a slack s and a multiplier z that are positive, and whose product is
//! driven to zero. For a limit, the slacks are the distances to its ends. For an absolute value, u = s₀ − s₁, and the
//! multipliers are one less and one more than its slope.

use crate::kernel::lanes::{LANES, LaneSet, Lanes, Part, Vector, ZEROS, in_lanes};
use crate::linearize::{Cost, ROUNDING, Site, Slopes};
use crate::problem::MotionLoss;

/// The bounds on the weight of an absolute value, in units of its scale. They change the path to the optimum, and not
/// that itself, and keep some digits in the noise of other components.
const WEIGHTS: [f64; 2] = [1e-7, 1e9];

/// A lane for each of eight successive numbers. A side that is open has no multiplier.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Sides {
    values: Lanes,
    slacks: [Lanes; 2],
    multipliers: [Lanes; 2],
    /// After a step that aims at products of zero, what they miss that by.
    misses: [Lanes; 2],
}

pub(super) struct Barrier {
    /// Its number among the sites.
    pub site: usize,
    /// The ends of a limit, or none for an absolute value.
    range: Option<[f64; 2]>,
    sides: Vec<Sides>,
    changes: Vec<Lanes>,
    /// The numbers' standard deviations without any limit. One that nothing can move has zero, and takes no part.
    stds: Vec<f64>,
}

/// How far the slacks of an iterate are from the distances that they stand for.
#[derive(Clone, Copy, Default)]
pub(super) struct Breach {
    /// The largest error in standard deviations, and the step at which an error does most work against its multiplier.
    pub largest: f64,
    pub step: usize,
    /// The work of all errors, and the most of one.
    pub work: f64,
    pub most_work: f64,
}

impl Breach {
    pub fn merged(self, other: Self) -> Self {
        let worse = if other.most_work > self.most_work { other } else { self };
        Self { largest: self.largest.max(other.largest), work: self.work + other.work, ..worse }
    }
}

/// What a direction does to the slacks and the multipliers.
#[derive(Clone, Copy, Default)]
pub(super) struct Reach {
    /// The largest share of itself that one loses in a whole step.
    loss: f64,
    /// The sum of all products, by the powers of a step's length.
    gap: [f64; 3],
}

impl Reach {
    pub fn merged(self, other: Self) -> Self {
        Self { loss: self.loss.max(other.loss), gap: [0, 1, 2].map(|power| self.gap[power] + other.gap[power]) }
    }

    /// The length of the step at which the first reaches zero.
    pub fn room(self) -> f64 {
        self.loss.recip()
    }

    pub fn gap_after(self, share: f64) -> f64 {
        (self.gap[0] + share * (self.gap[1] + share * self.gap[2])).max(0.0)
    }
}

/// Newton's step for some of the numbers, as far as it follows from the present iterate.
struct Newton<V: Vector> {
    is_limit: bool,
    is_there: [V::Mask; 2],
    slacks: [V; 2],
    multipliers: [V; 2],
    /// The products that it aims at.
    targets: [V; 2],
    /// For a limit, each distance less its slack. For an absolute value, its slope changes by the first of these, times the
    /// sum of the second and its own change.
    terms: [V; 2],
}

const SIGNS: [f64; 2] = [1.0, -1.0];

impl<V: Vector> Newton<V> {
    /// Towards products of zero, or else towards `target` with Mehrotra's correction.
    #[inline(always)]
    fn new(part: Part<V>, own: &Sides, range: Option<[f64; 2]>, target: Option<f64>) -> Self {
        let (value, zero) = (part.load(&own.values), part.zero());
        let (slacks, multipliers): ([V; 2], [V; 2]) = (part.load_all(&own.slacks), part.load_all(&own.multipliers));
        let (is_there, mut targets) = ([zero.is_below(multipliers[0]), zero.is_below(multipliers[1])], [zero; 2]);
        for i in 0..if target.is_some() { 2 } else { 0 } {
            targets[i] = part.keep(is_there[i], part.splat(target.unwrap_or(0.0)) - part.load(&own.misses[i]));
        }
        let terms = match range {
            Some([low, high]) => [
                part.keep(is_there[0], value - low - slacks[0]),
                part.keep(is_there[1], part.splat(high) - value - slacks[1]),
            ],
            None => {
                let [up, down] = [multipliers[0].recip(), multipliers[1].recip()];
                let weight = (slacks[0] * up + slacks[1] * down + WEIGHTS[1].recip()).recip();
                [part.keep(is_there[0], weight), part.keep(is_there[0], value - targets[0] * up + targets[1] * down)]
            }
        };
        Self { is_limit: range.is_some(), is_there, slacks, multipliers, targets, terms }
    }

    /// The weight and the slope of the Gaussian term that makes it.
    #[inline(always)]
    fn term(&self) -> (V, V) {
        let Self { slacks, multipliers, targets, terms, .. } = *self;
        if !self.is_limit {
            return (terms[0] + WEIGHTS[0], ((multipliers[1] - multipliers[0]) * 0.5).plus_product(terms[0], terms[1]));
        }
        let [low, high] = [slacks[0].recip(), slacks[1].recip()];
        let pushes =
            [targets[0].minus_product(multipliers[0], terms[0]), targets[1].minus_product(multipliers[1], terms[1])];
        (multipliers[0] * low + multipliers[1] * high, pushes[1] * high - pushes[0] * low)
    }

    /// How the slack and the multiplier of side `i` follow a `change` in the number.
    #[inline(always)]
    fn changes(&self, part: Part<V>, i: usize, change: V) -> [V; 2] {
        let (slack, multiplier, is_there) = (self.slacks[i], self.multipliers[i], self.is_there[i]);
        let missing = self.targets[i] - slack * multiplier;
        if self.is_limit {
            let own = part.keep(is_there, change * SIGNS[i] + self.terms[i]);
            [own, missing.minus_product(multiplier, own) / slack]
        } else {
            let own = self.terms[0] * (self.terms[1] + change) * -SIGNS[i];
            [part.keep(is_there, missing.minus_product(slack, own) / multiplier), own]
        }
    }
}

/// How far `value` is within each end.
fn margins([low, high]: [f64; 2], value: f64) -> [f64; 2] {
    [value - low, high - value]
}

/// Copies as many of `lanes` as there is room for.
#[inline(always)]
fn write(lanes: &Lanes, out: &mut [f64]) {
    match out.first_chunk_mut() {
        Some(whole) => *whole = *lanes,
        None => out.copy_from_slice(&lanes[..out.len()]),
    }
}

impl Barrier {
    /// That of a site with a kink, which has these `values`. A limit ends at the step `horizon`. The error is the step of a number that is outside its
    /// limits, and that nothing can move.
    pub fn new(
        number: usize,
        site: &Site,
        (values, horizon): (&[f64], usize),
        variance: impl Fn(usize) -> f64,
    ) -> Result<Option<Self>, usize> {
        let range = match site.cost {
            Cost::Within(range) => Some(range),
            Cost::Loss(MotionLoss::Absolute) => None,
            _ => return Ok(None),
        };
        let std = |k: usize| if range.is_some() { variance(k).max(0.0).sqrt() } else { f64::from(!values[k].is_nan()) };
        let mut stds = Vec::from_iter((0..values.len()).map(std));
        // It begins with the products all equal, and as large as the worst numbers call for.
        let (mut sum, mut summed) = (0.0, 0.0_f64);
        for (k, (&value, std)) in values.iter().zip(&mut stds).enumerate() {
            let outside = range.map_or(value.abs(), |[low, high]| (low - value).max(value - high));
            if range.is_some() && k > horizon {
                *std = 0.0;
            } else if range.is_some() && *std <= 100.0 * ROUNDING * value.abs() {
                *std = if outside <= 1e-9 * value.abs().max(1e-3) { 0.0 } else { return Err(k) };
            } else if outside > 0.0 {
                (sum, summed) = (sum + if range.is_some() { (outside / *std).powi(2) } else { outside }, summed + 1.0);
            }
        }
        let (gap, count) = ((sum / summed.max(1.0)).max(1.0), values.len().div_ceil(LANES));
        let mut sides = vec![Sides { slacks: [[1.0; LANES]; 2], ..Sides::default() }; count];
        for (k, (&value, &std)) in values.iter().zip(&stds).enumerate().filter(|(_, (_, std))| **std > 0.0) {
            let (own, lane) = (&mut sides[k / LANES], k % LANES);
            let slacks = match range {
                Some(range) => margins(range, value).map(|own| own.abs().max(std.min(0.5 * (range[1] - range[0])))),
                None => {
                    let larger = 0.5 * (gap + value.abs() + (gap * gap + value * value).sqrt());
                    [value.min(0.0), -value.max(0.0)].map(|less| larger + less)
                }
            };
            own.values[lane] = value;
            for i in (0..2).filter(|&i| slacks[i].is_finite()) {
                (own.slacks[i][lane], own.multipliers[i][lane]) = (slacks[i], gap / slacks[i]);
            }
        }
        Ok(Some(Self { site: number, range, sides, changes: vec![ZEROS; count], stds }))
    }

    /// The slack and the multiplier of side `i` at step `k`.
    fn side(&self, i: usize, k: usize) -> (f64, f64) {
        (self.sides[k / LANES].slacks[i][k % LANES], self.sides[k / LANES].multipliers[i][k % LANES])
    }

    /// The products of the sides that are not open.
    pub fn products(&self) -> impl Iterator<Item = f64> {
        let all =
            self.sides.iter().flat_map(|own| own.slacks.as_flattened().iter().zip(own.multipliers.as_flattened()));
        all.map(|(slack, multiplier)| slack * multiplier).filter(|&product| product > 0.0)
    }

    /// That of the lower end at step `k`.
    pub fn multiplier(&self, k: usize) -> f64 {
        self.side(0, k).1
    }

    /// The multipliers times how far `values` fall short of where a `share` of the last direction was to take them.
    pub fn departure(&self, share: f64, values: &[f64]) -> f64 {
        let expected = |k: usize| self.sides[k / LANES].values[k % LANES] + share * self.changes[k / LANES][k % LANES];
        values.iter().enumerate().map(|(k, value)| self.multiplier(k) * (expected(k) - value)).sum()
    }

    /// Replaces the numbers, which have not changed quite as their slopes said.
    pub fn renew(&mut self, values: &[f64]) {
        values.iter().enumerate().for_each(|(k, &value)| self.sides[k / LANES].values[k % LANES] = value);
    }

    /// For other `values`: the multipliers times how far they lie outside the limit, and the share of their cost that would
    /// go in a move to the iterate if nothing else were curved.
    pub fn work_against(&self, values: &[f64]) -> [f64; 2] {
        let (mut outside, mut gain) = (0.0, 0.0);
        for (k, &value) in values.iter().enumerate() {
            let margins = self.range.map_or([value.max(0.0), (-value).max(0.0)], |range| margins(range, value));
            for (multiplier, margin) in (0..2).map(|i| (self.side(i, k).1, margins[i])).filter(|own| own.0 > 0.0) {
                (outside, gain) = (outside + multiplier * (-margin).max(0.0), gain + multiplier * margin);
            }
        }
        [outside, gain]
    }

    pub fn breach(&self) -> Breach {
        let (Some(range), mut found) = (self.range, Breach::default()) else { return Breach::default() };
        for (step, &std) in self.stds.iter().enumerate() {
            let value = self.sides[step / LANES].values[step % LANES];
            for (i, margin) in margins(range, value).into_iter().enumerate() {
                let (slack, multiplier) = self.side(i, step);
                let error = (margin - slack).abs() - 4.0 * ROUNDING * (value.abs() + slack);
                if multiplier > 0.0 && error > 0.0 {
                    let work = error * multiplier;
                    found = found.merged(Breach { largest: error / std, step, work, most_work: work });
                }
            }
        }
        found
    }

    /// Gives `site` the terms of Newton's step from the present iterate.
    pub fn pose(&self, site: &mut Site, target: Option<f64>) {
        in_lanes!(LaneSet::ALL, |part| {
            let outputs = site.weights.chunks_mut(LANES).zip(site.residuals.chunks_mut(LANES));
            for (own, (weights, residuals)) in self.sides.iter().zip(outputs) {
                let ((weight, slope), mut found) = (Newton::new(part, own, self.range, target).term(), [ZEROS; 2]);
                part.store_all(&mut found, [weight, part.keep(part.zero().is_below(weight), -slope / weight)]);
                write(&found[0], weights);
                write(&found[1], residuals);
            }
        });
    }

    /// Works out how the slacks and the multipliers follow the `direction` that those terms gave.
    pub fn follow(&mut self, slopes: &Slopes, (n, direction): (usize, &[f64]), target: Option<f64>) -> Reach {
        slopes.all_along(n, direction, &mut self.changes.as_flattened_mut()[..self.stds.len()]);
        let mut found = [ZEROS; 4];
        in_lanes!(LaneSet::ALL, |part| {
            let [mut loss, mut gap, mut linear, mut quadratic] = [part.zero(); 4];
            for (own, changes) in self.sides.iter_mut().zip(&self.changes) {
                let newton = Newton::new(part, own, self.range, target);
                for i in 0..2 {
                    let ([slack, multiplier], product) =
                        (newton.changes(part, i, part.load(changes)), newton.slacks[i] * newton.multipliers[i]);
                    let by = [slack * newton.multipliers[i], multiplier * newton.slacks[i]];
                    loss = loss.at_least(part.keep(newton.is_there[i], -by[0].at_most(by[1]) / product));
                    (gap, linear, quadratic) =
                        (gap + product, linear + by[0] + by[1], quadratic.plus_product(slack, multiplier));
                    if target.is_none() {
                        part.store(&mut own.misses[i], slack * multiplier);
                    }
                }
            }
            part.store_all(&mut found, [loss, gap, linear, quadratic]);
        });
        Reach { loss: found[0].into_iter().fold(0.0, f64::max), gap: [1, 2, 3].map(|at| found[at].iter().sum()) }
    }

    pub fn advance(&mut self, share: f64, target: f64) {
        in_lanes!(LaneSet::ALL, |part| {
            for (own, changes) in self.sides.iter_mut().zip(&self.changes) {
                let (newton, change) = (Newton::new(part, own, self.range, Some(target)), part.load(changes));
                part.add(&mut own.values, change * share);
                for i in 0..2 {
                    let [slack, multiplier] = newton.changes(part, i, change);
                    part.add(&mut own.slacks[i], slack * share);
                    part.add(&mut own.multipliers[i], multiplier * share);
                }
            }
        });
    }
}
