//! The smoothed state between steps, such as at every sample.
//!
//! Given the steps on either side, the state in between is a Gaussian bridge. Its mean differs from plain
//! integration by a small and smooth correction. So that and the covariance are found at a few *knots*, and are
//! linear between them.

use std::sync::Arc;

use nalgebra::{SMatrix, SVector};

use super::Inertial;
use super::preintegration::{Bias, Strapdown};
use crate::error::{Error, Item, Result};
use crate::model::{MatrixMut, MotionModel, Space, Step, charted};
use crate::problem::{Problem, space_of};
use crate::solve::Solution;

type Block = SMatrix<f64, 15, 15>;

/// The most seconds between knots, and the most knots in a step.
const KNOT_SPACING: f64 = 0.13;
const MOST_KNOTS: f64 = 16.0;

/// The state of an [`Inertial`] body at one time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Navigation {
    /// The mean.
    pub state: [f64; 16],
    /// Its covariance. A component that is undetermined at a neighbouring step has an infinite variance.
    pub covariance: SMatrix<f64, 15, 15>,
}

struct Knot {
    time: f64,
    /// The step from plain integration to the smoothed state.
    correction: SVector<f64, 15>,
    covariance: Block,
}

struct Bridge<'a> {
    model: &'a Inertial,
    space: Space,
    times: &'a [f64],
    solution: &'a Solution,
}

impl Inertial {
    /// The smoothed state at each of `times`, which must not decrease and must lie within the problem's. `problem`
    /// was built on this model, or on a stack that begins with it, and `solution` is its solution with covariances.
    ///
    /// # Errors
    /// If a time is out of order or of range, or the solution does not fit.
    pub fn between<'a>(
        &'a self,
        problem: &'a Problem,
        solution: &'a Solution,
        times: &'a [f64],
    ) -> Result<impl Iterator<Item = Navigation> + 'a> {
        problem.check_fits(solution.trajectory())?;
        let side = solution.covariance(0).map_or(0, |block| block.nrows());
        Error::check_size(Item::Covariance { step: 0 }, 15, side.min(15))?;
        let (steps, mut earliest) = (problem.times(), problem.times()[0]);
        for &time in times {
            let holds = (std::mem::replace(&mut earliest, time)..=steps[steps.len() - 1]).contains(&time);
            Error::check_option(holds, "time", time, "in order, and from the first step to the last")?;
        }
        let space = space_of(Item::MotionModel, 16, &[], self.rotations())?;
        let bridge = Bridge { model: self, space, times: steps, solution };
        let step_before = |time: &f64| steps.partition_point(|step| step <= time) - 1;
        let mut rest = times;
        let groups = std::iter::from_fn(move || {
            let k = step_before(rest.first()?);
            let (group, later) =
                rest.split_at(rest.partition_point(|time| steps.get(k + 1).is_none_or(|next| time < next)));
            rest = later;
            Some((k, group))
        });
        Ok(groups.flat_map(move |(k, times)| bridge.states(k, times)))
    }
}

impl Bridge<'_> {
    fn at_step(&self, k: usize) -> Navigation {
        let (mean, covariance) = (self.solution.mean(k), self.solution.covariance(k));
        Navigation {
            state: std::array::from_fn(|i| mean[i]),
            covariance: covariance.map_or_else(Block::zeros, |block| block.fixed_view::<15, 15>(0, 0).into()),
        }
    }

    /// At `times`, which lie from step `k` to before the next.
    fn states(&self, k: usize, times: &[f64]) -> Vec<Navigation> {
        let (first, start) = (self.at_step(k), self.times[k]);
        if times.iter().all(|&time| time == start) {
            return vec![first; times.len()];
        }
        let (knots, mut body, mut chart) = (self.knots(k), Strapdown::new(Bias::of(&first.state)), [0.0; 15]);
        let (offset, mut now) = (self.model.clock_offset, start);
        let at = |&time: &f64| {
            self.model
                .samples
                .pieces(std::mem::replace(&mut now, time) - offset, time - offset)
                .for_each(|piece| body.advance(&piece));
            let after = knots.partition_point(|knot| knot.time <= time).clamp(1, knots.len() - 1);
            let (early, late) = (&knots[after - 1], &knots[after]);
            let (share, mut state) =
                ((time - early.time) / (late.time - early.time), body.apply(first.state, self.model.gravity));
            let quaternion: [f64; 4] = std::array::from_fn(|i| state[6 + i]);
            self.space.chart(&state, &mut chart);
            self.space.add(&mut chart, 1.0, early.correction.lerp(&late.correction, share).as_slice());
            self.space.store(&chart, &mut state);
            // The chart forgets a quaternion's sign.
            let sign = (0..4).map(|i| quaternion[i] * state[6 + i]).sum::<f64>().signum();
            state[6..10].iter_mut().for_each(|part| *part *= sign);
            let blend = |a: f64, b: f64| if a == f64::INFINITY { a } else { a + share * (b - a) };
            if time == start {
                first.clone()
            } else {
                Navigation { state, covariance: early.covariance.zip_map(&late.covariance, blend) }
            }
        };
        times.iter().map(at).collect()
    }

    fn knots(&self, k: usize) -> Vec<Knot> {
        let (start, length, ends) =
            (self.times[k], self.times[k + 1] - self.times[k], [k, k + 1].map(|k| self.at_step(k)));
        let parts = (length / KNOT_SPACING).ceil().clamp(1.0, MOST_KNOTS) as u32;
        let time = |part: u32| start + length * f64::from(part) / f64::from(parts);
        // From the first step to each knot: the transition and the noise. And the transition from each knot to the next.
        let (mut state, mut so_far, mut onwards) =
            (self.space.charted(&ends[0].state), vec![(Block::identity(), Block::zeros())], Vec::new());
        for part in 0..parts {
            let (transition, noise) = self.advance(&mut state, time(part), time(part + 1));
            let (before, spread) = so_far[part as usize];
            so_far.push((transition * before, transition * spread * transition.transpose() + noise));
            onwards.push(transition);
        }
        let ((whole, noise), miss) = (
            so_far[parts as usize],
            SVector::from_vec(self.space.difference(&self.space.charted(&ends[1].state), &state)),
        );
        let finite = |block: Block| block.map(|entry| if entry.is_finite() { entry } else { 0.0 });
        let (first, last) = (finite(ends[0].covariance), finite(ends[1].covariance));
        let cross = self
            .solution
            .lag_one_covariance(k)
            .map_or_else(Block::zeros, |block| block.fixed_view::<15, 15>(0, 0).into());
        let (precision, mut to_end) = (inverse(&noise), Block::identity());
        let mut knots = vec![Knot { time: self.times[k + 1], correction: miss, covariance: last }];
        for part in (1..parts as usize).rev() {
            to_end *= onwards[part];
            let ((transition, spread), time) = (so_far[part], time(part as u32));
            let shared = to_end * spread;
            let gain = shared.tr_mul(&precision);
            let from_first = transition - gain * whole;
            let half = (from_first * first * 0.5 + gain * cross.transpose()) * from_first.transpose()
                + gain * (last * gain.transpose() - shared) * 0.5;
            knots.push(Knot { time, correction: gain * miss, covariance: half + half.transpose() + spread });
        }
        knots.push(Knot { time: start, correction: SVector::zeros(), covariance: first });
        knots.reverse();
        for i in (0..15).filter(|&i| ends.iter().any(|end| end.covariance[(i, i)].is_infinite())) {
            knots.iter_mut().for_each(|knot| knot.covariance[(i, i)] = f64::INFINITY);
        }
        knots
    }

    /// Moves `state` from one time to another, and returns the transition and the noise.
    fn advance(&self, state: &mut Vec<f64>, from: f64, to: f64) -> (Block, Block) {
        let (step, mut next, mut blocks) = (Step::new(0, from, to - from), vec![0.0; 15], [Block::zeros(); 3]);
        // Preparing one increment spares integrating it three times.
        let increment = self.model.integrate(from, to - from, Bias::of(&self.space.stored(state)));
        let motion = charted::motion(
            Arc::new(Inertial { increments: Arc::new([increment]), ..self.model.clone() }),
            &self.space,
        );
        let [mut transition, mut even, mut tilt] =
            blocks.each_mut().map(|block| MatrixMut::from_rows(block.as_mut_slice(), 15));
        motion.linearize(step, state, &mut next, &mut transition);
        motion.noise(step, &mut even);
        motion.state_noise(step, state, &mut tilt);
        *state = next;
        (blocks[0].transpose(), blocks[1] + blocks[2])
    }
}

/// The inverse of a covariance, apart from components without any variance.
fn inverse(covariance: &Block) -> Block {
    let scales = covariance.diagonal().map(|variance| if variance > 0.0 { variance.sqrt().recip() } else { 0.0 });
    let scales = scales * scales.transpose();
    let correlation = covariance.component_mul(&scales) + Block::identity() * 1e-12;
    correlation.cholesky().map_or_else(Block::zeros, |factor| factor.inverse().component_mul(&scales))
}
