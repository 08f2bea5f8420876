//! Finds the offset between two clocks.

use std::ops::{ControlFlow, RangeInclusive};

use super::climb::climb;
use super::surface::Surface;
use super::track::Solver;
use super::{FitProgress, Parameter};
use crate::error::{Error, Result};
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

/// No slope is taken over less than this share of the range, since a logged signal's noise makes the likelihood rough.
const RESOLUTION: f64 = 0.004;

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
        let (width, middle) = (range.end() - range.start(), range.start().midpoint(*range.end()));
        Error::check_option(width > 0.0, "width of the range", width, "positive")?;
        let mut offset = [Parameter::new("offset", middle).within(range)];
        offset[0].resolution = RESOLUTION * width;
        // A wrong offset leaves large residuals, which are no outliers, and which no search for another minimum would mend.
        let start = if self.start == Start::Auto { Start::FirstPass } else { self.start.clone() };
        let settings = self.clone().method(Method::LsIeks).start(start).tolerance(0.1);
        let mut build = |values: &[f64]| match build(values[0])? {
            // A wrong offset would pass for manoeuvres.
            problem if problem.open_regimes().is_some() => {
                Err(Error::Unsupported { what: "the fit of a clock's offset", with: "regimes that are not known" })
            }
            problem => Ok(vec![problem.with_losses(Loss::made_convex)]),
        };
        let mut callback = |_: &FitProgress<'_>| ControlFlow::Continue(());
        let mut surface = Surface::new(Solver::new(&settings, true), &offset, &mut build, &mut callback);
        let first = surface.first_station()?;
        let maximum = climb(&mut surface, first);
        let (at, has_settled) = (maximum.station.offsets[0], maximum.has_settled);
        let std = maximum.uncertainty.map(|found| found.std(0));
        let std = std.filter(|&std| has_settled && std < 0.25 * width && !offset[0].is_at_bound(at));
        Ok(OffsetFit { offset: offset[0].at(at), std: std.unwrap_or(f64::INFINITY) })
    }
}
