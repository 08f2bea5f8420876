//! Turns a track into the library's problem.

use retrodict::nalgebra::{DMatrix, Matrix2, Vector2};
use retrodict::{Covariance, Problem, ProblemBuilder};

use super::explain::Names;
use super::guess;
use crate::model::{HEADING, Model, Motion, Noise, Prior, Sensor, SensorKind};
use crate::projection::{Distortion, LatLon, Projection};
use crate::track::{Readings, Track};

/// No real track reaches this scale of the projection. Beyond it, a fix's noise would grow until
/// an outlier looked like a good fit.
const LARGEST_SCALE: f64 = 4.0;

pub struct Posed {
    pub problem: Problem,
    pub projection: Option<Projection>,
}

impl Posed {
    pub fn new(names: &Names<'_>) -> Result<Self, String> {
        let Names { model, track, .. } = *names;
        if let Some(step) = track.times.windows(2).position(|pair| pair[0] == pair[1]) {
            let time = names.time(step);
            return Err(format!(
                "the step after {time} is too short beside the track's duration; look for a wrong time"
            ));
        }
        let projection = projection(model, track);
        if model.is_geographic() && projection.is_none() {
            return Err("it has no row with both a latitude and a longitude".to_owned());
        }
        let problem = build(model, track, projection.as_ref()).map_err(|error| names.error(&error))?;
        Ok(Self { problem, projection })
    }
}

/// The step and the place of each `lat-lon` measurement.
pub fn fixes<'a>(model: &'a Model, track: &'a Track) -> impl Iterator<Item = (u32, LatLon)> + 'a {
    let geographic = model.sensors.iter().zip(&track.readings).filter(|(s, _)| matches!(s.kind, SensorKind::LatLon));
    geographic.flat_map(|(_, readings)| {
        let fix =
            |index| (readings.steps[index], LatLon { lat: readings.values(index)[0], lon: readings.values(index)[1] });
        (0..readings.len()).map(fix).filter(|(_, place)| !place.lat.is_nan())
    })
}

fn projection(model: &Model, track: &Track) -> Option<Projection> {
    if model.origin.is_some() || !model.is_geographic() {
        return model.origin.map(Projection::new);
    }
    let mut fixes: Vec<_> = fixes(model, track).collect();
    fixes.sort_by_key(|&(step, _)| step);
    // A prior on x or y needs an origin that its author can know.
    if model.prior.as_ref().is_some_and(|prior| prior.covers(0) || prior.covers(1)) {
        fixes.truncate(1);
    }
    Projection::centred_on(&fixes.into_iter().map(|(_, place)| place).collect::<Vec<_>>())
}

pub fn build(model: &Model, track: &Track, projection: Option<&Projection>) -> retrodict::Result<Problem> {
    let motion = model.motion.build(odometry(&model.motion, track));
    let mut builder = start(Problem::builder(motion).times(track.times.iter().copied()), model, track, projection);
    for (sensor, readings) in model.sensors.iter().zip(&track.readings) {
        let mut built = retrodict::Sensor::new(sensor.build(&model.motion, &readings.beacons), sensor.covariance(1.0))
            .loss(sensor.loss);
        add_readings(&mut built, sensor, readings, &track.times, projection);
        builder = builder.sensor(built);
    }
    builder.build()
}

fn start(builder: ProblemBuilder, model: &Model, track: &Track, projection: Option<&Projection>) -> ProblemBuilder {
    let guess = guess::first_state(model, track, projection);
    let Some(mut prior) = model.prior.clone() else { return builder.first_guess(guess) };
    // The file must give a mean even where it claims to know nothing, and zero is then a placeholder.
    for (state, &guess) in guess.iter().enumerate() {
        if !prior.covers(state) && prior.mean[state] == 0.0 && state < model.motion.dimensions().unwrap_or(0) {
            prior.mean[state] = guess;
        }
    }
    if let Some(projection) = projection {
        turn_to_plane(&mut prior, &model.motion, projection.project(projection.locate(guess[0], guess[1])).1);
    }
    builder.prior(prior.mean, Covariance::matrix(&prior.covariance))
}

/// A prior's velocity, heading and spread are true east and north at the first fixes, which have this `distortion`.
fn turn_to_plane(prior: &mut Prior, motion: &Motion, distortion: Distortion) {
    let size = prior.mean.len();
    let mut transform = DMatrix::identity(size, size);
    for first in motion.vectors() {
        if prior.covers(first) && prior.covers(first + 1) {
            transform.fixed_view_mut::<2, 2>(first, first).copy_from(&distortion.to_plane());
        }
        if first > 0 {
            let turned = distortion.to_plane() * Vector2::new(prior.mean[first], prior.mean[first + 1]);
            prior.mean[first..first + 2].copy_from_slice(turned.as_slice());
        }
    }
    if motion.has_heading() {
        prior.mean[HEADING] += distortion.rotation();
    }
    let finite = prior.covariance.map(|entry| if entry.is_finite() { entry } else { 0.0 });
    let turned = &transform * finite * transform.transpose();
    let symmetric = (&turned + turned.transpose()) / 2.0;
    prior.covariance = prior.covariance.zip_map(&symmetric, |old, new| if old.is_finite() { new } else { old });
}

fn add_readings(
    built: &mut retrodict::Sensor,
    sensor: &Sensor,
    readings: &Readings,
    times: &[f64],
    projection: Option<&Projection>,
) {
    let present = |&value: &f64| (!value.is_nan()).then_some(value);
    let projection = projection.filter(|_| matches!(sensor.kind, SensorKind::LatLon));
    let shared = sensor.covariance(1.0);
    let mut noise = shared.as_matrix().clone();
    for (index, &step) in readings.steps.iter().enumerate() {
        let (time, values) = (times[step as usize], readings.values(index));
        let own = matches!(sensor.noise, Noise::Column { .. }).then(|| sensor.covariance(readings.stds[index]));
        match (projection.filter(|_| !values[0].is_nan()), own) {
            (Some(projection), own) => {
                let (point, mut distortion) = projection.project(LatLon { lat: values[0], lon: values[1] });
                distortion.scale = distortion.scale.min(LARGEST_SCALE);
                noise.copy_from(own.as_ref().unwrap_or(&shared).as_matrix());
                // The columns are latitude and longitude, so north comes first.
                let (north, east) = (noise[(0, 0)], noise[(1, 1)]);
                let in_plane = if north == east {
                    Matrix2::identity() * north * distortion.scale.powi(2)
                } else {
                    let spread = distortion.to_plane() * Matrix2::new(east.sqrt(), 0.0, 0.0, north.sqrt());
                    spread * spread.transpose()
                };
                noise.fixed_view_mut::<2, 2>(0, 0).copy_from(&in_plane);
                built.push_with_noise(time, point.iter().chain(&values[2..]).map(present), &Covariance::matrix(&noise));
            }
            (None, Some(own)) => built.push_with_noise(time, values.iter().map(present), &own),
            (None, None) => built.push(time, values.iter().map(present)),
        }
    }
}

/// The speed and the turn rate from each time on.
fn odometry(motion: &Motion, track: &Track) -> Vec<(f64, [f64; 2])> {
    let Motion::Unicycle { increments, .. } = *motion else { return Vec::new() };
    // For each column, the steps at which its rate changes.
    let changes = [0, 1].map(|column| {
        let logged = track.odometry.iter().map(|(step, values)| (*step as usize, values[column]));
        let logged: Vec<_> = logged.filter(|(_, value)| !value.is_nan()).collect();
        if increments { rates_of_increments(&logged, &track.times) } else { logged }
    });
    let (mut changes, mut held) = (changes.map(|changes| changes.into_iter().peekable()), [0.0; 2]);
    let rates_at = |(step, &time): (usize, &f64)| {
        for (changes, held) in changes.iter_mut().zip(&mut held) {
            while let Some((_, rate)) = changes.next_if(|&(from, _)| from == step) {
                *held = rate;
            }
        }
        (time, held)
    };
    track.times.iter().enumerate().map(rates_at).collect()
}

/// Spreads each increment evenly over the time since the one before, or since the first step.
fn rates_of_increments(increments: &[(usize, f64)], times: &[f64]) -> Vec<(usize, f64)> {
    let (mut rates, mut from) = (Vec::with_capacity(increments.len() + 1), 0);
    for same_step in increments.chunk_by(|a, b| a.0 == b.0).filter(|same_step| same_step[0].0 > 0) {
        let (step, total) = (same_step[0].0, same_step.iter().map(|(_, increment)| increment).sum::<f64>());
        rates.push((from, total / (times[step] - times[from])));
        from = step;
    }
    rates.push((from, 0.0));
    rates
}
