//! Keeps the IPLS's covariances from swinging.
//!
//! Where sigma points straddle a sensor, wide covariances give narrow ones and narrow give wide, so
//! the plain iteration never settles. Moving only part of the way has the same fixed points.

use crate::kernel::threads;
use crate::linearize::Regressed;
use crate::problem::Blocks;

/// The steps that a thread takes at a time.
const PIECE: usize = 1024;

/// For each step, the share of a change that is taken, and the last change.
#[derive(Default)]
pub(super) struct Relaxation(Vec<[f32; 2]>);

impl Relaxation {
    /// Whether some step has swung lately.
    pub fn is_engaged(&self) -> bool {
        self.0.iter().any(|[share, _]| *share < 0.5)
    }

    /// Moves the covariances `held` towards `new`, and returns the largest relative move of a variance.
    /// A `fixed_share` overrides the damping. A variance far below `negligible` does not count.
    pub fn update(
        &mut self,
        held: &mut Blocks,
        new: Blocks<&[f64]>,
        regressed: Option<&[Regressed]>,
        fixed_share: Option<f64>,
        negligible: f64,
        parallel: bool,
    ) -> f64 {
        let (n, steps) = (new.side(), new.iter().len());
        self.0.resize(steps, [1.0, 0.0]);
        let mut moves = vec![0.0_f64; steps.div_ceil(PIECE)];
        let pieces = held.flat_mut().chunks_mut(PIECE * n * n).zip(self.0.chunks_mut(PIECE)).zip(&mut moves);
        threads::for_each(parallel, pieces.enumerate(), |(piece, ((held, records), largest))| {
            for (k, (held, [share, last])) in (piece * PIECE..).zip(held.chunks_exact_mut(n * n).zip(records)) {
                if regressed.is_some_and(|regressed| regressed[k] == Regressed::Nothing) {
                    continue;
                }
                let change = largest_change(held, &new[k], n, negligible) as f32;
                let swings = fixed_share.is_none() && change * *last < 0.0 && change.abs() > 0.5 * last.abs();
                (*share, *last) = (if swings { 0.5 * *share } else { (1.25 * *share).min(1.0) }, change);
                let share = fixed_share.unwrap_or(f64::from(*share));
                *largest = largest.max(share * f64::from(change.abs()));
                blend(held, &new[k], share);
            }
        });
        moves.into_iter().fold(0.0, f64::max)
    }
}

/// The relative change of the variance that changes most, with its sign.
fn largest_change(held: &[f64], new: &[f64], n: usize, negligible: f64) -> f64 {
    let (new, mut largest, mut at) = (&new[..held.len()], 0.0_f64, 0);
    while at < held.len() {
        let larger = if new[at] > held[at] { new[at] } else { held[at] };
        let change = (new[at] - held[at]) / (larger + negligible + f64::MIN_POSITIVE);
        (largest, at) = (if change.abs() > largest.abs() { change } else { largest }, at + n + 1);
    }
    largest
}

pub(super) fn blend(held: &mut [f64], new: &[f64], share: f64) {
    if share == 1.0 {
        return held.copy_from_slice(new);
    }
    held.iter_mut().zip(new).for_each(|(held, new)| *held = (1.0 - share) * *held + share * new);
}
