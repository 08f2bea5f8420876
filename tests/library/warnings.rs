//! Warnings about the residuals: when they come, and when they do not.

use retrodict::prelude::*;

use crate::fits::{Kind, Log};

const MOTION_NOISE: f64 = 1e-3;

struct Walk {
    simulator: Simulator,
    times: Vec<f64>,
    truth: Trajectory,
}

impl Walk {
    fn new(seed: u64, steps: u32) -> Self {
        let (times, mut simulator): (Vec<f64>, _) =
            ((0..steps).map(|k| 0.1 * f64::from(k)).collect(), Simulator::new(seed));
        let truth = simulator.track(&ConstantVelocity::new(2, MOTION_NOISE), [0.0; 4], &times).unwrap();
        Self { simulator, times, truth }
    }

    /// Errors of unit variance, each with this `correlation` to the one before.
    fn errors(&mut self, correlation: f64) -> Vec<f64> {
        let mut error = self.simulator.normal();
        let next = |_| {
            error = correlation * error + (1.0 - correlation * correlation).sqrt() * self.simulator.normal();
            error
        };
        (0..self.times.len()).map(next).collect()
    }

    fn fixes(&mut self, correlation: f64, bias: f64) -> Vec<(f64, [f64; 2])> {
        let [x, y] = [self.errors(correlation), self.errors(correlation)];
        (0..self.times.len())
            .map(|k| (self.times[k], [self.truth.mean(k)[0] + x[k], self.truth.mean(k)[1] + y[k] + bias]))
            .collect()
    }
}

fn gps(fixes: Vec<(f64, [f64; 2])>) -> Sensor {
    Sensor::new(Position::new(2), Covariance::std([1.0; 2])).measurements(fixes)
}

fn warnings(sensors: impl IntoIterator<Item = Sensor>) -> Vec<Warning> {
    let builder = sensors
        .into_iter()
        .fold(Problem::builder(ConstantVelocity::new(2, MOTION_NOISE)), |builder, sensor| builder.sensor(sensor));
    Smoother::new().smooth(&builder.build().unwrap()).unwrap().warnings().to_vec()
}

#[test]
fn logs_from_the_model_get_no_warning_under_any_loss_or_number_of_columns() {
    for (seed, (kind, levels)) in
        (0..8).zip([(Kind::Fixes, [0.05, 3.0]), (Kind::TenColumns, [0.05, 3.0])].into_iter().cycle())
    {
        for (loss, wild) in [(Loss::Squared, 0.0), (Loss::HUBER, 0.05), (Loss::CAUCHY, 0.05)] {
            let problem = Log::draw(kind, 500, wild, seed).unwrap().problem(&levels, loss).unwrap();
            assert_eq!(Smoother::new().smooth(&problem).unwrap().warnings(), [], "{kind:?}, {loss:?}, seed {seed}");
        }
    }
}

#[test]
fn understated_noise_is_flagged_under_any_loss_or_number_of_columns() {
    for (seed, kind) in (0..).zip([Kind::Fixes, Kind::TenColumns]) {
        for (loss, std) in
            [Loss::HUBER, Loss::CAUCHY, Loss::Cauchy(1.0)].into_iter().flat_map(|loss| [(loss, 1.5), (loss, 0.03)])
        {
            let problem = Log::draw(kind, 300, 0.0, seed).unwrap().problem(&[0.05, std], loss).unwrap();
            let solution = Smoother::new().smooth(&problem).unwrap();
            let is_large = |warning: &Warning| matches!(warning, Warning::LargeResiduals { ratio, .. } if *ratio > 1.5);
            assert!(solution.warnings().iter().any(is_large), "{kind:?}, {loss:?}, {std}: {solution:?}");
        }
    }
}

#[test]
fn errors_that_are_correlated_in_time_are_named() {
    for seed in 0..4 {
        let found = warnings([gps(Walk::new(seed, 1000).fixes(0.7, 0.0))]);
        let is_named = |warning: &Warning| matches!(warning, Warning::CorrelatedResiduals { sensor: 0, correlation, .. } if (0.5..0.8).contains(correlation));
        assert!(found.iter().any(is_named), "seed {seed}: {found:?}");
    }
}

#[test]
fn beacons_that_answer_in_turn_each_have_their_own_correlation() {
    let beacons = [[-60.0, -50.0], [70.0, -50.0], [60.0, 70.0], [-50.0, 60.0]];
    for (seed, correlation) in (0..4).zip([0.0, 0.95].into_iter().cycle()) {
        let mut walk = Walk::new(seed, 1200);
        let errors = beacons.map(|_| walk.errors(correlation));
        let range = |k: usize| {
            let (state, [x, y]) = (walk.truth.mean(k), beacons[k % 4]);
            (walk.times[k], [(state[0] - x).hypot(state[1] - y) + errors[k % 4][k]])
        };
        let model = Range::new(Beacons::per_measurement(beacons.iter().cycle().take(1200)));
        let found = warnings([Sensor::new(model, Covariance::std([1.0])).measurements((0..1200).map(range))]);
        let is_named = found.iter().any(|warning| matches!(warning, Warning::CorrelatedResiduals { .. }));
        assert_eq!(is_named, correlation > 0.0, "seed {seed}: {found:?}");
    }
}

#[test]
fn sensors_that_disagree_on_average_are_named() {
    for seed in 0..4 {
        let mut walk = Walk::new(seed, 600);
        let found = warnings([0.0, 0.0, 0.0, 0.6].map(|bias| gps(walk.fixes(0.0, bias))));
        assert!(
            matches!(found[..], [.., Warning::Bias { sensor: 3, component: 1, mean, .. }] if (0.3..0.6).contains(&mean)),
            "{found:?}"
        );
    }
}

#[test]
fn a_logger_that_repeats_its_fixes_is_named_and_rounding_is_not() {
    for (seed, rows) in (0..).zip([2, 5, 10]) {
        let fixes = Walk::new(seed, 600).fixes(0.0, 0.0);
        let found = warnings([gps((0..600).map(|k| (fixes[k].0, fixes[k - k % rows].1)).collect())]);
        let share = 1.0 - 1.0 / rows as f64;
        let is_named = |warning: &Warning| matches!(warning, Warning::RepeatedMeasurements { share: found, .. } if (found - share).abs() < 0.01);
        assert!(found.iter().any(is_named), "{found:?}");

        let rounded = fixes.iter().map(|&(time, fix)| (time, fix.map(|x| 4.0 * (x / 4.0).round()))).collect();
        assert!(
            !warnings([gps(rounded)]).iter().any(|warning| matches!(warning, Warning::RepeatedMeasurements { .. }))
        );
    }
}

#[test]
fn a_manoeuvre_that_the_loss_rejects_is_told_from_a_burst_of_faults() {
    for seed in 0..4 {
        let run = |offset: fn(f64) -> f64| {
            let fixes =
                Walk::new(seed, 600).fixes(0.0, 0.0).into_iter().map(|(time, [x, y])| (time, [x + offset(time), y]));
            warnings([gps(fixes.collect()).loss(Loss::CAUCHY)]).into_iter().find_map(|warning| match warning {
                Warning::RejectedRun { is_gradual, steps, .. } => Some((is_gradual, steps.contains(&300))),
                _ => None,
            })
        };
        assert_eq!(run(|time| 30.0 * (-(time - 30.0).powi(2) / 4.0).exp()), Some((true, true)), "seed {seed}");
        assert_eq!(run(|time| if (time - 30.0).abs() < 2.0 { 30.0 } else { 0.0 }), Some((false, true)), "seed {seed}");
    }
}
