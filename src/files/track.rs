//! One object's measurements, sorted into steps.

use std::ops::Range;

use super::input::stamp::Nanoseconds;
use super::wording::quoted;

#[derive(Default)]
pub struct Track {
    /// The value in the track column, if there is one.
    pub id: Option<String>,
    /// Seconds since the first step.
    pub times: Vec<f64>,
    /// The first step's time on the logs' own scale, and whether that counts from 1970.
    pub first_time: Nanoseconds,
    pub is_dated: bool,
    /// By sensor.
    pub readings: Vec<Readings>,
    /// Steps with their speed and turn rate, of which one may be NaN for missing.
    pub odometry: Vec<(u32, [f64; 2])>,
    /// Steps with their specific force and angular rate as logged, of which some may be NaN for missing.
    pub imu: Vec<(u32, [f64; 6])>,
    /// For each of the model's signal columns, steps with their values.
    pub signals: Vec<Vec<(u32, f64)>>,
    /// How many readings were left out as a logger's repeats.
    pub repeats: usize,
    /// Each step's time as written, as a part of `stamp_text`.
    stamps: Vec<Range<u32>>,
    stamp_text: String,
}

/// One sensor's measurements. Each list of numbers has those of one measurement after another.
#[derive(Clone, Default)]
pub struct Readings {
    pub steps: Vec<u32>,
    pub sources: Vec<Source>,
    /// NaN is a missing one.
    pub values: Vec<f64>,
    /// Empty unless the noise comes from columns.
    pub stds: Vec<f64>,
    /// Empty unless formulas read columns.
    pub inputs: Vec<f64>,
    /// Empty unless the beacons come from a file.
    pub beacons: Vec<u32>,
}

/// Where a measurement is written.
#[derive(Clone, Copy)]
pub struct Source {
    pub file: u32,
    pub line: u32,
}

impl Readings {
    pub fn len(&self) -> usize {
        self.steps.len()
    }

    fn part<'a, T>(&self, all: &'a [T], index: usize) -> &'a [T] {
        let size = all.len() / self.len();
        &all[index * size..][..size]
    }

    pub fn values(&self, index: usize) -> &[f64] {
        self.part(&self.values, index)
    }

    pub fn stds(&self, index: usize) -> &[f64] {
        self.part(&self.stds, index)
    }

    /// Appends measurement `index` of `other`, at `step`.
    pub fn push_from(&mut self, other: &Self, index: usize, step: u32) {
        self.steps.push(step);
        self.sources.push(other.sources[index]);
        self.values.extend_from_slice(other.values(index));
        self.stds.extend_from_slice(other.stds(index));
        self.inputs.extend_from_slice(other.part(&other.inputs, index));
        self.beacons.extend_from_slice(other.part(&other.beacons, index));
    }
}

/// What messages call a track.
pub fn label(id: Option<&str>) -> String {
    id.map_or_else(|| "the track".to_owned(), |id| format!("track {}", quoted(id)))
}

impl Track {
    pub fn steps(&self) -> usize {
        self.stamps.len()
    }

    /// The time of `step` as it was written.
    pub fn stamp(&self, step: usize) -> &str {
        let Range { start, end } = self.stamps[step];
        &self.stamp_text[start as usize..end as usize]
    }

    pub fn push_stamp(&mut self, stamp: &str) {
        let start = self.stamp_text.len() as u32;
        self.stamp_text.push_str(stamp);
        self.stamps.push(start..self.stamp_text.len() as u32);
    }

    /// The first step that is not before `time`, or else the last.
    pub fn step_near(&self, time: f64) -> usize {
        self.times.partition_point(|&own| own < time).min(self.steps() - 1)
    }

    pub fn measured_times(&self) -> Vec<f64> {
        let mut is_measured = vec![false; self.steps()];
        self.readings.iter().flat_map(|readings| &readings.steps).for_each(|&step| is_measured[step as usize] = true);
        self.times.iter().zip(is_measured).filter_map(|(&time, is_measured)| is_measured.then_some(time)).collect()
    }

    /// What formulas call `t` at the first step.
    pub fn clock(&self) -> f64 {
        if self.is_dated { 0.0 } else { self.first_time as f64 / 1e9 }
    }

    /// The last value that signal `column` has at `step`, or NaN.
    pub fn signal_at(&self, column: usize, step: usize) -> f64 {
        let samples = &self.signals[column];
        let before = &samples[..samples.partition_point(|&(own, _)| own as usize <= step)];
        before.last().filter(|&&(own, _)| own as usize == step).map_or(f64::NAN, |&(_, value)| value)
    }
}
