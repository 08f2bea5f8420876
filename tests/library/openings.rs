//! Mirror images, where there is no prior to rule one out.

use retrodict::prelude::*;

/// Ranges to each beacon from its own first step on, with no prior.
fn ranged(seed: u64, first: &[f64], beacons: &[(&[f64], usize)], std: f64) -> (Problem, Trajectory) {
    let (times, mut simulator): (Vec<f64>, _) = ((0..100).map(f64::from).collect(), Simulator::new(seed));
    let motion = ConstantVelocity::new(first.len() / 2, 1e-4);
    let truth = simulator.track(&motion, first, &times).unwrap();
    let mut builder = Problem::builder(motion);
    for &(beacon, from) in beacons {
        let (model, noise) = (Range::new(Beacons::fixed(beacon)), Covariance::std([std]));
        let ranges = simulator.measurements(&model, &noise, &times, &truth).unwrap();
        builder = builder.sensor(Sensor::new(model, noise).measurements(times.iter().copied().zip(ranges).skip(from)));
    }
    (builder.build().unwrap(), truth)
}

fn odds_of_rival(solution: &Solution) -> Option<f64> {
    solution.warnings().iter().find_map(|warning| match warning {
        Warning::RivalMinimum { log_odds, .. } => Some(*log_odds),
        _ => None,
    })
}

#[test]
fn a_beacon_that_is_heard_late_settles_the_side() {
    for (seed, side) in (0..16).zip([-60.0, 60.0].into_iter().cycle()) {
        let beacons: [(&[f64], _); 3] = [(&[0.0, 0.0], 0), (&[100.0, 0.0], 0), (&[50.0, 0.4], 40)];
        let (problem, truth) = ranged(seed, &[30.0, side, 0.3, 0.0], &beacons, 0.5);
        let solution = Smoother::new().smooth(&problem).unwrap();
        let error = rmse(solution.trajectory(), &truth, &[0, 1]).unwrap();
        assert!(error < 1.0, "seed {seed}: {error} m in {solution:?}");
    }
}

#[test]
fn a_mirror_image_that_fits_as_well_is_warned_of_and_covered() {
    let pair: [(&[f64], _); 2] = [(&[0.0, 0.0], 0), (&[100.0, 0.0], 0)];
    let ceiling: [(&[f64], _); 4] =
        [(&[0.0, 0.0, 28.0], 0), (&[60.0, 0.0, 28.0], 0), (&[0.0, 50.0, 28.0], 0), (&[60.0, 50.0, 28.0], 0)];
    for seed in 0..6 {
        let cases = [
            (ranged(seed, &[30.0, -60.0, 0.3, 0.0], &pair, 0.1), 1, 60.0),
            (ranged(seed, &[10.0, 20.0, 3.0, 0.3, 0.1, 0.0], &ceiling, 0.1), 2, 25.0),
        ];
        for ((problem, _), across, to_mirror) in cases {
            let solution = Smoother::new().smooth(&problem).unwrap();
            let log_odds = odds_of_rival(&solution).unwrap_or_else(|| panic!("seed {seed}: {solution:?}"));
            assert!((0.0..0.2).contains(&log_odds), "seed {seed}: {log_odds}");
            // Half the probability lies twice as far as the mirror.
            let ratio = solution.std(0, across).unwrap() / (std::f64::consts::SQRT_2 * to_mirror);
            assert!((ratio - 1.0).abs() < 0.05, "seed {seed}: {ratio}");
        }
    }
}

#[test]
fn the_likelier_of_two_close_rivals_is_returned() {
    let mut close = 0;
    for seed in 0..20 {
        let beacons: [(&[f64], _); 3] = [(&[0.0, 0.0], 0), (&[100.0, 0.0], 0), (&[50.0, 0.03], 40)];
        let (problem, _) = ranged(seed, &[30.0, -60.0, 0.3, 0.0], &beacons, 0.5);
        let solution = Smoother::new().smooth(&problem).unwrap();
        let mirrored = Trajectory::new(solution.trajectory().means().map(|x| [x[0], -x[1], x[2], -x[3]])).unwrap();
        let rival = Smoother::new().method(solution.method()).start(Start::Given(mirrored)).smooth(&problem).unwrap();
        // Odds within a tenth of even are a tie.
        assert!(solution.log_likelihood() > rival.log_likelihood() - 0.15, "seed {seed}");
        close += usize::from(odds_of_rival(&solution).is_some());
    }
    assert!(close > 10, "{close}");
}
