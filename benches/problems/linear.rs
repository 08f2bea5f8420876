//! Linear problems with steps of one second and unit measurement noise.

use retrodict::model::{MatrixMut, MotionModel, SensorModel, Step};
use retrodict::models::{ConstantVelocity, LinearMotion, LinearSensor, Position};
use retrodict::nalgebra::DMatrix;
use retrodict::{Covariance, Problem, Result, Sensor, Simulator};

/// A problem, together with the matrices and measurements that a peer needs to solve it too.
///
/// One step *before* the first measurement the state is N(0, I), because a Kalman filter's step
/// begins with a prediction.
pub struct LinearLog {
    pub problem: Problem,
    pub transition: DMatrix<f64>,
    pub process_noise: DMatrix<f64>,
    pub observation: DMatrix<f64>,
    pub measurements: Vec<Vec<f64>>,
}

impl LinearLog {
    /// A stable random model in which F, Q and H have no zeros. It measures half as many
    /// components as the state has, rounded down.
    pub fn dense(state_size: usize, steps: usize) -> Result<Self> {
        let (n, mut simulator) = (state_size, Simulator::new(1));
        let mut random = |rows| DMatrix::from_fn(rows, n, |_, _| simulator.normal() / (n as f64).sqrt());
        let (transition, root, observation) = (random(n).qr().q() * 0.95, random(n), random(n / 2));
        let noise = (&root * root.transpose() + DMatrix::identity(n, n)).symmetric_part() * 0.05;
        let motion = LinearMotion::new(&transition, Covariance::matrix(&noise));
        Self::simulate(motion, LinearSensor::new(&observation), observation, steps)
    }

    /// Constant velocity in a plane, with the position measured.
    pub fn constant_velocity(steps: usize) -> Result<Self> {
        Self::simulate(ConstantVelocity::new(2, 0.01), Position::new(2), DMatrix::identity(2, 4), steps)
    }

    fn simulate(
        motion: impl MotionModel,
        sensor: impl SensorModel,
        observation: DMatrix<f64>,
        steps: usize,
    ) -> Result<Self> {
        let (n, step) = (motion.state_size(), Step::new(0, 0.0, 1.0));
        let (origin, mut transition, mut noise) = (vec![0.0; n], vec![0.0; n * n], vec![0.0; n * n]);
        motion.linearize(step, &origin, &mut origin.clone(), &mut MatrixMut::from_rows(&mut transition, n));
        motion.noise(step, &mut MatrixMut::from_rows(&mut noise, n));
        let [transition, process_noise] = [transition, noise].map(|rows| DMatrix::from_row_slice(n, n, &rows));
        let prior = Covariance::matrix(&(&transition * transition.transpose() + &process_noise).symmetric_part());

        let times: Vec<f64> = (0..steps).map(|k| k as f64).collect();
        let (mut simulator, unit) = (Simulator::new(2), Covariance::std(vec![1.0; sensor.size()]));
        let first = simulator.draw(&origin, &prior)?;
        let truth = simulator.track(&motion, first, &times)?;
        let measurements = simulator.measurements(&sensor, &unit, &times, &truth)?;
        let sensor = Sensor::new(sensor, unit).measurements(times.into_iter().zip(&measurements));
        let problem = Problem::builder(motion).prior(origin, prior).sensor(sensor).build()?;
        Ok(Self { problem, transition, process_noise, observation, measurements })
    }
}
