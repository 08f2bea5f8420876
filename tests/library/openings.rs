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
    let late_pair: [(&[f64], _); 2] = [(&[0.0, 0.0], 0), (&[100.0, 0.0], 40)];
    for seed in 0..6 {
        let late = Smoother::new().smooth(&ranged(seed, &[30.0, -60.0, 0.3, 0.0], &late_pair, 0.1).0).unwrap();
        assert!(odds_of_rival(&late).is_some_and(|log_odds| log_odds < 0.2), "seed {seed}: {late:?}");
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

/// A dose that is absorbed at one rate and eliminated at another. The two can change places at no cost.
fn dose(seed: u64, guess: [f64; 3]) -> Solution {
    let mut formulas = Formulas::with_states(["gut", "blood", "out", "in", "clearance"]);
    let rates = ["-exp(in) * gut", "exp(in + out - clearance) * gut - exp(out) * blood", "0", "0", "0"];
    let rates = rates.map(|text| formulas.parse(text).unwrap());
    let (motion, mut simulator) = (formulas.continuous(&rates, Covariance::variances([0.0; 5])), Simulator::new(seed));
    let times = [0.0, 0.25, 0.5, 1.0, 2.0, 3.5, 5.0, 7.0, 9.0, 12.0, 24.0];
    let truth = simulator.track(&motion, [5.0, 0.0, -2.3, 0.0, -3.2], &times).unwrap();
    let blood = LinearSensor::new(&matrix![0.0, 1.0, 0.0, 0.0, 0.0]);
    let sensor = simulator.sensor(blood, Covariance::std([0.5]), &times, &truth).unwrap();
    let stds = Covariance::std([0.0, 0.0, f64::INFINITY, f64::INFINITY, f64::INFINITY]);
    let problem = Problem::builder(motion).prior([5.0, 0.0, guess[0], guess[1], guess[2]], stds).sensor(sensor);
    Smoother::new().smooth(&problem.build().unwrap()).unwrap()
}

#[test]
fn of_two_equal_minima_the_one_beside_the_guess_is_returned_and_the_other_is_its_rival() {
    for (seed, guess) in (0..8).zip([[-2.5, 0.5, -3.0], [0.5, -2.5, -3.0]].into_iter().cycle()) {
        let solution = dose(seed, guess);
        let (own, rival) = (solution.mean(0), solution.rivals()[0].trajectory().mean(0));
        assert_eq!(own[2] < own[3], guess[0] < guess[1], "seed {seed}: {own:?}");
        assert!((own[2] - rival[3]).abs() < 0.05 && (own[3] - rival[2]).abs() < 0.05, "seed {seed}: {rival:?}");
        assert!(odds_of_rival(&solution).is_some_and(|log_odds| log_odds < 0.2), "seed {seed}: {solution:?}");
    }
}

#[test]
fn no_start_begins_where_a_model_is_not_finite() {
    for (scale, start) in [1e-6, 1.0, 1e6]
        .into_iter()
        .flat_map(|scale| [Start::Auto, Start::FirstPass, Start::DeadReckoning].map(|start| (scale, start)))
    {
        let readings = (0..5).map(|k| (f64::from(k), [f64::ln(scale)]));
        let sensor = Sensor::new(
            SensorFn::new(|_, [x]| [x.ln()]).with_jacobian(|_, [x]| matrix![1.0 / x]),
            Covariance::std([0.01]),
        );
        let open = Problem::builder(RandomWalk::new(1, 1e-6 * scale * scale)).sensor(sensor.measurements(readings));
        // Dead reckoning is from the prior's mean by definition.
        let wide = (start != Start::DeadReckoning).then(|| open.clone().prior([0.0], Covariance::std([1e3 * scale])));
        for problem in [open].into_iter().chain(wide) {
            let solution = Smoother::new().start(start.clone()).smooth(&problem.build().unwrap()).unwrap();
            assert!((solution.mean(2)[0] / scale - 1.0).abs() < 1e-3, "{scale}: {solution:?}");
        }
    }
}

#[test]
fn every_sign_that_no_sensor_shows_is_a_rival_and_is_covered() {
    // The pitch of a passing car is the same if it comes the other way, or on the other side.
    let pitch =
        || SensorFn::new(|_, [x, offset, speed]: [f64; 3]| [440.0 / (1.0 + x * speed / x.hypot(offset) / 343.0)]);
    let motion = || {
        let transition = matrix![1.0, 0.0, 0.1; 0.0, 1.0, 0.0; 0.0, 0.0, 1.0];
        LinearMotion::new(&transition, Covariance::variances([1e-6, 0.0, 1e-4]))
    };
    let times: Vec<f64> = (0..80).map(|k| 0.1 * f64::from(k)).collect();
    for seed in 0..4 {
        let mut simulator = Simulator::new(seed);
        let truth = simulator.track(&motion(), [-80.0, 15.0, 20.0], &times).unwrap();
        let sensor = simulator.sensor(pitch(), Covariance::std([0.3]), &times, &truth).unwrap();
        let problem = Problem::builder(motion()).first_guess([-50.0, 10.0, 10.0]).sensor(sensor).build().unwrap();
        let solution = Smoother::new().smooth(&problem).unwrap();
        assert!(rmse(solution.trajectory(), &truth, &[0, 1]).unwrap() < 2.0, "seed {seed}: {:?}", solution.mean(0));
        assert!(odds_of_rival(&solution).is_some() && solution.rivals().len() >= 2, "seed {seed}: {solution:?}");
        assert!(solution.std(0, 0).unwrap() > 60.0 && solution.std(0, 1).unwrap() > 10.0, "seed {seed}");
    }
}

#[test]
fn a_constant_is_found_in_any_units_with_a_rough_guess_or_with_none() {
    let times: Vec<f64> = (0..60).map(f64::from).collect();
    for (seed, unit) in (0..8).zip([1e-9, 1e-4, 1.0, 1e6].into_iter().cycle()) {
        let motion = || {
            let mut formulas = Formulas::with_states(["level", "half"]);
            let next = [&format!("level - 0.4 * level / (1 + half / {unit:e})"), "half"];
            let [next, noise] = [&next[..], &["1e-4", "0", "0", "0"]]
                .map(|texts| Vec::from_iter(texts.iter().map(|text| formulas.parse(text).unwrap())));
            formulas.discrete(&next, &noise)
        };
        let mut simulator = Simulator::new(seed);
        let truth = simulator.track(&motion(), [10.0, 7.0 * unit], &times).unwrap();
        let gauge = LinearSensor::new(&matrix![1.0, 0.0]);
        let open = Problem::builder(motion())
            .sensor(simulator.sensor(gauge, Covariance::std([0.05]), &times, &truth).unwrap());
        for problem in [open.clone().first_guess([5.0, unit]), open] {
            let solution = Smoother::new().smooth(&problem.build().unwrap()).unwrap();
            let (found, std) = (solution.mean(0)[1] / unit, solution.std(0, 1).unwrap() / unit);
            assert!((found - 7.0).abs() < 4.0 * std && std < 0.2, "{unit}: {found} ± {std}");
        }
    }
}

#[test]
fn a_measured_state_without_noise_is_found_in_any_units() {
    let times: Vec<f64> = (0..80).map(|k| 6.0 * f64::from(k)).collect();
    for (seed, unit) in (0..6).zip([1e-6, 1.0, 1e6].into_iter().cycle()) {
        let mut formulas = Formulas::with_states(["substrate", "top", "half"]);
        let rates = ["-top * substrate / (half + substrate)", "0", "0"].map(|text| formulas.parse(text).unwrap());
        let motion = formulas.continuous(&rates, Covariance::variances([0.0; 3]));
        let (mut simulator, assay) = (Simulator::new(seed), LinearSensor::new(&matrix![1.0, 0.0, 0.0]));
        let truth = simulator.track(&motion, [500.0, 2.0, 100.0].map(|x| x * unit), &times).unwrap();
        let sensor = simulator.sensor(assay, Covariance::std([3.0 * unit]), &times, &truth).unwrap();
        let problem = Problem::builder(motion).first_guess([450.0, 1.5, 150.0].map(|x| x * unit)).sensor(sensor);
        let solution = Smoother::new().smooth(&problem.build().unwrap()).unwrap();
        let (found, std) = (solution.mean(0)[2] / unit, solution.std(0, 2).unwrap() / unit);
        assert!((found - 100.0).abs() < 4.0 * std && std < 10.0, "{unit}: {found} ± {std}");
    }
}
