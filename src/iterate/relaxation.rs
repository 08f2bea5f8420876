//! Keeps the IPLS's covariances from swinging.
//!
//! Where sigma points straddle a sensor, wide covariances give narrow ones and narrow give wide, so
//! the plain iteration never settles. Moving only part of the way has the same fixed points.

use crate::linearize::Regressed;
use crate::problem::Blocks;

/// For each step, the share of a change that is taken, and the last change.
#[derive(Default)]
pub(super) struct Relaxation(Vec<[f32; 2]>);

impl Relaxation {
    /// Whether some step has swung lately.
    pub fn is_engaged(&self) -> bool {
        self.0.iter().any(|[share, _]| *share < 0.5)
    }

    /// Moves the covariances `held` towards `new`, and returns the largest relative move of a variance.
    /// A `fixed_share` overrides the damping.
    pub fn update(
        &mut self,
        held: &mut Blocks,
        new: Blocks<&[f64]>,
        regressed: Option<&[Regressed]>,
        fixed_share: Option<f64>,
    ) -> f64 {
        let n = new.side();
        self.0.resize(new.iter().len(), [1.0, 0.0]);
        let mut largest = 0.0_f64;
        for (k, ((held, new), [share, last])) in held.iter_mut().zip(new.iter()).zip(&mut self.0).enumerate() {
            if regressed.is_some_and(|regressed| regressed[k] == Regressed::Nothing) {
                continue;
            }
            let changes =
                (0..n * n).step_by(n + 1).map(|at| (new[at] - held[at]) / new[at].max(held[at]).max(f64::MIN_POSITIVE));
            let change = changes.fold(0.0, |a: f64, b| if b.abs() > a.abs() { b } else { a }) as f32;
            let swings = fixed_share.is_none() && change * *last < 0.0 && change.abs() > 0.5 * last.abs();
            (*share, *last) = (if swings { 0.5 * *share } else { (1.25 * *share).min(1.0) }, change);
            let share = fixed_share.unwrap_or(f64::from(*share));
            largest = largest.max(share * f64::from(change.abs()));
            blend(held, new, share);
        }
        largest
    }
}

pub(super) fn blend(held: &mut [f64], new: &[f64], share: f64) {
    held.iter_mut().zip(new).for_each(|(held, new)| *held = (1.0 - share) * *held + share * new);
}
