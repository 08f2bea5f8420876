//! Fixes that come more than once: from a receiver that froze, that holds its position at a stop, or that falls back on a mast.

use std::collections::HashMap;

use super::filter::Verdict;
use super::fixes::{Fix, Kind, usual_interval};
use super::reach::{JITTER, errand_speed};
use crate::files::projection::median;

/// Leaving a stop this many times faster than on the steps around it is catching up.
const CATCHING_UP: f64 = 3.0;
/// Runs of a steady length, and of less than so many seconds, are from a logger that is faster than its receiver.
const SLOWEST_RECEIVER: f64 = 900.0;
/// A place is false if so many visits to it are rejected for each that is not. A cache's first visit is true.
const OUTVOTED: usize = 3;

/// The first of each run of equal fixes, and the last too if the run is a stop; and the repeats, each with its original.
pub fn sort_out(all: &[Fix]) -> (Vec<Fix>, Vec<[u32; 2]>) {
    let runs = Vec::from_iter(all.chunk_by(|a, b| a.point == b.point));
    // A logger may write faster than the fixes come, but rows that are far apart have each had their chance of a new one.
    let interval = usual_interval(runs.iter().map(|run| &run[0])).min(usual_interval(all.iter()).max(JITTER));
    let is_recurring = recurring(&runs);
    let (mut list, mut repeats) = (Vec::with_capacity(runs.len()), Vec::new());
    for (at, run) in runs.iter().enumerate() {
        list.push(Fix { kind: if is_recurring[at] { Kind::Recurring } else { Kind::New }, ..run[0] });
        repeats.extend(run[1..].iter().map(|repeat| [repeat.index, run[0].index]));
        if let [first, .., last] = run
            && last.time - first.time > 0.9 * interval
            && is_stop(&runs, at, interval)
        {
            list.push(Fix { kind: Kind::Held, velocity: None, ..*last });
        }
    }
    (list, repeats)
}

/// The next fix was reached either since the last repeat, or since the first. A frozen receiver shows in that the first
/// of those speeds is out of line with the others, while the second is not or the first is beyond belief.
fn is_stop(runs: &[&[Fix]], at: usize, interval: f64) -> bool {
    let Some(next) = runs.get(at + 1) else { return true };
    let speed = |from: &Fix, to: &Fix| from.distance(to) / (to.time - from.time).max(interval);
    let (first, last) = (&runs[at][0], &runs[at][runs[at].len() - 1]);
    let from = |run: Option<usize>| Some(speed(runs.get(run?)?.last()?, &runs.get(run? + 1)?[0]));
    let [a, b, c, d] = [-2, -1, 1, 2].map(|by| from(at.checked_add_signed(by)).unwrap_or(0.0));
    let (nearby, steady) = (a.max(b).max(c).max(d), a.min(b).max(c.min(d)));
    let (leaving, overall) = (speed(last, &next[0]), speed(first, &next[0]));
    let is_out_of_line = leaving * overall > nearby * nearby || leaving > CATCHING_UP * nearby;
    let is_under_way = CATCHING_UP * steady > overall;
    let is_frozen = is_out_of_line && (is_under_way || leaving > errand_speed(next[0].time - last.time));
    let is_alike = |other: &&[Fix]| other.len().abs_diff(runs[at].len()) <= runs[at].len() / 4;
    let is_routine = last.time - first.time < SLOWEST_RECEIVER && at > 0 && runs[at - 1..=at + 1].iter().all(is_alike);
    leaving > 1.5 * overall && !is_frozen && !(is_routine && is_under_way)
}

fn place(fix: &Fix) -> [u64; 2] {
    fix.point.map(f64::to_bits).into()
}

/// Whether each run's position has other runs too, and neither rounding nor a true place explains that.
fn recurring(runs: &[&[Fix]]) -> Vec<bool> {
    let mut order = Vec::from_iter(runs.iter().zip(0..).map(|(run, at)| (place(&run[0]), at)));
    order.sort_unstable();
    let places = || order.chunk_by(|a, b| a.0 == b.0);
    let (is_rare, rows) = (
        10 * places().filter(|visits| visits.len() > 1).count() < places().count(),
        runs.iter().map(|run| run.len()).sum::<usize>(),
    );
    let arrival = |at: usize| runs[at][0].distance(&runs[at.saturating_sub(1)][0]);
    let (stride, mut found) = (median((1..runs.len()).map(arrival)).unwrap_or(0.0), vec![false; runs.len()]);
    for visits in places().filter(|visits| visits.len() > 1) {
        // Other fixes bear out a place where the object is, but not a mast.
        let steps =
            visits.iter().flat_map(|&(_, at)| [at, at + 1]).filter(|at| (1..runs.len()).contains(at)).map(arrival);
        let is_borne_out = 10.0 * steps.clone().fold(f64::INFINITY, f64::min) < steps.fold(0.0, f64::max);
        let is_home = is_borne_out || 4 * visits.iter().map(|&(_, at)| runs[at].len()).sum::<usize>() > rows;
        visits.iter().for_each(|&(_, at)| found[at] = !is_home && (is_rare || arrival(at) > 2.0 * stride));
    }
    found
}

/// The search judges each visit to a place alone, and keeps those where the object might be anywhere, as when it sets off.
/// Takes out the places whose other visits outvote these, and returns their fixes.
pub fn remove_false_places(list: &mut Vec<Fix>, verdicts: &[Verdict], impossible: &[Fix]) -> Vec<Fix> {
    let visits = || list.iter().zip(verdicts).filter(|(fix, _)| fix.kind != Kind::Held);
    let wild = visits().filter(|(_, verdict)| verdict.is_wild).map(|(fix, _)| fix);
    let mut votes = HashMap::<_, [usize; 2]>::new();
    for fix in wild.chain(impossible.iter().filter(|fix| fix.kind != Kind::Held)) {
        votes.entry(place(fix)).or_default()[0] += 1;
    }
    votes.retain(|_, &mut [rejected, _]| rejected >= OUTVOTED);
    for (fix, _) in visits().filter(|(_, verdict)| !verdict.is_wild) {
        votes.get_mut(&place(fix)).into_iter().for_each(|[_, kept]| *kept += 1);
    }
    votes.retain(|_, &mut [rejected, kept]| kept > 0 && rejected >= OUTVOTED * kept);
    list.extract_if(.., |fix| votes.contains_key(&place(fix))).collect()
}
