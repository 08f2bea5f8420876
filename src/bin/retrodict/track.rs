//! One object's measurements, sorted into steps.

use std::ops::Range;

use crate::failure::quoted;
use crate::input::time::Nanoseconds;

/// Everything that the logs hold.
pub struct Logs {
    pub files: Vec<String>,
    /// In order of first appearance.
    pub tracks: Vec<Track>,
}

#[derive(Default)]
pub struct Track {
    /// The value in the track column, if there is one.
    pub id: Option<String>,
    /// Seconds since the first step.
    pub times: Vec<f64>,
    /// By sensor.
    pub readings: Vec<Readings>,
    /// Steps with their speed and turn rate, of which one may be NaN for missing.
    pub odometry: Vec<(u32, [f64; 2])>,
    /// Each step's time as written, as a part of `stamp_text`.
    stamps: Vec<Range<u32>>,
    stamp_text: String,
}

/// One sensor's measurements, in the order of the logs.
#[derive(Clone, Default)]
pub struct Readings {
    pub steps: Vec<u32>,
    pub sources: Vec<Source>,
    /// The values of one measurement after another. NaN is a missing one.
    pub values: Vec<f64>,
    /// Empty unless the noise comes from a column.
    pub stds: Vec<f64>,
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

    pub fn values(&self, index: usize) -> &[f64] {
        let size = self.values.len() / self.len();
        &self.values[index * size..][..size]
    }
}

impl Track {
    pub fn steps(&self) -> usize {
        self.times.len()
    }

    /// The time of `step` as it was written.
    pub fn stamp(&self, step: usize) -> &str {
        let Range { start, end } = self.stamps[step];
        &self.stamp_text[start as usize..end as usize]
    }

    /// What messages call it.
    pub fn label(&self) -> String {
        self.id.as_ref().map_or_else(|| "the track".to_owned(), |id| format!("track {}", quoted(id)))
    }
}

/// A track being read. Until it is finished, each row stands for a step of its own.
pub struct TrackBuilder {
    pub track: Track,
    row_times: Vec<Nanoseconds>,
}

impl TrackBuilder {
    pub fn new(id: Option<&str>, sensors: usize) -> Self {
        let readings = vec![Readings::default(); sensors];
        Self { track: Track { id: id.map(str::to_owned), readings, ..Track::default() }, row_times: Vec::new() }
    }

    /// Returns the row's number, for its measurements to give as their step.
    pub fn add_row(&mut self, time: Nanoseconds, stamp: &str) -> u32 {
        let start = self.track.stamp_text.len() as u32;
        self.track.stamp_text.push_str(stamp);
        self.track.stamps.push(start..self.track.stamp_text.len() as u32);
        self.row_times.push(time);
        self.row_times.len() as u32 - 1
    }

    /// Makes one step of each distinct time, which keeps its first spelling.
    pub fn finish(self) -> Track {
        let Self { mut track, row_times } = self;
        let mut rows: Vec<usize> = (0..row_times.len()).collect();
        rows.sort_by_key(|&row| row_times[row]);
        let (row_stamps, mut step_of_row) = (std::mem::take(&mut track.stamps), vec![0; rows.len()]);
        for (step, same_time) in (0..).zip(rows.chunk_by(|&a, &b| row_times[a] == row_times[b])) {
            track.times.push((row_times[same_time[0]] - row_times[rows[0]]) as f64 / 1e9);
            track.stamps.push(row_stamps[same_time[0]].clone());
            same_time.iter().for_each(|&row| step_of_row[row] = step);
        }
        let measured = track.readings.iter_mut().flat_map(|readings| &mut readings.steps);
        for step in measured.chain(track.odometry.iter_mut().map(|(step, _)| step)) {
            *step = step_of_row[*step as usize];
        }
        track.odometry.sort_by_key(|&(step, _)| step);
        track
    }
}
