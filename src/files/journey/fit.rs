//! Fits one set of levels to all tracks, on a sample of their fixes.

use super::fixes::Fixes;
use super::reach;
use super::surface::{Fitted, Surface};
use crate::files::failure::Result;
use crate::files::log::Logs;
use crate::files::model::{Journey, Levels, Model};
use crate::files::notes::Notes;
use crate::files::projection::median;
use crate::files::solve::projection;

/// The sample has about so many fixes for each axis, in stretches of at most so many.
const SAMPLE: usize = 2000;
const STRETCH: usize = 250;

/// What the fit needs of all tracks.
#[derive(Default)]
pub struct Survey {
    pub stretches: Vec<Fixes>,
    pub sustained_speed: f64,
    /// How many sudden departures last for one fix, and for more.
    pub departures: [usize; 2],
}

/// Returns the journey with new levels, and the fit in the plane. Of the old levels it reads only what a logged accuracy
/// means: the noise and the drift together.
pub fn fit(model: &Model, journey: &Journey, logs: &Logs, notes: &Notes) -> Result<(Journey, Fitted)> {
    let (mut plane, mut heights) = (Survey::default(), Survey::default());
    for number in 0..logs.tracks.len() {
        let track = logs.track(model, number);
        rayon::join(
            || plane.add(Fixes::in_plane(model, journey, &track, projection(model, &track).as_ref())),
            || journey.height.iter().for_each(|(sensor, _)| heights.add(Fixes::of_heights(&track, *sensor))),
        );
    }
    let fit = |survey: &Survey, given: &Levels| {
        let sample = survey.sample();
        let surface = Surface::new(survey, &sample, given, model.is_geographic(), notes);
        surface.map_or_else(|| Fitted::without_data(given), Surface::fit)
    };
    let (fitted, height) = rayon::join(
        || fit(&plane, &journey.plane),
        || journey.height.as_ref().map(|(sensor, levels)| (*sensor, fit(&heights, levels).levels)),
    );
    notes.check_running().map(|()| (Journey { plane: fitted.levels.clone(), height, ..*journey }, fitted))
}

impl Survey {
    fn add(&mut self, mut fixes: Fixes) {
        let departures = reach::departures(&fixes);
        let sustained = reach::sustained_speed(&fixes, departures[0]);
        self.sustained_speed = self.sustained_speed.max(sustained);
        self.departures = [0, 1].map(|i| self.departures[i] + departures[i]);
        reach::remove_impossible(&mut fixes, sustained, |fix| {
            if fix.accuracy.is_nan() { f64::INFINITY } else { fix.accuracy }
        });
        let (list, empty) = (std::mem::take(&mut fixes.list), Fixes { repeats: Vec::new(), ..fixes });
        let stretches = list.chunks(STRETCH).filter(|own| own.len() > 1);
        self.stretches.extend(stretches.map(|own| Fixes { list: own.to_vec(), ..empty.clone() }));
    }

    /// Stretches that are spread evenly, and those that go furthest, since trips may be rare.
    fn sample(&self) -> Vec<Fixes> {
        let (all, axes) = (&self.stretches, self.stretches.first().map_or(1, |first| first.axes));
        let stride = all.iter().map(|own| own.list.len()).sum::<usize>().div_ceil(axes * SAMPLE).max(1);
        let extent =
            |at: &usize| median(all[*at].list.iter().map(|fix| fix.distance(&all[*at].list[0]))).map(f64::to_bits);
        let mut others = Vec::from_iter((0..all.len()).filter(|at| at % stride != 0));
        others.sort_by_cached_key(extent);
        (0..all.len()).step_by(stride).chain(others.into_iter().rev().take(axes)).map(|at| all[at].clone()).collect()
    }
}
