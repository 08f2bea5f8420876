//! Simulated problems with their truth.

#![allow(dead_code, reason = "each program uses some of them")]

use retrodict::Result;
use retrodict::model::MotionModel;
use retrodict::prelude::*;

pub const STATIONS: [[f64; 2]; 2] = [[-1.5, 0.5], [1.0, 1.0]];
const DT: f64 = 0.01;
const TURN_MEAN: [f64; 5] = [0.0, 0.0, 1.0, 0.0, 0.0];
const TURN_VARIANCES: [f64; 5] = [0.1, 0.1, 1.0, 1.0, 1.0];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Setup {
    /// The paper's first experiment: a turning target and two noisy bearings.
    Constant,
    /// Its second: every fiftieth step has one precise bearing instead.
    Varying,
    /// The first, with the track drawn from the prior and the process noise.
    Sampled,
    /// The first, over 5,000 steps.
    Long,
    /// The scalar growth model with a quadratic sensor, which cannot see the sign.
    Growth,
    /// Constant velocity, with ranges to three beacons that answer in turn.
    RangeOnly,
}

pub struct Trial {
    pub problem: Problem,
    pub truth: Trajectory,
    /// The components that are scored.
    scored: &'static [usize],
}

#[derive(Clone, Copy)]
pub struct Score {
    pub rmse: f64,
    pub nees: f64,
    /// Whether the NEES is above five times its expected value: 20 on the turn problem.
    pub lost: bool,
}

impl Trial {
    pub fn new(problem: Problem, truth: Trajectory, scored: &'static [usize]) -> Self {
        Self { problem, truth, scored }
    }

    pub fn score(&self, estimate: &Trajectory) -> Result<Score> {
        let nees = nees(estimate, &self.truth, self.scored)?;
        Ok(Score { rmse: rmse(estimate, &self.truth, self.scored)?, nees, lost: nees > 5.0 * self.scored.len() as f64 })
    }

    /// Whether `solution` keeps the track. Its error bars must cover the truth, and since wider ones would do that too,
    /// its error must be within three standard deviations of the solve `from_truth`, in the root mean square.
    pub fn is_kept(&self, solution: &Result<Solution>, from_truth: &Result<Solution>) -> bool {
        let (Ok(solution), Ok(from_truth)) = (solution, from_truth) else { return false };
        let steps = self.problem.steps();
        let squared_error = |&i: &usize| {
            let variance: f64 = (0..steps).filter_map(|k| from_truth.std(k, i)).map(|std| std * std).sum();
            rmse(solution.trajectory(), &self.truth, &[i])
                .map_or(f64::NAN, |error| error * error * steps as f64 / variance)
        };
        self.score(solution.trajectory()).is_ok_and(|score| !score.lost)
            && self.scored.iter().map(squared_error).sum::<f64>() < 9.0 * self.scored.len() as f64
    }

    /// The default solve, started at the truth and the covariances there.
    pub fn solve_from_truth(&self) -> Result<Solution> {
        let smoother = || Smoother::new().parallel(false);
        let at_truth = smoother().method(Method::Ieks).start(Start::Given(self.truth.clone())).max_iterations(0);
        smoother().start(Start::Given(at_truth.smooth(&self.problem)?.into_trajectory())).smooth(&self.problem)
    }
}

/// The mean and its standard error.
pub fn mean_and_error(values: impl ExactSizeIterator<Item = f64> + Clone) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.clone().sum::<f64>() / count;
    (mean, (values.map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0) / count).sqrt())
}

impl Setup {
    pub fn trial(self, seed: u64) -> Result<Trial> {
        let mut simulator = Simulator::new(seed);
        match self {
            Self::Growth => growth(&mut simulator),
            Self::RangeOnly => range_only(&mut simulator),
            _ => self.turn(&mut simulator),
        }
    }

    /// Ten iterations as the paper runs them: from zeros with varying sensors, and otherwise with
    /// the non-iterated smoother as the first.
    pub fn paper_smoother(self, method: Method, problem: &Problem) -> Result<Smoother> {
        let smoother = Smoother::paper(method).parallel(false);
        Ok(match self {
            Self::Varying => {
                smoother.start(Start::Given(Trajectory::new(vec![[0.0; 5]; problem.steps()])?)).max_iterations(10)
            }
            _ => smoother.max_iterations(9),
        })
    }

    fn turn(self, simulator: &mut Simulator) -> Result<Trial> {
        let times: Vec<f64> = (0..if self == Self::Long { 5000 } else { 500 }).map(|k| DT * f64::from(k)).collect();
        let (motion, prior) = (CoordinatedTurn::new(0.01, 10.0), Covariance::variances(TURN_VARIANCES));
        let truth = if self == Self::Sampled {
            let first = simulator.draw(TURN_MEAN, &prior)?;
            simulator.track(&motion, first, &times)?
        } else {
            // The generator behind the paper's figures: only the turn rate wanders, by 0.1 a step.
            let mut next = [0.0, 0.0, 1.0, 0.0, 1.0];
            Trajectory::new(times.iter().enumerate().map(|(k, &time)| {
                next[4] += 0.1 * simulator.normal();
                let state = next;
                motion.predict(Step::new(k, time, DT), &state, &mut next);
                state
            }))?
        };
        let mut builder = Problem::builder(motion).prior(TURN_MEAN, prior);
        for station in STATIONS {
            let (model, usual, precise) =
                (Bearing::from_station(station), Covariance::std([0.5]), Covariance::std([0.025]));
            let (rough, fine) = (
                simulator.measurements(&model, &usual, &times, &truth)?,
                simulator.measurements(&model, &precise, &times, &truth)?,
            );
            let mut sensor = Sensor::new(model, usual);
            for (k, &time) in times.iter().enumerate() {
                if self != Self::Varying || (k + 1) % 50 != 0 {
                    sensor.push(time, &rough[k]);
                } else if station == STATIONS[1] {
                    sensor.push_with_noise(time, &fine[k], &precise);
                }
            }
            builder = builder.sensor(sensor);
        }
        Ok(Trial { problem: builder.build()?, truth, scored: &[0, 1, 2, 3] })
    }
}

fn growth(simulator: &mut Simulator) -> Result<Trial> {
    let (times, prior): (Vec<f64>, _) = ((1..=50).map(f64::from).collect(), Covariance::variances([4.0]));
    let motion = MotionFn::new(
        |step, [x]| [0.9 * x + 10.0 * x / (1.0 + x * x) + 8.0 * (1.2 * step.time).cos()],
        |_| matrix![1.0],
    )
    .with_jacobian(|_, [x]| matrix![0.9 + 10.0 * (1.0 - x * x) / (1.0 + x * x).powi(2)]);
    let first = simulator.draw([5.0], &prior)?;
    let truth = simulator.track(&motion, first, &times)?;
    let model = SensorFn::new(|_, [x]| [x * x / 20.0]).with_jacobian(|_, [x]| matrix![x / 10.0]);
    let sensor = simulator.sensor(model, Covariance::std([1.0]), &times, &truth)?;
    Ok(Trial { problem: Problem::builder(motion).prior([5.0], prior).sensor(sensor).build()?, truth, scored: &[0] })
}

fn range_only(simulator: &mut Simulator) -> Result<Trial> {
    let times: Vec<f64> = (0..200).map(|k| 0.5 * f64::from(k)).collect();
    let (motion, mean, prior) = (ConstantVelocity::new(2, 0.02), [0.0; 4], Covariance::std([15.0, 15.0, 1.0, 1.0]));
    let first = simulator.draw(mean, &prior)?;
    let truth = simulator.track(&motion, first, &times)?;
    // Nearly in line, so that the track's mirror image fits almost as well.
    let beacons = Beacons::per_measurement([[-20.0, 1.0], [2.0, 4.0], [20.0, -1.0]].iter().cycle().take(times.len()));
    let sensor = simulator.sensor(Range::new(beacons), Covariance::std([1.0]), &times, &truth)?;
    Ok(Trial {
        problem: Problem::builder(motion).prior(mean, prior).sensor(sensor).build()?,
        truth,
        scored: &[0, 1, 2, 3],
    })
}
