//! Where to start looking for the first state. The guess adds nothing to the cost.

use crate::models::Inertial;
use nalgebra::Vector2;

use super::measurements::fixes;
use crate::files::model::{HEADING, Measures, Model, Motion, SensorKind};
use crate::files::projection::{Projection, median};
use crate::files::track::Track;

/// How many of the first fixes vote, so that an outlier among them does no harm.
const VOTERS: usize = 5;

pub fn first_state(model: &Model, track: &Track, projection: Option<&Projection>) -> Vec<f64> {
    let mut state = vec![0.0; model.motion_size()];
    if model.motion.imu().is_some() {
        state[Inertial::ATTITUDE] = 1.0;
    }
    for (sensor, readings) in model.sensors.iter().zip(&track.readings) {
        let direct = match &sensor.kind {
            SensorKind::Formula { direct, .. } => direct.clone(),
            SensorKind::Position if matches!(model.motion, Motion::Formula(_)) => {
                (0..sensor.columns.len()).map(Some).collect()
            }
            _ => continue,
        };
        for (column, component) in direct.into_iter().enumerate().filter_map(|(column, own)| Some((column, own?))) {
            let mut logged = (0..readings.len()).map(|index| readings.values(index)[column]);
            state[component] = logged.find(|value| !value.is_nan()).unwrap_or(0.0);
        }
    }
    let fixes = first_fixes(model, track, projection);
    let middle = |points: &[Vector2<f64>]| {
        Some(Vector2::new(median(points.iter().map(|p| p.x))?, median(points.iter().map(|p| p.y))?))
    };
    let moves = fixes.windows(2).filter(|pair| pair[1].0 > pair[0].0);
    let velocities: Vec<_> = moves.map(|pair| (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0)).collect();
    let velocity = middle(&velocities).filter(|velocity| velocity.norm().is_finite());
    let carried_back = fixes.iter().map(|&(time, point)| point - velocity.unwrap_or_default() * (time - fixes[0].0));
    let Some(position) = middle(&carried_back.collect::<Vec<_>>()) else {
        let near = near_beacons(model, track);
        state[..near.len()].copy_from_slice(&near);
        return state;
    };
    state[..2].copy_from_slice(position.as_slice());
    // At rest, neither a turn rate nor a heading would show in the linearised model.
    match (&model.motion, velocity) {
        (Motion::CoordinatedTurn { .. }, Some(velocity)) => state[2..4].copy_from_slice(velocity.as_slice()),
        (Motion::Unicycle { .. }, Some(velocity)) => state[HEADING] = velocity.y.atan2(velocity.x),
        _ => {}
    }
    state
}

/// The time and the x and y of the earliest measurements that give both.
fn first_fixes(model: &Model, track: &Track, projection: Option<&Projection>) -> Vec<(f64, Vector2<f64>)> {
    let mut found = Vec::new();
    if let Some(projection) = projection {
        found
            .extend(earliest(fixes(model, track)).into_iter().map(|(step, place)| (step, projection.project(place).0)));
    }
    for (sensor, readings) in model.sensors.iter().zip(&track.readings) {
        let complete = (0..readings.len()).filter(|&i| matches!(readings.values(i), [a, b, ..] if !(a + b).is_nan()));
        for (step, index) in earliest(complete.map(|index| (readings.steps[index], index))) {
            let (first, second) = (readings.values(index)[0], readings.values(index)[1]);
            match &sensor.kind {
                SensorKind::Position => found.push((step, Vector2::new(first, second))),
                SensorKind::Beacon { measures: Measures::RangeBearing, place, .. } if !model.motion.has_heading() => {
                    let station = Vector2::from_column_slice(&place.point(&readings.beacons, index)[..2]);
                    found.push((step, station + Vector2::new(second.cos(), second.sin()) * first));
                }
                _ => {}
            }
        }
    }
    earliest(found.into_iter()).into_iter().map(|(step, point)| (track.times[step as usize], point)).collect()
}

fn earliest<T>(items: impl Iterator<Item = (u32, T)>) -> Vec<(u32, T)> {
    let mut kept: Vec<(u32, T)> = Vec::new();
    for item in items {
        kept.insert(kept.partition_point(|(step, _)| *step <= item.0), item);
        kept.truncate(VOTERS);
    }
    kept
}

/// Near the beacons that are heard first, but on none of them and off any line through them.
fn near_beacons(model: &Model, track: &Track) -> Vec<f64> {
    let (mut points, mut ranges, mut directions) = (Vec::new(), Vec::new(), Vec::new());
    for (sensor, readings) in model.sensors.iter().zip(&track.readings) {
        let SensorKind::Beacon { measures, place, .. } = &sensor.kind else { continue };
        for (_, index) in earliest(readings.steps.iter().copied().zip(0..)) {
            let values = readings.values(index);
            points.push(place.point(&readings.beacons, index));
            ranges.extend(values.first().filter(|range| measures.range() && !range.is_nan()));
            let is_from_station = measures.bearing() && !model.motion.has_heading();
            directions.extend(values.last().filter(|bearing| is_from_station && !bearing.is_nan()));
        }
    }
    let dimensions = points.iter().map(|point| point.len()).min().unwrap_or(0);
    let mean = |axis: usize| points.iter().map(|point| point[axis]).sum::<f64>() / points.len() as f64;
    let centre: Vec<f64> = (0..dimensions).map(mean).collect();
    let offsets = points.iter().flat_map(|point| point.iter().zip(&centre).map(|(a, b)| (a - b).abs()));
    let spread = offsets.fold(0.0, f64::max);
    let reach = [0.3 * spread, median(ranges.into_iter()).unwrap_or(0.0), 1.0].into_iter().find(|&reach| reach > 0.0);
    // Bearings tell on which side of the stations to look. Any other side is as good as this one.
    let sum = |part: fn(f64) -> f64| directions.iter().copied().map(part).sum::<f64>();
    let side = if directions.is_empty() { 1.0 } else { sum(f64::sin).atan2(sum(f64::cos)) };
    let direction = [side.cos(), side.sin(), 0.3].into_iter().chain(std::iter::repeat(0.0));
    centre.iter().zip(direction).map(|(centre, direction)| centre + reach.unwrap_or(1.0) * direction).collect()
}
