//! All rows of all logs, kept compactly until a track is needed.

use std::collections::HashMap;
use std::ops::Range;

use super::repeats;
use crate::files::input::stamp::Nanoseconds;
use crate::files::model::{Model, SensorKind};
use crate::files::track::{Readings, Track};
use crate::files::wording::evenly_spaced;

#[derive(Default)]
pub struct Logs {
    pub files: Vec<String>,
    /// In order of first appearance.
    pub tracks: Vec<Head>,
    /// As one track in which each row is a step.
    pub(super) rows: Track,
    /// Each row's track and time.
    keys: Vec<(u32, Nanoseconds)>,
    /// The rows by those.
    order: Vec<u32>,
    numbers: HashMap<String, u32>,
}

/// What is known of a track without taking it out.
pub struct Head {
    pub id: Option<String>,
    pub steps: usize,
    /// Its place in the order of all rows.
    pub rows: Range<usize>,
}

impl Logs {
    pub(super) fn new(files: Vec<String>, model: &Model) -> Self {
        let mut logs = Self { files, ..Self::default() };
        logs.rows.readings = vec![Readings::default(); model.sensors.len()];
        logs.rows.signals = vec![Vec::new(); model.signal_columns().count()];
        logs
    }

    /// Returns the row's number, for its measurements to give as their step.
    pub(super) fn add_row(&mut self, id: Option<&str>, time: Nanoseconds, stamp: &str) -> u32 {
        let last = self.keys.last().map(|key| key.0).filter(|&last| self.tracks[last as usize].id.as_deref() == id);
        let track = last.unwrap_or_else(|| {
            *self.numbers.entry(evenly_spaced(id.unwrap_or_default())).or_insert_with(|| {
                self.tracks.push(Head { id: id.map(str::to_owned), steps: 0, rows: 0..0 });
                self.tracks.len() as u32 - 1
            })
        });
        self.rows.push_stamp(stamp);
        self.keys.push((track, time));
        self.keys.len() as u32 - 1
    }

    pub(super) fn sort(&mut self, is_dated: bool) {
        (self.order, self.rows.is_dated) = ((0..self.keys.len() as u32).collect(), is_dated);
        let (key, mut first) = (|row: &u32| self.keys[*row as usize], 0);
        self.order.sort_by_key(key);
        for (head, rows) in self.tracks.iter_mut().zip(self.order.chunk_by(|a, b| key(a).0 == key(b).0)) {
            (head.steps, head.rows) = (rows.chunk_by(|a, b| key(a) == key(b)).count(), first..first + rows.len());
            first += rows.len();
        }
    }

    /// A row's track and time.
    pub(super) fn key(&self, row: u32) -> (u32, Nanoseconds) {
        self.keys[row as usize]
    }

    /// Every reading of each sensor, whatever its track.
    pub fn readings(&self) -> &[Readings] {
        &self.rows.readings
    }

    /// Gives the speeds of the last sensor, which is this one, another `unit`; or without one, forgets that sensor.
    pub fn rescale(&mut self, sensor: usize, unit: Option<f64>) {
        match unit {
            Some(unit) => self.rows.readings[sensor].values.iter_mut().step_by(2).for_each(|speed| *speed *= unit),
            None => self.rows.readings.truncate(sensor),
        }
    }

    pub fn is_dated(&self) -> bool {
        self.rows.is_dated
    }

    /// From the earliest time to the latest.
    pub fn span(&self) -> Range<Nanoseconds> {
        let times = self.keys.iter().map(|key| key.1);
        times.clone().min().unwrap_or(0)..times.max().unwrap_or(0)
    }

    pub fn track(&self, model: &Model, number: usize) -> Track {
        self.part(model, self.tracks[number].rows.clone())
    }

    /// Some rows of one track, with a step for each distinct time. That keeps its first spelling.
    pub fn part(&self, model: &Model, rows: Range<usize>) -> Track {
        let (rows, key, all) = (&self.order[rows], |row: &u32| self.keys[*row as usize], &self.rows);
        let ((number, first_time), mut track, mut steps) =
            (key(&rows[0]), Track::default(), Vec::with_capacity(rows.len()));
        (track.id, track.first_time, track.is_dated) =
            (self.tracks[number as usize].id.clone(), first_time, all.is_dated);
        for (step, same_time) in (0..).zip(rows.chunk_by(|a, b| key(a) == key(b))) {
            track.times.push((key(&same_time[0]).1 - first_time) as f64 / 1e9);
            track.push_stamp(all.stamp(same_time[0] as usize));
            steps.extend(same_time.iter().map(|&row| (row, step)));
        }
        (track.odometry, track.imu) = (samples(&all.odometry, &steps), samples(&all.imu, &steps));
        track.signals = all.signals.iter().map(|signal| samples(signal, &steps)).collect();
        for (sensor, readings) in model.sensors.iter().zip(&all.readings) {
            let (mut found, mut own) = (located(&readings.steps, |&row| row, &steps), Readings::default());
            let is_fix = matches!(
                sensor.kind,
                SensorKind::LatLon | SensorKind::Position | SensorKind::SpeedCourse | SensorKind::Velocity
            );
            if is_fix && sensor.columns.len() > 1 && !model.data.keeps_repeats && model.journey.is_none() {
                track.repeats += repeats::remove(&mut found, readings, &track.times);
            }
            found.into_iter().for_each(|(index, step)| own.push_from(readings, index, step));
            track.readings.push(own);
        }
        track
    }
}

/// Of `entries`, which are in the order of their rows, the index and the step of each that belongs to one of `steps`.
fn located<T>(entries: &[T], row_of: impl Fn(&T) -> u32, steps: &[(u32, u32)]) -> Vec<(usize, u32)> {
    let mut next = 0;
    let find = |&(row, step): &(u32, u32)| {
        // Rows are usually in order, so the search is rarely needed.
        let is_here = entries.get(next).is_none_or(|entry| row_of(entry) >= row)
            && (next == 0 || row_of(&entries[next - 1]) < row);
        next = if is_here { next } else { entries.partition_point(|entry| row_of(entry) < row) };
        entries.get(next).filter(|&entry| row_of(entry) == row)?;
        next += 1;
        Some((next - 1, step))
    };
    steps.iter().filter_map(find).collect()
}

fn samples<T: Copy>(entries: &[(u32, T)], steps: &[(u32, u32)]) -> Vec<(u32, T)> {
    located(entries, |entry| entry.0, steps).into_iter().map(|(index, step)| (step, entries[index].1)).collect()
}
