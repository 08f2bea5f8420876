//! One track's points in one panel.

use std::f64::consts::TAU;

use nalgebra::{Matrix2, Vector2};

use super::canvas::Point;
use super::timeline::Timeline;
use crate::files::model::{HEADING, Place, SensorKind};
use crate::files::output::Found;
use crate::files::projection::{LatLon, Projection, median};
use crate::files::solve::{Estimate, Misfit, StepEstimate, is_outlier};

const LINE_POINTS: usize = 6000;
const MEASUREMENTS: usize = 1500;
const OUTLIERS: usize = 200;
const RESTS: usize = 100;
const ELLIPSES: usize = 60;
/// In standard deviations, the reach of a 95% interval and of a 95% ellipse.
const INTERVAL: f64 = 1.96;
const ELLIPSE: f64 = 2.448;

#[derive(Default)]
pub struct Figure {
    pub name: Option<String>,
    pub line: Vec<Point>,
    /// The outlines of 95% regions, and of those that are too large to be filled.
    pub regions: Vec<Vec<Point>>,
    pub wide_regions: Vec<Vec<Point>>,
    pub measurements: Vec<Point>,
    pub outliers: Vec<Point>,
    /// Where a journey rests, and from when to when.
    pub rests: Vec<Point>,
    pub rest_times: Vec<[f64; 2]>,
    /// These are over time. The residuals are those of good readings, and of outliers.
    pub stds: Vec<Point>,
    pub residuals: [Vec<Point>; 2],
}

pub struct Sketch<'a> {
    pub found: Found<'a>,
    pub map: Option<Projection>,
    /// The state that is shown over time, unless this is a map.
    pub state: Option<usize>,
    pub timeline: Timeline,
    /// This figure's part of each budget.
    pub share: f64,
}

impl Sketch<'_> {
    /// Indices spread evenly over `0..count`, with both ends.
    fn sample(&self, count: usize, budget: usize) -> impl Iterator<Item = usize> + use<> {
        let kept = ((budget as f64 * self.share) as usize).max(2).min(count);
        (0..kept).map(move |index| index * (count - 1) / (kept - 1).max(1))
    }

    pub fn figure(&self) -> Figure {
        let Found { model, track, estimate: Estimate { solution, .. } } = self.found;
        let (mut figure, mut estimate) =
            (Figure { name: track.id.clone(), ..Figure::default() }, StepEstimate::new(model));
        let (mut below, mut above) = (Vec::new(), Vec::new());
        for step in self.sample(track.steps(), LINE_POINTS) {
            let Some(point) = self.position(step, &mut estimate) else { continue };
            let std = self.state.map_or_else(|| estimate.std(0).hypot(estimate.std(1)), |state| estimate.std(state));
            figure.line.push(point);
            figure.stds.push((self.timeline.position(track, step), std));
            below.push((point.0, point.1 - INTERVAL * std));
            above.push((point.0, point.1 + INTERVAL * std));
        }
        if self.state.is_none() {
            self.add_ellipses(&mut figure, &mut estimate);
        } else if !below.is_empty() {
            figure.regions.push(below.into_iter().chain(above.into_iter().rev()).collect());
        }
        for (sensor, readings) in track.readings.iter().enumerate() {
            let sample = self.sample(readings.len(), MEASUREMENTS / model.sensors.len());
            figure.measurements.extend(sample.filter_map(|index| self.measurement(sensor, index)));
        }
        let good = solution.residuals().iter().filter(|own| own.components() > 0 && !is_outlier(own));
        let (wild, good) = (self.found.estimate.outliers(), Vec::from_iter(good.map(Misfit::from)));
        let [wild, good] = [(wild, OUTLIERS), (good, MEASUREMENTS)]
            .map(|(all, budget)| Vec::from_iter(self.sample(all.len(), budget).map(|at| all[at])));
        figure.outliers = wild.iter().filter_map(|outlier| self.measurement(outlier.sensor, outlier.index)).collect();
        let timed = |misfit: Misfit| {
            let step = track.readings[misfit.sensor].steps[misfit.index];
            finite((self.timeline.position(track, step as usize), misfit.normalized))
        };
        figure.residuals = [good, wild].map(|residuals| residuals.into_iter().filter_map(timed).collect());
        self.add_rests(&mut figure, &mut estimate);
        figure
    }

    /// The longest of a journey's rests.
    fn add_rests(&self, figure: &mut Figure, estimate: &mut StepEstimate) {
        let (Found { track, .. }, mut end, mut rests) = (self.found, 0, Vec::new());
        for run in self.found.estimate.journey.iter().flat_map(|account| account.is_at_rest.chunk_by(|a, b| a == b)) {
            // A step is at rest if the way to it is.
            rests.extend(run[0].then_some([end.max(1) - 1, end + run.len() - 1]));
            end += run.len();
        }
        let duration = |[first, last]: &[usize; 2]| track.times[*last] - track.times[*first];
        rests.sort_by(|a, b| duration(b).total_cmp(&duration(a)));
        for &steps in &rests[..self.sample(rests.len(), RESTS).count()] {
            figure.rests.extend(self.position(steps[0].midpoint(steps[1]), estimate));
            figure.rest_times.push(steps.map(|step| self.timeline.position(track, step)));
        }
    }

    /// Those of a gap would cover everything, so only a few of them are drawn, in outline.
    fn add_ellipses(&self, figure: &mut Figure, estimate: &mut StepEstimate) {
        let usual = median(figure.stds.iter().map(|point| point.1)).unwrap_or(0.0);
        let extent = |part: fn(&Point) -> f64| {
            figure.line.iter().map(part).fold(f64::MIN, f64::max)
                - figure.line.iter().map(part).fold(f64::MAX, f64::min)
        };
        let (wide, mut outlines) =
            ((3.0 * usual).max(extent(|point| point.0).max(extent(|point| point.1)) / 50.0), Vec::new());
        for step in self.sample(self.found.track.steps(), ELLIPSES) {
            let Some(outline) = self.ellipse(step, estimate) else { continue };
            if estimate.std(0).hypot(estimate.std(1)) > wide { &mut outlines } else { &mut figure.regions }
                .push(outline);
        }
        figure.wide_regions = outlines.iter().step_by(outlines.len() / 4 + 1).cloned().collect();
    }

    fn position(&self, step: usize, estimate: &mut StepEstimate) -> Option<Point> {
        self.found.estimate.read_step(self.found.model, self.found.track, step, estimate);
        finite(match (self.map, self.state) {
            (_, Some(state)) => (self.timeline.position(self.found.track, step), estimate.mean[state]),
            (Some(map), None) => pair(map.project(estimate.place?).0),
            (None, None) => (estimate.mean[0], estimate.mean[1]),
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
        let readings = &self.found.track.readings[sensor];
        let (values, step) = (readings.values(index), readings.steps[index] as usize);
        let state = self.found.estimate.mean_in_plane(self.found.track, step);
        let logged = |column: usize| values.get(column).copied().filter(|value| !value.is_nan());
        let of_state = |component: usize| match &self.found.model.sensors[sensor].kind {
            SensorKind::Position => logged(component),
            SensorKind::Formula { direct, .. } => logged(direct.iter().position(|&own| own == Some(component))?),
            SensorKind::Linear { matrix, offset } => (0..values.len()).find_map(|row| {
                let is_direct =
                    matrix.row(row).iter().enumerate().all(|(i, &entry)| (entry != 0.0) == (i == component));
                Some(
                    (logged(row).filter(|_| is_direct && component < matrix.ncols())? - offset[row])
                        / matrix[(row, component)],
                )
            }),
            _ => None,
        };
        finite(match &self.found.model.sensors[sensor].kind {
            _ if self.state.is_some() => (self.timeline.position(self.found.track, step), of_state(self.state?)?),
            SensorKind::LatLon => pair(self.map?.project(LatLon { lat: logged(0)?, lon: logged(1)? }).0),
            SensorKind::Beacon { measures, place, rises, .. } => {
                let beacon = place.point(&readings.beacons, index);
                let (x, y) = (beacon[0], *beacon.get(1)?);
                let height = beacon.get(2).map_or(0.0, |z| state[2] - z);
                let height = rises.as_ref().map_or(height, |rises| rises[Place::row(&readings.beacons, index)]);
                let range =
                    logged(0).filter(|_| measures.range()).map(|range| (range * range - height * height).sqrt());
                let bearing = logged(values.len() - 1).filter(|_| measures.bearing());
                let turn = if self.found.model.motion.has_heading() { state[HEADING] + TAU / 2.0 } else { 0.0 };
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
