//! The gradient, against central differences of whole solves.

use std::ops::ControlFlow;

use super::surface::Surface;
use super::{Deviance, FitProgress, Parameter, Solver};
use crate::Result;
use crate::prelude::*;

/// More than two bundles, and no whole number of lanes.
const STEPS: u32 = 1101;

fn readings<const M: usize>(seed: u64, signal: impl Fn(f64) -> [f64; M]) -> Vec<(f64, [Option<f64>; M])> {
    let mut simulator = Simulator::new(seed);
    let reading = |k: u32| {
        let time = f64::from(k) + 0.3 * f64::from(k).sin();
        (time, signal(time).map(|value| (simulator.normal() > -1.3).then(|| value + 0.3 * simulator.normal())))
    };
    (0..STEPS).map(reading).collect()
}

fn waves(time: f64) -> [f64; 2] {
    [30.0 + 3.0 * (0.1 * time).sin(), 20.0 + 2.0 * (0.23 * time).cos()]
}

/// Errors are in units of each parameter's own standard deviation.
fn assert_gradient(backend: Backend, values: &[f64], tolerance: f64, build: impl Fn(&[f64]) -> Result<Problem>) {
    let settings = Smoother::new().backend(backend).method(Method::LsIeks);
    let parameters = Vec::from_iter(values.iter().map(|&value| Parameter::new("", value)));
    let (mut all, mut callback) = (|p: &[f64]| Ok(vec![build(p)?]), |_: &FitProgress<'_>| ControlFlow::Continue(()));
    let mut surface = Surface::new(Solver::new(&settings, true), &parameters, &mut all, &mut callback);
    let first = surface.first_station().unwrap();
    let station = surface.settle(&first, &first.offsets).unwrap();
    let (gradient, products) = (station.gradient(Deviance::total), station.products());
    for i in 0..values.len() {
        let std = (0.5 * products[(i, i)]).sqrt().recip();
        let step = (0.03 * std).min(1e-3 * values[i].abs());
        let [below, above] = [-step, step].map(|step| {
            let mut moved = values.to_vec();
            moved[i] += step;
            -settings.clone().tolerance(1e-9).smooth(&build(&moved).unwrap()).unwrap().log_likelihood()
        });
        let (found, expected) = (gradient[i] * std, (above - below) / (2.0 * step) * std);
        assert!(
            (found - expected).abs() < tolerance * (1.0 + expected.abs()),
            "{backend}, {i}: {found} for {expected}"
        );
    }
}

#[test]
fn levels_a_time_constant_and_a_sensors_numbers_on_every_back_end() {
    let log = readings(1, waves);
    for backend in [Backend::Auto, Backend::Sparse, Backend::Qr, Backend::Rts] {
        assert_gradient(backend, &[0.3, 8.0, 0.4, 0.05, 0.2, -1.0, 25.0, 7.0], 3e-3, |p| {
            let model = LinearSensor::new(&matrix![1.0, 0.0, 0.0, p[4]; 0.0, 1.0, 0.0, 0.0]).with_offset([p[5], 0.0]);
            let sensor =
                Sensor::new(model, Covariance::matrix(&matrix![p[2], p[3]; p[3], 0.2])).measurements(log.clone());
            let builder = Problem::builder(DampedVelocity::new(2, p[0], p[1]));
            builder.prior([p[6], 20.0, 0.0, 0.0], Covariance::std([p[7], 3.0, 1.0, 1.0])).sensor(sensor).build()
        });
    }
}

#[test]
fn singular_and_stiff_noise_and_equations_without_any() {
    let log = Vec::from_iter(
        readings(2, |time| [(0.3 * time).sin()]).into_iter().zip(0..).map(|(own, k)| (f64::from(k), own.1)),
    );
    let series = |p: &[f64]| {
        let motion = Stacked::new().with(Trend::new(p[0], p[1])).with(Season::new(5, p[2])).with(Cycle::new(p[3], 0.0));
        let sensor = Sensor::new(motion.sum(), Covariance::std([p[4]])).measurements(log.clone());
        Problem::builder(motion).sensor(sensor).build()
    };
    assert_gradient(Backend::Auto, &[1e-2, 1e-5, 1e-3, 20.94, 0.4], 1e-2, series);
    assert_gradient(Backend::Auto, &[1e-15, 1e-14, 1e-3, 20.94, 0.4], 1e-2, series);
    assert_gradient(Backend::Auto, &[0.7, -0.2, 0.3, 0.4], 1e-2, |p| {
        let motion = LinearMotion::new(&matrix![p[0], p[1]; 1.0, 0.0], Covariance::variances([p[2], 0.0]));
        let sensor =
            Sensor::new(LinearSensor::new(&matrix![1.0, p[3]]), Covariance::std([0.0])).measurements(log.clone());
        Problem::builder(motion).prior([0.0; 2], Covariance::std([1.0; 2])).sensor(sensor).build()
    });
}

#[test]
fn nonlinear_models_whose_minimum_shifts() {
    let polar = |time: f64| [waves(time)[0].hypot(waves(time)[1]), waves(time)[1].atan2(waves(time)[0])];
    let log = readings(3, polar);
    assert_gradient(Backend::Auto, &[0.05, 0.4, 0.25, 1.5], 1e-2, |p| {
        let sensor =
            Sensor::new(RangeBearing::from_station([p[3], 0.0]), Covariance::std(&p[1..3])).measurements(log.clone());
        let fixes = Sensor::new(Position::new(2), Covariance::std([3.0; 2])).measurements(readings(4, waves));
        Problem::builder(ConstantVelocity::new(2, p[0])).sensor(sensor).sensor(fixes).build()
    });
    let log = readings(5, |time| [(0.4 * time).sin()]);
    for loss in [Loss::Squared, Loss::CAUCHY] {
        assert_gradient(Backend::Auto, &[0.3, 0.1], 1e-2, |p| {
            let (pull, noise) = (p[0], p[1]);
            let motion = MotionFn::new(move |_, [x]: [f64; 1]| [x - pull * x.sin()], move |_| matrix![noise]);
            let sensor = Sensor::new(Position::new(1), Covariance::std([0.3])).loss(loss).measurements(log.clone());
            Problem::builder(motion).sensor(sensor).build()
        });
    }
}
