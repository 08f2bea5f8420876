//! Collects the parts of a problem, checks them and merges their time stamps.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use super::sensor::{checked_state, space_of};
use super::{Constant, Covariance, Extras, MotionLoss, Prior, Problem, ProcessNoise, Sensor, Slot, Sparsity, limits};
use crate::error::{Error, Item, Result};
use crate::model::{Adaptation, MotionModel, SensorModel, charted, confined};

/// A [`Problem`] being described.
#[derive(Clone)]
#[must_use]
pub struct ProblemBuilder {
    motion: Arc<dyn MotionModel>,
    mean: Option<Vec<f64>>,
    covariance: Option<Covariance>,
    guess: Option<Vec<f64>>,
    constants: Vec<Constant>,
    sensors: Vec<Sensor>,
    times: Vec<f64>,
    losses: Vec<(MotionLoss, Vec<usize>)>,
    bounds: [Option<Vec<f64>>; 2],
    inequalities: Vec<Arc<dyn SensorModel>>,
}

impl ProblemBuilder {
    pub(super) fn new(motion: Arc<dyn MotionModel>) -> Self {
        Self {
            motion,
            mean: None,
            covariance: None,
            guess: None,
            constants: Vec::new(),
            sensors: Vec::new(),
            times: Vec::new(),
            losses: Vec::new(),
            bounds: [None, None],
            inequalities: Vec::new(),
        }
    }

    /// Sets what is known of the state at the first time stamp. Without it, nothing is, apart from
    /// what the motion model [knows itself](MotionModel::first_variance).
    ///
    /// An infinite variance leaves one component without a prior; its mean is then only a guess.
    /// It is of the motion's own state: constants and biases have their own.
    pub fn prior(mut self, mean: impl AsRef<[f64]>, covariance: Covariance) -> Self {
        self.mean = Some(mean.as_ref().to_vec());
        self.covariance = Some(covariance);
        self
    }

    /// Says where to start looking for the components of the first state that have no prior. It adds
    /// nothing to the cost, and of two minima that are equally good, the one nearer to it is chosen. Without it, or where a
    /// model is not finite there, the solver finds a guess from the first measurements.
    pub fn first_guess(mut self, state: impl AsRef<[f64]>) -> Self {
        self.guess = Some(state.as_ref().to_vec());
        self
    }

    /// Adds an unknown constant.
    pub fn constant(mut self, constant: Constant) -> Self {
        self.constants.push(constant);
        self
    }

    /// Adds a sensor. Errors and residuals number the sensors from zero, in the order added.
    pub fn sensor(mut self, sensor: Sensor) -> Self {
        self.sensors.push(sensor);
        self
    }

    /// Adds times at which an estimate is wanted, whether or not anything was measured then.
    pub fn times(mut self, times: impl IntoIterator<Item = f64>) -> Self {
        self.times.extend(times);
        self
    }

    /// Gives the process noise of some `components`, counted as in a covariance, a density with heavy tails. The
    /// motion's own noise sets its scale.
    ///
    /// The noise of any other component stays Gaussian, given theirs. So a loss on a velocity lets the position follow.
    pub fn motion_loss(mut self, loss: MotionLoss, components: impl IntoIterator<Item = usize>) -> Self {
        self.losses.push((loss, components.into_iter().collect()));
        self
    }

    /// Sets the least value of each component at every step, which may be infinite. The list is of the motion's own state,
    /// or of that and the constants. No model that is not linear is evaluated outside the bounds.
    pub fn lower(mut self, bounds: impl AsRef<[f64]>) -> Self {
        self.bounds[0] = Some(bounds.as_ref().to_vec());
        self
    }

    /// Sets the greatest values, as [`lower`](Self::lower) does the least.
    pub fn upper(mut self, bounds: impl AsRef<[f64]>) -> Self {
        self.bounds[1] = Some(bounds.as_ref().to_vec());
        self
    }

    /// Keeps every value of `margin` at zero or above, at every step. The index of its readings is that of the step.
    pub fn inequality(mut self, margin: impl SensorModel) -> Self {
        self.inequalities.push(Arc::new(margin));
        self
    }

    /// Checks everything, and makes one step for each distinct time stamp.
    ///
    /// # Errors
    /// [`Error::NoSteps`], or an error that names the item whose size, values, covariance or
    /// parameters are invalid.
    pub fn build(self) -> Result<Problem> {
        let Self {
            mut motion,
            mean,
            covariance,
            guess,
            constants,
            mut sensors,
            mut times,
            losses,
            bounds,
            inequalities,
        } = self;
        motion.validate().map_err(|reason| Error::InvalidModel { item: Item::MotionModel, reason })?;
        let space_of =
            |own: &dyn MotionModel| space_of(Item::MotionModel, own.state_size(), own.angles(), own.rotations());
        let space = space_of(&*motion)?;
        let (n, regimes) = (space.size(), motion.regimes());
        let steady = |i: usize| motion.first_variance(i).filter(|&variance| variance > 0.0).unwrap_or(f64::INFINITY);
        let covariance = covariance.unwrap_or_else(|| Covariance::variances(Vec::from_iter((0..n).map(steady))));
        let mean = mean.map_or(Ok(vec![0.0; n]), |mean| checked_state(&space, &mean, Item::PriorMean))?;
        let mut prior = Prior::new(mean, &covariance)?;
        if let Some(guess) = guess {
            prior.guess(&space, &checked_state(&space, &guess, Item::Mean { step: 0 })?);
        }

        let visible = motion.state_size() + constants.iter().filter(|constant| constant.place.is_none()).count();
        let bounds = limits::paired(bounds, motion.state_size(), visible)?;
        motion = confined::motion(motion, &bounds);
        for (sensor, own) in sensors.iter_mut().enumerate() {
            let item = Item::SensorModel { sensor };
            own.prepare(visible, &bounds).map_err(|reason| Error::InvalidModel { item, reason })?;
        }
        let extras = Extras::new(&mut motion, constants, &mut sensors)?;
        let space = space_of(&*motion)?;
        for i in n..space.size() {
            prior.mean.push(0.0);
            prior.replace(i, 0.0, motion.first_variance(i).unwrap_or(f64::INFINITY));
        }

        times.extend(motion.times());
        let is_padded = !times.is_empty() || motion.longest_step().is_finite();
        let measured = is_padded.then(|| merge_times(Vec::new(), &sensors).ok()).flatten();
        let times = subdivided(merge_times(times, &sensors)?, motion.longest_step());
        let motion = charted::motion(
            motion.adapted(Adaptation { measured: measured.as_deref(), ..Adaptation::to(&times) }).unwrap_or(motion),
            &space,
        );
        let mut measured = 0;
        for (index, sensor) in sensors.iter_mut().enumerate() {
            measured += sensor.validate(index, &space, &times)?;
        }
        let (slots, first_slot) = sort_into_steps(&mut sensors, &times);
        let mut problem = Problem {
            motion,
            n: space.size(),
            space,
            times: times.into(),
            prior,
            process_noise: ProcessNoise::default(),
            extras: Arc::new(extras),
            uncertain: None,
            regimes,
            first_step: 0,
            sensors: sensors.into(),
            slots: slots.into(),
            first_slot: first_slot.into(),
            measured,
            heavy_tails: Arc::default(),
            limits: Arc::default(),
            sparsity: Arc::default(),
        };
        for (constant, i) in problem.clone().constants() {
            problem.prior.replace(i, constant.guess, constant.std.powi(2));
        }
        problem.process_noise = ProcessNoise::new(&*problem.motion, &problem.times, &problem.prior.mean)?;
        problem.heavy_tails = problem.heavy_tails_of(&losses)?.into();
        problem.limits = problem.limits_of(&bounds, inequalities)?.into();
        problem.check_regimes()?;
        problem.check_constants()?;
        problem.check_linearity()?;
        problem.limits = problem.limits.iter().cloned().chain(problem.edges()).collect();
        Ok(Problem { sparsity: Arc::new(Sparsity::of(&problem)), ..problem })
    }
}

impl Problem {
    /// With further steps, without measurements, at those of `times` that lie after the last.
    pub(crate) fn extended(&self, times: &[f64]) -> Result<Cow<'_, Self>> {
        let (last, asked) = (self.times[self.steps() - 1], merge_times([times, &self.times[..1]].concat(), &[])?);
        let end = asked[asked.len() - 1];
        if end <= last {
            return Ok(Cow::Borrowed(self));
        }
        let later = asked.into_iter().chain(self.motion.times()).filter(|time| (last..=end).contains(time));
        let later = subdivided(merge_times(later.chain([last]).collect(), &[])?, self.motion.longest_step());
        let times: Arc<[f64]> = self.times.iter().chain(&later[1..]).copied().collect();
        let motion = self.motion.adapted(Adaptation::to(&times)).unwrap_or(self.motion.clone());
        let unmeasured = std::iter::repeat_n(&self.first_slot[self.steps()], later.len() - 1);
        let (first_slot, process_noise) = (
            self.first_slot.iter().chain(unmeasured).copied().collect(),
            ProcessNoise::new(&*motion, &times, &self.prior.mean)?,
        );
        let problem = Self { motion, times, first_slot, process_noise, ..self.clone() };
        Ok(Cow::Owned(Self { sparsity: Arc::new(Sparsity::of(&problem)), ..problem }))
    }
}

fn merge_times(mut times: Vec<f64>, sensors: &[Sensor]) -> Result<Vec<f64>> {
    let first_bad = |times: &[f64]| times.iter().position(|time| !time.is_finite());
    if let Some(index) = first_bad(&times) {
        return Err(Error::NotFinite { item: Item::Time { index } });
    }
    for (sensor, Sensor { times: own, .. }) in sensors.iter().enumerate() {
        if let Some(index) = first_bad(own) {
            return Err(Error::NotFinite { item: Item::MeasurementTime { sensor, index } });
        }
        times.extend_from_slice(own);
    }
    let count = times.len() as f64;
    Error::check_option(count < f64::from(u32::MAX), "number of time stamps", count, "below 2³²")?;
    // The stable sort merges logs that are already in order in linear time.
    times.sort_by(f64::total_cmp);
    times.dedup();
    times.shrink_to_fit();
    if times.is_empty() { Err(Error::NoSteps) } else { Ok(times) }
}

fn subdivided(times: Vec<f64>, longest: f64) -> Vec<f64> {
    const MOST_PARTS: f64 = 1000.0;
    if !times.windows(2).any(|pair| pair[1] - pair[0] > longest) {
        return times;
    }
    let parts = |pair: &[f64]| {
        let (from, length) = (pair[0], pair[1] - pair[0]);
        let count = (length / longest).ceil().clamp(1.0, MOST_PARTS);
        (0..count as u32).map(move |part| from + length * f64::from(part) / count)
    };
    let mut cut = Vec::from_iter(times.windows(2).flat_map(parts).chain(times.last().copied()));
    cut.dedup();
    cut
}

/// Orders all measurements by step, keeping the order given within a step.
fn sort_into_steps(sensors: &mut [Sensor], times: &[f64]) -> (Vec<Slot>, Vec<u32>) {
    let steps_of = |sensor: &mut Sensor| -> Vec<u32> {
        let mut next = 0;
        let step_of = |time: f64| {
            let step = if times.get(next) == Some(&time) { next } else { times.partition_point(|&t| t < time) };
            next = step + 1;
            step as u32
        };
        std::mem::take(&mut sensor.times).into_iter().map(step_of).collect()
    };
    let steps: Vec<Vec<u32>> = sensors.iter_mut().map(steps_of).collect();
    let mut first_slot = vec![0_u32; times.len() + 1];
    for &step in steps.iter().flatten() {
        first_slot[step as usize + 1] += 1;
    }
    for step in 0..times.len() {
        first_slot[step + 1] += first_slot[step];
    }
    let mut slots = vec![Slot::default(); first_slot[times.len()] as usize];
    let mut next_slot = first_slot.clone();
    for (sensor, steps) in (0..).zip(&steps) {
        for (index, &step) in (0..).zip(steps) {
            slots[next_slot[step as usize] as usize] = Slot { sensor, index };
            next_slot[step as usize] += 1;
        }
    }
    (slots, first_slot)
}

impl fmt::Debug for ProblemBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProblemBuilder").field("sensors", &self.sensors).finish_non_exhaustive()
    }
}
