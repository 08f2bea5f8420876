//! Finds the two faults that counts of zero lead to: a posterior without a mode, and exact measurements among the noisy.

use super::Warning;
use crate::linearize::form;
use crate::model::{MatrixMut, Reading};
use crate::problem::{Blocks, Means, Problem, Sensor};
use crate::solve::Residual;

/// A residual that is as good as none, and the inverse of a standard deviation in a logarithm that is as good as infinite.
const VANISHING: f64 = 1e-2;

/// Without a prior, counts that are all zero along some direction, such as in one month of every year, have no mode. The
/// iteration then ends where their mean is next to nothing, and hardly known even in its logarithm.
pub(in crate::solve) fn without_mode(
    problem: &Problem,
    means: &Means,
    covariances: &Blocks,
    residuals: &[Residual],
) -> Option<Warning> {
    let is_linked = |sensor: &Sensor| sensor.density.as_ref().is_some_and(|own| own.is_linked);
    if problem.prior.is_complete() || !problem.sensors.iter().any(is_linked) {
        return None;
    }
    let is_vanishing = |own: &&Residual| own.normalized() < VANISHING && is_linked(&problem.sensors[own.sensor()]);
    residuals.iter().filter(is_vanishing).find_map(|residual| {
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
    })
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
