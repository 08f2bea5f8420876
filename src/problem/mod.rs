//! Models and data, checked and sorted into steps.

mod bias;
mod builder;
pub(crate) mod chi_squared;
mod constant;
mod covariance;
mod density;
mod extras;
mod jacobian_check;
mod limits;
mod linearity;
mod loss;
mod motion_loss;
mod prior;
mod process_noise;
mod regimes;
mod sensor;
mod series;
mod sparsity;
mod stretch;
mod trajectory;
mod variants;

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use nalgebra::DMatrix;

pub use bias::Bias;
pub use builder::ProblemBuilder;
pub(crate) use chi_squared::is_excessive;
pub use constant::Constant;
pub(crate) use constant::Sharing;
pub use covariance::Covariance;
pub(crate) use density::{Datum, Density, Family};
use extras::Extras;
pub use jacobian_check::JacobianCheck;
pub(crate) use limits::{Limit, Subject};
pub use loss::Loss;
pub use motion_loss::MotionLoss;
pub(crate) use motion_loss::{EXHAUSTED, HeavyTail, student};
pub(crate) use prior::Prior;
pub(crate) use process_noise::ProcessNoise;
pub use sensor::{Sensor, Value};
pub(crate) use sensor::{checked_state, space_of};
pub(crate) use series::{Blocks, Means};
pub(crate) use sparsity::{Groups, Sparsity};
pub use trajectory::Trajectory;
pub(crate) use variants::Fingerprint;

use crate::error::{Error, Item, Result};
pub(crate) use crate::model::rank::{Rank, rank_of, semidefinite_root};
use crate::model::{Adaptation, MotionModel, Reading, Regimes, Space, Step};

/// A smoothing problem: a motion model, sensors with their measurements, and perhaps a prior.
///
/// It has one step for each distinct time stamp. Make one with [`Problem::builder`], and solve it
/// with a [`Smoother`](crate::Smoother).
#[derive(Clone)]
pub struct Problem {
    pub(crate) motion: Arc<dyn MotionModel>,
    /// The size of the chart, in which everything here works.
    pub(crate) n: usize,
    pub(crate) space: Space,
    pub(crate) times: Arc<[f64]>,
    /// In a stretch of a longer log, that log's number for the first step.
    first_step: usize,
    pub(crate) prior: Prior,
    pub(crate) process_noise: ProcessNoise,
    pub(crate) sensors: Arc<[Sensor]>,
    pub(crate) heavy_tails: Arc<[HeavyTail]>,
    pub(crate) limits: Arc<[Limit]>,
    pub(crate) sparsity: Arc<Sparsity>,
    /// All measurements in order of time.
    slots: Arc<[Slot]>,
    /// Where each step's measurements begin in `slots`, and where the last step's end.
    first_slot: Arc<[u32]>,
    /// The number of measured components.
    pub(crate) measured: usize,
    pub(crate) extras: Arc<Extras>,
    /// Components whose values, or whose priors' means, come from a fit to many tracks; and a root of their covariance.
    pub(crate) uncertain: Option<(Vec<usize>, DMatrix<f64>)>,
    pub(crate) regimes: Option<Regimes>,
}

/// A measurement's sensor, and its place in that sensor.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Slot {
    pub sensor: u32,
    pub index: u32,
}

impl Problem {
    /// Starts to describe a problem.
    pub fn builder(motion: impl MotionModel) -> ProblemBuilder {
        ProblemBuilder::new(Arc::new(motion))
    }

    /// The number of components in the state, with four for each rotation. Any constants and biases are among them.
    pub fn state_size(&self) -> usize {
        self.space.stored_size()
    }

    /// The size of steps and covariances: that of the state, with three for each rotation.
    pub fn tangent_size(&self) -> usize {
        self.n
    }

    /// The number of steps, at least one.
    pub fn steps(&self) -> usize {
        self.times.len()
    }

    /// The time of each step, increasing.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The step whose time is exactly `time`.
    pub fn step_at(&self, time: f64) -> Option<usize> {
        let step = self.times.partition_point(|&t| t < time);
        (self.times.get(step) == Some(&time)).then_some(step)
    }

    /// The components that are angles, counted as in a covariance.
    pub fn angles(&self) -> &[usize] {
        self.space.angles()
    }

    /// The number that models know a step by.
    #[inline(always)]
    pub(crate) fn step_number(&self, index: usize) -> usize {
        self.first_step + index
    }

    #[inline(always)]
    pub(crate) fn step(&self, index: usize) -> Step {
        Step::new(self.step_number(index), self.times[index], self.times[index + 1] - self.times[index])
    }

    /// The measurements made during `steps`.
    #[inline(always)]
    pub(crate) fn slots(&self, steps: Range<usize>) -> &[Slot] {
        &self.slots[self.first_slot[steps.start] as usize..self.first_slot[steps.end] as usize]
    }

    /// All the measurements, and where each step's begin among them and the last step's end.
    #[inline(always)]
    pub(crate) fn slot_table(&self) -> (&[Slot], &[u32]) {
        (&self.slots, &self.first_slot)
    }

    #[inline(always)]
    pub(crate) fn reading(&self, slot: Slot, step: usize) -> (&Sensor, Reading) {
        (&self.sensors[slot.sensor as usize], Reading::new(slot.index as usize, self.times[step]))
    }

    pub(crate) fn trajectory(&self, means: Means, covariances: Option<Blocks>) -> Trajectory {
        Trajectory::from_chart(self.space.clone(), means, covariances)
    }

    /// Whether the models are affine. Wrapping an angle is not, and neither is noise that depends on the state.
    pub(crate) fn has_linear_models(&self) -> bool {
        let is_linear = |sensor: &Sensor| {
            sensor.model.is_linear() && sensor.space.is_flat() && !sensor.family().is_some_and(Family::has_free_scale)
        };
        self.motion.is_linear()
            && self.space.is_flat()
            && !self.process_noise.depends_on_state
            && self.sensors.iter().all(is_linear)
    }

    pub(crate) fn has_linear_sensors(&self) -> bool {
        self.sensors.iter().all(|sensor| sensor.model.is_linear())
    }

    pub(crate) fn has_convex_losses(&self) -> bool {
        self.sensors.iter().all(Sensor::is_convex)
    }

    pub(crate) fn has_robust_loss(&self) -> bool {
        self.sensors.iter().any(|sensor| sensor.loss != Loss::Squared)
    }

    pub(crate) fn has_densities(&self) -> bool {
        self.sensors.iter().any(|sensor| sensor.density.is_some())
    }

    pub(crate) fn has_absolute_loss(&self) -> bool {
        self.heavy_tails.iter().any(|tail| tail.loss == MotionLoss::Absolute)
    }

    /// Whether some term has a corner: a bound, an inequality or an absolute value.
    pub(crate) fn has_kinks(&self) -> bool {
        !self.limits.is_empty() || self.has_absolute_loss()
    }

    /// Whether the motion has a loss under which it may jump, so that the cost has many minima.
    pub(crate) fn can_jump(&self) -> bool {
        self.heavy_tails.iter().any(|tail| tail.loss != MotionLoss::Absolute)
    }

    /// What it has beyond Gaussian noise and robust losses on that, as a message names it.
    pub(crate) fn beyond_gaussian(&self) -> Option<&'static str> {
        let density = self.sensors.iter().find_map(Sensor::family).map(Family::name);
        let tail = self.heavy_tails.first().map(|_| "a loss on the motion");
        density.or(tail).or(self.limits.first().map(|_| "bounds or inequalities"))
    }

    /// Whether the cost is quadratic apart from its kinks, so that one step from anywhere reaches its minimum.
    pub(crate) fn is_piecewise_quadratic(&self) -> bool {
        self.has_linear_models() && !self.has_robust_loss() && !self.has_densities() && !self.can_jump()
    }

    /// Whether the cost is quadratic, so that one linear solve finds its minimum.
    pub(crate) fn is_quadratic(&self) -> bool {
        self.is_piecewise_quadratic() && !self.has_kinks()
    }

    pub(crate) fn has_singular_noise(&self) -> bool {
        self.process_noise.singular
            || self.prior.singular
            || !self.prior.held.is_empty()
            || self.sensors.iter().any(|sensor| sensor.singular)
    }

    /// What stands in for a smaller standard deviation about `states`, where singular noise can make one zero. A small
    /// share of it is still more than their rounding.
    pub(crate) fn least_deviation(&self, states: &[f64]) -> f64 {
        let size = || states.iter().fold(1e-100_f64, |size, entry| size.max(entry.abs()));
        if self.has_singular_noise() { 1e-7 * size() } else { 0.0 }
    }

    /// Rows of the stacked residual, less unknowns.
    pub(crate) fn degrees_of_freedom(&self) -> f64 {
        (self.measured + self.prior.known.len() + self.prior.held.len()) as f64 - self.n as f64
    }

    /// Checks that `trajectory` has one state of the right size for each step.
    pub(crate) fn check_fits(&self, trajectory: &Trajectory) -> Result<()> {
        Error::check_size(Item::Trajectory, self.steps(), trajectory.steps())?;
        Error::check_size(Item::Mean { step: 0 }, self.state_size(), trajectory.state_size())?;
        trajectory.check_suits(&self.space)
    }

    /// The means of a trajectory that fits, in the chart.
    pub(crate) fn charted<'a>(&self, trajectory: &'a Trajectory) -> Cow<'a, Means> {
        match self.space.rotations() {
            [] => Cow::Borrowed(&trajectory.means),
            _ => Cow::Owned(Means::from_flat(
                self.n,
                trajectory.means().flat_map(|state| self.space.charted(state)).collect(),
            )),
        }
    }

    /// This problem with its motion model prepared anew, if that was prepared too far from `means`.
    pub(crate) fn adapted_to(&self, means: &Means) -> Option<Self> {
        // Only the inertial model prepares.
        let stored = (!self.space.rotations().is_empty()).then(|| self.trajectory(means.clone(), None).means)?;
        let motion = self.motion.adapted(Adaptation { states: Some(stored.flat()), ..Adaptation::to(&self.times) })?;
        Some(Self { motion, ..self.clone() })
    }
}

impl Slot {
    pub fn prediction(self, step: usize) -> Item {
        Item::Prediction { sensor: self.sensor as usize, index: self.index as usize, step }
    }

    pub fn noise(self, step: usize) -> Item {
        Item::MeasurementNoise { sensor: self.sensor as usize, index: self.index as usize, step }
    }
}

impl fmt::Debug for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Problem")
            .field("state_size", &self.state_size())
            .field("steps", &self.steps())
            .field("sensors", &self.sensors)
            .finish_non_exhaustive()
    }
}
