//! Linear problems with unit measurement noise.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use retrodict::model::{MatrixMut, MotionModel, SensorModel, Step};
use retrodict::models::{ConstantVelocity, LinearMotion, LinearSensor, Position};
use retrodict::nalgebra::DMatrix;
use retrodict::{Covariance, Problem, Result, Sensor, Simulator};

/// When the sensor reads, and whether anything is lost.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sampling {
    /// Every second, with every value.
    Regular,
    /// After 0.2 to 1.8 seconds. Each value is missing with a probability of one fifth.
    Irregular,
}

impl Sampling {
    pub const BOTH: [Self; 2] = [Self::Regular, Self::Irregular];

    pub fn name(self) -> &'static str {
        match self {
            Self::Regular => "regular",
            Self::Irregular => "irregular",
        }
    }
}

/// A problem, together with the model and measurements that a peer needs to solve it too.
///
/// One second *before* the first measurement the state is N(0, I), because a Kalman filter's step
/// begins with a prediction.
pub struct LinearLog {
    pub problem: Problem,
    pub sampling: Sampling,
    pub observation: DMatrix<f64>,
    pub times: Vec<f64>,
    pub measurements: Vec<Vec<Option<f64>>>,
    motion: Box<dyn MotionModel>,
}

impl LinearLog {
    /// A stable random model in which F, Q and H have no zeros. It measures half as many
    /// components as the state has, rounded down. F and Q do not depend on the length of a step.
    pub fn dense(state_size: usize, steps: usize, sampling: Sampling) -> Result<Self> {
        let (n, mut simulator) = (state_size, Simulator::new(1));
        let mut random = |rows| DMatrix::from_fn(rows, n, |_, _| simulator.normal() / (n as f64).sqrt());
        let (transition, root, observation) = (random(n).qr().q() * 0.95, random(n), random(n / 2));
        let noise = (&root * root.transpose() + DMatrix::identity(n, n)).symmetric_part() * 0.05;
        let motion = LinearMotion::new(&transition, Covariance::matrix(&noise));
        Self::simulate(motion, LinearSensor::new(&observation), observation, steps, sampling)
    }

    /// Constant velocity in a plane, with the position measured.
    pub fn constant_velocity(steps: usize, sampling: Sampling) -> Result<Self> {
        Self::simulate(ConstantVelocity::new(2, 0.01), Position::new(2), DMatrix::identity(2, 4), steps, sampling)
    }

    /// F and Q of a step of `dt` seconds.
    pub fn matrices(&self, dt: f64) -> [DMatrix<f64>; 2] {
        matrices(&*self.motion, dt)
    }

    fn simulate(
        motion: impl MotionModel + Clone,
        sensor: impl SensorModel,
        observation: DMatrix<f64>,
        steps: usize,
        sampling: Sampling,
    ) -> Result<Self> {
        let (origin, [transition, noise]) = (vec![0.0; motion.state_size()], matrices(&motion, 1.0));
        let prior = Covariance::matrix(&(&transition * transition.transpose() + noise).symmetric_part());

        let (mut random, irregular) = (Xoshiro256PlusPlus::seed_from_u64(3), sampling == Sampling::Irregular);
        let next = |time: &f64| Some(time + if irregular { random.random_range(0.2..1.8) } else { 1.0 });
        let times: Vec<f64> = std::iter::successors(Some(0.0), next).take(steps).collect();
        let (mut simulator, unit) = (Simulator::new(2), Covariance::std(vec![1.0; sensor.size()]));
        let first = simulator.draw(&origin, &prior)?;
        let truth = simulator.track(&motion, first, &times)?;
        let mut unless_lost = |value: &f64| (!irregular || random.random_bool(0.8)).then_some(*value);
        let measurements = simulator.measurements(&sensor, &unit, &times, &truth)?;
        let measurements =
            Vec::from_iter(measurements.iter().map(|row| Vec::from_iter(row.iter().map(&mut unless_lost))));
        let sensor = Sensor::new(sensor, unit).measurements(times.iter().copied().zip(&measurements));
        let problem = Problem::builder(motion.clone()).prior(origin, prior).sensor(sensor).build()?;
        Ok(Self { problem, sampling, observation, times, measurements, motion: Box::new(motion) })
    }
}

fn matrices(motion: &dyn MotionModel, dt: f64) -> [DMatrix<f64>; 2] {
    let (n, step) = (motion.state_size(), Step::new(0, 0.0, dt));
    let (origin, mut transition, mut noise) = (vec![0.0; n], vec![0.0; n * n], vec![0.0; n * n]);
    motion.linearize(step, &origin, &mut origin.clone(), &mut MatrixMut::from_rows(&mut transition, n));
    motion.noise(step, &mut MatrixMut::from_rows(&mut noise, n));
    [transition, noise].map(|rows| DMatrix::from_row_slice(n, n, &rows))
}
