//! Finds measurements whose error bars hide that the sensor goes flat just beyond them, and exact ones among the noisy.

use super::Warning;
use crate::linearize::form;
use crate::model::{MatrixMut, Reading};
use crate::problem::{Blocks, Means, Problem, Sensor};
use crate::solve::Residual;

/// The measurements at either end of each column's range that are tried. That is where a sensor saturates.
const EXTREMES: usize = 6;
/// In standard deviations. A sensor is flat if it hardly changes from the first of these to the others.
const REACHES: [f64; 3] = [3.0, 6.0, 12.0];
/// That is by less than this share of its noise, or of what its slope promises over one standard deviation.
const FLAT: f64 = 0.5;
/// A measurement that accounts for less of the precision along its slope does not make the error bars what they are.
const LEAST_LEVERAGE: f64 = 0.01;

/// A residual that is as good as none, and the inverse of a standard deviation in a logarithm that is as good as infinite.
const VANISHING: f64 = 1e-2;

/// For each sensor with Gaussian noise, the steps from the first to the last at which it was found to be saturated.
pub(in crate::solve) fn saturated(problem: &Problem, means: &Means, covariances: &Blocks) -> Vec<Warning> {
    let may_saturate =
        |sensor: &Sensor| sensor.density.is_none() && sensor.space.is_flat() && !sensor.model.is_linear();
    let of_sensor = |(number, sensor): (usize, &Sensor)| {
        let mut found = Vec::new();
        for (column, sign) in (0..sensor.size).flat_map(|column| [(column, 1.0), (column, -1.0)]) {
            let is_flat = |&(k, index): &(usize, usize)| {
                goes_flat(
                    problem,
                    (sensor, Reading::new(index, problem.times[k])),
                    column,
                    (&means[k], &covariances[k]),
                )
            };
            found.extend(extremes(problem, number, (column, sign)).into_iter().filter(is_flat).map(|(k, _)| k));
        }
        Some(Warning::Saturated { sensor: number, steps: *found.iter().min()?..found.iter().max()? + 1 })
    };
    problem.sensors.iter().enumerate().filter(|(_, sensor)| may_saturate(sensor)).filter_map(of_sensor).collect()
}

/// The steps and the indices of some measurements at one end of a column's range: those that are furthest, and those
/// that are within one, two and so on standard deviations of them, since a value beyond the limit pulls at nothing.
fn extremes(problem: &Problem, number: usize, (column, sign): (usize, f64)) -> Vec<(usize, usize)> {
    let (sensor, (slots, firsts)) = (&problem.sensors[number], problem.slot_table());
    let own = || slots.iter().enumerate().filter(|(_, slot)| slot.sensor as usize == number);
    let value = |index: u32| sign * sensor.value(index as usize, column);
    let top = own().map(|(_, slot)| value(slot.index)).fold(f64::NEG_INFINITY, f64::max);
    let mut ends = [None::<[usize; 2]>; EXTREMES];
    for (at, slot) in own() {
        let (gap, variance) = (top - value(slot.index), sensor.variance(slot.index as usize, column));
        if gap * gap < (EXTREMES * EXTREMES) as f64 * variance {
            ends[(gap / variance.sqrt()) as usize % EXTREMES].get_or_insert([at; 2])[1] = at;
        }
    }
    let step = |at: usize| firsts.partition_point(|&first| first as usize <= at) - 1;
    ends.into_iter().flatten().flatten().map(|at| (step(at), slots[at].index as usize)).collect()
}

fn goes_flat(
    problem: &Problem,
    (sensor, reading): (&Sensor, Reading),
    column: usize,
    (state, covariance): (&[f64], &[f64]),
) -> bool {
    let (n, mut values, mut slopes) = (problem.n, vec![0.0; sensor.size], vec![0.0; sensor.size * problem.n]);
    sensor.model.linearize(reading, state, &mut values, &mut MatrixMut::from_rows(&mut slopes, n));
    let dot = |a: &[f64]| a.iter().zip(&slopes[column * n..]).map(|(a, b)| a * b).sum::<f64>();
    let direction = Vec::from_iter(covariance.chunks_exact(n).map(dot));
    let (spread, noise) = (dot(&direction).sqrt(), sensor.variance(reading.index, column).sqrt());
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

/// Without a prior, counts that are all zero along some direction, such as in one month of every year, have no mode. The
/// iteration then ends where their mean is next to nothing, and hardly known even in its logarithm.
pub(in crate::solve) fn without_mode(
    problem: &Problem,
    means: &Means,
    covariances: &Blocks,
    residuals: &[Residual],
) -> Option<Warning> {
    let vanishing = residuals.iter().filter(|own| own.normalized() < VANISHING && !problem.prior.is_complete());
    vanishing.filter(|own| problem.sensors[own.sensor()].density.as_ref().is_some_and(|own| own.is_linked)).find_map(
        |residual| {
            let (sensor, k, n) = (&problem.sensors[residual.sensor()], residual.step(), problem.n);
            let (mut values, mut slopes) = (vec![0.0; sensor.size], vec![0.0; sensor.size * n]);
            let reading = Reading::new(residual.index(), problem.times[k]);
            sensor.model.linearize(reading, &means[k], &mut values, &mut MatrixMut::from_rows(&mut slopes, n));
            let spread = |row: &[f64]| form(row, &covariances[k], row);
            let row = slopes.chunks_exact(n).find(|row| spread(row) > VANISHING.powi(-2))?;
            let share = |i: usize| row[i].abs() * covariances.std(k, i);
            Some(Warning::Undetermined {
                steps: 0..problem.steps(),
                component: (0..n).max_by(|&a, &b| share(a).total_cmp(&share(b)))?,
            })
        },
    )
}

/// A variance of zero in a column that otherwise has noise is more often a formula's accident, such as the root of a count
/// of zero, than an exact measurement.
pub(in crate::solve) fn exact_among_noisy(problem: &Problem) -> Vec<Warning> {
    let of_sensor = |(number, sensor): (usize, &Sensor)| {
        let own = || problem.slots(0..problem.steps()).iter().filter(move |slot| slot.sensor as usize == number);
        (0..sensor.size).find_map(|column| {
            let present = own().map(|slot| slot.index as usize).filter(|&index| !sensor.value(index, column).is_nan());
            let (exact, noisy): (Vec<_>, Vec<_>) = present.partition(|&index| sensor.variance(index, column) == 0.0);
            let first = *exact.iter().min().filter(|_| !noisy.is_empty())?;
            Some(Warning::ExactMeasurements { sensor: number, count: exact.len(), first })
        })
    };
    problem.sensors.iter().enumerate().filter(|(_, sensor)| sensor.singular).filter_map(of_sensor).collect()
}
