//! The model `rest-and-travel`: fixes of an object that rests, and travels at any of several levels of noise.
//!
//! The fixes are screened by what is physically possible. One search then finds the regimes and the wild fixes together,
//! and the library smooths the rest under a [`Switching`](crate::models::Switching) motion. Heights go the same way, apart.

mod agreement;
mod doubts;
mod filter;
mod fit;
mod fixes;
mod motion;
mod reach;
mod reading;
mod repeats;
mod totals;

pub use agreement::speed_unit;
pub use fit::{Fitted, fit};
pub use reading::Reading;
pub use totals::Totals;

use super::model::{Journey, Model};
use super::projection::Projection;
use super::solve::Names;
use super::track::Track;
use crate::{Smoother, Solution};
use fixes::Fixes;

/// What was found of a track, beside the solution in the plane.
pub struct Account {
    pub plane: Reading,
    pub heights: Option<(Reading, Solution)>,
    /// For each step.
    pub is_at_rest: Vec<bool>,
    pub totals: Totals,
    pub doubts: Vec<String>,
}

impl Reading {
    /// Of the fixes in the plane.
    pub fn of(model: &Model, journey: &Journey, track: &Track, projection: Option<&Projection>) -> Self {
        Self::new(Fixes::in_plane(model, journey, track, projection), &journey.plane, track)
    }
}

impl Account {
    pub fn new(names: &Names<'_>, plane: Reading, solution: &Solution, smoother: &Smoother) -> crate::Result<Self> {
        let Names { model, track, .. } = *names;
        let height = model.journey.as_ref().and_then(|journey| journey.height.as_ref());
        let fixes = height.map(|(sensor, levels)| (Fixes::of_heights(track, *sensor, &plane.fixes), levels));
        let smoothed = |(fixes, levels)| {
            let reading = Reading::new(fixes, levels, track);
            smoother.smooth(&reading.problem(track, 1)?).map(|solution| (reading, solution))
        };
        let heights = fixes.filter(|(fixes, _)| !fixes.list.is_empty()).map(smoothed).transpose()?;
        let (mut totals, is_at_rest) = totals::of_plane(&plane, solution, model.is_geographic());
        totals.climb = heights.as_ref().map(|(reading, own)| totals::climb(reading, own, model.is_geographic()));
        let doubts = doubts::of(names, &plane, totals.distance);
        Ok(Self { plane, heights, is_at_rest, totals, doubts })
    }

    /// The smoothed height at `step`, its rate and its standard deviation.
    pub fn height(&self, step: usize) -> [f64; 3] {
        self.heights.as_ref().map_or([f64::NAN, f64::NAN, f64::INFINITY], |(reading, solution)| {
            let std = reading.whole_variance(step, solution.std(step, 0).unwrap_or(0.0).powi(2)).sqrt();
            [solution.mean(step)[0], solution.mean(step)[1], std]
        })
    }
}
