//! What the picture shows, thinned so that its size does not grow with the log.

use super::canvas::Point;
use super::sketch::{Figure, Sketch};
use super::timeline::Timeline;
use crate::files::log::Logs;
use crate::files::model::{Model, SensorKind};
use crate::files::output::Found;
use crate::files::projection::{LatLon, Projection};

const TRACKS: usize = 300;
const BEACONS: usize = 200;
const STATE_PANELS: usize = 12;

pub struct Scene {
    /// One map, or one for each state over time.
    pub(super) panels: Vec<Panel>,
    pub(super) timeline: Timeline,
    pub(super) beacons: Vec<Point>,
    /// Each track may have its own origin, but they share this map.
    pub(super) map: Option<Projection>,
    pub(super) tracks: usize,
    /// The tracks to draw, and their steps in all.
    shown: Vec<usize>,
    steps: usize,
}

pub(super) struct Panel {
    /// The state that it shows with its name, unless it is a map.
    pub state: Option<(usize, String)>,
    pub figures: Vec<Figure>,
}

impl Scene {
    pub fn new(model: &Model, logs: &Logs) -> Self {
        let is_map = model.motion.dimensions().map_or(model.states.starts_with(&["x".into(), "y".into()]), |d| d >= 2);
        let states = model.states[..model.unknowns().start].iter().cloned().enumerate().take(STATE_PANELS).map(Some);
        let panels = if is_map { vec![None] } else { states.collect() };
        let mut shown = Vec::from_iter(0..logs.tracks.len());
        shown.sort_by_key(|&number| std::cmp::Reverse(logs.tracks[number].steps));
        shown.truncate(TRACKS);
        let geographic =
            model.sensors.iter().zip(logs.readings()).filter(|(sensor, _)| matches!(sensor.kind, SensorKind::LatLon));
        let fixes =
            geographic.flat_map(|(sensor, own)| own.values.chunks(sensor.columns.len()).step_by(own.len() / 1000 + 1));
        let places =
            Vec::from_iter(fixes.filter(|fix| !fix[0].is_nan()).map(|fix| LatLon { lat: fix[0], lon: fix[1] }));
        let beacons = model.sensors.iter().filter_map(|sensor| sensor.place()).flat_map(|place| place.points());
        let beacons = beacons.filter(|point| is_map && point.len() >= 2).map(|point| (point[0], point[1]));
        Self {
            panels: panels.into_iter().map(|state| Panel { state, figures: Vec::new() }).collect(),
            timeline: Timeline::new(logs),
            beacons: beacons.take(BEACONS).collect(),
            map: model.data.origin.map(Projection::new).or_else(|| Projection::centred_on(&places)),
            tracks: logs.tracks.len(),
            steps: shown.iter().map(|&number| logs.tracks[number].steps).sum(),
            shown,
        }
    }

    pub fn add(&mut self, number: usize, found: Found<'_>) {
        let share = found.track.steps() as f64 / self.steps as f64 / (self.panels.len() as f64).sqrt();
        for panel in self.panels.iter_mut().filter(|_| self.shown.contains(&number)) {
            let state = panel.state.as_ref().map(|state| state.0);
            panel.figures.push(Sketch { found, map: self.map, state, timeline: self.timeline, share }.figure());
        }
    }
}
