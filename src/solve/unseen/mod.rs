//! Finds what the data leave undetermined in a nonlinear problem, where the normal equations do not show it.
//!
//! Turning a track about its only beacon leaves the cost as it is. But it turns the motion's residuals too,
//! and Gauss–Newton takes any change in a residual for information: the more steps, the more of it. A track
//! without process noise has no such residuals, so the directions that are unseen along one are the
//! suspects. Some are seen thanks to the noise, as a wind is thanks to turns, so the cost itself decides.

mod collapse;
mod profile;
mod rollout;

pub(super) use collapse::{can_collapse, collapse};
pub(super) use rollout::Unseen;

use crate::iterate::Buffers;
use crate::linearize::Weights;
use crate::problem::Means;

/// The directions that the measurements leave open about `means`, if the covariances there would hide any.
/// `is_pinned` says that the solve has already found some.
pub(super) fn find(weights: &Weights<'_>, means: &Means, is_pinned: bool, buffers: &mut Buffers) -> Option<Unseen> {
    // So short a log plainly leaves much to its prior, and has too few steps to pile up false information.
    if weights.prior.is_complete() && weights.problem.measured.max(means.steps()) < weights.problem.n {
        return None;
    }
    let unseen = Unseen::from(weights, &means[0])?;
    let is_confirmed =
        (is_pinned && unseen.is_unbounded()) || !profile::bears_out_covariances(weights, means, &unseen, buffers);
    is_confirmed.then_some(unseen)
}
