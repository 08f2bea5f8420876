//! The default call with the turn model and no prior, on fixes that are not drawn from that model.

use retrodict::model::MotionModel;
use retrodict::prelude::*;

type Fixes = Vec<(f64, [f64; 2])>;

/// Fixes of a vehicle whose `speed` is given for each time, and whose heading wanders by the metre.
fn drive(seed: u64, times: impl IntoIterator<Item = f64>, std: f64, speed: impl Fn(f64) -> f64) -> Fixes {
    let mut simulator = Simulator::new(seed);
    let (mut position, mut heading, mut last) = ([0.0; 2], 2.0 * simulator.normal(), 0.0);
    let fix = |time: f64| {
        let distance = speed(time) * (time - std::mem::replace(&mut last, time));
        heading += 0.04 * distance.sqrt() * simulator.normal();
        position = [position[0] + distance * heading.cos(), position[1] + distance * heading.sin()];
        (time, position.map(|x| x + std * simulator.normal()))
    };
    times.into_iter().map(fix).collect()
}

fn solve(motion: impl MotionModel, fixes: &Fixes, std: f64, loss: Loss, times: &[f64]) -> (Problem, Solution) {
    let gps = Sensor::new(Position::new(2), Covariance::std([std; 2])).loss(loss).measurements(fixes.clone());
    let problem = Problem::builder(motion).sensor(gps).times(times.iter().copied()).build().unwrap();
    let solution = Smoother::new().smooth(&problem).unwrap();
    (problem, solution)
}

/// After taking off so many standard deviations.
fn top_speed(solution: &Solution, deviations: f64) -> f64 {
    let std = |k: usize| solution.std(k, 2).unwrap().hypot(solution.std(k, 3).unwrap());
    let speeds = solution.trajectory().means().map(|state| state[2].hypot(state[3]));
    speeds.enumerate().map(|(k, speed)| speed - deviations * std(k)).fold(0.0, f64::max)
}

/// Constant velocity has one minimum, so it shows what speed the fixes call for.
#[track_caller]
fn assert_as_calm_as_a_straight_model(seed: u64, fixes: &Fixes, [noise, turn_noise, std]: [f64; 3], deviations: f64) {
    for loss in [Loss::Squared, Loss::CAUCHY] {
        let (_, turning) = solve(CoordinatedTurn::new(noise, turn_noise), fixes, std, loss, &[]);
        let (_, straight) = solve(ConstantVelocity::new(2, noise), fixes, std, loss, &[]);
        let (found, limit) = (top_speed(&turning, deviations), 2.0 * top_speed(&straight, 0.0));
        assert!(turning.converged() && found < limit, "seed {seed}, {loss:?}: {found} m/s in {turning:?}");
    }
}

#[test]
fn a_few_noisy_fixes_of_a_walk_are_not_taken_for_a_spin() {
    for (seed, count) in (0..30).zip([6, 10, 60].into_iter().cycle()) {
        let fixes = drive(seed, (0..count).map(f64::from), 5.0, |_| 0.7);
        // So few fixes can lie on a small circle by chance, and the error bars must then say so.
        assert_as_calm_as_a_straight_model(seed, &fixes, [0.01, 1e-3, 5.0], if count < 60 { 2.0 } else { 0.0 });
    }
}

#[test]
fn a_bus_that_stops_and_goes_keeps_its_speed() {
    for seed in 0..10 {
        let speed = |time: f64| if (time / 37.0 + seed as f64).sin() > 0.2 { 0.0 } else { 10.0 };
        let fixes = drive(seed, (0..40).map(|k| 20.0 * f64::from(k)), 10.0, speed);
        assert_as_calm_as_a_straight_model(seed, &fixes, [1.0, 0.01, 10.0], 0.0);
    }
}

#[test]
fn a_vehicle_that_a_radar_sees_stop_is_seldom_left_spinning() {
    let spins = |&seed: &u64| {
        let (interval, count) = if seed % 2 == 0 { (20.0, 40) } else { (1.0, 300) };
        let speed = |time: f64| if time % 300.0 < 150.0 { 0.0 } else { 8.0 };
        let fixes = drive(seed, (0..count).map(|k| interval * f64::from(k)), 3.0, speed);
        let readings = fixes.iter().map(|&(time, [x, y])| (time, [(x + 4e3).hypot(y), y.atan2(x + 4e3)]));
        let radar = Sensor::new(RangeBearing::from_station([-4e3, 0.0]), Covariance::std([3.0, 1e-3]));
        let problem = Problem::builder(CoordinatedTurn::new(1.0, 0.01)).sensor(radar.measurements(readings));
        top_speed(&Smoother::new().smooth(&problem.build().unwrap()).unwrap(), 0.0) > 20.0
    };
    let seeds: Vec<u64> = (0..24).filter(spins).collect();
    assert!(seeds.len() <= 3, "{seeds:?}");
}

#[test]
fn pauses_of_an_hour_do_not_fling_a_walker_about() {
    for seed in 0..10 {
        let times: Vec<f64> = (0..125).map(|k| 5.0 * f64::from(k) + 900.0 * f64::from(k / 25).powi(2)).collect();
        let is_after_pause = |time: f64| times.iter().step_by(25).any(|&first| first == time);
        let fixes = drive(seed, times.clone(), 5.0, |time| if is_after_pause(time) { 0.01 } else { 1.4 });
        assert_as_calm_as_a_straight_model(seed, &fixes, [1.0, 0.01, 10.0], 0.0);
    }
}

#[test]
fn rows_with_only_a_time_change_nothing_after_a_standstill() {
    let rows: Vec<f64> = (0..950).map(|k| f64::from(k) / 50.0).collect();
    for (seed, scatter) in (0..6).zip([0.0, 0.5, 5.0].into_iter().cycle()) {
        let fixes = drive(seed, (0..20).map(f64::from), scatter, |time| (0.5 * (time - 6.0)).max(0.0));
        let solve = |rows| solve(CoordinatedTurn::new(1.0, 0.01), &fixes, 5.0, Loss::Squared, rows);
        let ((_, sparse), (problem, dense)) = (solve(&[]), solve(&rows));
        assert!(dense.converged() && sparse.converged(), "seed {seed}: {dense:?}");
        for (k, (time, _)) in fixes.iter().enumerate() {
            let step = problem.step_at(*time).unwrap();
            for i in 0..4 {
                let apart = (dense.mean(step)[i] - sparse.mean(k)[i]).abs() / sparse.std(k, i).unwrap();
                assert!(apart < 0.1, "seed {seed}: component {i} is {apart} standard deviations apart at {time} s");
            }
        }
    }
}

#[test]
fn fixes_of_nowhere_at_the_opening_are_the_outliers() {
    for (seed, zeros) in (0..6).zip([1, 20, 35].into_iter().cycle()) {
        let mut fixes = drive(seed, (0..80).map(f64::from), 5.0, |_| 1.0);
        fixes.iter_mut().for_each(|(_, fix)| fix[1] += 5e6);
        let times: Vec<f64> = fixes.iter().map(|fix| fix.0).collect();
        let solve = |fixes: &Fixes| solve(ConstantVelocity::new(2, 0.01), fixes, 10.0, Loss::CAUCHY, &times).1;
        let blank = solve(&fixes[zeros..].to_vec());
        fixes[..zeros].iter_mut().for_each(|(_, fix)| *fix = [0.0; 2]);
        let error = rmse(solve(&fixes).trajectory(), blank.trajectory(), &[0, 1]).unwrap();
        assert!(error < 1.0, "seed {seed}: {error} m");
    }
}

#[test]
fn a_long_easy_log_gets_the_track_of_one_start() {
    let fixes = drive(1, (0..10_000).map(f64::from), 3.0, |_| 12.0);
    let (problem, default) = solve(CoordinatedTurn::new(0.5, 1e-3), &fixes, 3.0, Loss::Squared, &[]);
    let one_start = Smoother::new().method(Method::LsIeks).start(Start::FirstPass).smooth(&problem).unwrap();
    assert_eq!(default.method(), Method::LsIeks);
    assert!(crate::distance(&default, &one_start) < 1e-2);
}
