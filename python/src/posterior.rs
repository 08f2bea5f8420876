//! The arrays of what a solution works out on request.

use pyo3::prelude::*;
use retrodict::{Prediction, PredictionError, Trajectory, WeightedSamples};

use crate::arrays::{Array, array, check_bytes, means};
use crate::solution::append;

/// The covariances, the means, the samples, their weights, their effective number, and whether that is poor.
pub type Weighted<'py> = (Array<'py>, Array<'py>, Array<'py>, Array<'py>, f64, bool);

pub fn check_room(count: usize, like: &Trajectory) -> PyResult<()> {
    // Each state is held twice for a while.
    let bytes = count.saturating_mul(16 * like.steps() * like.state_size());
    check_bytes(bytes, || format!("{count} samples of {} steps", like.steps()))
}

pub fn weighted<'py>(py: Python<'py>, found: &WeightedSamples) -> PyResult<Weighted<'py>> {
    let (moments, weights) = (found.moments(), array(py, found.weights().to_vec(), &[found.weights().len()])?);
    let all = samples(py, found.samples(), moments)?;
    Ok((covariances(py, moments)?, means(py, moments)?, all, weights, found.effective_size(), found.is_poor()))
}

pub fn samples<'py>(py: Python<'py>, samples: &[Trajectory], like: &Trajectory) -> PyResult<Array<'py>> {
    let shape = [samples.len(), like.steps(), like.state_size()];
    let mut values = Vec::with_capacity(shape.iter().product());
    samples.iter().for_each(|sample| sample.means().for_each(|state| values.extend_from_slice(state)));
    array(py, values, &shape)
}

pub fn covariances<'py>(py: Python<'py>, trajectory: &Trajectory) -> PyResult<Array<'py>> {
    let side = trajectory.covariance(0).map_or(0, |block| block.nrows());
    let mut values = Vec::with_capacity(trajectory.steps() * side * side);
    (0..trajectory.steps()).filter_map(|k| trajectory.covariance(k)).for_each(|block| append(&mut values, block, true));
    array(py, values, &[trajectory.steps(), side, side])
}

/// For each sensor, whose number of measurements and their size are in `shapes`: the covariances, the values, and those
/// studentised.
pub fn by_sensor<'py>(
    py: Python<'py>,
    errors: &[PredictionError],
    shapes: impl Iterator<Item = (usize, usize)>,
) -> PyResult<Vec<[Array<'py>; 3]>> {
    let empty =
        |(count, size): (usize, usize)| (count, size, [size, 1, 1].map(|more| vec![f64::NAN; count * size * more]));
    let mut sensors = Vec::from_iter(shapes.map(empty));
    for error in errors {
        let (_, size, [covariances, values, studentized]) = &mut sensors[error.sensor()];
        let first = error.index() * *size;
        covariances[first * *size..][..error.covariance().len()].copy_from_slice(error.covariance().as_slice());
        for (out, found) in [(values, error.values()), (studentized, &error.studentized())] {
            out[first..].iter_mut().zip(found).for_each(|(out, found)| *out = found.unwrap_or(f64::NAN));
        }
    }
    let arrays = |(count, size, [covariances, values, studentized]): (usize, usize, [Vec<f64>; 3])| {
        let rows = |values| array(py, values, &[count, size]);
        Ok([array(py, covariances, &[count, size, size])?, rows(values)?, rows(studentized)?])
    };
    sensors.into_iter().map(arrays).collect()
}

/// The covariances and the means, whose sides are `sizes`.
pub fn predictions<'py>(
    py: Python<'py>,
    all: &[Prediction],
    (side, size): (usize, usize),
) -> PyResult<[Array<'py>; 2]> {
    let covariances = all.iter().flat_map(|own| Vec::from(own.covariance().data)).collect();
    let means = all.iter().flat_map(Prediction::mean).copied().collect();
    Ok([array(py, covariances, &[all.len(), side, side])?, array(py, means, &[all.len(), size])?])
}
