//! Finds measurements whose error bars hide that the sensor goes flat just beyond them.

use super::Warning;
use crate::kernel::dot;
use crate::model::{MatrixMut, Reading};
use crate::problem::{Blocks, Means, Problem, Sensor};

/// The measurements at either end of each column's range that are tried. That is where a sensor saturates.
const EXTREMES: usize = 6;
/// In standard deviations. A sensor is flat if it hardly changes from the first of these to the others.
const REACHES: [f64; 3] = [3.0, 6.0, 12.0];
/// That is by less than this share of its noise, or of what its slope promises over one standard deviation.
const FLAT: f64 = 0.5;
/// A measurement that accounts for less of the precision along its slope does not make the error bars what they are.
const LEAST_LEVERAGE: f64 = 0.01;

/// A measurement's step, and its index among its sensor's.
type Place = (usize, usize);

/// For each sensor with Gaussian noise, the steps from the first to the last at which it was found to be saturated.
pub(in crate::solve) fn saturated(problem: &Problem, means: &Means, covariances: &Blocks) -> Vec<Warning> {
    let may_saturate =
        |sensor: &Sensor| sensor.density.is_none() && sensor.space.is_flat() && !sensor.model.is_linear();
    let mut by_sensor = Vec::from_iter(problem.sensors.iter().map(|sensor| may_saturate(sensor).then(Vec::new)));
    if by_sensor.iter().all(Option::is_none) {
        return Vec::new();
    }
    for k in 0..problem.steps() {
        for slot in problem.slots(k..k + 1) {
            if let Some(own) = &mut by_sensor[slot.sensor as usize] {
                own.push((k, slot.index as usize));
            }
        }
    }
    let of_sensor = |(number, measurements): (usize, Option<Vec<Place>>)| {
        let (sensor, measurements, mut found) = (&problem.sensors[number], measurements?, Vec::new());
        for (column, sign) in (0..sensor.size).flat_map(|column| [(column, 1.0), (column, -1.0)]) {
            let is_flat = |&(k, index): &Place| {
                let reading = Reading::new(index, problem.times[k]);
                goes_flat(problem, (sensor, reading), column, (&means[k], &covariances[k]))
            };
            found.extend(extremes(sensor, &measurements, (column, sign)).filter(is_flat).map(|(k, _)| k));
        }
        Some(Warning::Saturated { sensor: number, steps: *found.iter().min()?..found.iter().max()? + 1 })
    };
    by_sensor.into_iter().enumerate().filter_map(of_sensor).collect()
}

/// Some `measurements` at one end of a column's range: those that are furthest, and those that are within one, two and
/// so on standard deviations of them, since a value beyond the limit pulls at nothing.
fn extremes(sensor: &Sensor, measurements: &[Place], (column, sign): (usize, f64)) -> impl Iterator<Item = Place> {
    let value = |index: usize| sign * sensor.value(index, column);
    let top = measurements.iter().map(|&(_, index)| value(index)).fold(f64::NEG_INFINITY, f64::max);
    let mut ends = [None::<[Place; 2]>; EXTREMES];
    for &place @ (_, index) in measurements {
        let (gap, variance) = (top - value(index), sensor.variance(index, column));
        if gap * gap < (EXTREMES * EXTREMES) as f64 * variance {
            ends[(gap / variance.sqrt()) as usize % EXTREMES].get_or_insert([place; 2])[1] = place;
        }
    }
    ends.into_iter().flatten().flatten()
}

fn goes_flat(
    problem: &Problem,
    (sensor, reading): (&Sensor, Reading),
    column: usize,
    (state, covariance): (&[f64], &[f64]),
) -> bool {
    let (n, mut values, mut slopes) = (problem.n, vec![0.0; sensor.size], vec![0.0; sensor.size * problem.n]);
    sensor.model.linearize(reading, state, &mut values, &mut MatrixMut::from_rows(&mut slopes, n));
    let row = &slopes[column * n..];
    let direction = Vec::from_iter(covariance.chunks_exact(n).map(|own| dot(own, row)));
    let (spread, noise) = (dot(&direction, row).sqrt(), sensor.variance(reading.index, column).sqrt());
    // A user's function may fail far from the track, so it is tried only within one standard deviation.
    let (share, flat) = if sensor.model.lane_pattern(n).is_some() { (1.0, FLAT) } else { (REACHES[2].recip(), 1e-6) };
    let mut is_flat = |sign: f64| {
        let mut moved = state.to_vec();
        let [first, further @ ..] = REACHES.map(|reach| reach * share).map(|reach| {
            moved.copy_from_slice(state);
            problem.space.add(&mut moved, sign * reach / spread, &direction);
            sensor.model.predict(reading, &moved, &mut values);
            values[column]
        });
        // A bound stops the state as well as the sensor.
        let is_free = problem.limits.is_empty() || {
            let before = moved.clone();
            problem.confine(&mut moved);
            moved == before
        };
        is_free && further.iter().all(|value| (value - first).abs() < flat * spread.min(noise))
    };
    spread * spread > LEAST_LEVERAGE * noise * noise && (is_flat(1.0) || is_flat(-1.0))
}
