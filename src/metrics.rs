//! Scores of an estimate against the truth.
//!
//! Both take the `components` of the state to score, so the truth may have fewer than the estimate.
//! Errors in what either trajectory knows to be an [angle](Trajectory::angles) are wrapped. A rotation has
//! three components, as in a covariance: its error about the world's axes.

use nalgebra::{DMatrix, DVector};

use crate::error::{Error, Item, Result};
use crate::model::{Rotation, wrap_angle};
use crate::problem::Trajectory;

/// The root of the mean, over steps, of the squared norm of the error.
///
/// # Errors
/// If the numbers of steps differ, or a component is out of range.
pub fn rmse(estimate: &Trajectory, truth: &Trajectory, components: &[usize]) -> Result<f64> {
    let squares: f64 = errors(estimate, truth, components)?.map(|error| error.norm_squared()).sum();
    Ok((squares / truth.steps() as f64).sqrt())
}

/// The normalised estimation error squared, eᵀP⁻¹e, averaged over steps. Where the covariances are
/// honest, it is about the number of components.
///
/// # Errors
/// As [`rmse`], and if the estimate has no covariances or one is singular or infinite on these components.
pub fn nees(estimate: &Trajectory, truth: &Trajectory, components: &[usize]) -> Result<f64> {
    let mut sum = 0.0;
    for (step, error) in errors(estimate, truth, components)?.enumerate() {
        let item = Item::Covariance { step };
        let full = estimate.covariance(step).ok_or(Error::Size { item, expected: estimate.space.size(), found: 0 })?;
        let block = DMatrix::from_fn(components.len(), components.len(), |i, j| full[(components[i], components[j])]);
        Error::check_finite(item, block.as_slice())?;
        let factor = block.cholesky().ok_or(Error::NotCovariance { item, reason: "it must be positive definite" })?;
        sum += error.dot(&factor.solve(&error));
    }
    Ok(sum / truth.steps() as f64)
}

fn errors<'a>(
    estimate: &'a Trajectory,
    truth: &'a Trajectory,
    components: &'a [usize],
) -> Result<impl Iterator<Item = DVector<f64>> + 'a> {
    Error::check_size(Item::Trajectory, truth.steps(), estimate.steps())?;
    let space = if estimate.space.rotations().is_empty() { &truth.space } else { &estimate.space };
    let stored = estimate.state_size().min(truth.state_size());
    let end = |i: usize| space.rotation_of(i).map_or(space.stored_index(i) + 1, |first| space.stored_index(first) + 4);
    let size = (0..stored).take_while(|&i| end(i) <= stored).count();
    for &component in components {
        Error::check_option(component < size, "component", component as f64, "below the size of both states")?;
    }
    Error::check_option(!components.is_empty(), "number of components", 0.0, "at least 1")?;
    // As stored, since only one of the two may know its rotations.
    let angles = Vec::from_iter(
        [estimate, truth].into_iter().flat_map(|track| track.angles().iter().map(|&i| track.space.stored_index(i))),
    );
    Ok(estimate.means().zip(truth.means()).map(move |(estimate, truth)| {
        let error = |&i: &usize| {
            let at = space.stored_index(space.rotation_of(i).unwrap_or(i));
            match space.rotation_of(i) {
                Some(first) => (Rotation::of_stored(&estimate[at..]) * Rotation::of_stored(&truth[at..]).inverse())
                    .to_vector()[i - first],
                None if angles.contains(&at) => wrap_angle(estimate[at] - truth[at]),
                None => estimate[at] - truth[at],
            }
        };
        DVector::from_iterator(components.len(), components.iter().map(error))
    }))
}
