//! The model `rest-and-travel`: fixes of an object that rests, and travels at any of several levels of noise.
//!
//! The fixes are screened by what is physically possible. One search then finds the regimes and the wild fixes together,
//! and the library smooths the rest under a [`Switching`](crate::models::Switching) motion. Heights go the same way, apart.

mod agreement;
mod belief;
mod doubts;
mod filter;
mod fit;
mod fixes;
mod legs;
mod motion;
mod reach;
mod reading;
mod repeats;
mod surface;
mod totals;

pub use agreement::speed_unit;
pub use fit::fit;
pub use reading::{Mark, Reading};
pub use surface::Fitted;
pub use totals::Totals;

use super::model::{Journey, Model};
use super::projection::Projection;
use super::solve::{Misfit, Names};
use super::track::Track;
use crate::{Smoother, Solution};
use fixes::Fixes;

/// What was found of a track, beside the solution in the plane.
pub struct Account {
    pub plane: Reading,
    pub heights: Option<Heights>,
    pub rejections: Vec<Misfit>,
    /// For each step. A step without a fix has no mark.
    pub marks: Vec<Option<Mark>>,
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
    pub fn new(names: &Names<'_>, plane: Reading, solution: &Solution, heights: Option<Heights>) -> Self {
        let is_geographic = names.model.is_geographic();
        let (mut totals, is_at_rest) = totals::of_plane(&plane, solution, is_geographic);
        totals.climb = heights.as_ref().map(|own| totals::climb(own, &is_at_rest, is_geographic));
        let (rejections, doubts) = (plane.rejections(solution), doubts::of(names, &plane, totals.distance));
        Self { marks: plane.marks(names.track, &rejections), rejections, doubts, plane, heights, is_at_rest, totals }
    }
}

pub struct Heights {
    reading: Reading,
    solution: Solution,
    has_own_accuracy: bool,
}

impl Heights {
    /// There are none if the model or the track has none.
    pub fn smooth(model: &Model, track: &Track, smoother: &Smoother) -> crate::Result<Option<Self>> {
        let height = model.journey.as_ref().and_then(|journey| journey.height.as_ref());
        let Some((sensor, levels)) = height.filter(|(sensor, _)| track.readings[*sensor].len() > 0) else {
            return Ok(None);
        };
        let has_own_accuracy =
            !levels.is_stated || model.sensors[*sensor].std_columns() != model.sensors[0].std_columns();
        let reading = Reading::new(Fixes::of_heights(track, *sensor), levels, track);
        smoother.smooth(&reading.problem(track, 1)?).map(|solution| Some(Self { reading, solution, has_own_accuracy }))
    }

    /// The height at `step`, its rate and its standard deviation.
    pub fn at(&self, step: usize) -> [f64; 3] {
        let (mean, std) = (self.solution.mean(step), self.solution.std(step, 0).unwrap_or(0.0));
        [mean[0], mean[1], self.reading.whole_variance(step, std * std).sqrt()]
    }
}
