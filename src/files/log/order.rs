//! Signs that sorting fixes by their times does not give one object's path.

use super::Logs;
use crate::files::input::stamp::Nanoseconds;
use crate::files::model::{Model, SensorKind};
use crate::files::notes::Notes;
use crate::files::track::{Readings, Source};
use crate::files::wording::rounded;

/// Fewer fixes than this show no pattern.
const FEWEST: usize = 20;
/// A fix is tangled if one of this many before the last is this many times nearer to it than the last.
const LOOK_BACK: usize = 8;
const NEARER: f64 = 10.0;

#[derive(Clone, Copy)]
struct Fix {
    time: Nanoseconds,
    place: [f64; 2],
    source: Source,
}

impl Fix {
    fn distance(&self, other: &Self) -> f64 {
        (self.place[0] - other.place[0]).abs() + (self.place[1] - other.place[1]).abs()
    }
}

pub fn warn_of_disorder(logs: &Logs, model: &Model, notes: &Notes) {
    let mut doubts = [None, None, None];
    for (sensor, readings) in model.sensors.iter().zip(logs.readings()) {
        if !matches!(sensor.kind, SensorKind::LatLon | SensorKind::Position) || sensor.columns.len() < 2 {
            continue;
        }
        let track = |index: &u32| logs.key(readings.steps[*index as usize]).0;
        let mut indices = Vec::from_iter(0..readings.len() as u32);
        indices.sort_by_key(track);
        for own in indices.chunk_by_mut(|a, b| track(a) == track(b)).filter(|own| own.len() >= FEWEST) {
            let fix = |index: u32| fix(logs, readings, index as usize);
            let back = step_back(own, fix);
            own.sort_by_key(|&index| logs.key(readings.steps[index as usize]).1);
            let found = [back, tangle(own, fix), coarse_stamps(own, fix)];
            doubts.iter_mut().zip(found).for_each(|(first, doubt)| *first = first.take().or(doubt));
        }
    }
    // The first explains the others.
    if let Some((Source { file, line }, doubt)) = doubts.into_iter().flatten().next() {
        notes.warn(format!("{}, line {line}: {doubt}", logs.files[file as usize]));
    }
}

fn fix(logs: &Logs, readings: &Readings, index: usize) -> Fix {
    let (values, source) = (readings.values(index), readings.sources[index]);
    Fix { time: logs.key(readings.steps[index]).1, place: [values[0], values[1]], source }
}

/// In rows that are otherwise in order, and for more than one row.
fn step_back(written: &[u32], fix: impl Fn(u32) -> Fix) -> Option<(Source, String)> {
    let is_back = |a: &Fix, b: &Fix| a.source.file == b.source.file && b.time < a.time;
    let backs = written.windows(2).filter(|pair| is_back(&fix(pair[0]), &fix(pair[1]))).count();
    let mut runs = written.windows(6).map(|run| std::array::from_fn::<_, 6, _>(|at| fix(run[at])));
    let run = (backs > 0 && FEWEST * backs <= written.len())
        .then(|| runs.find(|run| is_back(&run[2], &run[3]) && is_back(&run[0], &run[5])))??;
    let seconds = rounded((run[2].time - run[3].time) as f64 / 1e9);
    let remedy = "if a clock was changed or restarted, correct the times; if another object begins here, \
                  name its column in `track` under [data]";
    Some((run[3].source, format!("the time steps back by {seconds} s, and the rows were sorted; {remedy}")))
}

fn tangle(sorted: &[u32], fix: impl Fn(u32) -> Fix) -> Option<(Source, String)> {
    let is_tangled = |at: &usize| {
        let own = fix(sorted[*at]);
        let near = own.distance(&fix(sorted[at - 1])) / NEARER;
        // An equal fix may only have been rounded.
        let is_near = |&index: &u32| (f64::MIN_POSITIVE..near).contains(&own.distance(&fix(index)));
        sorted[at.saturating_sub(LOOK_BACK + 1)..at - 1].iter().any(is_near)
    };
    let sample = (2..sorted.len()).step_by(sorted.len() / 10_000 * 2 + 1);
    let tangled = Vec::from_iter(sample.clone().filter(is_tangled));
    let doubt = "the fixes jump to and fro as if they were of several objects; name the column that tells those apart \
                 in `track` under [data], or smooth each log by itself";
    (tangled.len() >= FEWEST / 2 && 3 * tangled.len() > sample.len())
        .then(|| (fix(sorted[tangled[0]]).source, doubt.to_owned()))
}

fn coarse_stamps(sorted: &[u32], fix: impl Fn(u32) -> Fix) -> Option<(Source, String)> {
    let pairs = sorted.windows(2).map(|pair| (fix(pair[0]), fix(pair[1])));
    let mut shared = pairs.filter(|(a, b)| a.time == b.time && a.source.file == b.source.file && a.distance(b) > 0.0);
    let (source, count) = (shared.next()?.1.source, 1 + shared.count());
    let doubt = "differ from the one before but have its time, and were taken as simultaneous; \
                 if the stamps have been rounded, speeds and noise are wrong";
    (3 * count > sorted.len()).then(|| (source, format!("{count} of {} fixes {doubt}", sorted.len())))
}
