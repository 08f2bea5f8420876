//! Scores of an estimate against the truth.
//!
//! Both take the `components` of the state to score, and those of the state that are `angles`, such
//! as [`Problem::angles`](crate::Problem::angles). The truth may have fewer components than the estimate.

use nalgebra::{DMatrix, DVector};

use crate::error::{Error, Item, Result};
use crate::model::wrap_angle;
use crate::problem::Trajectory;

/// The root of the mean, over steps, of the squared norm of the error.
///
/// # Errors
/// If the numbers of steps differ, or a component is out of range.
pub fn rmse(estimate: &Trajectory, truth: &Trajectory, components: &[usize], angles: &[usize]) -> Result<f64> {
    let squares: f64 = errors(estimate, truth, components, angles)?.map(|error| error.norm_squared()).sum();
    Ok((squares / truth.steps() as f64).sqrt())
}

/// The normalised estimation error squared, eᵀP⁻¹e, averaged over steps. Where the covariances are
/// honest, it is about the number of components.
///
/// # Errors
/// As [`rmse`], and if the estimate has no covariances or one is singular on these components.
pub fn nees(estimate: &Trajectory, truth: &Trajectory, components: &[usize], angles: &[usize]) -> Result<f64> {
    let mut sum = 0.0;
    for (step, error) in errors(estimate, truth, components, angles)?.enumerate() {
        let item = Item::Covariance { step };
        let full = estimate.covariance(step).ok_or(Error::Size { item, expected: estimate.state_size(), found: 0 })?;
        let block = DMatrix::from_fn(components.len(), components.len(), |i, j| full[(components[i], components[j])]);
        let factor = block.cholesky().ok_or(Error::NotCovariance { item, reason: "it must be positive definite" })?;
        sum += error.dot(&factor.solve(&error));
    }
    Ok(sum / truth.steps() as f64)
}

fn errors(
    estimate: &Trajectory,
    truth: &Trajectory,
    components: &[usize],
    angles: &[usize],
) -> Result<impl Iterator<Item = DVector<f64>>> {
    Error::check_size(Item::Trajectory, truth.steps(), estimate.steps())?;
    let size = estimate.state_size().min(truth.state_size());
    for &component in components {
        Error::check_option(component < size, "component", component as f64, "below the size of both states")?;
    }
    Ok(estimate.means().zip(truth.means()).map(|(estimate, truth)| {
        let error =
            |&i: &usize| if angles.contains(&i) { wrap_angle(estimate[i] - truth[i]) } else { estimate[i] - truth[i] };
        DVector::from_iterator(components.len(), components.iter().map(error))
    }))
}
