//! Noise fitting.

use std::ops::ControlFlow;

use approx::assert_relative_eq;
use rayon::prelude::*;
use retrodict::prelude::*;
use retrodict::{Certainty, Error};

use crate::fits::{Kind, Log};

#[test]
fn the_variance_of_a_constant_is_the_sample_variance() {
    let fit = Smoother::new().fit_noise(&[100.0], |p| {
        let sensor = Sensor::new(Position::new(1), Covariance::variances(p))
            .measurements([1.0, 2.0, 3.0, 6.0].map(|y| (0.0, [y])));
        Problem::builder(RandomWalk::new(1, 1.0)).sensor(sensor).build()
    });
    assert_relative_eq!(fit.unwrap().parameters[0], 14.0 / 3.0, max_relative = 5e-3);
}

#[test]
fn a_nonlinear_log_gives_back_its_noise_levels() {
    let (times, mut simulator): (Vec<f64>, _) = ((0..1500).map(|k| 0.1 * f64::from(k)).collect(), Simulator::new(3));
    let (first, radar) = ([100.0, 50.0, 1.0, 0.0], RangeBearing::from_station([0.0, 0.0]));
    let truth = simulator.track(&ConstantVelocity::new(2, 0.2), first, &times).unwrap();
    let values = simulator.measurements(&radar, &Covariance::std([0.5, 0.002]), &times, &truth).unwrap();
    let fit = Smoother::new().fit_noise(&[2.0, 0.1, 0.02], |p| {
        let sensor =
            Sensor::new(radar.clone(), Covariance::std(&p[1..])).measurements(times.iter().copied().zip(&values));
        Problem::builder(ConstantVelocity::new(2, p[0])).first_guess(first).sensor(sensor).build()
    });
    let fit = fit.unwrap();
    assert!(fit.converged, "{fit:?}");
    assert_relative_eq!(fit.parameters[0], 0.2, max_relative = 0.25);
    assert_relative_eq!(&fit.parameters[1..], &[0.5, 0.002][..], max_relative = 0.06);
}

#[test]
fn a_first_value_that_is_far_too_small_is_left_behind() {
    let fit = |initial: [f64; 2]| {
        let build = |p: &[f64]| {
            let readings = (0..100).map(f64::from).map(|t| (t, [(t * t).sin() + 0.1 * t]));
            Problem::builder(RandomWalk::new(1, p[0]))
                .sensor(Sensor::new(Position::new(1), Covariance::variances([p[1]])).measurements(readings))
                .build()
        };
        Smoother::new().fit_noise(&initial, build).unwrap().log_likelihood
    };
    for initial in [[1e-9, 1.0], [1.0, 1e-9]] {
        assert_relative_eq!(fit(initial), fit([1.0, 1.0]), epsilon = 1e-3);
    }
}

#[test]
fn levels_far_off_give_the_std_of_the_good_measurements_under_any_loss() {
    let settings = [(Loss::Squared, 0.0), (Loss::HUBER, 0.05), (Loss::CAUCHY, 0.0), (Loss::CAUCHY, 0.05)];
    let cases = Kind::ALL.into_iter().flat_map(|kind| settings.map(|setting| (kind, setting))).zip(0_u32..);
    let coverages = Vec::from_iter(cases).into_par_iter().map(|((kind, (loss, wild)), seed)| {
        let log = Log::draw(kind, 3000, wild, seed.into()).unwrap();
        let fit = Smoother::new().fit_noise(&log.off_by(100.0, 3 * seed), |levels| log.problem(levels, loss)).unwrap();
        let coverage = log.coverage(&Smoother::new().smooth(&log.problem(&fit.parameters, loss).unwrap()).unwrap());
        let label = format!("{kind:?}, {loss:?}, {wild}: {coverage} with {fit:?}");
        assert!(fit.converged && log.error_in_std(&fit.parameters) < 0.05, "{label}");
        assert!((fit.left_out as f64 / 3000.0 - wild).abs() < 0.015, "{label}");
        assert!(wild > 0.0 || kind != Kind::Fixes || fit.evaluations < 50, "{label}");
        coverage
    });
    // A radar log has under a hundred independent errors, so one log's coverage scatters by some points.
    let coverage = coverages.sum::<f64>() / (Kind::ALL.len() * settings.len()) as f64;
    assert!((0.93..0.97).contains(&coverage), "{coverage}");
}

fn constant(readings: &[f64], variance: f64) -> retrodict::Result<Problem> {
    let sensor = Sensor::new(Position::new(1), Covariance::variances([variance]))
        .measurements(readings.iter().map(|&y| (0.0, [y])));
    Problem::builder(RandomWalk::new(1, 1.0)).sensor(sensor).build()
}

fn normal_draws(count: usize) -> Vec<f64> {
    let mut simulator = Simulator::new(1);
    (0..count).map(|_| simulator.normal()).collect()
}

#[test]
fn the_uncertainty_of_a_variance_is_the_textbook_one() {
    let readings = normal_draws(201);
    for power in [1, 2, -1] {
        let fit = Smoother::new().fit_noise(&[7.0], |p| constant(&readings, p[0].powi(power))).unwrap();
        let expected = (2.0_f64 / 200.0).sqrt() / f64::from(power.abs());
        assert!(
            matches!(fit.certainties[..], [Certainty::Within(std)] if (std / expected - 1.0).abs() < 0.1),
            "{fit:?}"
        );
        let solution = Smoother::new().smooth(&constant(&readings, fit.parameters[0].powi(power)).unwrap()).unwrap();
        assert_relative_eq!(fit.log_likelihood, solution.log_likelihood(), epsilon = 1e-9);
    }
}

#[test]
fn a_flat_likelihood_and_a_level_that_runs_to_zero_are_said() {
    let readings = normal_draws(200);
    let certainties = |build: &dyn Fn(&[f64]) -> retrodict::Result<Problem>| {
        Smoother::new().fit_noise(&[3.0, 0.1], build).unwrap().certainties
    };
    assert!(matches!(certainties(&|p| constant(&readings, p[0]))[..], [Certainty::Within(_), Certainty::Flat]));
    assert_eq!(certainties(&|p| constant(&readings, p[0] * p[1])), [Certainty::Flat; 2]);

    // Readings that alternate leave nothing for a drift to explain.
    let drifting = |p: &[f64]| {
        let values = (0..200).map(|k| (f64::from(k), [f64::from(k % 2)]));
        Problem::builder(RandomWalk::new(1, p[1]))
            .sensor(Sensor::new(Position::new(1), Covariance::std([p[0]])).measurements(values))
            .build()
    };
    assert!(matches!(certainties(&drifting)[..], [Certainty::Within(_), Certainty::MayBeZero]));
}

#[test]
fn a_failure_at_any_point_of_the_search_does_not_end_it() {
    let log = Log::draw(Kind::Radar, 300, 0.0, 1).unwrap();
    let fit = |failing: usize| {
        let mut calls = 0;
        Smoother::new().fit_noise(&[1e-3, 10.0, 1e-3], |levels| {
            calls += 1;
            if calls == failing { Err(Error::NoSteps) } else { log.problem(levels, Loss::Squared) }
        })
    };
    let whole = fit(0).unwrap();
    assert!(fit(1).is_err());
    for failing in 2..whole.evaluations + 4 {
        let found = fit(failing).unwrap();
        assert!((found.log_likelihood - whole.log_likelihood).abs() < 0.05, "call {failing}: {found:?}");
    }
}

#[test]
fn the_callback_sees_the_fit_and_can_end_it() {
    let (log, mut seen) = (Log::draw(Kind::Fixes, 300, 0.0, 1).unwrap(), Vec::new());
    let build = |levels: &[f64]| Ok(vec![log.problem(levels, Loss::Squared)?]);
    let fit = Smoother::new().fit_shared_noise_with_callback(&[5.0, 0.03], build, |progress| {
        seen.push(progress.log_likelihood);
        if seen.len() < 2 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    let fit = fit.unwrap();
    assert_eq!((seen.len(), fit.converged, fit.log_likelihood), (2, false, seen[0].max(seen[1])));
    assert_eq!(fit.certainties, [Certainty::Unknown; 2]);
}
