//! Unknown constants, against a scalar Kalman filter's likelihood.

use std::ops::ControlFlow;

use approx::assert_relative_eq;
use rayon::prelude::*;
use retrodict::prelude::*;
use retrodict::{Certainty, Error, StopReason};

use crate::constant_logs::Kind;

/// An autoregression with a noise of one, read with a noise of one.
fn series(memory: f64, steps: usize, seed: u64) -> Vec<f64> {
    let (mut simulator, mut x) = (Simulator::new(seed), 0.0);
    let reading = |_| {
        x = memory * x + simulator.normal();
        x + simulator.normal()
    };
    (0..steps).map(reading).collect()
}

fn filtered_likelihood(readings: &[f64], memory: f64, noise: f64) -> f64 {
    let (mut mean, mut variance, mut sum) = (0.0, 1.0, 0.0);
    for reading in readings {
        let (total, error) = (variance + 1.0, reading - mean);
        sum -= 0.5 * (error * error / total + (std::f64::consts::TAU * total).ln());
        (mean, variance) = (memory * (mean + variance / total * error), memory * memory * variance / total + noise);
    }
    sum
}

/// The place and the standard deviation of the peak that Newton's method reaches from `x`.
fn peak(log_likelihood: impl Fn(f64) -> f64, mut x: f64) -> (f64, f64) {
    let (h, mut curvature) = (1e-4, 0.0);
    for _ in 0..20 {
        let [below, middle, above] = [-h, 0.0, h].map(|step| log_likelihood(x + step));
        curvature = (2.0 * middle - below - above) / (h * h);
        x += (above - below) / (2.0 * h) / curvature;
    }
    (x, curvature.sqrt().recip())
}

fn assert_same_peak((value, std): (f64, f64), (expected, spread): (f64, f64)) {
    assert!(
        (value - expected).abs() < 0.05 * spread && (std / spread - 1.0).abs() < 0.05,
        "{value} ± {std} for {expected} ± {spread}"
    );
}

fn gauge(readings: &[f64]) -> Sensor {
    Sensor::new(Position::new(1), Covariance::std([1.0]))
        .measurements((0..).map(f64::from).zip(readings.iter().map(|&y| [y])))
}

/// The memory is the second state, which gains `drift` at each step.
fn augmented(readings: &[f64], noise: f64, drift: f64) -> retrodict::ProblemBuilder {
    let motion = MotionFn::new(|_, [x, memory]| [memory * x, memory], move |_| matrix![noise, 0.0; 0.0, drift]);
    Problem::builder(motion).prior([0.0, 0.2], Covariance::std([1.0, f64::INFINITY])).sensor(gauge(readings))
}

fn plain(readings: &[f64], memory: f64, noise: f64) -> retrodict::Result<Problem> {
    let motion = LinearMotion::new(&matrix![memory], Covariance::variances([noise]));
    Problem::builder(motion).prior([0.0], Covariance::std([1.0])).sensor(gauge(readings)).build()
}

#[test]
fn a_state_without_noise_is_at_the_peak_of_the_likelihood() {
    for (seed, memory) in (0..).zip([0.5, -0.7, 0.1, 0.95]) {
        let readings = series(memory, 1000, seed);
        let solution = Smoother::new().smooth(&augmented(&readings, 1.0, 0.0).build().unwrap()).unwrap();
        let expected = peak(|memory| filtered_likelihood(&readings, memory, 1.0), memory);
        assert_same_peak((solution.mean(500)[1], solution.std(500, 1).unwrap()), expected);
        assert_eq!(solution.warnings(), []);
        let integral =
            filtered_likelihood(&readings, expected.0, 1.0) + (expected.1 * std::f64::consts::TAU.sqrt()).ln();
        assert_relative_eq!(solution.log_likelihood(), integral, epsilon = 0.05);
        let hasty =
            Smoother::new().covariances(false).smooth(&augmented(&readings, 1.0, 0.0).build().unwrap()).unwrap();
        assert_relative_eq!(hasty.mean(0)[1], solution.mean(0)[1], epsilon = 1e-6);
    }
}

#[test]
fn the_whole_posterior_includes_a_constants_uncertainty() {
    let readings = series(0.5, 300, 7);
    let solution = Smoother::new().smooth(&augmented(&readings, 1.0, 0.0).build().unwrap()).unwrap();
    let (memory, std) = (solution.mean(0)[1], solution.std(0, 1).unwrap());
    let [below, given, above] =
        [-0.1, 0.0, 0.1].map(|by| Smoother::new().smooth(&plain(&readings, memory + by * std, 1.0).unwrap()).unwrap());
    let slope = |k: usize| (above.mean(k)[0] - below.mean(k)[0]) / 0.2;
    for k in [0, 40, 41, 299] {
        assert_relative_eq!(solution.mean(k)[0], given.mean(k)[0], epsilon = 1e-4);
        let added = solution.std(k, 0).unwrap().powi(2) - given.std(k, 0).unwrap().powi(2);
        assert_relative_eq!(added, slope(k).powi(2), max_relative = 0.1, epsilon = 1e-4);
    }
    assert_relative_eq!(
        solution.covariance_between(40, 41).unwrap(),
        solution.lag_one_covariance(40).unwrap().into_owned(),
        epsilon = 1e-8
    );
    assert_relative_eq!(solution.covariance_between(0, 299).unwrap()[(1, 1)], std * std, max_relative = 1e-8);
    let squares: f64 =
        solution.sample(2000, 1).unwrap().iter().map(|sample| (sample.mean(100)[1] - memory).powi(2)).sum();
    assert_relative_eq!((squares / 2000.0).sqrt(), std, max_relative = 0.07);
}

#[test]
fn a_constant_that_only_the_noise_depends_on_needs_no_prior() {
    let readings = series(0.8, 800, 3);
    for std in [2.0, f64::INFINITY] {
        let motion = MotionFn::new(|_, [x, level]| [0.8 * x, level], |_| matrix![0.0, 0.0; 0.0, 0.0])
            .with_state_noise(|_, [_, level]: [f64; 2]| matrix![level.exp(), 0.0; 0.0, 0.0]);
        let builder = Problem::builder(motion).prior([0.0; 2], Covariance::std([1.0; 2]));
        let problem =
            builder.constant(Constant::new("level", 1.0, std).at(1)).sensor(gauge(&readings)).build().unwrap();
        let expected =
            peak(|level| filtered_likelihood(&readings, 0.8, level.exp()) - 0.5 * ((level - 1.0) / std).powi(2), 0.0);
        for smoother in [Smoother::new(), Smoother::new().allow_undetermined(true)] {
            assert_same_peak(smoother.smooth(&problem).unwrap().constant("level").unwrap(), expected);
        }
    }
}

#[test]
fn a_joint_mode_that_is_far_off_is_warned_of() {
    let readings = series(0.5, 2000, 4);
    let likeliest = peak(|memory| filtered_likelihood(&readings, memory, 1.0), 0.5);
    for (method, drift) in [(Method::LsIeks, 0.0), (Method::LsIpls, 0.0), (Method::Auto, 1e-12), (Method::Auto, 1e-6)] {
        let solution =
            Smoother::new().method(method).smooth(&augmented(&readings, 1.0, drift).build().unwrap()).unwrap();
        assert!(solution.mean(1000)[1] > likeliest.0 + 3.0 * likeliest.1, "{method}");
        let is_said = |warning: &Warning| matches!(warning, Warning::BiasedConstant { component: 1, distance, .. } if *distance > 2.0);
        assert!(solution.warnings().iter().any(is_said), "{method}, {drift}: {:?}", solution.warnings());
    }
}

#[test]
fn intervals_cover_constants_and_tracks() {
    let trials = Vec::from_iter(
        [Kind::Autoregression, Kind::Gain, Kind::Population]
            .into_iter()
            .flat_map(|kind| (0..16).map(move |seed| (kind, seed))),
    );
    let errors = |(kind, seed): (Kind, u64)| {
        let (truth, problem) = kind.draw(400, seed).unwrap();
        kind.errors(&truth, &Smoother::new().smooth(&problem).unwrap())
    };
    let errors: Vec<_> = trials.into_par_iter().map(errors).collect();
    for (part, range) in [(0, 0.7..1.3), (1, 0.95..1.05)] {
        let all = Vec::from_iter(errors.iter().flat_map(|errors| &errors[part]));
        let size = (all.iter().map(|error| *error * *error).sum::<f64>() / all.len() as f64).sqrt();
        assert!(range.contains(&size), "{part}: {size}");
    }
}

#[test]
fn tracks_share_a_constant() {
    let logs = Vec::from_iter((0..12).map(|seed| series(0.6, 100, seed)));
    let shared = |readings: &[f64], noise: f64| {
        augmented(readings, noise, 0.0).constant(Constant::new("memory", 0.0, 0.3).at(1).shared()).build()
    };
    let problems = Vec::from_iter(logs.iter().map(|readings| shared(readings, 1.0).unwrap()));
    let total = |memory: f64, noise: f64| {
        logs.iter().map(|readings| filtered_likelihood(readings, memory, noise)).sum::<f64>()
            - 0.5 * (memory / 0.3).powi(2)
    };
    for solution in Smoother::new().smooth_all(&problems) {
        assert_same_peak(solution.unwrap().constant("memory").unwrap(), peak(|memory| total(memory, 1.0), 0.6));
    }
    let fit = Smoother::new()
        .fit_shared_noise(&[10.0], |p| logs.iter().map(|readings| shared(readings, p[0])).collect())
        .unwrap();
    let profile = |memory: f64| total(memory, peak(|noise| total(memory, noise), 1.0).0);
    assert_same_peak((fit.values()["memory"], fit.std("memory").unwrap()), peak(profile, 0.6));
}

#[test]
fn a_tracks_own_constant_does_not_bias_a_fitted_level() {
    let readings = series(0.6, 1500, 9);
    let fit = Smoother::new().fit_noise(&[0.2], |p| augmented(&readings, p[0], 0.0).build()).unwrap();
    let profile = |noise: f64| {
        filtered_likelihood(&readings, peak(|memory| filtered_likelihood(&readings, memory, noise), 0.6).0, noise)
    };
    assert!(fit.converged);
    assert_same_peak((fit.parameters[0], fit.std("0").unwrap()), peak(profile, 1.0));
}

#[test]
fn a_constant_that_varies_gives_the_analysis_of_variance() {
    let mut simulator = Simulator::new(5);
    let mut group = |_| {
        let own = 3.0 + 2.0 * simulator.normal();
        Vec::from_iter((0..4).map(|_| own + simulator.normal()))
    };
    let groups = Vec::from_iter((0..30).map(&mut group));
    let problem = |readings: &Vec<f64>| {
        Problem::builder(RandomWalk::new(1, 0.0))
            .constant(Constant::new("level", 0.0, 0.5).at(0).varying())
            .sensor(gauge(readings))
            .build()
    };
    let fit = Smoother::new().fit_constants(&Vec::from_iter(groups.iter().map(|own| problem(own).unwrap()))).unwrap();
    let means = Vec::from_iter(groups.iter().map(|own| own.iter().sum::<f64>() / 4.0));
    let mean = means.iter().sum::<f64>() / 30.0;
    let variance = means.iter().map(|own| (own - mean).powi(2)).sum::<f64>() / 30.0;
    assert_same_peak((fit.values()["level"], fit.std("level").unwrap()), (mean, (variance / 30.0).sqrt()));
    assert_relative_eq!(fit.values()["level_spread"], (variance - 0.25).sqrt(), max_relative = 5e-3);
}

#[test]
fn a_constant_that_hardly_varies_is_as_good_as_shared() {
    for first in [0, 20, 40] {
        let logs = Vec::from_iter((first..first + 8).map(|seed| series(0.6, 200, seed)));
        let problem = |readings: &Vec<f64>| {
            augmented(readings, 1.0, 0.0).constant(Constant::new("memory", 0.0, 0.3).at(1).varying()).build()
        };
        let problems = Vec::from_iter(logs.iter().map(|readings| problem(readings).unwrap()));
        let fit = Smoother::new().fit_constants(&problems).unwrap();
        let (pooled, std) = peak(|memory| logs.iter().map(|own| filtered_likelihood(own, memory, 1.0)).sum(), 0.6);
        let (spread, found) = (fit.values()["memory_spread"], fit.std("memory").unwrap());
        assert!(fit.converged && (fit.values()["memory"] - pooled).abs() < 0.7 * std, "{fit:?}");
        assert_relative_eq!(found, std.hypot(spread / 8.0_f64.sqrt()), max_relative = 0.15);
        // No track can know the mean better than all do together.
        assert!(
            Smoother::new()
                .smooth_all(&problems)
                .into_iter()
                .all(|own| own.unwrap().constant("memory").unwrap().1 > 0.85 * found)
        );
    }
}

#[test]
fn noise_that_a_constant_moves_from_some_steps_to_others_shows_it() {
    let sign = |index: usize| if index.is_multiple_of(2) { 1.0 } else { -1.0_f64 };
    let (mut simulator, mut x) = (Simulator::new(2), 0.0);
    let walk = Vec::from_iter((0..400).map(|k| {
        let next = x + (0.5 * sign(k)).exp() * simulator.normal();
        (k as f64, [std::mem::replace(&mut x, next)])
    }));
    let motion = MotionFn::new(|_, x: [f64; 2]| x, |_| matrix![0.0, 0.0; 0.0, 0.0])
        .with_state_noise(move |step, [_, c]: [f64; 2]| matrix![(c * sign(step.index)).exp(), 0.0; 0.0, 0.0]);
    let sensor = Sensor::new(Position::new(1), Covariance::std([1e-3])).measurements(walk.clone());
    let problem = Problem::builder(motion).constant(Constant::new("c", 0.0, 1.0).at(1)).sensor(sensor).build().unwrap();
    let density =
        |c: f64, k: usize| -0.5 * (c * sign(k) + (walk[k + 1].1[0] - walk[k].1[0]).powi(2) * (-c * sign(k)).exp());
    let expected = peak(|c| (0..399).map(|k| density(c, k)).sum::<f64>() - 0.5 * c * c, 1.0);
    assert_same_peak(Smoother::new().smooth(&problem).unwrap().constant("c").unwrap(), expected);
}

#[test]
fn parameters_may_be_negative_bounded_or_fixed() {
    let readings = series(-0.6, 1000, 11);
    let fit = |memory: Parameter, noise: Parameter| {
        Smoother::new().fit(&[memory, noise], |p| plain(&readings, p["memory"], p["noise"]))
    };
    let (memory, noise) = (Parameter::new("memory", 0.3), Parameter::positive("noise", 1.0));
    let best_noise = |memory: f64| peak(|noise| filtered_likelihood(&readings, memory, noise), 1.0);

    let free = fit(memory.clone(), noise.clone()).unwrap();
    let expected = peak(|memory| filtered_likelihood(&readings, memory, best_noise(memory).0), -0.6);
    assert_same_peak((free.values()["memory"], free.std("memory").unwrap()), expected);
    let slope = (best_noise(expected.0 + 1e-3).0 - best_noise(expected.0 - 1e-3).0) / 2e-3;
    assert_relative_eq!(free.covariance[(0, 1)] / free.covariance[(0, 0)], slope, max_relative = 0.07);

    let held = fit(memory.clone(), noise.clone().fixed()).unwrap();
    assert_eq!((held.values()[1], held.std("noise"), held.certainties[1]), (1.0, Some(0.0), Certainty::Fixed));
    assert_same_peak(
        (held.values()[0], held.std("memory").unwrap()),
        peak(|memory| filtered_likelihood(&readings, memory, 1.0), -0.6),
    );

    let bounded = fit(memory.clone().within(-0.4..=1.0), noise.clone()).unwrap();
    assert_eq!((bounded.values()[0], bounded.certainties[0], bounded.converged), (-0.4, Certainty::AtBound, true));
    assert_same_peak((bounded.values()[1], bounded.std("noise").unwrap()), best_noise(-0.4));

    let none_free = fit(memory.clone().fixed(), noise.clone().fixed()).unwrap();
    assert_relative_eq!(none_free.log_likelihood, filtered_likelihood(&readings, 0.3, 1.0), epsilon = 1e-8);
    for (memory, noise) in [
        (memory.clone().within(0.5..=1.0), noise),
        (memory.clone(), memory.clone()),
        (memory, Parameter::positive("noise", 0.0)),
    ] {
        assert!(matches!(fit(memory, noise), Err(Error::InvalidModel { .. })));
    }
}

#[test]
fn a_callback_can_stop_the_estimate_of_a_constant() {
    let (problem, mut has_iterated) = (augmented(&series(0.5, 300, 1), 1.0, 0.0).build().unwrap(), false);
    let solution = Smoother::new().start(Start::FirstPass).smooth_with_callback(&problem, |progress| {
        has_iterated |= progress.searched().is_none();
        if has_iterated && progress.searched().is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    assert_eq!(solution.unwrap().stop_reason(), StopReason::Callback);
}

#[test]
fn a_name_on_what_is_no_constant_is_refused() {
    let faults =
        [Constant::new("x", 0.0, 1.0).at(0), Constant::new("far", 0.0, 1.0).at(2), Constant::new("nan", f64::NAN, 1.0)];
    for constant in faults.into_iter().chain([Constant::new("wide", 0.0, f64::INFINITY).varying()]) {
        assert!(matches!(augmented(&[1.0, 2.0], 1.0, 0.0).constant(constant).build(), Err(Error::InvalidModel { .. })));
    }
}
