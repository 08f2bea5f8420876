//! The automatic start, the choice of method and the warning of a rival.
//!
//! Rates are over consecutive seeds from zero. The benchmarks' seeds begin at 1,000.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use approx::assert_abs_diff_eq;
use rayon::prelude::*;
use retrodict::StopReason;
use retrodict::prelude::*;

use crate::setups::{Setup, Trial};
use crate::textbook::{Case, Opening};
use crate::{distance, turn};

/// Counts among the tracks that a start at the truth keeps.
#[derive(Debug, Default)]
struct Losses {
    tracks: usize,
    lost: usize,
    lost_silently: usize,
    lost_by_one_start: usize,
}

fn losses(trials: impl ParallelIterator<Item = Trial>) -> Losses {
    let judge = |trial: Trial| {
        let (from_truth, default) = (trial.solve_from_truth(), Smoother::new().smooth(&trial.problem));
        let one_start = Smoother::new().method(Method::LsIeks).start(Start::FirstPass).smooth(&trial.problem);
        let is_lost = |solution| !trial.is_kept(solution, &from_truth);
        let is_silent = default.as_ref().is_ok_and(|solution| solution.warnings().is_empty());
        (!is_lost(&from_truth)).then(|| [is_lost(&default), is_lost(&default) && is_silent, is_lost(&one_start)])
    };
    let outcomes: Vec<_> = trials.filter_map(judge).collect();
    let [lost, lost_silently, lost_by_one_start] = [0, 1, 2].map(|at| outcomes.iter().filter(|own| own[at]).count());
    Losses { tracks: outcomes.len(), lost, lost_silently, lost_by_one_start }
}

fn trials_of(is_wanted: impl Fn(&Case) -> bool, seeds: u64) -> impl ParallelIterator<Item = Trial> {
    let pairs = Case::all().filter(is_wanted).flat_map(|case| (0..seeds).map(move |seed| (case, seed)));
    Vec::from_iter(pairs).into_par_iter().map(|(case, seed)| case.trial(seed).unwrap())
}

// Each bound on a count below is one that the benchmark's rate exceeds by chance less than once in a hundred.

#[test]
fn the_default_keeps_the_papers_tracks_that_one_start_loses() {
    for setup in [Setup::Constant, Setup::Varying, Setup::RangeOnly] {
        let found = losses((0..16).into_par_iter().map(|seed| setup.trial(seed).unwrap()));
        assert!(found.tracks >= 14 && found.lost <= 2 && found.lost_by_one_start > found.lost, "{setup:?}: {found:?}");
    }
}

#[test]
fn long_logs_that_are_wide_throughout_do_not_collapse_and_are_rarely_lost_in_silence() {
    let is_lost_silently = |&seed: &u64| {
        let trial = Setup::Long.trial(seed).unwrap();
        let (found, from_truth) = (Smoother::new().smooth(&trial.problem), trial.solve_from_truth());
        let is_lost = trial.is_kept(&from_truth, &from_truth) && !trial.is_kept(&found, &from_truth);
        let (found, from_truth) = (found.unwrap(), from_truth.unwrap());
        // A track that has collapsed onto a sensor is thousands below.
        assert!(found.log_likelihood() > from_truth.log_likelihood() - 200.0, "seed {seed}: {found:?}");
        is_lost && found.warnings().is_empty()
    };
    let seeds: Vec<u64> = (0..6).into_par_iter().filter(is_lost_silently).collect();
    assert!(seeds.len() <= 2, "{seeds:?}");
}

#[test]
fn the_default_keeps_textbook_tracks_that_one_start_loses() {
    let found = losses(trials_of(|case| !case.is_written(), 3));
    assert!(found.tracks >= 90 && found.lost <= 3 && found.lost_silently <= 2, "{found:?}");
    assert!(found.lost_by_one_start >= 8, "{found:?}");
}

#[test]
fn models_written_as_formulas_need_no_prior_and_no_guess() {
    let found = losses(trials_of(Case::is_written, 3));
    assert!(found.tracks >= 42 && found.lost <= 1, "{found:?}");
}

#[test]
fn large_residuals_are_searched_before_they_are_reported() {
    let found = losses(trials_of(|case| (case.name, case.opening) == ("sinusoid", Opening::Prior), 60));
    assert!(found.lost <= 2 && found.lost_by_one_start >= found.lost + 2, "{found:?}");
}

#[test]
fn the_callback_sees_the_search_and_can_end_it() {
    let problem = Setup::Constant.trial(1).unwrap().problem;
    let mut calls = 0;
    let solution = Smoother::new().smooth_with_callback(&problem, |progress| {
        calls += 1;
        assert_eq!((progress.searched(), progress.trajectory().steps()), (Some(0.0), problem.steps()));
        ControlFlow::Break(())
    });
    let solution = solution.unwrap();
    assert_eq!((calls, solution.stop_reason(), solution.history().len()), (1, StopReason::Callback, 0));
    assert!(solution.std(0, 0).unwrap().is_finite());
}

#[test]
fn a_long_log_shows_how_much_is_settled() {
    let mut shares = Vec::new();
    let solution = Smoother::new().smooth_with_callback(&turn::ranges(1, 12_000).0, |progress| {
        shares.extend(progress.searched());
        ControlFlow::Continue(())
    });
    assert!(solution.unwrap().converged());
    assert!(shares.is_sorted() && shares.last().is_some_and(|last| (0.2..1.0).contains(last)), "{shares:?}");
}

#[test]
fn a_sensor_that_often_strays_is_searched_less_each_time() {
    let (times, truth) = turn::track(4000);
    let (radar, noise) = (RangeBearing::from_station([500.0, 0.0]), Covariance::std([0.1, 2e-4]));
    let evaluations = |faults: usize| {
        let mut values = Simulator::new(1).measurements(&radar, &noise, &times, &truth).unwrap();
        (0..faults).for_each(|fault| values[500 + 100 * fault][0] += 1.5);
        let count = Arc::new(AtomicUsize::new(0));
        let counter = count.clone();
        let counted = SensorFn::new(move |_, [x, y, _, _]: [f64; 4]| {
            counter.fetch_add(1, Ordering::Relaxed);
            [(x - 500.0).hypot(y), y.atan2(x - 500.0)]
        });
        let sensor =
            Sensor::new(counted.with_angles([1]), noise.clone()).measurements(times.iter().copied().zip(values));
        let problem = Problem::builder(ConstantVelocity::new(2, 1.0)).sensor(sensor).build().unwrap();
        let (solution, evaluations) = (Smoother::new().smooth(&problem).unwrap(), count.load(Ordering::Relaxed));
        assert!(distance(&solution, &Smoother::new().start(Start::FirstPass).smooth(&problem).unwrap()) < 1e-3);
        evaluations as f64
    };
    let [none, few, many] = [0, 2, 32].map(evaluations);
    assert!((many - none) / 32.0 < 0.6 * (few - none) / 2.0, "{none}, {few} and {many}");
}

#[test]
fn the_search_is_deterministic_on_any_number_of_threads() {
    let on = |threads: usize, problem: &Problem| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Smoother::new().parallel(threads > 1).smooth(problem).unwrap())
    };
    let short = Setup::Growth.trial(1).unwrap().problem;
    assert_eq!((distance(&on(2, &short), &on(1, &short)), on(2, &short).method()), (0.0, Method::LsIpls));

    // Long enough for threads to share it.
    let long = turn::ranges(2, 6000).0;
    let [one, two, five] = [1, 2, 5].map(|threads| on(threads, &long));
    assert_eq!((distance(&one, &two), distance(&one, &five)), (0.0, 0.0));
}

#[test]
fn a_narrow_posterior_gets_the_map_estimate() {
    let (times, truth) = turn::track(200);
    let radar = Simulator::new(1)
        .sensor(RangeBearing::from_station([500.0, 0.0]), Covariance::std([0.1, 2e-4]), &times, &truth)
        .unwrap();
    let problem = Problem::builder(ConstantVelocity::new(2, 1.0)).sensor(radar).build().unwrap();
    let (chosen, regressed) =
        (Smoother::new().smooth(&problem).unwrap(), Smoother::new().method(Method::Ipls).smooth(&problem).unwrap());
    assert_eq!(chosen.method(), Method::LsIeks);
    assert!(distance(&chosen, &regressed) < 1e-3);
}

#[test]
fn a_mirror_image_is_reported_and_covered() {
    // Both x = 3 and x = −3 explain the readings equally.
    let sensor = Sensor::new(SensorFn::new(|_, [x]| [x * x]), Covariance::std([0.1]))
        .measurements((0..10).map(|k| (f64::from(k), [9.0])));
    let problem =
        Problem::builder(RandomWalk::new(1, 1e-3)).prior([0.0], Covariance::std([3.0])).sensor(sensor).build().unwrap();
    let (default, plain) =
        (Smoother::new().smooth(&problem).unwrap(), Smoother::new().method(Method::LsIeks).smooth(&problem).unwrap());
    for solution in [&default, &plain] {
        assert_abs_diff_eq!(solution.mean(5)[0].abs(), 3.0, epsilon = 1e-3);
        assert!(
            matches!(solution.warnings(), [Warning::RivalMinimum { steps, log_odds, .. }] if *steps == (0..10) && log_odds.abs() < 0.1),
            "{solution:?}"
        );
    }
    let [rival] = default.rivals() else { panic!("{:?}", default.rivals()) };
    assert!(rival.steps() == (0..10) && rival.log_odds() < 0.1 && default.warnings()[0].kind() == "rival-minimum");
    assert_abs_diff_eq!(rival.trajectory().mean(5)[0], -default.mean(5)[0], epsilon = 1e-2);
    // Half the probability lies 6 away.
    assert_abs_diff_eq!(default.covariance(5).unwrap()[(0, 0)], 18.0, epsilon = 1.0);
    assert_abs_diff_eq!(default.lag_one_covariance(5).unwrap()[(0, 0)], 18.0, epsilon = 1.0);
    assert!(plain.std(5, 0).unwrap() < 0.02);
}

#[test]
fn a_very_wide_prior_does_not_lead_the_search_astray() {
    // Whole extra turns in each step fit a pendulum's readings just as well.
    let pendulum = || {
        let swing = |step: Step, [angle, rate]: [f64; 2]| {
            let rate = rate - 9.81 * angle.sin() * step.dt;
            [angle + rate * step.dt, rate]
        };
        MotionFn::new(swing, |step| matrix![1e-4, 0.0; 0.0, 1e-2] * step.dt).with_angles([0])
    };
    let times: Vec<f64> = (0..60).map(|k| 0.05 * f64::from(k)).collect();
    for (seed, width) in (0..15).zip([300.0, 1e3, 1e4, 1e6, 1e12].into_iter().cycle()) {
        let mut simulator = Simulator::new(seed);
        let truth = simulator.track(&pendulum(), [1.0, 0.0], &times).unwrap();
        let camera = simulator
            .sensor(SensorFn::new(|_, [angle, _]| [angle.sin()]), Covariance::std([0.05]), &times, &truth)
            .unwrap();
        let problem =
            Problem::builder(pendulum()).prior([0.9, 0.0], Covariance::std([width; 2])).sensor(camera).build().unwrap();
        let solution = Smoother::new().smooth(&problem).unwrap();
        assert!(rmse(solution.trajectory(), &truth, &[1]).unwrap() < 0.3, "{width}: {solution:?}");
    }
}
