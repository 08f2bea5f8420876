//! What the picture shows, thinned so that its size does not grow with the log.

use std::f64::consts::TAU;

use retrodict::nalgebra::{Matrix2, Vector2};

use crate::model::{HEADING, Model, SensorKind};
use crate::output::Results;
use crate::projection::{LatLon, Projection};
use crate::solve::{Solved, StepEstimate};
use crate::track::Track;

pub type Point = (f64, f64);

const TRACKS: usize = 300;
const LINE_POINTS: usize = 6000;
const MEASUREMENTS: usize = 1500;
const OUTLIERS: usize = 200;
const BEACONS: usize = 200;
const ELLIPSES: usize = 60;
const ITERATIONS: usize = 3000;
/// In standard deviations, the reach of a 95% interval and of a 95% ellipse.
const INTERVAL: f64 = 1.96;
const ELLIPSE: f64 = 2.448;

pub struct Scene {
    /// Whether the main panel has x and y, and not the first state over time.
    pub is_map: bool,
    pub title: String,
    pub axes: [String; 2],
    pub std_label: String,
    pub tracks: Vec<Figure>,
    pub beacons: Vec<Point>,
}

/// One track. The points are in the main panel's coordinates.
#[derive(Default)]
pub struct Figure {
    pub name: Option<String>,
    pub line: Vec<Point>,
    /// The outlines of 95% regions.
    pub regions: Vec<Vec<Point>>,
    pub measurements: Vec<Point>,
    pub outliers: Vec<Point>,
    pub std_by_time: Vec<Point>,
    pub cost_by_iteration: Vec<Point>,
}

pub const TIME_LABEL: &str = "time since the first step (s)";

impl Scene {
    pub fn new(results: &Results<'_>) -> Self {
        let model = results.model;
        let is_map = model.motion.dimensions().map_or(model.states.starts_with(&["x".into(), "y".into()]), |d| d >= 2);
        let mut shown: Vec<_> = results.solved().collect();
        let title = match shown.len() {
            0 => "No track could be solved".to_owned(),
            1 => "Smoothed track".to_owned(),
            count @ ..=TRACKS => format!("{count} smoothed tracks"),
            count => format!("The {TRACKS} longest of {count} smoothed tracks"),
        };
        if shown.len() > TRACKS {
            shown.sort_by_key(|(track, _)| std::cmp::Reverse(track.steps()));
            shown.truncate(TRACKS);
        }
        // Each track may have its own origin, but they share one map.
        let origins = shown.iter().filter_map(|(_, solved)| Some(solved.estimate.projection?.origin));
        let map = Projection::centred_on(&origins.collect::<Vec<_>>());
        let (axes, std_label) = match map {
            Some(Projection { origin: LatLon { lat, lon }, .. }) => (
                [format!("metres east of {lon:.5}°"), format!("metres north of {lat:.5}°")],
                "position std (m)".to_owned(),
            ),
            None if is_map => (["x", "y"].map(str::to_owned), "position std".to_owned()),
            None => ([TIME_LABEL.to_owned(), model.states[0].clone()], format!("std of {}", model.states[0])),
        };
        let steps: usize = shown.iter().map(|(track, _)| track.steps()).sum();
        let figure = |&(track, solved): &(&Track, &Solved)| {
            Sketch { model, track, solved, map, is_map, share: track.steps() as f64 / steps as f64 }.figure()
        };
        let beacons = model.sensors.iter().filter_map(|sensor| sensor.place()).flat_map(|place| place.points());
        let beacons = beacons.filter(|point| is_map && point.len() >= 2).map(|point| (point[0], point[1]));
        Self {
            is_map,
            title,
            axes,
            std_label,
            tracks: shown.iter().map(figure).collect(),
            beacons: beacons.take(BEACONS).collect(),
        }
    }
}

struct Sketch<'a> {
    model: &'a Model,
    track: &'a Track,
    solved: &'a Solved,
    map: Option<Projection>,
    is_map: bool,
    /// This track's part of each budget.
    share: f64,
}

impl Sketch<'_> {
    /// Indices spread evenly over `0..count`, with both ends.
    fn sample(&self, count: usize, budget: usize) -> impl Iterator<Item = usize> + use<> {
        let kept = ((budget as f64 * self.share) as usize).max(2).min(count);
        (0..kept).map(move |index| index * (count - 1) / (kept - 1).max(1))
    }

    fn figure(&self) -> Figure {
        let mut figure = Figure { name: self.track.id.clone(), ..Figure::default() };
        let mut estimate = StepEstimate::new(self.model.states.len());
        let mut below = Vec::new();
        let mut above = Vec::new();
        for step in self.sample(self.track.steps(), LINE_POINTS) {
            let Some(point) = self.position(step, &mut estimate) else { continue };
            let std = if self.is_map { estimate.std(0).hypot(estimate.std(1)) } else { estimate.std(0) };
            figure.line.push(point);
            figure.std_by_time.push((self.track.times[step], std));
            below.push((point.0, point.1 - INTERVAL * std));
            above.push((point.0, point.1 + INTERVAL * std));
        }
        if self.is_map {
            let steps = self.sample(self.track.steps(), ELLIPSES);
            figure.regions = steps.filter_map(|step| self.ellipse(step, &mut estimate)).collect();
        } else if !below.is_empty() {
            figure.regions.push(below.into_iter().chain(above.into_iter().rev()).collect());
        }
        for (sensor, readings) in self.track.readings.iter().enumerate() {
            let sample = self.sample(readings.len(), MEASUREMENTS / self.model.sensors.len());
            figure.measurements.extend(sample.filter_map(|index| self.measurement(sensor, index)));
        }
        let outliers = self.solved.outliers.iter().take((OUTLIERS as f64 * self.share) as usize + 1);
        figure.outliers = outliers.filter_map(|outlier| self.measurement(outlier.sensor(), outlier.index())).collect();
        let history = &self.solved.history;
        let iterations = self.sample(history.len(), ITERATIONS).map(|index| (index as f64 + 1.0, history[index].cost));
        figure.cost_by_iteration = std::iter::once((0.0, self.solved.initial_cost)).chain(iterations).collect();
        figure
    }

    fn position(&self, step: usize, estimate: &mut StepEstimate) -> Option<Point> {
        self.solved.estimate.read_step(step, &self.model.motion, estimate);
        finite(match self.map {
            Some(map) => pair(map.project(estimate.place?).0),
            None if self.is_map => (estimate.mean[0], estimate.mean[1]),
            None => (self.track.times[step], estimate.mean[0]),
        })
    }

    fn ellipse(&self, step: usize, estimate: &mut StepEstimate) -> Option<Vec<Point>> {
        const CORNERS: u8 = 36;
        let (x, y) = self.position(step, estimate)?;
        let across = if estimate.std(0) > 0.0 { estimate.covariance[(1, 0)] / estimate.std(0) } else { 0.0 };
        let rest = (estimate.covariance[(1, 1)] - across * across).max(0.0).sqrt();
        let mut root = Matrix2::new(estimate.std(0), 0.0, across, rest) * ELLIPSE;
        if let Some((map, place)) = self.map.zip(estimate.place) {
            root = map.project(place).1.to_plane() * root;
        }
        let angles = (0..=CORNERS).map(|corner| TAU * f64::from(corner) / f64::from(CORNERS));
        angles.map(|angle| finite(pair(Vector2::new(x, y) + root * Vector2::new(angle.cos(), angle.sin())))).collect()
    }

    /// Where a measurement puts the object. What it leaves open, such as a range's direction, is taken from the track.
    fn measurement(&self, sensor: usize, index: usize) -> Option<Point> {
        let readings = &self.track.readings[sensor];
        let (values, step) = (readings.values(index), readings.steps[index] as usize);
        let state = self.solved.estimate.trajectory.mean(step);
        let logged = |column: usize| values.get(column).copied().filter(|value| !value.is_nan());
        let of_state = |component: usize| match &self.model.sensors[sensor].kind {
            SensorKind::Position => logged(component),
            SensorKind::Linear { matrix, offset } => (0..values.len()).find_map(|row| {
                let is_direct =
                    matrix.row(row).iter().enumerate().all(|(i, &entry)| (entry != 0.0) == (i == component));
                Some((logged(row).filter(|_| is_direct)? - offset[row]) / matrix[(row, component)])
            }),
            _ => None,
        };
        finite(match &self.model.sensors[sensor].kind {
            _ if !self.is_map => (self.track.times[step], of_state(0)?),
            SensorKind::LatLon => pair(self.map?.project(LatLon { lat: logged(0)?, lon: logged(1)? }).0),
            SensorKind::Beacon { measures, place, .. } => {
                let beacon = place.point(&readings.beacons, index);
                let (x, y) = (beacon[0], *beacon.get(1)?);
                let height = beacon.get(2).map_or(0.0, |z| state[2] - z);
                let range =
                    logged(0).filter(|_| measures.range()).map(|range| (range * range - height * height).sqrt());
                let bearing = logged(values.len() - 1).filter(|_| measures.bearing());
                let turn = if self.model.motion.has_heading() { state[HEADING] + TAU / 2.0 } else { 0.0 };
                let angle = bearing.map_or((state[1] - y).atan2(state[0] - x), |bearing| bearing + turn);
                let distance = range.unwrap_or((state[0] - x).hypot(state[1] - y));
                (x + distance * angle.cos(), y + distance * angle.sin())
            }
            _ => match (of_state(0), of_state(1)) {
                (None, None) => return None,
                (x, y) => (x.unwrap_or(state[0]), y.unwrap_or(state[1])),
            },
        })
    }
}

fn pair(vector: Vector2<f64>) -> Point {
    (vector.x, vector.y)
}

fn finite(point: Point) -> Option<Point> {
    (point.0.is_finite() && point.1.is_finite()).then_some(point)
}
