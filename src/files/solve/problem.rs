//! Turns a track into the library's problem.

use nalgebra::{DMatrix, Vector2};

use super::explain::Names;
use super::measurements::{self, fixes, turn_attitude};
use super::{guess, imu};
use crate::files::journey::Reading;
use crate::files::model::{HEADING, Inputs, Model, Motion, Prior};
use crate::files::projection::{Distortion, Projection};
use crate::files::track::Track;
use crate::files::wording::quoted;
use crate::model::Input;
use crate::models::Inertial;
use crate::{Covariance, OffsetFit, Problem, ProblemBuilder, Smoother, Start, Trajectory};

/// The most seconds by which an IMU's clock is sought.
const LARGEST_OFFSET: f64 = 1.0;

/// What a track's problem is built from, whatever the noise levels.
pub struct Setting {
    pub projection: Option<Projection>,
    pub inputs: Inputs,
}

pub struct Posed {
    pub problem: Problem,
    pub setting: Setting,
    /// With any start from a file, at this problem's steps.
    pub smoother: Smoother,
    pub clock_offset: Option<OffsetFit>,
    pub warnings: Vec<String>,
    /// That of a journey's fixes.
    pub reading: Option<Reading>,
}

impl Posed {
    pub fn new(names: &Names<'_>, smoother: &Smoother, start: Option<&Trajectory>) -> Result<Self, String> {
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
        let inputs = Inputs {
            odometry: odometry(&model.motion, track),
            imu: model.motion.imu().map(|table| imu::motion(table, track)),
            signals: signals(model, track)?,
            clock: track.clock(),
            measured: track.measured_times(),
        };
        let (mut setting, mut warnings, refusal) =
            (Setting { projection, inputs }, Vec::new(), |error| names.error(&error));
        match model.motion.imu().zip(setting.inputs.imu.as_ref()).and_then(|(table, motion)| table.doubt_units(motion))
        {
            Some((doubt, false)) => return Err(doubt),
            doubt => warnings.extend(doubt.map(|(doubt, _)| doubt)),
        }
        let mut clock_offset = None;
        if let Some(motion) =
            setting.inputs.imu.clone().filter(|_| model.motion.imu().is_some_and(|imu| imu.clock_offset.is_none()))
        {
            let shifted = |offset: f64| Setting {
                projection,
                inputs: Inputs {
                    imu: Some(motion.clone().with_clock_offset(offset)),
                    signals: setting.inputs.signals.clone(),
                    clock: track.clock(),
                    ..Inputs::default()
                },
            };
            let fit = smoother
                .fit_offset(-LARGEST_OFFSET..=LARGEST_OFFSET, |offset| build(model, track, &shifted(offset)))
                .map_err(refusal)?;
            if fit.std.is_finite() {
                (setting, clock_offset) = (shifted(fit.offset), Some(fit));
            } else {
                warnings.push(format!("no `clock_offset` within ±{LARGEST_OFFSET} s stands out, so none was used; it may be larger, or need more manoeuvres to show"));
            }
        }
        let reading = model.journey.as_ref().map(|journey| Reading::of(model, journey, track, projection.as_ref()));
        let problem = match &reading {
            Some(reading) => reading.problem(track, model.sensors.len()),
            None => build(model, track, &setting),
        };
        let problem = problem.map_err(refusal)?;
        let at_steps =
            |start: &Trajectory| Trajectory::new(problem.times().iter().map(|&time| start.mean(track.step_near(time))));
        let start = start.map(at_steps).transpose().map_err(refusal)?;
        let smoother = start.map_or_else(|| smoother.clone(), |start| smoother.clone().start(Start::Given(start)));
        Ok(Self { problem, setting, smoother, clock_offset, warnings, reading })
    }
}

pub fn projection(model: &Model, track: &Track) -> Option<Projection> {
    if model.data.origin.is_some() || !model.is_geographic() {
        return model.data.origin.map(Projection::new);
    }
    let mut fixes: Vec<_> = fixes(model, track).collect();
    fixes.sort_by_key(|&(step, _)| step);
    // A prior on x or y needs an origin that its author can know.
    if model.prior.as_ref().is_some_and(|prior| prior.covers(0) || prior.covers(1)) {
        fixes.truncate(1);
    }
    Projection::centred_on(&fixes.into_iter().map(|(_, place)| place).collect::<Vec<_>>())
}

pub fn build(model: &Model, track: &Track, Setting { projection, inputs }: &Setting) -> crate::Result<Problem> {
    // An IMU's samples are integrated between the other steps, and are not steps themselves.
    let stride = if inputs.imu.is_some() { track.steps().max(2) - 1 } else { 1 };
    let (projection, times) = (projection.as_ref(), track.times.iter().copied().step_by(stride));
    let builder = start(Problem::builder(model.build_motion(inputs)).times(times), model, track, projection);
    let builder = model.build_constants().fold(model.restrain(builder, inputs), ProblemBuilder::constant);
    let sensors = (0..model.sensors.len()).map(|number| measurements::sensor(model, track, number, projection));
    sensors.fold(builder, ProblemBuilder::sensor).build()
}

fn start(builder: ProblemBuilder, model: &Model, track: &Track, projection: Option<&Projection>) -> ProblemBuilder {
    let guess = guess::first_state(model, track, projection);
    let Some(mut prior) = model.prior.clone() else { return builder.first_guess(guess) };
    // The constants among the motion's states bring their own.
    let side = prior.covariance.nrows() + guess.len() - prior.mean.len();
    prior.mean.resize(guess.len(), 0.0);
    prior.covariance.resize_mut(side, side, 0.0);
    // The file must give a mean even where it claims to know nothing, and zero is then a placeholder.
    for (state, &guess) in guess.iter().enumerate() {
        let is_guessed = state < model.motion.dimensions().unwrap_or(0) || matches!(model.motion, Motion::Formula(_));
        if is_guessed && !prior.covers(state) && prior.mean[state] == 0.0 {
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
    let size = prior.covariance.nrows();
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
    if motion.imu().is_some() {
        turn_attitude(&mut prior.mean[Inertial::ATTITUDE..], distortion.rotation());
    }
    let finite = prior.covariance.map(|entry| if entry.is_finite() { entry } else { 0.0 });
    let turned = &transform * finite * transform.transpose();
    let symmetric = (&turned + turned.transpose()) / 2.0;
    prior.covariance = prior.covariance.zip_map(&symmetric, |old, new| if old.is_finite() { new } else { old });
}

/// The columns that the motion's formulas and the limits read.
fn signals(model: &Model, track: &Track) -> Result<Vec<Input>, String> {
    let input = |(name, samples): (&str, &Vec<(u32, f64)>)| {
        let timed = samples.iter().map(|&(step, value)| (track.times[step as usize], value));
        match &model.motion {
            _ if samples.is_empty() => Err(format!("it has no value of {}, which a formula reads", quoted(name))),
            Motion::Formula(motion) if motion.interpolates => Ok(Input::interpolated(timed)),
            _ => Ok(Input::held(timed)),
        }
    };
    model.signal_columns().zip(&track.signals).skip(model.data.kept.len()).map(input).collect()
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
