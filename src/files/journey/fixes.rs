//! A track's fixes as the search takes them: in the plane, with their accuracies, and each only once.

use nalgebra::Vector2;

use super::repeats;
use crate::files::model::{Journey, Levels, Model};
use crate::files::projection::{LatLon, Projection, median};
use crate::files::solve::LARGEST_SCALE;
use crate::files::track::{Readings, Track};

/// In metres, a common receiver's error, which stands in where the log says nothing of it.
pub const RECEIVER_STD: f64 = 3.0;
/// The accuracy of the drift is the median of so many fixes on either side.
const NEIGHBOURS: usize = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    New,
    /// The very same numbers come again later, or came before, as those of a mast or of a cache do.
    Recurring,
    /// The last repeat of the fix before, which the receiver seems to have held at a stop.
    Held,
}

#[derive(Clone, Copy)]
pub struct Fix {
    pub time: f64,
    pub step: u32,
    /// Among the sensor's readings.
    pub index: u32,
    /// A height has zero for its second coordinate.
    pub point: Vector2<f64>,
    /// That of the map here.
    pub scale: f64,
    /// As logged, and about here. They are one without such a column. The first is NaN if it is unknown.
    pub accuracy: f64,
    pub usual_accuracy: f64,
    /// With its place among its sensor's readings.
    pub velocity: Option<(u32, Vector2<f64>)>,
    pub kind: Kind,
    /// Whether nothing could have come here from the fix before.
    pub follows_jump: bool,
}

#[derive(Clone)]
pub struct Fixes {
    pub list: Vec<Fix>,
    /// Each reading that repeats another, with that one, by their indices.
    pub repeats: Vec<[u32; 2]>,
    pub axes: usize,
    /// The median time that leads to a new fix.
    pub interval: f64,
    /// The sensors of the fixes and of any velocities.
    pub sensor: usize,
    pub velocity_sensor: Option<usize>,
}

impl Fix {
    pub fn distance(&self, other: &Self) -> f64 {
        (self.point - other.point).norm()
    }

    /// That of its own noise. What its accuracy has far beyond its neighbours' is no drift.
    pub fn variance(&self, levels: &Levels) -> f64 {
        let excess = (self.accuracy.powi(2) - (2.0 * self.usual_accuracy).powi(2)).max(0.0) * levels.drift_std.powi(2);
        let known = (levels.std * self.accuracy).powi(2) + excess;
        self.scale.powi(2) * if self.accuracy.is_nan() { levels.unknown_std.powi(2) } else { known }
    }

    /// That of the receiver's slow error, as stated or as is common. It is zero if the model has none.
    pub fn shift_variance(&self, levels: &Levels) -> f64 {
        let is_common = !levels.is_stated && levels.drift_std == 0.0 && levels.drift_noise > 0.0;
        (if is_common { RECEIVER_STD } else { levels.drift_std * self.usual_accuracy }).powi(2)
    }

    fn of(readings: &Readings, index: usize, track: &Track, (point, scale): (Vector2<f64>, f64)) -> Self {
        let (step, stds) = (readings.steps[index], readings.stds(index));
        let squares = stds.iter().map(|std| std * std).sum::<f64>();
        let accuracy = if stds.is_empty() { 1.0 } else { (squares / stds.len() as f64).sqrt() };
        Self {
            time: track.times[step as usize],
            step,
            index: index as u32,
            point,
            scale,
            accuracy,
            usual_accuracy: accuracy,
            velocity: None,
            kind: Kind::New,
            follows_jump: false,
        }
    }
}

impl Fixes {
    pub fn in_plane(model: &Model, journey: &Journey, track: &Track, projection: Option<&Projection>) -> Self {
        let (readings, mut next) = (&track.readings[0], 0);
        let velocities = journey.velocity.map(|sensor| &track.readings[sensor]);
        let fix = |index: usize| {
            let values = readings.values(index);
            let projected = projection.map(|own| own.project(LatLon { lat: values[0], lon: values[1] }));
            let place = projected.map_or((Vector2::new(values[0], values[1]), 1.0), |(point, distortion)| {
                (point, distortion.scale.min(LARGEST_SCALE))
            });
            let mut fix = Fix::of(readings, index, track, place);
            if let Some(velocities) = velocities {
                next += velocities.steps[next..].iter().take_while(|&&step| step < fix.step).count();
                if velocities.steps.get(next) == Some(&fix.step) {
                    let (speed, (sin, cos)) = (velocities.values(next)[0], velocities.values(next)[1].sin_cos());
                    let own = Vector2::new(cos, sin) * speed;
                    fix.velocity = Some((next as u32, projected.map_or(own, |(_, turn)| turn.to_plane() * own)));
                    next += 1;
                }
            }
            fix
        };
        let all = Vec::from_iter((0..readings.len()).map(fix).filter(|fix| fix.point.sum().is_finite()));
        let (list, repeats) = if model.data.keeps_repeats { (all, Vec::new()) } else { repeats::sort_out(&all) };
        Self { velocity_sensor: journey.velocity, ..Self::new(list, repeats, 2, 0) }
    }

    /// Equal heights are only rounded, unless they come with a repeat of a fix.
    pub fn of_heights(track: &Track, sensor: usize) -> Self {
        let (readings, fixes, mut is_repeat) =
            (&track.readings[sensor], &track.readings[0], vec![false; track.steps()]);
        (1..fixes.len()).for_each(|at| is_repeat[fixes.steps[at] as usize] = fixes.values(at) == fixes.values(at - 1));
        let fix = |index: usize| Fix::of(readings, index, track, (Vector2::new(readings.values(index)[0], 0.0), 1.0));
        let mut list = Vec::from_iter((0..readings.len()).map(fix));
        list.dedup_by(|new, kept| new.point == kept.point && is_repeat[new.step as usize]);
        Self::new(list, Vec::new(), 1, sensor)
    }

    fn new(mut list: Vec<Fix>, repeats: Vec<[u32; 2]>, axes: usize, sensor: usize) -> Self {
        let known = Vec::from_iter(list.iter().map(|fix| fix.accuracy).filter(|accuracy| !accuracy.is_nan()));
        let mut at = 0_usize;
        for fix in &mut list {
            let near = &known[at.saturating_sub(NEIGHBOURS)..known.len().min(at + NEIGHBOURS + 1)];
            fix.usual_accuracy = median(near.iter().copied()).unwrap_or(1.0);
            at += usize::from(!fix.accuracy.is_nan());
        }
        let interval = usual_interval(list.iter());
        Self { list, repeats, axes, interval, sensor, velocity_sensor: None }
    }
}

pub fn usual_interval<'a>(fixes: impl Iterator<Item = &'a Fix> + Clone) -> f64 {
    median(
        fixes
            .clone()
            .zip(fixes.skip(1))
            .filter(|(_, b)| b.kind != Kind::Held)
            .map(|(a, b)| b.time - a.time)
            .filter(|&time| time > 0.0),
    )
    .unwrap_or(1.0)
}
