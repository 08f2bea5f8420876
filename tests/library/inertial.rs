//! Inertial navigation, on flights whose samples come from a formula and not from the model.

use std::ops::Range;

use rayon::prelude::*;
use retrodict::model::Rotation;
use retrodict::models::{Antenna, WrongUnit};
use retrodict::prelude::*;

const GRAVITY: f64 = 9.806_65;
const RATE: f64 = 100.0;
const LEVER_ARM: [f64; 3] = [0.5, -0.2, 0.3];
const NAVIGATION: [usize; 9] = [0, 1, 2, 3, 4, 5, 6, 7, 8];

#[derive(Clone, Copy)]
struct Flight {
    seed: u64,
    seconds: f64,
    /// It stands still until then.
    rest: f64,
    heading: f64,
    mounting: Rotation,
}

impl Flight {
    fn new(seed: u64) -> Self {
        let mut simulator = Simulator::new(seed + 1000);
        let mounting = Rotation::from_vector([(); 3].map(|()| 2.0 * simulator.normal()));
        Self { seed, seconds: 40.0, rest: -10.0, heading: 3.0 * simulator.normal(), mounting }
    }

    /// It rolls over fully every 13 s, and turns about once in 20.
    fn pose(&self, time: f64) -> ([f64; 3], Rotation) {
        let moving = (time - self.rest).max(0.0);
        let s = moving.powi(4) / (8.0 + moving.powi(3));
        let world = Rotation::from_vector([0.0, 0.0, self.heading]);
        let position = [30.0 * (0.3 * s).sin(), 20.0 * (1.0 - (0.4 * s).cos()), 3.0 * (0.7 * s).sin()];
        (
            world.apply(position),
            world * Rotation::from_roll_pitch_yaw([0.5 * s, 0.6 * (0.5 * s).sin(), 0.3 * s]) * self.mounting,
        )
    }

    fn state(&self, time: f64) -> Vec<f64> {
        let [(before, _), (position, attitude), (after, _)] = [-1e-4, 0.0, 1e-4].map(|step| self.pose(time + step));
        [&position[..], &[0, 1, 2].map(|i| (after[i] - before[i]) / 2e-4), &attitude.to_quaternion()].concat()
    }

    /// With noise and biases that turn with the mounting, and stamps that jitter.
    fn samples(&self) -> Vec<(f64, [f64; 6])> {
        let mut simulator = Simulator::new(self.seed);
        let biases = [0.2, 0.01].map(|std| [(); 3].map(|()| std * simulator.normal()));
        let sample = |k: u32| {
            let time = (f64::from(k) + 0.1 * simulator.normal()) / RATE - 0.5;
            let [before, here, after] = [-1e-3, 0.0, 1e-3].map(|step| self.pose(time + step));
            let force = [0, 1, 2].map(|i| (after.0[i] - 2.0 * here.0[i] + before.0[i]) / 1e-6 + [0.0, 0.0, GRAVITY][i]);
            let exact =
                [here.1.inverse().apply(force), (before.1.inverse() * after.1).to_vector().map(|angle| angle / 2e-3)];
            let errors = [0, 1].map(|which| {
                self.mounting
                    .inverse()
                    .apply(biases[which].map(|bias| bias + [0.01, 0.001][which] * RATE.sqrt() * simulator.normal()))
            });
            (time, std::array::from_fn(|i| exact[i / 3][i % 3] + errors[i / 3][i % 3]))
        };
        (0..((self.seconds + 1.0) * RATE) as u32).map(sample).collect()
    }

    fn motion(&self, lost: Range<f64>) -> Inertial {
        let noise = ImuNoise::new(0.01, 0.001).bias_walks(1e-4, 1e-5);
        Inertial::new(self.samples().into_iter().filter(|(time, _)| !lost.contains(time)), noise)
    }

    /// A fix each second, but for six of them.
    fn problem(&self, motion: Inertial, times: &[f64]) -> Problem {
        let (mut simulator, world) =
            (Simulator::new(self.seed + 2000), Rotation::from_vector([0.0, 0.0, self.heading]));
        let lever_arm = self.mounting.inverse().apply(LEVER_ARM);
        let fix = |time: f64| {
            let ((position, attitude), error) =
                (self.pose(time), world.apply([(); 3].map(|()| 0.05 * simulator.normal())));
            (time, [0, 1, 2].map(|i| position[i] + attitude.apply(lever_arm)[i] + error[i]))
        };
        let fixes = (0..=self.seconds as u32).filter(|second| !(20..26).contains(second)).map(f64::from).map(fix);
        let sensor =
            Sensor::new(Antenna::new(lever_arm, Inertial::ATTITUDE), Covariance::std([0.05; 3])).measurements(fixes);
        Problem::builder(motion).sensor(sensor).times(times.iter().copied()).build().unwrap()
    }

    fn nees(&self, problem: &Problem, solution: &Solution) -> f64 {
        let truth = Trajectory::new(problem.times().iter().map(|&time| self.state(time))).unwrap();
        nees(solution.trajectory(), &truth, &NAVIGATION).unwrap()
    }

    fn solve(&self) -> (Problem, Solution) {
        let problem = self.problem(self.motion(0.0..0.0), &[]);
        let solution = Smoother::new().smooth(&problem).unwrap();
        (problem, solution)
    }
}

#[test]
fn flights_align_themselves_at_rest_or_moving_and_have_a_consistent_nees() {
    let score = |seed: u64| {
        let rest = [-10.0, 3.0, 40.0][seed as usize % 3];
        let flight = Flight { rest, seconds: 50.0 + rest, ..Flight::new(seed) };
        let (problem, solution) = flight.solve();
        let nees = flight.nees(&problem, &solution);
        assert!(solution.converged() && nees < 30.0, "seed {seed}: {nees} in {solution:?}");
        nees
    };
    let mean = (0..24).into_par_iter().map(score).sum::<f64>() / 24.0;
    assert!((7.5..10.5).contains(&mean), "{mean}");
}

#[test]
fn turning_the_world_or_the_mounting_only_turns_the_answer() {
    let (plain, turned) = (Flight { heading: 0.0, mounting: Rotation::IDENTITY, ..Flight::new(1) }, Flight::new(1));
    let ((_, expected), (problem, found)) = (plain.solve(), turned.solve());
    let world = Rotation::from_vector([0.0, 0.0, turned.heading]);
    let turn = |x: &[f64]| {
        let attitude = world * Rotation::new([x[6], x[7], x[8], x[9]]) * turned.mounting;
        [&world.apply([x[0], x[1], x[2]])[..], &world.apply([x[3], x[4], x[5]]), &attitude.to_quaternion()].concat()
    };
    let expected_means = Trajectory::new(expected.trajectory().means().map(turn)).unwrap();
    assert!(nees(found.trajectory(), &expected_means, &NAVIGATION).unwrap() < 1e-5);
    approx::assert_relative_eq!(found.std(22, 8).unwrap(), expected.std(22, 8).unwrap(), max_relative = 1e-4);
    let check = problem.check_jacobians(found.trajectory()).unwrap().unwrap();
    assert!(check.error < 1e-3, "{check:?}");
}

#[test]
fn the_state_between_steps_is_that_of_a_solve_with_steps_there() {
    let (flight, times) = (Flight::new(2), [3.1, 3.5, 7.77, 22.4]);
    let motion = flight.motion(0.0..0.0);
    let [coarse, fine] = [&[][..], &times].map(|times| flight.problem(motion.clone(), times));
    let [solution, expected] = [&coarse, &fine].map(|problem| Smoother::new().smooth(problem).unwrap());
    for (found, time) in motion.between(&coarse, &solution, &times).unwrap().zip(times) {
        let step = fine.step_at(time).unwrap();
        for i in 0..15 {
            let std = expected.std(step, i).unwrap();
            assert!((found.covariance[(i, i)].sqrt() / std - 1.0).abs() < 0.02, "component {i} at {time} s");
            assert!(i > 5 || (found.state[i] - expected.mean(step)[i]).abs() < 0.03 * std, "component {i} at {time} s");
        }
    }
    assert!(
        motion.between(&coarse, &solution, &[2.0, 1.0]).is_err()
            && motion.between(&coarse, &solution, &[41.0]).is_err()
    );
}

#[test]
fn a_gap_widens_the_uncertainty_and_is_reported() {
    for seed in 0..4 {
        let flight = Flight::new(seed);
        let problem = flight.problem(flight.motion(21.0..23.5), &[]);
        let (solution, (_, whole)) = (Smoother::new().smooth(&problem).unwrap(), flight.solve());
        assert!(
            solution.std(22, 3).unwrap() > 3.0 * whole.std(22, 3).unwrap() && flight.nees(&problem, &solution) < 25.0,
            "seed {seed}"
        );
        let is_reported = |warning: &Warning| matches!(warning, Warning::InputGaps { count: 1, longest, .. } if longest.contains(&22.0));
        assert!(solution.warnings().iter().any(is_reported), "{solution:?}");
    }
}

#[test]
fn samples_that_repeat_or_come_out_of_order_change_nothing() {
    let flight = Flight::new(3);
    let samples = flight.samples().into_iter().rev().chain(flight.samples().into_iter().step_by(3));
    let problem = flight.problem(Inertial::new(samples, ImuNoise::new(0.01, 0.001).bias_walks(1e-4, 1e-5)), &[]);
    assert_eq!(Smoother::new().smooth(&problem).unwrap().mean(30), flight.solve().1.mean(30));
}

#[test]
fn an_offset_between_the_clocks_is_found() {
    for (seed, shift) in (0..).zip([-0.3, 0.04]) {
        let flight = Flight::new(seed);
        let motion = flight.motion(0.0..0.0);
        let build = |offset: f64| Ok(flight.problem(motion.clone().with_clock_offset(shift + offset), &[]));
        let fit = Smoother::new().fit_offset(-1.0..=1.0, build).unwrap();
        assert!((fit.offset + shift).abs() < 4.0 * fit.std && fit.std < 0.02, "{shift}: {fit:?}");
    }
}

#[test]
fn samples_in_g_or_in_degrees_are_told_from_right_ones() {
    let unit = |force: f64, rate: f64| {
        let samples = Flight::new(4)
            .samples()
            .into_iter()
            .map(|(time, values)| (time, std::array::from_fn(|i| values[i] * [force, rate][i / 3])));
        Inertial::new(samples, ImuNoise::new(0.01, 0.001)).wrong_unit()
    };
    assert_eq!(
        [unit(1.0, 1.0), unit(1.0 / GRAVITY, 1.0), unit(1.0, 57.3)],
        [None, Some(WrongUnit::ForceInG), Some(WrongUnit::RateInDegrees)]
    );
}

#[test]
fn the_limit_on_iterations_and_the_callback_cover_the_integration_at_new_biases() {
    let flight = Flight::new(0);
    let problem = flight.problem(flight.motion(0.0..0.0), &[]);
    let whole = Smoother::new().smooth(&problem).unwrap().history().len();
    for limit in 1..=whole {
        let mut numbers = Vec::new();
        let solution = Smoother::new().max_iterations(limit).smooth_with_callback(&problem, |progress| {
            numbers.extend(progress.searched().is_none().then(|| progress.iteration().number));
            std::ops::ControlFlow::Continue(())
        });
        assert_eq!((solution.unwrap().history().len(), numbers), (limit, Vec::from_iter(1..=limit)));
    }
}
