//! Tells when a track has collapsed onto the sensor that takes its bearings.

use std::f64::consts::FRAC_PI_2;

use crate::problem::{Blocks, Means, Problem, semidefinite_root};
use crate::solve::Warning;

/// The measured steps that are looked at, spread evenly over the log.
const SAMPLES: usize = 16;
/// The share of them that passing close by a sensor does not explain.
const COLLAPSED: f64 = 0.3;
/// In standard deviations.
const RADIUS: f64 = 2.0;

/// Whether a sensor may take bearings.
pub(in crate::solve) fn can_collapse(problem: &Problem) -> bool {
    !problem.sensors.iter().all(|sensor| sensor.space.is_flat() || sensor.model.is_linear())
}

/// A warning, if for much of the log the posterior surrounds every sensor that measures then.
pub(in crate::solve) fn collapse(problem: &Problem, means: &Means, covariances: &Blocks) -> Option<Warning> {
    if !can_collapse(problem) {
        return None;
    }
    let stride = problem.steps().div_ceil(SAMPLES);
    let firsts = (0..problem.steps()).step_by(stride);
    let samples = Vec::from_iter(
        firsts.filter_map(|first| problem.measured_steps(first..problem.steps().min(first + stride)).next()),
    );
    let found = Vec::from_iter(
        samples.iter().filter_map(|&k| Some((k, surrounding_axis(problem, k, &means[k], &covariances[k])?))),
    );
    let (&(first, component), &(last, _)) = (found.first()?, found.last()?);
    let steps = first..problem.steps().min(last + stride);
    (found.len() as f64 > COLLAPSED * samples.len() as f64).then_some(Warning::Undetermined { steps, component })
}

/// An axis of the posterior at step `k` that spans more than a right angle of bearings, if every sensor there has one.
fn surrounding_axis(problem: &Problem, k: usize, state: &[f64], covariance: &[f64]) -> Option<usize> {
    let (n, root) = (problem.n, semidefinite_root(covariance, problem.n));
    let axes = problem.slots(k..k + 1).iter().map(|&slot| {
        let (sensor, reading) = problem.reading(slot, k);
        let predict = |axis: usize, scale: f64| {
            let (mut moved, mut value) = (state.to_vec(), vec![0.0; sensor.size]);
            problem.space.add(&mut moved, scale, &Vec::from_iter((0..n).map(|i| root[i * n + axis])));
            sensor.model.predict(reading, &moved, &mut value);
            value
        };
        // A range beside the bearing holds the track off the sensor, and a compass has no place.
        let is_bearing = !sensor.model.is_linear() && sensor.space.angles().len() == sensor.size;
        let read = if is_bearing { sensor.model.leading_inputs().unwrap_or(n).min(n) } else { 0 };
        (0..read).find(|&axis| {
            let turn = sensor.space.difference(&predict(axis, RADIUS), &predict(axis, -RADIUS));
            turn.iter().any(|turn| turn.abs() > FRAC_PI_2)
        })
    });
    axes.reduce(Option::and)?
}
