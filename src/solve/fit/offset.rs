//! Finds the offset between two clocks.

use std::ops::RangeInclusive;

use super::track::{Solver, Track};
use crate::error::{Error, Result};
use crate::iterate::Buffers;
use crate::problem::{Loss, Problem};
use crate::solve::{Method, Smoother};
use crate::start::Start;

/// The result of [`Smoother::fit_offset`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct OffsetFit {
    /// The offset with the highest likelihood.
    pub offset: f64,
    /// Its standard deviation. It is infinite if the likelihood has no peak within the range.
    pub std: f64,
}

/// The first points lie this share of the range apart.
const FIRST_STRIDE: f64 = 0.05;
/// No parabola is fitted on less than this share, since a logged signal's noise makes the likelihood rough.
const FINEST_STRIDE: f64 = 0.004;
const MOST_PARABOLAS: usize = 30;

impl Smoother {
    /// Finds the offset in `range` that maximises the likelihood, climbing from the middle of it.
    ///
    /// `build` makes the problem for any offset, which it typically adds to the stamps of an input such as an IMU.
    /// The steps must stay the same.
    ///
    /// # Errors
    /// If the range is empty or not finite, or the problem cannot be built or solved in the middle of it.
    pub fn fit_offset(
        &self,
        range: RangeInclusive<f64>,
        mut build: impl FnMut(f64) -> Result<Problem>,
    ) -> Result<OffsetFit> {
        let ((low, high), solver, mut buffers) = (range.into_inner(), Solver::new(self), Buffers::default());
        Error::check_option(high > low, "width of the range", high - low, "positive")?;
        // A wrong offset leaves large residuals, which no search for another minimum would mend.
        let start = if self.start == Start::Auto { Start::FirstPass } else { self.start.clone() };
        let settings = self.clone().method(Method::LsIeks).start(start).tolerance(0.1);
        let (mut centre, mut stride) = (low.midpoint(high), FIRST_STRIDE * (high - low));
        let first = build(centre)?.with_losses(Loss::made_convex);
        let (track, _) = solver.afresh(settings, first, None, &mut buffers)?;
        let mut at = |offset: f64, track: &Track| {
            let problem = build(offset).ok().filter(|problem| track.fits(problem))?;
            let (track, deviance) =
                solver.follow(&problem.with_losses(Loss::made_convex), track.clone(), &mut buffers).ok()?;
            Some((deviance.total(), track))
        };
        let track = Track { left_out: Vec::new(), ..track };
        let (mut least, mut track) = at(centre, &track).unwrap_or((f64::INFINITY, track));
        for _ in 0..MOST_PARABOLAS {
            let [below, above] =
                [-stride, stride].map(|step| at(centre + step, &track).map_or(f64::INFINITY, |found| found.0));
            let (slope, curvature) =
                ((above - below) / (2.0 * stride), (above + below - 2.0 * least) / (stride * stride));
            let step = if curvature > 0.0 {
                (-slope / curvature).clamp(-3.0 * stride, 3.0 * stride)
            } else {
                -3.0 * stride.copysign(slope)
            };
            let (std, finest) = (curvature.sqrt().recip(), FINEST_STRIDE * (high - low));
            if step.abs() < stride && stride <= finest.max(2.0 * std) {
                return Ok(OffsetFit {
                    offset: (centre + step).clamp(low, high),
                    std: if std < 0.25 * (high - low) { std } else { f64::INFINITY },
                });
            }
            let next = (centre + step).clamp(low, high);
            match at(next, &track).filter(|found| found.0 < least) {
                Some(found) => ((least, track), centre) = (found, next),
                None if next == centre || next.is_nan() => break,
                None => stride /= 2.0,
            }
            stride = if step.abs() < stride { stride / 4.0 } else { stride }.max(finest);
        }
        Ok(OffsetFit { offset: centre, std: f64::INFINITY })
    }
}
