//! *Sites*: the numbers along a track that a bound, an inequality, a loss on the motion or a censored value is about.
//!
//! Whoever works on them gives each a Gaussian term, ½ weight (residual − slopes · δ)², and a frame takes that in place
//! of the true one. Without sites, a frame ignores bounds and reweights a loss.

use super::inputs::Inputs;
use super::{Linearized, Rows, Tallies, Weights};
use crate::kernel::lanes::{LaneSet, Vector, ZEROS, each_lane, in_lanes};
use crate::kernel::{dot, stride};
use crate::problem::{Blocks, EXHAUSTED, Limit, MotionLoss, Problem, Subject};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cost {
    /// None within this range, and an infinite one outside.
    Within([f64; 2]),
    /// It lies in this range once standard normal noise is added.
    Between([f64; 2]),
    Loss(MotionLoss),
    /// The Gaussian term is all there is.
    Gaussian,
}

#[derive(Clone)]
pub(crate) enum Slopes {
    /// It is this component of the state.
    Unit(usize),
    /// By the state, for each step.
    Step(Vec<f64>),
    /// By the state and then by the next, for each link.
    Link(Vec<f64>),
}

/// One such number at every step or link. A problem's losses come first, then its limits, and then any measurements.
#[derive(Clone)]
pub(crate) struct Site {
    pub cost: Cost,
    /// Those of the single numbers, if they differ.
    pub costs: Vec<Cost>,
    pub slopes: Slopes,
    /// At the model's trajectory. A noise is in units of its scale, and is NaN at a link that has none.
    pub values: Vec<f64>,
    pub residuals: Vec<f64>,
    pub weights: Vec<f64>,
}

/// `block` is stored by columns.
#[inline]
pub(crate) fn form(rows: &[f64], block: &[f64], columns: &[f64]) -> f64 {
    block.chunks_exact(rows.len()).zip(columns).map(|(column, share)| share * dot(rows, column)).sum()
}

impl Slopes {
    /// The change that `step`, which is of the whole track, makes at `k`.
    #[inline(always)]
    pub fn along(&self, n: usize, k: usize, step: &[f64]) -> f64 {
        match self {
            Self::Unit(i) => step[k * n + i],
            Self::Step(all) => dot(&all[k * n..][..n], &step[k * n..]),
            Self::Link(all) => dot(&all[2 * k * n..][..2 * n], &step[k * n..]),
        }
    }

    /// The same at every step or link.
    pub fn all_along(&self, n: usize, step: &[f64], changes: &mut [f64]) {
        #[inline(always)]
        fn dots(n: usize, width: usize, all: &[f64], step: &[f64], changes: &mut [f64]) {
            let rows = all.chunks_exact(width).zip(step.windows(width).step_by(n));
            changes.iter_mut().zip(rows).for_each(|(change, (slopes, step))| *change = dot(slopes, step));
        }
        match (self, n) {
            (Self::Unit(i), _) => {
                changes.iter_mut().zip(step.chunks_exact(n)).for_each(|(change, own)| *change = own[*i])
            }
            (Self::Step(all), _) => dots(n, n, all, step, changes),
            // So short a loop is all overhead, unless its length is known.
            (Self::Link(all), 1) => dots(1, 2, all, step, changes),
            (Self::Link(all), 2) => dots(2, 4, all, step, changes),
            (Self::Link(all), _) => dots(n, 2 * n, all, step, changes),
        }
    }

    /// The covariance of the number at step `k` with that at the next, unless it is a link's.
    pub fn covariance_with_next(&self, k: usize, lag_one: Blocks<&[f64]>) -> f64 {
        let n = lag_one.side();
        match self {
            Self::Unit(i) => lag_one[k][i * (n + 1)],
            Self::Step(all) => form(&all[k * n..][..n], &lag_one[k], &all[(k + 1) * n..][..n]),
            Self::Link(_) => f64::NAN,
        }
    }

    /// The variance at `k`, by the marginal and the lag-one covariances.
    #[inline]
    pub fn variance(&self, k: usize, [own, lag_one]: [Blocks<&[f64]>; 2]) -> f64 {
        let n = own.side();
        match self {
            Self::Unit(i) => own.variance(k, *i),
            Self::Step(all) => form(&all[k * n..][..n], &own[k], &all[k * n..][..n]),
            Self::Link(all) => {
                let (here, next) = all[2 * k * n..][..2 * n].split_at(n);
                form(here, &own[k], here) + 2.0 * form(here, &lag_one[k], next) + form(next, &own[k + 1], next)
            }
        }
    }
}

impl Site {
    /// One without any weight yet.
    pub fn new(cost: Cost, slopes: Slopes, values: Vec<f64>) -> Self {
        Self {
            cost,
            costs: Vec::new(),
            slopes,
            residuals: vec![0.0; values.len()],
            weights: vec![0.0; values.len()],
            values,
        }
    }

    /// Those of `problem` at `x`, with the terms that a frame gives them by itself.
    pub fn all(problem: &Problem, x: &[f64]) -> Vec<Self> {
        let mut sites = Self::of_links(problem, x);
        sites.extend(problem.limits.iter().map(|limit| Self::of_limit(problem, limit, x)));
        sites
    }

    pub fn of_limit(problem: &Problem, limit: &Limit, x: &[f64]) -> Self {
        let (n, cost) = (problem.n, Cost::Within(limit.range));
        match limit.subject {
            Subject::Component(i) => Self::new(cost, Slopes::Unit(i), x[i..].iter().step_by(n).copied().collect()),
            Subject::Function { .. } => {
                let (mut slopes, mut scratch) = (vec![0.0; x.len()], Vec::new());
                let steps = x.chunks_exact(n).zip(slopes.chunks_exact_mut(n)).enumerate();
                let values =
                    steps.map(|(k, (state, out))| problem.margin(limit, k, state, out, &mut scratch)).collect();
                Self::new(cost, Slopes::Step(slopes), values)
            }
        }
    }

    /// Each noise is what the losses before it leave unexplained, as in a frame.
    fn of_links(problem: &Problem, x: &[f64]) -> Vec<Self> {
        let (n, tails, links) = (problem.n, &problem.heavy_tails, problem.steps() - 1);
        if tails.is_empty() {
            return Vec::new();
        }
        let mut found = vec![(vec![0.0; 2 * n * links], vec![f64::NAN; links]); tails.len()];
        let plain = problem.without_heavy_tails();
        // For each loss, the combination of the link's residuals that is its noise, and that times their covariance.
        let (weights, mut mixing, mut spread) =
            (Weights::unfactored(&plain), vec![0.0; tails.len() * n], vec![0.0; tails.len() * n]);
        Linearized::taylor(&weights, x).for_chunks(0..links, |chunk| {
            for (k, link) in chunk.links.clone().map(|k| (k, chunk.link(n, k))) {
                for (at, (tail, (slopes, values))) in tails.iter().zip(&mut found).enumerate() {
                    let (c, (earlier, own)) = (tail.component, mixing[..(at + 1) * n].split_at_mut(at * n));
                    (0..n).for_each(|i| own[i] = f64::from(i == c));
                    for (other, spread) in earlier.chunks_exact(n).zip(spread.chunks_exact(n)) {
                        own.iter_mut().zip(other).for_each(|(own, other)| *own -= spread[c] * other);
                    }
                    let (spread, covariance) = (&mut spread[at * n..][..n], link.noise.covariance);
                    spread.iter_mut().zip(covariance.chunks(stride(n))).for_each(|(entry, row)| *entry = dot(own, row));
                    let has_noise = spread[c] > EXHAUSTED * covariance[c * (stride(n) + 1)];
                    let scale = if has_noise { spread[c].sqrt().recip() } else { 0.0 };
                    own.iter_mut().chain(spread).for_each(|entry| *entry *= scale);
                    let (here, next) = slopes[2 * k * n..][..2 * n].split_at_mut(n);
                    for (j, entry) in here.iter_mut().enumerate() {
                        *entry = -(0..n).map(|i| own[i] * link.transition[i * stride(n) + j]).sum::<f64>();
                    }
                    next.copy_from_slice(own);
                    values[k] = if has_noise { dot(own, link.residual) } else { f64::NAN };
                }
            }
        });
        let site = |(tail, (slopes, values)): (&crate::problem::HeavyTail, (Vec<f64>, Vec<f64>))| {
            let mut site = Self::new(Cost::Loss(tail.loss), Slopes::Link(slopes), values);
            for (k, &value) in site.values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
                (site.residuals[k], site.weights[k]) = (-value, tail.loss.cost_and_weight(value).1);
            }
            site
        };
        tails.iter().zip(found).map(site).collect()
    }

    /// Drops each number of a limit that is the one before it again, as a constant is. Its limit must count once.
    pub fn drop_repeats(&mut self, band: [Blocks<&[f64]>; 2]) {
        for k in (1..self.values.len()).rev().take_while(|_| matches!(self.cost, Cost::Within(_))) {
            let sum = self.slopes.variance(k - 1, band) + self.slopes.variance(k, band);
            let apart = sum - 2.0 * self.slopes.covariance_with_next(k - 1, band[1]);
            if apart + (self.values[k] - self.values[k - 1]).powi(2) < EXHAUSTED * sum {
                self.values[k] = f64::NAN;
            }
        }
    }

    /// Restates its terms about a trajectory that has moved by a `share` of `step`.
    pub fn shift(&mut self, n: usize, share: f64, step: &[f64]) {
        self.residuals.iter_mut().enumerate().for_each(|(k, own)| *own -= share * self.slopes.along(n, k, step));
    }

    /// Takes the terms of `other`, which is the same site at another trajectory or under other parameters.
    pub fn take_terms(&mut self, other: &Self) {
        for k in (0..self.values.len()).filter(|&k| !(self.values[k] + other.values[k]).is_nan()) {
            (self.residuals[k], self.weights[k]) =
                (other.residuals[k] + other.values[k] - self.values[k], other.weights[k]);
        }
    }
}

impl Rows {
    /// Adds a row for each site that is not a link's.
    #[inline(never)]
    pub(super) fn add_sites(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, tallies: &mut Tallies) {
        let (n, steps) = (model.problem().n, each_lane(|lane| inputs.steps[lane].min(model.steps() - 1)));
        for site in model.sites.iter().filter(|site| !matches!(site.slopes, Slopes::Link(_))) {
            let at = self.reserve(1, n);
            let (row, jacobian) = (&mut self.rows[at], &mut self.jacobians[at * n..][..n]);
            row.width = if let Slopes::Unit(i) = site.slopes { i + 1 } else { n };
            for (j, entry) in jacobian[..row.width].iter_mut().enumerate() {
                *entry = match &site.slopes {
                    Slopes::Step(all) => each_lane(|lane| all[steps[lane] * n + j]),
                    _ => each_lane(|_| f64::from(j + 1 == row.width)),
                };
            }
            row.square = ZEROS;
            in_lanes!(LaneSet::ALL, |part| {
                let weight = part.keep(part.mask(inputs.rows), part.gather(|lane| site.weights[steps[lane]]));
                let residual = part.gather(|lane| site.residuals[steps[lane]]);
                part.store(&mut row.weight, weight);
                part.store(&mut row.residual, residual);
                part.add(&mut tallies.cost, weight * residual * residual * 0.5);
                tallies.robust_weights.times_vector(part, part.lanes_where(part.zero().is_below(weight)), weight);
            });
            self.site_rows += 1;
        }
    }
}
