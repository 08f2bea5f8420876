//! How much the models bend across the posterior.
//!
//! A function's *bend* is its second-order change over one standard deviation, beside its first-order
//! change: about the posterior's width over the radius of curvature. It does not depend on units, on
//! how often a sensor fires, or on whether noise is singular.

use std::ops::Range;

use crate::linearize::Regressed;
use crate::model::MatrixMut;
use crate::problem::{Blocks, Means, Problem, semidefinite_root};

/// Beyond this bend of the motion between two measurements, it is *blurred*: sigma points say little.
const BLURRED: f64 = 0.3;
/// The steps for which a link that hardly bends can vouch.
const VOUCHED: usize = 16;
/// Measured steps whose bends are pooled, since a single one may sit where its slope is zero.
const POOLED: usize = 4;
/// In standard deviations.
const RADIUS: f64 = 1.732;

/// Sums of squares of the changes that are even and odd in an offset from a state.
#[derive(Clone, Copy, Default)]
pub(super) struct Changes {
    pub even: f64,
    pub odd: f64,
}

impl Changes {
    fn note(&mut self, [ahead, behind]: [f64; 2], variance: f64) {
        self.even += (0.5 * (ahead + behind)).powi(2) / variance;
        self.odd += (0.5 * (ahead - behind)).powi(2) / variance;
    }

    /// For offsets of `RADIUS`. It is NaN where those leave a model's domain.
    fn bend(self) -> f64 {
        (self.even / (self.odd + f64::MIN_POSITIVE)).sqrt() / RADIUS
    }

    /// Adds how step `k`'s nonlinear sensors change about `state`, along each of `offsets` and against it.
    pub fn add_sensors(&mut self, problem: &Problem, k: usize, state: &[f64], offsets: &[f64]) {
        let mut moved = state.to_vec();
        for &slot in problem.slots(k..k + 1) {
            let (sensor, reading) = problem.reading(slot, k);
            if sensor.model.is_linear() {
                continue;
            }
            let (m, mut values) = (sensor.size, vec![0.0; 4 * sensor.size]);
            let (centre, rest) = values.split_at_mut(m);
            let (value, sides) = rest.split_at_mut(m);
            sensor.model.predict(reading, state, centre);
            let read = sensor.model.leading_inputs().unwrap_or(problem.n).min(problem.n);
            for offset in offsets.chunks_exact(problem.n).filter(|offset| offset[..read].iter().any(|&x| x != 0.0)) {
                for (side, sign) in sides.chunks_exact_mut(m).zip([1.0, -1.0]) {
                    moved.copy_from_slice(state);
                    problem.space.add(&mut moved, sign, offset);
                    sensor.model.predict(reading, &moved, value);
                    side.copy_from_slice(centre);
                    sensor.space.step_to(side, value);
                }
                let (measured, noise) = (sensor.values(reading.index), sensor.noise(reading.index));
                for i in (0..m).filter(|&i| !measured[i].is_nan() && noise[i * (m + 1)] > 0.0) {
                    self.note([sides[i], sides[m + i]], noise[i * (m + 1)]);
                }
            }
        }
    }
}

/// A posterior whose bends are asked about.
pub(crate) struct Survey<'a> {
    problem: &'a Problem,
    means: &'a Means,
    covariances: &'a Blocks,
}

impl<'a> Survey<'a> {
    pub fn new(problem: &'a Problem, means: &'a Means, covariances: &'a Blocks) -> Self {
        Self { problem, means, covariances }
    }

    /// The offsets of the sigma points at step `k`, one after another.
    fn axes(&self, k: usize) -> Vec<f64> {
        let (n, root) = (self.problem.n, semidefinite_root(&self.covariances[k], self.problem.n));
        (0..n * n).map(|at| RADIUS * root[at % n * n + at / n]).collect()
    }

    /// Whether the sensors bend by more than `limit` anywhere in `steps`.
    pub(super) fn sensors_bend(&self, steps: Range<usize>, limit: f64) -> bool {
        let bends = |pool: &[usize]| {
            let mut changes = Changes::default();
            pool.iter().for_each(|&k| changes.add_sensors(self.problem, k, &self.means[k], &self.axes(k)));
            changes.bend() > limit
        };
        Vec::from_iter(self.problem.curved_steps(steps)).chunks(POOLED).any(bends)
    }

    /// How much the motion bends over `links`, which span the time between two measurements.
    fn motion_bend(&self, links: Range<usize>) -> f64 {
        let (problem, n) = (self.problem, self.problem.n);
        let (mut changes, mut noise, mut next) = (vec![Changes::default(); n], vec![0.0; n * n], vec![0.0; n]);
        let mut carry = |sign: f64, offset: &[f64]| {
            let mut state = self.means[links.start].to_vec();
            problem.space.add(&mut state, sign, offset);
            for k in links.clone() {
                problem.motion.predict(problem.step(k), &state, &mut next);
                state.copy_from_slice(&next);
            }
            state
        };
        let axes = self.axes(links.start);
        let centre = carry(0.0, &axes[..n]);
        for axis in axes.chunks_exact(n) {
            let [ahead, behind] = [1.0, -1.0].map(|sign| problem.space.difference(&carry(sign, axis), &centre));
            (0..n).for_each(|i| changes[i].note([ahead[i], behind[i]], 1.0));
        }
        // Process noise spreads the state too, and hides a bend that is small beside it.
        for k in links {
            noise.fill(0.0);
            problem.motion.noise(problem.step(k), &mut MatrixMut::from_rows(&mut noise, n));
            (0..n).for_each(|i| changes[i].odd += RADIUS * RADIUS * noise[i * (n + 1)]);
        }
        changes
            .iter()
            .map(|changes| changes.bend())
            .map(|bend| if bend.is_nan() { f64::INFINITY } else { bend })
            .fold(0.0, f64::max)
    }

    /// The runs of links out of `steps` whose motion is blurred.
    pub(super) fn blurred_links(&self, steps: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let (problem, mut first) = (self.problem, steps.start);
        let end = if problem.motion.is_linear() { first } else { steps.end.min(problem.steps() - 1) };
        let ends = problem.measured_steps(first + 1..end).chain((first < end).then_some(end));
        let (duration, mut sharp) =
            (|links: &Range<usize>| problem.times[links.end] - problem.times[links.start], None::<Range<usize>>);
        ends.map(move |end| std::mem::replace(&mut first, end)..end).filter(move |links| {
            // Links soon after sharp ones cannot be blurred, unless they are longer or the posterior is wider.
            let is_like = |sharp: &Range<usize>| {
                let is_as_narrow = |i: usize| {
                    self.covariances.variance(links.start, i) <= 2.0 * self.covariances.variance(sharp.start, i)
                };
                links.start < sharp.end + VOUCHED
                    && duration(links) <= 1.4 * duration(sharp)
                    && (0..problem.n).all(is_as_narrow)
            };
            if sharp.as_ref().is_some_and(is_like) {
                return false;
            }
            let bend = self.motion_bend(links.clone());
            sharp = (bend < BLURRED / 4.0).then(|| links.clone());
            bend > BLURRED
        })
    }

    /// Sigma points over `stretches`, except on motion that is blurred.
    pub(super) fn regressed_over(&self, stretches: impl IntoIterator<Item = Range<usize>>) -> Vec<Regressed> {
        let mut regressed = vec![Regressed::Nothing; self.problem.steps()];
        for stretch in stretches {
            regressed[stretch.clone()].fill(Regressed::All);
            self.blurred_links(stretch).for_each(|links| regressed[links].fill(Regressed::Measurements));
        }
        regressed
    }

    /// Sigma points wherever they mean something.
    pub fn regressed_where_meaningful(&self) -> Vec<Regressed> {
        self.regressed_over(std::iter::once(0..self.problem.steps()))
    }
}
