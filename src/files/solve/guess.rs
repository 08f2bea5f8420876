//! Where to start looking for the first state. The guess adds nothing to the cost.
//!
//! The library finds one from any sensor. This adds what only a model file knows: which readings are fixes, of which an
//! outlier can be voted down, and which states are the velocity and the heading.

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
    let fixes = first_fixes(model, track, projection);
    let middle = |points: &[Vector2<f64>]| {
        Some(Vector2::new(median(points.iter().map(|p| p.x))?, median(points.iter().map(|p| p.y))?))
    };
    let moves = fixes.windows(2).filter(|pair| pair[1].0 > pair[0].0);
    let velocities: Vec<_> = moves.map(|pair| (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0)).collect();
    let velocity = middle(&velocities).filter(|velocity| velocity.norm().is_finite());
    let carried_back = fixes.iter().map(|&(time, point)| point - velocity.unwrap_or_default() * (time - fixes[0].0));
    let Some(position) = middle(&carried_back.collect::<Vec<_>>()) else { return state };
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
