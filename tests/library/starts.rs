//! The automatic start, the choice of method and the warning of a rival.

use approx::assert_abs_diff_eq;
use rayon::prelude::*;
use retrodict::prelude::*;

use crate::setups::Setup;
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
fn the_search_is_deterministic_on_any_number_of_threads() {
    let problem = Setup::Growth.trial(1).unwrap().problem;
    let (first, second) =
        (Smoother::new().smooth(&problem).unwrap(), Smoother::new().parallel(false).smooth(&problem).unwrap());
    assert_eq!((distance(&first, &second), first.method()), (0.0, Method::LsIpls));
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
