//! An IMU's log as a signal that is linear between its samples, with a measure of what each gap hides.

use std::ops::Range;
use std::sync::OnceLock;

use nalgebra::Vector3;

use crate::model::Rotation;

/// The specific force and the angular rate.
pub(super) type Signal = [Vector3<f64>; 2];

/// An interval of more than this many usual ones has lost samples.
const DROPOUT: f64 = 2.5;
/// One of more than this many is reported. Shorter ones are common, and hide little.
const REPORTED: f64 = 10.0;
/// The same beyond the ends of the log, in seconds. An offset between clocks leaves a little there.
const REPORTED_OVERHANG: f64 = 1.0;
/// The stretches of the log that show what a gap of their length can hide.
const TRIALS: usize = 100;

/// A unit that an IMU's samples seem to be in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WrongUnit {
    /// The specific force is about one at rest, so it is in g.
    ForceInG,
    /// The specific force is far larger than gravity.
    ForceTooLarge,
    /// The angular rate is in degrees a second.
    RateInDegrees,
}

/// A part of the signal within which it is linear.
pub(super) struct Piece {
    pub length: f64,
    pub ends: [Signal; 2],
    /// For the force and the rate, the spectral density that stands for lost samples.
    pub lost: [f64; 2],
}

pub(super) struct Samples {
    times: Vec<f64>,
    values: Vec<Signal>,
    /// The longest interval that is still part of the ordinary rhythm.
    usual: f64,
    /// For gaps of 2, 4, 8, … usual intervals, the mean square error of a straight line's average, on one axis.
    hidden: OnceLock<Vec<[f64; 2]>>,
    is_finite: bool,
}

impl Samples {
    pub fn new(samples: impl IntoIterator<Item = (f64, [f64; 6])>) -> Self {
        let mut samples = Vec::from_iter(samples);
        samples.sort_by(|a, b| a.0.total_cmp(&b.0));
        let is_finite = samples.iter().all(|(time, values)| (time + values.iter().sum::<f64>()).is_finite());
        let mean = |same: &[(f64, [f64; 6])]| {
            let sum = |first: usize| {
                same.iter()
                    .map(|(_, values)| Vector3::from_column_slice(&values[first..first + 3]))
                    .sum::<Vector3<f64>>()
            };
            (same[0].0, [sum(0), sum(3)].map(|sum| sum / same.len() as f64))
        };
        let (times, values): (Vec<f64>, _) = samples.chunk_by(|a, b| a.0 == b.0).map(mean).unzip();
        // The longest of several at a time, since some loggers stamp samples in bursts.
        let span = (times.len() / 8).clamp(1, 16);
        let mut intervals = Vec::from_iter(
            times
                .windows(span + 1)
                .step_by(span)
                .map(|run| run.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max)),
        );
        intervals.sort_by(f64::total_cmp);
        let usual = intervals.get(intervals.len() / 4).copied().unwrap_or(1.0);
        Self { times, values, usual, hidden: OnceLock::new(), is_finite }
    }

    pub fn validate(&self) -> Result<(), String> {
        match (self.times.len(), self.is_finite) {
            (..2, _) => Err("it needs IMU samples at two times at least".to_owned()),
            (_, false) => Err("an IMU sample or its time is not finite".to_owned()),
            _ => Ok(()),
        }
    }

    /// The pieces from `from` to `to`. Beyond the log, its end samples hold.
    pub fn pieces(&self, from: f64, to: f64) -> impl Iterator<Item = Piece> {
        let (mut next, mut now) = (self.times.partition_point(|&time| time <= from), from);
        let mut last = self.at(next, from);
        std::iter::from_fn(move || {
            (now < to).then(|| {
                let (before, after) = (next.checked_sub(1).map(|at| self.times[at]), self.times.get(next).copied());
                let end = after.map_or(to, |after| after.min(to));
                let signal = if after == Some(end) { self.values[next] } else { self.at(next, end) };
                // Holding a value is about as wrong as a straight line over twice as long.
                let gap = before.zip(after).map_or_else(
                    || 2.0 * before.map_or_else(|| after.unwrap_or(now) - now, |before| end - before),
                    |(before, after)| after - before,
                );
                let lost = if gap > DROPOUT * self.usual { self.lost_in(gap) } else { [0.0; 2] };
                next += 1;
                Piece {
                    length: end - std::mem::replace(&mut now, end),
                    ends: [std::mem::replace(&mut last, signal), signal],
                    lost,
                }
            })
        })
    }

    /// The signal at `time`, which lies before sample `next` and not before the one before that.
    fn at(&self, next: usize, time: f64) -> Signal {
        let Some(last) = self.times.len().checked_sub(1) else { return [Vector3::repeat(f64::NAN); 2] };
        let (a, b) = (next.saturating_sub(1).min(last), next.min(last));
        let share = if a == b { 0.0 } else { (time - self.times[a]) / (self.times[b] - self.times[a]) };
        [0, 1].map(|i| self.values[a][i].lerp(&self.values[b][i], share))
    }

    fn lost_in(&self, gap: f64) -> [f64; 2] {
        let hidden = self.hidden.get_or_init(|| self.measure_hidden());
        let level = ((gap / self.usual).log2().ceil() as usize).saturating_sub(1);
        // A signal's errors in a gap are far from white and Gaussian, so their spread is doubled.
        hidden.get(level).or(hidden.last()).map_or([0.0; 2], |errors| errors.map(|error| 4.0 * error * gap))
    }

    /// Takes stretches of the log for gaps, and compares a straight line across each with what it has.
    fn measure_hidden(&self) -> Vec<[f64; 2]> {
        let lengths = std::iter::successors(Some(2_usize), |length| Some(2 * length))
            .take_while(|length| 2 * length < self.values.len());
        let error = |length: usize| {
            let stretches =
                self.values.windows(length + 1).step_by((self.values.len() / TRIALS).max(length / 4).max(1));
            let (mut squares, mut count) = ([0.0; 2], 0.0);
            for (stretch, i) in stretches.flat_map(|stretch| [(stretch, 0), (stretch, 1)]) {
                let line = (stretch[0][i] + stretch[length][i]) / 2.0;
                let mean = (stretch.iter().map(|signal| signal[i]).sum::<Vector3<f64>>() - line) / length as f64;
                (squares[i], count) = (squares[i] + (mean - line).norm_squared(), count + 1.5);
            }
            squares.map(|squares| squares / count)
        };
        lengths.map(error).collect()
    }

    pub fn gaps(&self, from: f64, to: f64) -> impl Iterator<Item = Range<f64>> {
        let within = self
            .times
            .windows(2)
            .map(|pair| pair[0]..pair[1])
            .filter(|gap| gap.end - gap.start > REPORTED * self.usual);
        let beyond =
            self.times.first().zip(self.times.last()).map(|(&first, &last)| [from..first.min(to), last.max(from)..to]);
        let beyond = beyond.into_iter().flatten().filter(|gap| gap.end - gap.start > REPORTED_OVERHANG);
        within.filter(move |gap| gap.start < to && from < gap.end).chain(beyond)
    }

    pub fn wrong_unit(&self, gravity: f64) -> Option<WrongUnit> {
        let mut forces =
            Vec::from_iter(self.values.iter().step_by(self.values.len() / 1000 + 1).map(|signal| signal[0].norm()));
        forces.sort_by(f64::total_cmp);
        let force = *forces.get(forces.len() / 2).filter(|_| gravity > 3.0 && self.validate().is_ok())?;
        if (0.7..1.5).contains(&force) {
            Some(WrongUnit::ForceInG)
        } else if force > 8.0 * gravity {
            Some(WrongUnit::ForceTooLarge)
        } else {
            // Gravity keeps its direction, so with the right rates its readings add up and do not cancel.
            (self.steadiness(1.0) < 0.9 * self.steadiness(1.0_f64.to_radians())).then_some(WrongUnit::RateInDegrees)
        }
    }

    /// The size of the specific force's integral over a few stretches, turned back by `scale` times the rates.
    fn steadiness(&self, scale: f64) -> f64 {
        const STRETCHES: u32 = 8;
        let (first, duration) = (self.times[0], self.times[self.times.len() - 1] - self.times[0]);
        let size = |stretch: u32| {
            let (from, mut turn) = (first + duration * f64::from(stretch) / f64::from(STRETCHES), Rotation::IDENTITY);
            let push = |Piece { length, ends: [_, [force, rate]], .. }| {
                turn = turn * Rotation::from_vector((rate * (scale * length)).into());
                Vector3::from(turn.apply(force.into())) * length
            };
            self.pieces(from, (from + 10.0).min(first + duration)).map(push).sum::<Vector3<f64>>().norm()
        };
        (0..STRETCHES).map(size).sum()
    }
}
