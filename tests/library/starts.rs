//! The automatic start, the choice of method and the warning of a rival.

use std::ops::ControlFlow;

use approx::assert_abs_diff_eq;
use rayon::prelude::*;
use retrodict::StopReason;
use retrodict::prelude::*;

use crate::setups::Setup;
use crate::textbook::{Case, Opening};
use crate::{distance, turn};

#[test]
fn the_default_keeps_tracks_that_the_papers_method_loses() {
    for (setup, trials) in [(Setup::Varying, 4), (Setup::RangeOnly, 20)] {
        let scores = |seed| {
            let trial = setup.trial(seed).unwrap();
            let paper = setup.paper_smoother(Method::LmIpls, &trial.problem).unwrap().smooth(&trial.problem);
            [paper, Smoother::new().smooth(&trial.problem), trial.solve_from_truth()]
                .map(|solution| trial.score(solution.unwrap().trajectory()).unwrap())
        };
        let scores: Vec<_> = (1000..1000 + trials).into_par_iter().map(scores).collect();
        let total = |solve: usize| scores.iter().map(|scores| scores[solve].rmse).sum::<f64>();
        let lost = |solve: usize| scores.iter().filter(|scores| scores[solve].lost).count();
        assert!(lost(0) > 0 && lost(1) == 0, "{setup:?}: {} and {} lost", lost(0), lost(1));
        assert!(total(1) < 1.25 * total(2), "{setup:?}: {} against {}", total(1), total(2));
    }
}

#[test]
fn a_track_that_collapsed_onto_a_sensor_is_left_although_the_first_filters_fly_off() {
    let trial = Setup::Long.trial(10).unwrap();
    let [found, best] = [Smoother::new().smooth(&trial.problem), trial.solve_from_truth()].map(Result::unwrap);
    // The collapsed track is 2,700 below.
    assert!(found.log_likelihood() > best.log_likelihood() - 50.0, "{:?}", found.warnings());
}

#[test]
fn the_error_bars_cover_most_long_logs_that_are_wide_throughout() {
    // About one such log in six is lost, and rounding decides which. At that rate, fewer than one set of eight in a
    // hundred has more than four lost. The paper's methods lose six in seven.
    let is_lost = |&seed: &u64| {
        let trial = Setup::Long.trial(seed).unwrap();
        trial.score(Smoother::new().smooth(&trial.problem).unwrap().trajectory()).unwrap().lost
    };
    let lost: Vec<u64> = (2000..2008).into_par_iter().filter(is_lost).collect();
    assert!(lost.len() <= 4, "{lost:?}");
}

#[test]
fn the_default_keeps_textbook_tracks_that_one_start_loses() {
    let losses = |case: Case| {
        let trial = case.trial(2000).unwrap();
        let is_lost = |solution: retrodict::Result<Solution>| {
            solution.ok().and_then(|solution| trial.score(solution.trajectory()).ok()).is_none_or(|score| score.lost)
        };
        let default_loses = is_lost(Smoother::new().smooth(&trial.problem)) && !is_lost(trial.solve_from_truth());
        assert!(!default_loses, "{case}");
        usize::from(is_lost(Smoother::new().method(Method::LsIeks).start(Start::FirstPass).smooth(&trial.problem)))
    };
    assert!(Vec::from_iter(Case::all()).into_par_iter().map(losses).sum::<usize>() >= 3);
}

#[test]
fn large_residuals_are_searched_before_they_are_reported() {
    let case = Case::find("sinusoid", Opening::Prior).unwrap();
    let one_start_loses = |seed: u64| {
        let trial = case.trial(seed).unwrap();
        let is_lost =
            |smoother: Smoother| trial.score(smoother.smooth(&trial.problem).unwrap().trajectory()).unwrap().lost;
        let loses = is_lost(Smoother::new().method(Method::LsIeks).start(Start::FirstPass));
        assert!(!loses || !is_lost(Smoother::new()), "seed {seed}");
        usize::from(loses)
    };
    assert!((2000..2040).into_par_iter().map(one_start_loses).sum::<usize>() >= 2);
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
    // The callback is called after each remedy.
    let remedies_for_each = |faults: usize| {
        let mut values = Simulator::new(1).measurements(&radar, &noise, &times, &truth).unwrap();
        (0..faults).for_each(|fault| values[500 + 100 * fault][0] += 1.5);
        let sensor = Sensor::new(radar.clone(), noise.clone()).measurements(times.iter().copied().zip(values));
        let problem = Problem::builder(ConstantVelocity::new(2, 1.0)).sensor(sensor).build().unwrap();
        let mut calls = 0;
        let solution = Smoother::new().smooth_with_callback(&problem, |progress| {
            calls += usize::from(progress.searched().is_some());
            ControlFlow::Continue(())
        });
        let one_start = Smoother::new().start(Start::FirstPass).smooth(&problem).unwrap();
        assert!(distance(&solution.unwrap(), &one_start) < 1e-3);
        calls as f64 / faults as f64
    };
    let (few, many) = (remedies_for_each(2), remedies_for_each(32));
    assert!(many < 0.6 * few, "{many} against {few}");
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
    for (seed, width) in (0..).zip([300.0, 1e3, 1e3, 1e4, 1e6, 1e12]) {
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
