//! How much the models curve across the posterior.
//!
//! A function's *curvature* here is its second-order change over one standard deviation, beside its first-order
//! change: about the posterior's width over the radius of curvature. It does not depend on units, on
//! how often a sensor fires, or on whether noise is singular.

use std::ops::Range;

use super::thresholds::{GROWTH, PLAINLY, POOLED, REACH, SLIGHT_CURVATURE, STRONG_CURVATURE};
use crate::linearize::Regressed;
use crate::model::MatrixMut;
use crate::problem::{Blocks, Means, Problem, semidefinite_root};

/// Sums of squares of the changes that are even and odd in an offset of √`REACH` standard deviations.
#[derive(Clone, Copy, Default)]
struct Changes {
    even: f64,
    odd: f64,
}

impl Changes {
    fn note(&mut self, [ahead, behind]: [f64; 2], variance: f64) {
        self.even += (0.5 * (ahead + behind)).powi(2) / variance;
        self.odd += (0.5 * (ahead - behind)).powi(2) / variance;
    }

    /// It is NaN where the offsets leave a model's domain.
    fn curvature(self) -> f64 {
        (self.even / (REACH * self.odd + f64::MIN_POSITIVE)).sqrt()
    }

    /// Adds how step `k`'s nonlinear sensors change about `state`, along each of `offsets` and against it.
    fn add_sensors(&mut self, problem: &Problem, k: usize, state: &[f64], offsets: &[f64]) {
        let readings = problem.slots(k..k + 1).iter().map(|&slot| problem.reading(slot, k));
        for (sensor, reading) in readings.filter(|(sensor, _)| !sensor.model.is_linear()) {
            let predict = |sign: f64, offset: &[f64]| {
                let (mut moved, mut value) = (state.to_vec(), vec![0.0; sensor.size]);
                problem.space.add(&mut moved, sign, offset);
                sensor.model.predict(reading, &moved, &mut value);
                value
            };
            let (centre, noise) = (predict(0.0, &offsets[..problem.n]), sensor.noise(reading.index));
            for offset in offsets.chunks_exact(problem.n) {
                let [ahead, behind] = [1.0, -1.0].map(|sign| sensor.space.difference(&predict(sign, offset), &centre));
                let variances = noise.iter().step_by(sensor.size + 1).enumerate();
                variances.filter(|(_, own)| **own > 0.0).for_each(|(i, own)| self.note([ahead[i], behind[i]], *own));
            }
        }
    }
}

/// Whether the sensors at step `k` may turn back on themselves within reach of `state`, which has these `stds`.
pub(super) fn sensors_turn(problem: &Problem, k: usize, state: &[f64], stds: &[f64]) -> bool {
    let (n, mut changes) = (problem.n, Changes::default());
    let offsets = (0..n * n).map(|at| if at % (n + 1) == 0 { REACH * stds[at / n] } else { 0.0 });
    changes.add_sensors(problem, k, state, &Vec::from_iter(offsets));
    changes.curvature().is_nan() || changes.curvature() > STRONG_CURVATURE / PLAINLY
}

/// A posterior whose curvature is asked about.
pub(crate) struct Curvature<'a> {
    problem: &'a Problem,
    means: &'a Means,
    covariances: &'a Blocks,
}

impl<'a> Curvature<'a> {
    pub fn new(problem: &'a Problem, means: &'a Means, covariances: &'a Blocks) -> Self {
        Self { problem, means, covariances }
    }

    /// The offsets of the sigma points at step `k`, one after another.
    fn axes(&self, k: usize) -> Vec<f64> {
        let (n, root) = (self.problem.n, semidefinite_root(&self.covariances[k], self.problem.n));
        (0..n * n).map(|at| REACH.sqrt() * root[at % n * n + at / n]).collect()
    }

    /// Whether the sensors are anything but linear somewhere in `steps`.
    pub(super) fn sensors_curve(&self, steps: Range<usize>) -> bool {
        let curves = |pool: &[usize]| {
            let mut changes = Changes::default();
            pool.iter().for_each(|&k| changes.add_sensors(self.problem, k, &self.means[k], &self.axes(k)));
            changes.curvature() > SLIGHT_CURVATURE
        };
        Vec::from_iter(self.problem.curved_steps(steps)).chunks(POOLED).any(curves)
    }

    /// That of the motion over `links`, which span the time between two measurements.
    fn of_motion(&self, links: Range<usize>) -> f64 {
        let (problem, n, axes) = (self.problem, self.problem.n, self.axes(links.start));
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
        let centre = carry(0.0, &axes[..n]);
        for axis in axes.chunks_exact(n) {
            let [ahead, behind] = [1.0, -1.0].map(|sign| problem.space.difference(&carry(sign, axis), &centre));
            (0..n).for_each(|i| changes[i].note([ahead[i], behind[i]], 1.0));
        }
        // Process noise spreads the state too, and hides a curvature that is small beside it.
        for k in links {
            noise.fill(0.0);
            problem.motion.noise(problem.step(k), &mut MatrixMut::from_rows(&mut noise, n));
            (0..n).for_each(|i| changes[i].odd += REACH * noise[i * (n + 1)]);
        }
        changes.iter().map(|own| own.curvature().min(f64::INFINITY)).fold(0.0, f64::max)
    }

    /// The runs of links out of `steps` whose motion curves strongly.
    fn strong_links(&self, steps: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let (problem, mut first, mut slight) = (self.problem, steps.start, None::<Range<usize>>);
        let end = if problem.motion.is_linear() { first } else { steps.end.min(problem.steps() - 1) };
        let ends = problem.measured_steps(first + 1..end).chain((first < end).then_some(end));
        let duration = |links: &Range<usize>| problem.times[links.end] - problem.times[links.start];
        ends.map(move |end| std::mem::replace(&mut first, end)..end).filter(move |links| {
            // Curvature grows with the width, and with the square of the time, so a slight one vouches for links like it.
            let is_like = |slight: &Range<usize>| {
                let variance = |links: &Range<usize>, i: usize| self.covariances.variance(links.start, i);
                let widening = (0..problem.n).map(|i| variance(links, i) / variance(slight, i)).fold(1.0, f64::max);
                let growth = widening * (duration(links) / duration(slight)).powi(2);
                links.start < slight.end + GROWTH * POOLED && growth < PLAINLY
            };
            if slight.as_ref().is_some_and(is_like) {
                return false;
            }
            let curvature = self.of_motion(links.clone());
            slight = (curvature < STRONG_CURVATURE / PLAINLY).then(|| links.clone());
            curvature > STRONG_CURVATURE
        })
    }

    /// Whether sigma points say little of the motion anywhere in `steps`.
    pub(super) fn is_strong(&self, steps: Range<usize>) -> bool {
        self.strong_links(steps).next().is_some()
    }

    /// Sigma points over `stretches`, except on motion that curves strongly.
    pub fn regressed_over(&self, stretches: impl IntoIterator<Item = Range<usize>>) -> Vec<Regressed> {
        let mut regressed = vec![Regressed::Nothing; self.problem.steps()];
        for stretch in stretches {
            regressed[stretch.clone()].fill(Regressed::All);
            self.strong_links(stretch).for_each(|links| regressed[links].fill(Regressed::Measurements));
        }
        regressed
    }

    /// Sigma points wherever they mean something.
    pub fn regressed_where_meaningful(&self) -> Vec<Regressed> {
        self.regressed_over(std::iter::once(0..self.problem.steps()))
    }
}
