//! Expectation propagation: gives each site the Gaussian term under which it has the mean and the variance that it would
//! have under its true term. All sites change at once, between solves.

use super::Matching;
use super::tilted::{Cavity, Factor};
use crate::kernel::special::LN_ROOT_TAU;
use crate::kernel::threads;
use crate::linearize::{Cost, Site};
use crate::problem::Blocks;

/// Error bars are near enough long before this, even if some site still swings.
const MOST_ITERATIONS: usize = 60;
/// A site that then still moves by this many standard deviations does more than swing.
const DIVERGED: f64 = 10.0;
/// The steps that a thread takes at a time.
const PIECE: usize = 2048;
/// A limit that is further than this, in standard deviations, has no effect.
const REMOTE: f64 = 7.0;
/// The least share of a number's precision that is taken to be its cavity's. Less is lost in rounding.
const LEAST_CAVITY: f64 = 1e-9;
/// How many times its present mean square a noise may be taken to have. A cavity that is nearly flat would have it run off.
const FURTHEST: f64 = 100.0;
/// The share of its change that a term takes at first. Neighbours say much the same, so together they would overshoot.
const FIRST_SHARE: f32 = 0.7;

/// The next term of one number, and how its last change went.
#[derive(Clone, Copy)]
struct Update {
    residual: f64,
    weight: f64,
    share: f32,
    last: [f32; 2],
    /// The number's mean and standard deviation, when it was last seen.
    seen: [f64; 2],
}

pub(super) struct Propagation {
    pub iterations: usize,
    /// None, if the terms are to stay as they are.
    tolerance: Option<f64>,
    /// Whether the limits have no terms yet. Those that the mode touches then get theirs first, since they hold the rest.
    is_cold: bool,
    /// The largest change of the last iteration, in standard deviations.
    largest: f64,
    sites: Vec<(usize, Vec<Update>)>,
    /// Those that take long to make.
    losses: Vec<(Cost, Factor)>,
}

impl Propagation {
    /// For the `matched` of `sites`.
    pub fn new(sites: &[Site], matched: &[usize], matching: Matching<'_>) -> Self {
        let first = Update { residual: 0.0, weight: 0.0, share: FIRST_SHARE, last: [0.0; 2], seen: [0.0; 2] };
        let own = |&at: &usize| (at, vec![first; sites[at].values.len()]);
        let mut losses = Vec::<(Cost, Factor)>::new();
        for &cost in matched.iter().flat_map(|&at| sites[at].costs.iter().chain([&sites[at].cost])) {
            if matches!(cost, Cost::Loss(_)) && losses.iter().all(|known| known.0 != cost) {
                losses.push((cost, Factor::of(cost)));
            }
        }
        let (tolerance, is_cold) = match matching {
            Matching::Within(tolerance, known) if !matched.is_empty() => (Some(tolerance), known.is_empty()),
            _ => (None, false),
        };
        Self { iterations: 0, tolerance, is_cold, largest: 0.0, sites: matched.iter().map(own).collect(), losses }
    }

    pub fn is_held(&self) -> bool {
        self.tolerance.is_none()
    }

    pub fn has_diverged(&self) -> bool {
        self.iterations == MOST_ITERATIONS && self.largest > DIVERGED
    }

    /// Changes the terms, by the mean `step` and the `band` of covariances that they give. If they are near enough as they
    /// are, returns what the deviance lacks for having them in place of the true ones.
    pub fn advance(
        &mut self,
        sites: &mut [Site],
        (step, band): (&[f64], [Blocks<&[f64]>; 2]),
        parallel: bool,
    ) -> Option<f64> {
        let (n, is_cold, mut rest, mut largest) = (band[0].side(), self.is_cold && self.iterations == 0, 0.0, 0.0_f64);
        let losses = &self.losses;
        for (at, updates) in &mut self.sites {
            let (site, workers) = (&sites[*at], &mut vec![(); threads::count(parallel)]);
            let pieces = threads::map_with(workers, updates.chunks_mut(PIECE).enumerate(), |(), (piece, updates)| {
                let each = (piece * PIECE..).zip(updates).map(|(k, update)| {
                    let moments = [site.slopes.along(n, k, step), site.slopes.variance(k, band)];
                    let plain;
                    let cost = site.costs.get(k).copied().unwrap_or(site.cost);
                    let factor = match losses.iter().find(|known| known.0 == cost) {
                        Some((_, known)) => known,
                        None => {
                            plain = Factor::of(cost);
                            &plain
                        }
                    };
                    update.find((site, k), factor, moments, is_cold)
                });
                each.fold([0.0; 2], |[rest, largest]: [f64; 2], own| [rest + own[0], largest.max(own[1])])
            });
            pieces.into_iter().for_each(|own| (rest, largest) = (rest + own[0], largest.max(own[1])));
        }
        (self.iterations, self.largest) = (self.iterations + 1, largest);
        if self.tolerance.is_none_or(|tolerance| largest <= tolerance) || self.iterations == MOST_ITERATIONS {
            return Some(rest);
        }
        for (at, updates) in &self.sites {
            let Site { residuals, weights, .. } = &mut sites[*at];
            (updates.iter().zip(residuals).zip(weights))
                .for_each(|((own, residual), weight)| (*residual, *weight) = (own.residual, own.weight));
        }
        None
    }
}

impl Update {
    /// Returns its share of what the deviance lacks, and the size of its change in standard deviations.
    fn find(
        &mut self,
        (site, k): (&Site, usize),
        factor: &Factor,
        [shift, variance]: [f64; 2],
        is_cold: bool,
    ) -> [f64; 2] {
        let (value, residual, weight) = (site.values[k], site.residuals[k], site.weights[k]);
        (self.residual, self.weight) = (residual, weight);
        let (centre, std) = (value + shift, variance.sqrt());
        if !(variance > 1e-26 * centre * centre && variance.is_normal()) {
            return [0.0; 2];
        }
        if let Factor::Within([low, high]) = *factor {
            if weight == 0.0 && (centre - low).min(high - centre) > REMOTE * std {
                return [0.0; 2];
            } else if is_cold && (value - low).min(high - value) > 1e-3 * std {
                return [0.0, f64::INFINITY];
            }
        }
        let pull = weight * (shift - residual);
        let cavity = Cavity { centre, pull, precision: (variance.recip() - weight).max(LEAST_CAVITY / variance) };
        let tilted = factor.times(cavity);
        let rest = -0.5 * pull * (shift - residual) + LN_ROOT_TAU + std.ln() - tilted.log;
        // Where a noise may or may not have jumped, its own weight would be negative. It is kept wide, but not open.
        let least = match factor {
            Factor::Within(_) | Factor::Between(_) => 0.0,
            _ => {
                0.25 / (1.0
                    + (tilted.variance + (centre + tilted.mean).powi(2))
                        .min(FURTHEST * (1.0 + variance + value * value)))
            }
        };
        let wanted = (tilted.variance.recip() - cavity.precision).clamp(least, least.max(1e12 / variance));
        // The forces at the present mean, of the term that is wanted and of the present one.
        let forces = [(cavity.precision + wanted) * tilted.mean - pull, -pull];
        let changes = [(wanted - weight) * variance, (forces[0] - forces[1]) * std];
        if !(changes[0] + changes[1]).is_finite() {
            return [0.0; 2];
        }
        let swings = (0..2)
            .any(|i| changes[i] as f32 * self.last[i] < 0.0 && changes[i].abs() as f32 > 0.5 * self.last[i].abs());
        let share = if swings { 0.5 * self.share } else { (1.15 * self.share).min(1.0) };
        let share = if self.last == [0.0; 2] { self.share } else { share };
        (self.share, self.last) = (share, changes.map(|change| change as f32));
        let share = f64::from(share);
        self.weight = weight + share * (wanted - weight);
        match self.weight * variance > 1e-10 || least > 0.0 {
            true => self.residual = shift + (forces[1] + share * (forces[0] - forces[1])) / self.weight,
            false => (self.residual, self.weight) = (0.0, 0.0),
        }
        // Many terms that bear on one number can move it far, although each changes little.
        let [last_shift, last_std] = std::mem::replace(&mut self.seen, [shift, std]);
        let moved = (shift - last_shift).abs().max((std - last_std).abs()) / std;
        [rest, (share * changes[0].abs().max(changes[1].abs())).max(if changes == [0.0; 2] { 0.0 } else { moved })]
    }
}
