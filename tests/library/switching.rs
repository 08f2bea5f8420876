//! Motions that switch, against every sequence of regimes tried in turn, and against the truth.

use approx::assert_abs_diff_eq;
use retrodict::prelude::*;
use retrodict::{Error, Objective};

use crate::{BACKENDS, distance};

/// A level that is steady, or that sinks towards zero with much more noise.
fn two_levels() -> Switching {
    let motion = Switching::new().with(RandomWalk::new(1, 0.01));
    motion
        .with(LinearMotion::new(&matrix![0.8], Covariance::variances([4.0])))
        .transitions(&matrix![0.9, 0.1; 0.3, 0.7])
}

fn gauged(motion: Switching, sensor: &Sensor) -> retrodict::ProblemBuilder {
    Problem::builder(motion).prior([1.0], Covariance::std([2.0])).sensor(sensor.clone())
}

#[test]
fn the_sequence_and_the_probabilities_are_close_to_those_of_an_enumeration() {
    const STEPS: usize = 8;
    let (times, mut exact, mut worst) = (Vec::from_iter((0..STEPS).map(|k| k as f64)), 0, 0.0_f64);
    for seed in 0..30 {
        let mut simulator = Simulator::new(seed);
        let truth = simulator.track(&two_levels(), [1.0], &times).unwrap();
        let sensor = simulator.sensor(Position::new(1), Covariance::std([0.2]), &times, &truth).unwrap();
        let found = Smoother::new().smooth(&gauged(two_levels(), &sensor).build().unwrap()).unwrap();
        let weigh = |bits: u32| {
            let regimes = Vec::from_iter((0..STEPS).map(|k| (bits >> k.saturating_sub(1) & 1) as u8));
            let problem = gauged(two_levels().known(regimes.clone()), &sensor).build().unwrap();
            let chances = regimes[1..]
                .windows(2)
                .map(|pair| [[0.9, 0.1], [0.3, 0.7]][usize::from(pair[0])][usize::from(pair[1])]);
            (Smoother::new().smooth(&problem).unwrap().log_likelihood().exp() * 0.5 * chances.product::<f64>(), regimes)
        };
        let all = Vec::from_iter((0..1 << (STEPS - 1)).map(weigh));
        let (own, _) = all.iter().find(|(_, regimes)| regimes == found.regimes().unwrap()).unwrap();
        assert_abs_diff_eq!(found.log_likelihood(), own.ln(), epsilon = 1e-9);
        let (best, total) = all.iter().fold((0.0, 0.0), |(best, total), own| (own.0.max(best), total + own.0));
        assert!(*own > 0.3 * best, "seed {seed}");
        exact += usize::from(*own == best);
        for k in 0..STEPS {
            let share = all.iter().filter(|own| own.1[k] == 1).map(|own| own.0).sum::<f64>() / total;
            worst = worst.max((found.regime_probabilities(k).unwrap()[1] - share).abs());
        }
    }
    println!("{exact} of 30 sequences are the likeliest, and the probabilities are within {worst:.2}");
    assert!(exact >= 29 && worst < 0.05);
}

/// A target that flies straight or turns hard, seen by a radar.
fn radar(seed: u64, motion: impl Fn() -> Switching) -> (Sensor, Trajectory, Vec<u8>) {
    let (times, regimes) =
        (Vec::from_iter((0..200).map(f64::from)), Vec::from_iter((0..200).map(|k| u8::from(k % 70 >= 50))));
    let mut simulator = Simulator::new(seed);
    let truth = simulator.track(&motion().known(regimes.clone()), [2000.0, 1000.0, 5.0, 5.0, 0.0], &times).unwrap();
    let sensor =
        simulator.sensor(RangeBearing::from_station([-3e3, -3e3]), Covariance::std([1.0, 2e-4]), &times, &truth);
    (sensor.unwrap(), truth, regimes)
}

fn manoeuvres() -> Switching {
    Switching::new().with(CoordinatedTurn::new(1e-3, 1e-8)).with(CoordinatedTurn::new(2.0, 1e-4))
}

#[test]
fn manoeuvres_are_found_without_a_prior_and_beat_either_regime_alone() {
    let (mut right, mut errors, mut spread) = (0, [0.0; 3], 0.0);
    for seed in 0..10 {
        let (sensor, truth, regimes) = radar(seed, manoeuvres);
        let solve = |motion: Switching| {
            Smoother::new().smooth(&Problem::builder(motion).sensor(sensor.clone()).build().unwrap())
        };
        let found =
            [manoeuvres(), manoeuvres().known([0; 200]), manoeuvres().known([1; 200])].map(|own| solve(own).unwrap());
        right += found[0].regimes().unwrap().iter().zip(regimes).filter(|(a, b)| *a == b).count();
        (0..3).for_each(|at| errors[at] += rmse(found[at].trajectory(), &truth, &[0, 1]).unwrap());
        spread += (0..200)
            .map(|k| ((found[0].mean(k)[0] - truth.mean(k)[0]) / found[0].std(k, 0).unwrap()).powi(2))
            .sum::<f64>();
    }
    println!(
        "{right} of 2000 regimes are right, the errors are {errors:.2?}, and their squares {:.2} variances",
        spread / 2e3
    );
    assert!(right > 1880 && errors[0] < 0.8 * errors[1].min(errors[2]) && (0.7..1.5).contains(&(spread / 2e3)));
}

#[test]
fn turns_that_show_only_after_many_steps_are_found() {
    let turning = |angle: f64| {
        let (sin, cos) = angle.sin_cos();
        let transition = matrix![1.0, 0.0, 1.0, 0.0; 0.0, 1.0, 0.0, 1.0; 0.0, 0.0, cos, -sin; 0.0, 0.0, sin, cos];
        LinearMotion::new(&transition, Covariance::variances([0.0, 0.0, 1e-3, 1e-3]))
    };
    let motion = [0.0, 0.1, -0.1].map(turning).into_iter().fold(Switching::new(), Switching::with);
    let (times, mut errors) = (Vec::from_iter((0..120).map(f64::from)), [0.0; 2]);
    let known = motion.clone().known((0..120).map(|k| [0, 1, 0, 2][k / 30]));
    for seed in 0..20 {
        let mut simulator = Simulator::new(seed);
        let truth = simulator.track(&known, [300.0, 200.0, 20.0, 0.0], &times).unwrap();
        let sensor = simulator.sensor(Position::new(2), Covariance::std([3.0, 3.0]), &times, &truth).unwrap();
        for (sum, motion) in errors.iter_mut().zip([&motion, &known]) {
            let solution =
                Smoother::new().smooth(&Problem::builder(motion.clone()).sensor(sensor.clone()).build().unwrap());
            *sum += rmse(solution.unwrap().trajectory(), &truth, &[0, 1]).unwrap() / 20.0;
        }
    }
    println!("the error is {:.2}, and {:.2} with the true regimes", errors[0], errors[1]);
    assert!(errors[0] < 1.15 * errors[1]);
}

#[test]
fn a_regime_that_nothing_switches_to_is_never_given_up() {
    let levels = (0..400).map(|k| (f64::from(k), [if k < 399 { 0.0 } else { 50.0 }]));
    let sensor = Sensor::new(Position::new(1), Covariance::std([0.1])).measurements(levels);
    let builder = Problem::builder(walks(1e-4, 4.0).transitions(&matrix![1.0, 0.0; 0.6, 0.4])).sensor(sensor);
    let solution = Smoother::new().smooth(&builder.times([410.0]).build().unwrap()).unwrap();
    assert_eq!(solution.regimes().unwrap(), [1; 401]);
}

#[test]
fn an_angle_that_no_regime_follows_alone_is_followed() {
    let turning = |rate: f64| MotionFn::new(move |_, [angle]| [angle + rate], |_| matrix![1e-4]).with_angles([0]);
    let motion = Switching::new().with(turning(0.5)).with(turning(-0.5));
    let (times, regimes) = (Vec::from_iter((0..120).map(f64::from)), Vec::from_iter((0..120).map(|k| k / 30 % 2)));
    for seed in 0..5 {
        let mut simulator = Simulator::new(seed);
        let truth = simulator.track(&motion.clone().known(regimes.clone()), [0.0], &times).unwrap();
        let compass = LinearSensor::new(&matrix![1.0]).with_angles([0]);
        let sensor = simulator.sensor(compass, Covariance::std([0.05]), &times, &truth).unwrap();
        let solution =
            Smoother::new().smooth(&Problem::builder(motion.clone()).sensor(sensor).build().unwrap()).unwrap();
        assert_eq!(solution.regimes().unwrap(), regimes);
    }
}

#[test]
fn known_regimes_are_the_motion_of_each_step_on_every_back_end() {
    let (sensor, _, regimes) = radar(1, manoeuvres);
    let problem = |builder: retrodict::ProblemBuilder| {
        builder
            .prior([2000.0, 1000.0, 5.0, 5.0, 0.0], Covariance::std([9.0, 9.0, 1.0, 1.0, 0.01]))
            .sensor(sensor.clone())
            .build()
            .unwrap()
    };
    let stepwise = Stepwise([CoordinatedTurn::new(1e-3, 1e-8), CoordinatedTurn::new(2.0, 1e-4)], regimes.clone());
    let (ours, theirs) = (problem(Problem::builder(manoeuvres().known(regimes))), problem(Problem::builder(stepwise)));
    for (backend, method) in BACKENDS.into_iter().zip([Method::LsIeks, Method::LsIpls].into_iter().cycle()) {
        let smoother = Smoother::new().backend(backend).method(method).tolerance(1e-7);
        assert!(distance(&smoother.smooth(&ours).unwrap(), &smoother.smooth(&theirs).unwrap()) < 1e-4, "{backend}");
    }
}

struct Stepwise([CoordinatedTurn; 2], Vec<u8>);

impl retrodict::model::MotionModel for Stepwise {
    fn state_size(&self) -> usize {
        5
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.0[usize::from(self.1[step.index + 1])].predict(step, state, next);
    }

    fn noise(&self, step: Step, covariance: &mut retrodict::model::MatrixMut<'_>) {
        self.0[usize::from(self.1[step.index + 1])].noise(step, covariance);
    }
}

fn steps_and_rests(seed: u64, count: u32) -> Sensor {
    let (mut simulator, times) = (Simulator::new(seed), Vec::from_iter((0..count).map(f64::from)));
    let truth = simulator.track(&walks(0.0, 9.0), [0.0], &times).unwrap();
    simulator.sensor(Position::new(1), Covariance::std([0.3]), &times, &truth).unwrap()
}

fn walks(low: f64, high: f64) -> Switching {
    Switching::new().with(RandomWalk::new(1, low)).with(RandomWalk::new(1, high))
}

#[test]
fn further_times_a_bias_and_a_stack_leave_the_regimes_as_they_are() {
    for seed in 0..10 {
        let (sensor, smoother) = (steps_and_rests(seed, 80), Smoother::new());
        let plain =
            smoother.smooth(&Problem::builder(walks(0.0, 9.0)).sensor(sensor.clone()).build().unwrap()).unwrap();
        let stack = Stacked::new().with(walks(0.0, 9.0)).with(Drift::new([1.0], 5.0));
        let builder = Problem::builder(stack).sensor(sensor.bias(Bias::new([1.0])));
        let padded = smoother.smooth(&builder.times((-3..170).map(|k| f64::from(k) / 2.0)).build().unwrap()).unwrap();
        for k in 0..80 {
            assert_eq!(plain.regimes().unwrap()[k], padded.regimes().unwrap()[2 * k + 3], "seed {seed}");
            assert_abs_diff_eq!(plain.mean(k)[0], padded.mean(2 * k + 3)[0], epsilon = 1e-6);
        }
    }
}

#[test]
fn the_levels_of_the_regimes_are_fitted() {
    for seed in 0..4 {
        let sensor = steps_and_rests(seed, 1000);
        let fit = Smoother::new()
            .fit_noise(&[1.0], |p| Problem::builder(walks(0.0, p[0])).sensor(sensor.clone()).build())
            .unwrap();
        let solution =
            Smoother::new().smooth(&Problem::builder(walks(0.0, fit.parameters[0])).sensor(sensor).build().unwrap());
        assert_abs_diff_eq!(fit.log_likelihood, solution.unwrap().log_likelihood(), epsilon = 1.0);
        assert!(fit.converged && (7.0..11.5).contains(&fit.parameters[0]), "{:?}", fit.parameters);
    }
}

#[test]
fn what_cannot_switch_is_refused() {
    let sensor = steps_and_rests(0, 5);
    let refusal = |motion: Switching| Problem::builder(motion).sensor(sensor.clone()).build().unwrap_err().to_string();
    for (motion, words) in [
        (Switching::new(), "0 regimes"),
        (walks(1.0, -1.0), "in regime 1"),
        (walks(1.0, 2.0).with(RandomWalk::new(2, 1.0)), "regime 2 differs"),
        (walks(1.0, 2.0).with(walks(1.0, 2.0)), "switches itself"),
        (walks(1.0, 2.0).stay(f64::NAN), "probability"),
        (walks(1.0, 2.0).transitions(&matrix![0.5, 0.6; 0.5, 0.5]), "add up to one"),
        (walks(1.0, 2.0).transitions(&matrix![1.0]), "each of the 2"),
        (walks(1.0, 2.0).known([0, 1]), "each of 5 steps"),
        (walks(1.0, 2.0).known([0, 1, 2, 0, 0]), "from 0 to 1"),
    ] {
        assert!(refusal(motion).contains(words), "{words}");
    }
    let builder = Problem::builder(walks(1.0, 2.0)).sensor(sensor.clone());
    assert!(matches!(builder.clone().motion_loss(MotionLoss::Absolute, [0]).build(), Err(Error::Unsupported { .. })));
    let track = Trajectory::new([[0.0]; 5]).unwrap();
    assert!(matches!(Objective::taylor(&builder.build().unwrap()).at(&track), Err(Error::Unsupported { .. })));
    assert!(
        Problem::builder(Stacked::new().with(walks(1.0, 2.0)).with(walks(1.0, 2.0))).sensor(sensor).build().is_err()
    );
}
