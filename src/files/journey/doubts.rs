//! Where the fixes could be read otherwise, and how much distance hangs on that.

use super::fixes::{Fix, Kind};
use super::reach::{HEADROOM, is_out_and_back, possible_speed};
use super::reading::Reading;
use crate::files::solve::Names;
use crate::files::wording::{counted, length};

/// A doubt matters if this share of the distance is at stake, and so many metres.
const MATERIAL: f64 = 0.02;
const LEAST_STAKE: f64 = 50.0;
/// So many different fixes in a row are told of, even if nothing could have reached them.
const LONG_RUN: usize = 5;
/// How many places are named for each kind of doubt.
const NAMED: usize = 3;

/// The steps that a doubt is about, and the distance at stake.
type Doubt = ([u32; 2], f64);

pub fn of(names: &Names<'_>, reading: &Reading, distance: f64) -> Vec<String> {
    let believed = Vec::from_iter(reading.believed().map(|(fix, _)| fix));
    let jumps = reading.ways().filter(|&((from, _), to)| reading.is_jump(from, to));
    let jumps = jumps.map(|((from, _), (to, _))| ([from.step, to.step], from.distance(to))).collect();
    let is_geographic = names.model.is_geographic();
    let told = |mut doubts: Vec<Doubt>, finding: &str, outcome: &str| {
        let stake: f64 = doubts.iter().map(|doubt| doubt.1).sum();
        doubts.sort_by(|a, b| b.1.total_cmp(&a.1));
        let place = |&([first, last], _): &Doubt| match first == last {
            true => names.time(first as usize),
            false => format!("{} to {}", names.time(first as usize), names.track.stamp(last as usize)),
        };
        doubts.chunks_mut(NAMED).take(1).for_each(|named| named.sort_by_key(|doubt| doubt.0));
        let mut places = Vec::from_iter(doubts.iter().take(NAMED).map(place));
        places.extend((doubts.len() > NAMED).then(|| counted(doubts.len() - NAMED, "other place")));
        (stake > (MATERIAL * distance).max(if is_geographic { LEAST_STAKE } else { 0.0 }))
            .then(|| format!("{finding} ({}); {outcome} {}", places.join("; "), length(stake, is_geographic)))
    };
    [
        told(
            detours(reading, &believed),
            "fixes were rejected that may be true",
            "if they are, the distance is longer by",
        )
        .map(|doubt| doubt + ", and `sustained_speed` and `has_spikes` in the file of --write-model can keep them"),
        told(
            excursions(reading),
            "fixes were kept that lie far out",
            "if they are false, the distance is shorter by about",
        ),
        told(
            jumps,
            "the fixes jump further than the object can have gone",
            "the top speed leaves that out, but the distance includes",
        ),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// The runs of rejected fixes that an object could have visited, or that are long.
fn detours(reading: &Reading, believed: &[&Fix]) -> Vec<Doubt> {
    let place = |fix: &Fix| believed.partition_point(|other| other.index < fix.index);
    let detour = |run: &[Fix]| {
        let ends = [place(&run[0]).checked_sub(1), Some(place(&run[0]))].map(|at| believed.get(at?).copied());
        let path = Vec::from_iter(ends[0].into_iter().chain(run).chain(ends[1]));
        let is_possible = |&[a, b]: &[&Fix; 2]| a.distance(b) <= possible_speed(b.time - a.time) * (b.time - a.time);
        let new = run.iter().filter(|fix| fix.kind == Kind::New).count();
        let length: f64 = path.array_windows().map(|[a, b]| a.distance(b)).sum();
        let direct = ends[0].zip(ends[1]).map_or(0.0, |(a, b)| a.distance(b));
        (new >= LONG_RUN || path.array_windows().all(is_possible))
            .then_some(([run[0].step, run[run.len() - 1].step], length - direct))
    };
    reading.left_out.chunk_by(|a, b| place(a) == place(b)).filter_map(detour).collect()
}

/// The ways that stand out from those around them, and that lead straight back, or are faster than the log bears out and
/// are undone by the next such, or have no fix beyond them to tell.
fn excursions(reading: &Reading) -> Vec<Doubt> {
    let believed = Vec::from_iter(reading.believed().filter(|(fix, _)| !fix.accuracy.is_nan()));
    let fix = |at: usize| believed[at.min(believed.len() - 1)].0;
    let way = |to: usize| fix(to).distance(fix(to.saturating_sub(1)));
    let (mut found, mut outward) = (Vec::new(), None::<usize>);
    for to in (1..believed.len()).filter(|&to| !reading.is_jump(fix(to - 1), believed[to])) {
        let (a, b) = (fix(to - 1), fix(to));
        let is_far = |others: f64| {
            way(to) > 10.0 * others.max((a.variance(&reading.levels) + b.variance(&reading.levels)).sqrt())
        };
        let usual = reading.levels.sustained_speed * (b.time - a.time);
        let is_end = believed.len() > 2 && (to == 1 || to + 1 == believed.len());
        if is_out_and_back([a, b, fix(to + 1)]) && is_far(way(to - 1).max(way(to + 2))) {
            found.push(([b.step; 2], way(to) + way(to + 1) - a.distance(fix(to + 1))));
        } else if is_end && way(to) > usual && is_far(way(to - 1).max(way(to + 1))) {
            found.push(([if to == 1 { a.step } else { b.step }; 2], way(to)));
        } else if way(to) > HEADROOM * usual && is_far(way(to - 1).max(way(to + 1))) {
            let is_undone = |&out: &usize| 2.0 * fix(out - 1).distance(b) < way(out);
            let back = outward.replace(to).filter(is_undone);
            found.extend(back.map(|out| ([fix(out).step, a.step], way(out) + way(to) - fix(out - 1).distance(b))));
            outward = outward.filter(|_| back.is_none());
        }
    }
    found
}
