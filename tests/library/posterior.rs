//! What a solution works out on request, against real refits. `exact` holds it against a dense solve.

use std::f64::consts::{PI, TAU};

use approx::{assert_abs_diff_eq, assert_relative_eq};
use retrodict::Error;
use retrodict::model::wrap_angle;
use retrodict::prelude::*;

fn radar() -> Sensor {
    Sensor::new(RangeBearing::from_station([0.0, 0.0]), Covariance::std([0.5, 0.005]))
}

/// A target that passes due west of a radar and of a station beside it, where bearings wrap. The radar's measurements
/// are `kept`, and the steps end at `end`.
fn passing(kept: impl Fn(usize) -> bool, end: usize) -> Problem {
    let (motion, times) = (ConstantVelocity::new(2, 1e-3), Vec::from_iter((0..30).map(f64::from)));
    let (mut simulator, first, noise) = (Simulator::new(5), [-100.0, 3.0, 0.0, -0.2], Covariance::std([0.5, 0.005]));
    let truth = simulator.track(&motion, first, &times).unwrap();
    let echoes = simulator.measurements(&RangeBearing::from_station([0.0, 0.0]), &noise, &times, &truth).unwrap();
    let (station, noise) = (Bearing::from_station([0.0, 1.0]), Covariance::std([0.01]));
    let bearings = simulator.measurements(&station, &noise, &times, &truth).unwrap();
    Problem::builder(motion)
        .prior(first, Covariance::std([1.0, 1.0, 0.1, 0.1]))
        .sensor(Sensor::new(station, noise).measurements(times.iter().copied().zip(bearings).take(end.min(30))))
        .sensor(radar().measurements((0..end.min(30)).filter(|&k| kept(k)).map(|k| (times[k], echoes[k].clone()))))
        .times((0..end).map(|k| k as f64))
        .build()
        .unwrap()
}

fn solve(problem: &Problem) -> Solution {
    Smoother::new().smooth(problem).unwrap()
}

#[test]
fn residuals_and_filtered_states_are_those_of_refits_across_the_wrap_of_an_angle() {
    let echo = |errors: &[retrodict::PredictionError], k: usize| errors[2 * k + 1].clone();
    for method in [Method::LsIeks, Method::LsIpls] {
        let solution = Smoother::new().method(method).smooth(&passing(|_| true, 30)).unwrap();
        let (left_out, innovations) = (solution.leave_one_out().unwrap(), solution.innovations().unwrap());
        let filtered = solution.filtered().unwrap();
        let bearings = solution.predict(&radar(), solution.times()).unwrap();
        assert!(bearings[0].mean()[1] > 3.0 && bearings[29].mean()[1] < -3.0);
        for k in 0..30 {
            // A refit is linearised elsewhere, which here moves it by about a hundredth of a standard deviation.
            let so_far = solve(&passing(|_| true, k + 1));
            for i in 0..4 {
                assert_abs_diff_eq!(filtered.mean(k)[i], so_far.mean(k)[i], epsilon = 0.05 * so_far.std(k, i).unwrap());
                assert_relative_eq!(filtered.std(k, i).unwrap(), so_far.std(k, i).unwrap(), max_relative = 0.02);
            }
            let measured = [0, 1].map(|i| {
                let own = solution.residuals()[2 * k + 1];
                assert_eq!((own.sensor(), own.index()), (echo(&left_out, k).sensor(), echo(&left_out, k).index()));
                let refit = solve(&passing(|other| other != k, 30)).predict(&radar(), &[k as f64]).unwrap().remove(0);
                assert_relative_eq!(
                    echo(&left_out, k).covariance()[(i, i)],
                    refit.covariance()[(i, i)],
                    max_relative = 0.01
                );
                (refit.mean()[i] + echo(&left_out, k).values()[i].unwrap(), refit.covariance()[(i, i)].sqrt())
            });
            // Each error, added to its own prediction, gives the same measurement.
            let before = solve(&passing(|other| other != k, k + 1)).predict(&radar(), &[k as f64]).unwrap().remove(0);
            for (i, (value, std)) in measured.into_iter().enumerate() {
                let again = before.mean()[i] + echo(&innovations, k).values()[i].unwrap();
                assert!(wrap_angle(value - again).abs() < 0.05 * std, "{method} {k} {i}");
                assert!(echo(&left_out, k).studentized()[i].unwrap().abs() < 4.0);
            }
        }
    }
}

fn line(noise: f64, fixes: &[(f64, [Option<f64>; 1])]) -> retrodict::ProblemBuilder {
    let sensor = Sensor::new(Position::new(1), Covariance::std([2.0])).measurements(fixes.iter().copied());
    Problem::builder(ConstantVelocity::new(1, noise)).sensor(sensor)
}

const FIXES: [(f64, [Option<f64>; 1]); 5] =
    [(0.0, [Some(1.0)]), (1.0, [Some(0.0)]), (2.5, [None]), (3.0, [Some(7.0)]), (4.0, [Some(5.0)])];

#[test]
fn the_innovations_give_the_likelihood() {
    for noise in [0.0, 0.3] {
        let solution = solve(&line(noise, &FIXES).prior([0.0, 1.0], Covariance::std([3.0, 1.0])).build().unwrap());
        let density = |error: &retrodict::PredictionError| {
            error.studentized()[0].map(|size| -0.5 * (size * size + (TAU * error.covariance()[0]).ln()))
        };
        let total: f64 = solution.innovations().unwrap().iter().filter_map(density).sum();
        assert_relative_eq!(total, solution.log_likelihood(), max_relative = 1e-12);
    }
}

#[test]
fn what_nothing_yet_determines_is_marked() {
    let solution = solve(&line(0.3, &FIXES).build().unwrap());
    let (filtered, innovations) = (solution.filtered().unwrap(), solution.innovations().unwrap());
    assert_eq!((filtered.std(0, 0), filtered.std(0, 1)), (Some(2.0), Some(f64::INFINITY)));
    let known = innovations.iter().map(|error| (error.values()[0].is_some(), error.covariance()[0].is_finite()));
    assert_eq!(Vec::from_iter(known), [(false, false), (false, false), (false, true), (true, true), (true, true)]);

    let open = Smoother::new().allow_undetermined(true).smooth(&line(0.3, &FIXES[..1]).build().unwrap()).unwrap();
    assert!(matches!(open.sample(1, 0), Err(Error::Undetermined { component: 1, .. })));
    assert_eq!(open.covariance_between(0, 0).unwrap(), open.covariance(0).unwrap());
    let sensor = Sensor::new(Position::new(1), Covariance::std([0.0]));
    let spreads = open.predict(&sensor, &[0.0, 1.0]).unwrap().into_iter().map(|own| own.covariance()[0]);
    assert_eq!(Vec::from_iter(spreads), [4.0, f64::INFINITY]);
}

#[test]
fn a_forecast_is_what_further_steps_would_give() {
    let (longer, times) = (solve(&passing(|_| true, 34)), [33.0, 4.0, 31.0]);
    for covariances in [true, false] {
        let solution = Smoother::new().covariances(covariances).smooth(&passing(|_| true, 30)).unwrap();
        let position = Sensor::new(Position::new(2), Covariance::std([3.0, 3.0]));
        for (found, step) in solution.predict(&position, &times).unwrap().into_iter().zip([33, 4, 31]) {
            assert_abs_diff_eq!(found.mean(), &longer.mean(step)[..2], epsilon = 1e-5);
            let (state, std) = (longer.covariance(step).unwrap(), longer.std(step, 1).unwrap());
            assert_relative_eq!(found.covariance()[(1, 1)], state[(1, 1)] + 9.0, max_relative = 1e-6);
            let found = found.without_noise();
            assert_relative_eq!(found.covariance()[(0, 1)], state[(0, 1)], max_relative = 1e-4);
            for (probability, reach) in
                [(0.95, 1.959_963_984_540_054), (0.5, 0.674_489_750_196_081_7), (0.999_999, 4.891_638_475_7)]
            {
                let [low, high] = found.interval(probability).unwrap()[1];
                assert_relative_eq!(high - low, 2.0 * reach * std, max_relative = 1e-6);
            }
            assert!(found.interval(1.0).is_err());
        }
        for time in [-1.0, 2.5, f64::NAN] {
            assert!(solution.predict(&position, &[time]).is_err());
        }
        assert!(solution.predict(&Sensor::new(Position::new(5), Covariance::std([1.0; 5])), &[0.0]).is_err());
        assert!(solution.covariance_between(0, 30).is_err());
    }
}

#[test]
fn samples_of_an_angle_are_wrapped_and_follow_their_seed() {
    let compass = Sensor::new(LinearSensor::new(&matrix![0.0, 0.0, 1.0]), Covariance::std([9.0]));
    let problem = Problem::builder(Unicycle::new([(0.0, [1.0, 0.0])], 0.01, 0.01))
        .prior([0.0, 0.0, PI], Covariance::std([0.1; 3]))
        .sensor(compass)
        .times([0.0, 1.0, 2.0])
        .build();
    let solution = solve(&problem.unwrap());
    let samples = solution.sample(400, 7).unwrap();
    let headings = Vec::from_iter(samples.iter().map(|sample| sample.mean(2)[2]));
    assert!(headings.iter().all(|heading| (2.0..=PI).contains(&heading.abs())));
    assert!((140..260).contains(&headings.iter().filter(|heading| **heading < 0.0).count()));
    assert_eq!(solution.sample(2, 7).unwrap(), samples[..2]);
    assert_ne!(solution.sample(2, 8).unwrap(), samples[..2]);
}
