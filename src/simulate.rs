//! Seeded simulation of any model.

use std::sync::Arc;

use nalgebra::DMatrix;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1, StandardNormal, StudentT};

use crate::error::{Error, Item, Result};
use crate::model::{Adaptation, MatrixMut, MotionModel, Reading, SensorModel, Space, Step, motion_fault};
use crate::problem::{
    Covariance, Family, Means, MotionLoss, Problem, Sensor, Trajectory, checked_state, rank_of, semidefinite_root,
    space_of,
};

/// The draws of one state that may break a limit before it is taken to be out of reach.
const MOST_DRAWS: usize = 10_000;

/// Draws tracks and measurements. Within one release, the same seed and calls give the same numbers.
///
/// ```
/// use retrodict::prelude::*;
///
/// let motion = ConstantVelocity::new(2, 0.1);
/// let times: Vec<f64> = (0..100).map(f64::from).collect();
/// let mut simulator = Simulator::new(7);
/// let truth = simulator.track(&motion, [0.0, 0.0, 1.0, 0.0], &times)?;
/// let gps = simulator.sensor(Position::new(2), Covariance::std([2.0, 2.0]), &times, &truth)?;
///
/// let solution = Smoother::new().smooth(&Problem::builder(motion).sensor(gps).build()?)?;
/// assert!(rmse(solution.trajectory(), &truth, &[0, 1])? < 2.0);
/// # Ok::<(), retrodict::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Simulator {
    generator: Xoshiro256PlusPlus,
    /// The last covariance, and its lower triangular root.
    covariance: Vec<f64>,
    root: Vec<f64>,
}

impl Simulator {
    /// A simulator with this seed.
    pub fn new(seed: u64) -> Self {
        Self { generator: Xoshiro256PlusPlus::seed_from_u64(seed), covariance: Vec::new(), root: Vec::new() }
    }

    /// One draw from a standard normal.
    pub fn normal(&mut self) -> f64 {
        StandardNormal.sample(&mut self.generator)
    }

    /// One draw from a prior.
    ///
    /// # Errors
    /// If the sizes differ, a value is not finite, or `covariance` is not one.
    pub fn draw(&mut self, mean: impl AsRef<[f64]>, covariance: &Covariance) -> Result<Vec<f64>> {
        let mut state = mean.as_ref().to_vec();
        Error::check_finite(Item::PriorMean, &state)?;
        Error::check_size(Item::PriorCovariance, state.len(), covariance.size_against(state.len()))?;
        let space = Space::flat(state.len());
        self.perturb(&mut state, covariance.as_matrix().as_slice(), &space, Item::PriorCovariance)?;
        Ok(state)
    }

    /// One draw from a prior on the state of `motion`, which may have rotations.
    ///
    /// # Errors
    /// As [`draw`](Self::draw).
    pub fn draw_state(
        &mut self,
        motion: &(impl MotionModel + ?Sized),
        mean: impl AsRef<[f64]>,
        covariance: &Covariance,
    ) -> Result<Vec<f64>> {
        let (space, mut state) = (
            space_of(Item::MotionModel, motion.state_size(), motion.angles(), motion.rotations())?,
            mean.as_ref().to_vec(),
        );
        checked_state(&space, &state, Item::PriorMean)?;
        Error::check_size(Item::PriorCovariance, space.size(), covariance.size_against(space.size()))?;
        self.perturb(&mut state, covariance.as_matrix().as_slice(), &space, Item::PriorCovariance)?;
        Ok(state)
    }

    /// A track that is at `first` at the first of `times`, which must increase. Like a problem, it also
    /// passes through the model's own [`times`](MotionModel::times) in between.
    ///
    /// # Errors
    /// If the model, the state or the times are invalid, or the track stops being finite.
    pub fn track(
        &mut self,
        motion: &(impl MotionModel + ?Sized),
        first: impl AsRef<[f64]>,
        times: &[f64],
    ) -> Result<Trajectory> {
        motion.validate().map_err(|reason| Error::InvalidModel { item: Item::MotionModel, reason })?;
        let n = motion.state_size();
        let space = space_of(Item::MotionModel, n, motion.angles(), motion.rotations())?;
        checked_state(&space, first.as_ref(), Item::Mean { step: 0 })?;
        for (index, time) in times.iter().enumerate() {
            Error::check_finite(Item::Time { index }, &[*time])?;
            Error::check_option(index == 0 || *time > times[index - 1], "time", *time, "later than the one before")?;
        }
        let (wanted, mut times) = (times, motion.times());
        times.retain(|time| {
            wanted.first().is_some_and(|first| time > first) && wanted.last().is_some_and(|last| time < last)
        });
        times.extend_from_slice(wanted);
        times.sort_by(f64::total_cmp);
        times.dedup();
        let open = motion.regimes().filter(|regimes| regimes.known.is_none());
        let regimes = open.map(|regimes| self.draw_regimes(&regimes.transitions, 2..=times.len(), times.len()));
        let under =
            regimes.and_then(|own| motion.adapted(Adaptation { regimes: Some(&own), ..Adaptation::to(&times) }));
        let mut states = first.as_ref().repeat(times.len());
        for (index, pair) in times.windows(2).enumerate() {
            let step = Step::new(index, pair[0], pair[1] - pair[0]);
            let (state, next) = states[index * n..][..2 * n].split_at_mut(n);
            let noise = match &under {
                Some(motion) => moved(motion, step, state, next, space.size()),
                None => moved(motion, step, state, next, space.size()),
            }?;
            self.perturb(next, &noise, &space, Item::ProcessNoise { step: index })?;
        }
        let at = |time: &f64| &states[times.partition_point(|earlier| earlier < time) * n..][..n];
        Trajectory::new(wanted.iter().map(at))?
            .with_angles(motion.angles().iter().copied())?
            .with_rotations(motion.rotations().iter().copied())
    }

    /// One noisy measurement for each step of `truth`, whose times are `times`.
    ///
    /// # Errors
    /// If the model or the noise is invalid or does not fit, or a measurement is not finite.
    pub fn measurements(
        &mut self,
        model: &(impl SensorModel + ?Sized),
        noise: &Covariance,
        times: &[f64],
        truth: &Trajectory,
    ) -> Result<Vec<Vec<f64>>> {
        let (size, item) = (model.size(), Item::SensorModel { sensor: 0 });
        Error::check_size(Item::Trajectory, times.len(), truth.steps())?;
        model.validate(truth.state_size(), times.len()).map_err(|reason| Error::InvalidModel { item, reason })?;
        let space = space_of(item, size, model.angles(), model.rotations())?;
        let measure = |(index, (&time, state)): (usize, (&f64, &[f64]))| {
            let (mut value, item) = (vec![0.0; size], Item::MeasurementNoise { sensor: 0, index, step: index });
            Error::check_size(item, space.size(), noise.size_against(space.size()))?;
            model.predict(Reading::new(index, time), state, &mut value);
            Error::check_finite(Item::Prediction { sensor: 0, index, step: index }, &value)?;
            self.perturb(&mut value, noise.as_matrix().as_slice(), &space, item)?;
            Ok(value)
        };
        times.iter().zip(truth.means()).enumerate().map(measure).collect()
    }

    /// A sensor that holds such [`measurements`](Self::measurements).
    ///
    /// # Errors
    /// As [`measurements`](Self::measurements).
    pub fn sensor(
        &mut self,
        model: impl SensorModel,
        noise: Covariance,
        times: &[f64],
        truth: &Trajectory,
    ) -> Result<Sensor> {
        let values = self.measurements(&model, &noise, times, truth)?;
        Ok(Sensor::new(model, noise).measurements(times.iter().copied().zip(values)))
    }

    /// A truth for `problem`, and each sensor's measurements of it, in the order that they were added.
    ///
    /// The motion's own state begins at `first`. Named constants and biases are drawn from their priors. A state
    /// that would break a bound or an inequality is drawn again. An end that an interval lacks is NaN.
    ///
    /// # Errors
    /// If `first` does not suit the motion, the track or a measurement stops being finite, the track cannot keep within
    /// its limits, or a sensor has a log-density of your own, from which nothing can be drawn.
    pub fn problem(&mut self, problem: &Problem, first: impl AsRef<[f64]>) -> Result<(Trajectory, Vec<Vec<Vec<f64>>>)> {
        if let Some(transitions) = problem.open_regimes() {
            let ends =
                if problem.measured > 0 { problem.regime_ends() } else { (2..=problem.steps().max(2)).collect() };
            let regimes = self.draw_regimes(transitions, ends, problem.steps());
            return self.problem(&problem.in_regimes(regimes)?, first);
        }
        let (n, space, mut state) = (problem.n, &problem.space, first.as_ref().to_vec());
        Error::check_size(Item::Mean { step: 0 }, problem.extras.own, state.len())?;
        state.resize(problem.state_size(), 0.0);
        let mut means = Means::repeated(&checked_state(space, &state, Item::Mean { step: 0 })?, problem.steps());
        let is_extra =
            |&i: &usize| space.stored_index(i) >= problem.extras.own || problem.constants().any(|own| own.1 == i);
        let extras = Vec::from_iter((0..n).filter(is_extra));
        self.within_limits(problem, 0, &mut means[0], |simulator, state| {
            for &i in &extras {
                let std = Some(problem.prior.precision(i).sqrt().recip()).filter(|std| std.is_finite());
                state[i] = problem.prior.mean[i] + std.map_or(0.0, |std| std * simulator.normal());
            }
            Ok(())
        })?;
        for k in 0..problem.steps() - 1 {
            let ((state, next), mut mean) = (means.flat_mut()[k * n..][..2 * n].split_at_mut(n), vec![0.0; n]);
            let noise = moved(&*problem.motion, problem.step(k), state, &mut mean, n)?;
            self.within_limits(problem, k + 1, next, |simulator, next| {
                let (mut rest, item) = (noise.clone(), Item::ProcessNoise { step: k });
                next.copy_from_slice(&mean);
                problem.take_heavy_tails(&mut rest, |loss, spread| space.add(next, simulator.draw_loss(loss), spread));
                let mut stored = space.stored(next);
                simulator.perturb(&mut stored, &rest, space, item).map(|()| space.chart(&stored, next))
            })?;
        }
        let values = self.values_at(problem, &means)?;
        Ok((problem.trajectory(means, None), values))
    }

    /// The regime that leads to each of so many `steps`. It can change only at the `ends` of their runs.
    fn draw_regimes(
        &mut self,
        transitions: &DMatrix<f64>,
        ends: impl IntoIterator<Item = usize>,
        steps: usize,
    ) -> Arc<[u8]> {
        let (mut regime, mut regimes) = (self.generator.random_range(0..transitions.nrows()), Vec::new());
        for end in ends.into_iter().chain([steps]) {
            regimes.resize(end.min(steps), regime as u8);
            let mut left = self.generator.random::<f64>();
            let is_drawn = |share: &f64| {
                left -= share;
                left < 0.0
            };
            regime = transitions.row(regime).iter().position(is_drawn).unwrap_or(regime);
        }
        regimes.into()
    }

    /// Each sensor's measurements of the states `means`.
    pub(crate) fn values_at(&mut self, problem: &Problem, means: &Means) -> Result<Vec<Vec<Vec<f64>>>> {
        if problem.sensors.iter().any(|sensor| sensor.family() == Some(Family::Own)) {
            return Err(Error::Unsupported { what: "a simulation", with: Family::Own.name() });
        }
        let mut slots = Vec::from_iter(
            (0..problem.steps()).flat_map(|k| problem.slots(k..k + 1).iter().map(move |&slot| (slot, k))),
        );
        slots.sort_by_key(|(slot, _)| (slot.sensor, slot.index));
        let mut values = vec![Vec::new(); problem.sensors.len()];
        for (slot, k) in slots {
            let (sensor, reading) = problem.reading(slot, k);
            let mut value = vec![0.0; sensor.size];
            sensor.model.predict(reading, &means[k], &mut value);
            Error::check_finite(slot.prediction(k), &value)?;
            if let Some(density) = &sensor.density {
                let stated = |i: usize| sensor.variance(reading.index, i);
                let moments = Vec::from_iter(
                    (0..density.columns).map(|i| density.moments((reading.index, i), &value, stated(i))),
                );
                let reason = || format!("{} can have no such mean, so bound the state", density.family.name());
                let drawn = density.draw(reading.index, &moments, &mut self.generator);
                value = drawn.ok_or_else(|| Error::InvalidModel { item: slot.prediction(k), reason: reason() })?;
            } else {
                value = sensor.space.stored(&value);
                self.perturb(&mut value, sensor.noise(reading.index), &sensor.space, slot.noise(k))?;
            }
            values[slot.sensor as usize].push(value);
        }
        Ok(values)
    }

    /// Has `draw` write the state of `step` until that keeps within the limits.
    fn within_limits(
        &mut self,
        problem: &Problem,
        step: usize,
        state: &mut [f64],
        mut draw: impl FnMut(&mut Self, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        for _ in 0..MOST_DRAWS {
            draw(self, state)?;
            if problem.allows_state(step, state) {
                return Ok(());
            }
        }
        Err(Error::Infeasible { step })
    }

    fn draw_loss(&mut self, loss: MotionLoss) -> f64 {
        match loss {
            MotionLoss::StudentT(dof) => StudentT::new(dof).map_or(f64::NAN, |own| self.generator.sample(own)),
            MotionLoss::Absolute => self.generator.sample::<f64, _>(Exp1).copysign(self.normal()),
        }
    }

    fn perturb(&mut self, value: &mut [f64], covariance: &[f64], space: &Space, item: Item) -> Result<()> {
        let (n, mut step) = (space.size(), vec![0.0; space.size()]);
        if self.covariance != covariance {
            rank_of(covariance, n, item, &mut Vec::new())?;
            (self.covariance, self.root) = (covariance.to_vec(), semidefinite_root(covariance, n));
        }
        // Plain numbers take each draw as it comes, which decides how a seed's results are rounded.
        let sum = if space.rotations().is_empty() { &mut *value } else { &mut step };
        for j in 0..n {
            let draw = self.normal();
            (j..n).for_each(|i| sum[i] += self.root[i * n + j] * draw);
        }
        let mut chart = space.charted(value);
        space.add(&mut chart, 1.0, &step);
        space.store(&chart, value);
        Ok(())
    }
}

/// Writes the motion's prediction to `next`, and returns its whole noise, whose matrix has this `side`.
fn moved(
    motion: &(impl MotionModel + ?Sized),
    step: Step,
    state: &[f64],
    next: &mut [f64],
    side: usize,
) -> Result<Vec<f64>> {
    motion.predict(step, state, next);
    let checked = Error::check_finite(Item::Motion { step: step.index }, next);
    checked.map_err(|error| motion_fault(motion, step, state, error))?;
    let (mut noise, mut extra) = (vec![0.0; side * side], vec![0.0; side * side]);
    motion.noise(step, &mut MatrixMut::from_rows(&mut noise, side));
    motion.state_noise(step, state, &mut MatrixMut::from_rows(&mut extra, side));
    noise.iter_mut().zip(&extra).for_each(|(noise, extra)| *noise += extra);
    Ok(noise)
}
