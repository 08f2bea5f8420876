//! Where the fixes could be read otherwise, and how much distance hangs on that.

use super::fixes::{Fix, Kind};
use super::reach::{is_out_and_back, possible_speed};
use super::reading::Reading;
use crate::files::solve::Names;
use crate::files::wording::{counted, length};

/// A doubt matters if this share of the distance is at stake.
const MATERIAL: f64 = 0.02;
/// So many different fixes in a row are told of, even if nothing could have reached them.
const LONG_RUN: usize = 5;
/// How many places are named for each kind of doubt.
const NAMED: usize = 3;

/// The steps that a doubt is about, and the distance at stake.
type Doubt = ([u32; 2], f64);

pub fn of(names: &Names<'_>, reading: &Reading, distance: f64) -> Vec<String> {
    let believed = Vec::from_iter(reading.believed().map(|(fix, _)| fix));
    let jumps = reading.believed().zip(reading.believed().skip(1)).filter(|&((from, _), to)| reading.is_jump(from, to));
    let jumps = jumps.map(|((from, _), (to, _))| ([from.step, to.step], from.distance(to))).collect();
    let is_geographic = names.model.is_geographic();
    let told = |mut doubts: Vec<Doubt>, finding: &str, outcome: &str| {
        let stake: f64 = doubts.iter().map(|doubt| doubt.1).sum();
        doubts.sort_by(|a, b| b.1.total_cmp(&a.1));
        let place = |&([first, last], _): &Doubt| match first == last {
            true => names.time(first as usize),
            false => format!("{} to {}", names.time(first as usize), names.track.stamp(last as usize)),
        };
        let mut places = Vec::from_iter(doubts.iter().take(NAMED).map(place));
        places.extend((doubts.len() > NAMED).then(|| counted(doubts.len() - NAMED, "other place")));
        (stake > MATERIAL * distance)
            .then(|| format!("{finding} ({}); {outcome} {}", places.join("; "), length(stake, is_geographic)))
    };
    [
        told(
            detours(reading, &believed),
            "fixes were rejected that may be true",
            "if they are, the distance is longer by",
        ),
        told(
            excursions(reading, &believed),
            "lone fixes far out were kept",
            "if they are false, the distance is shorter by",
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
        (new >= LONG_RUN || (new > 0 && path.array_windows().all(is_possible)))
            .then_some(([run[0].step, run[run.len() - 1].step], length - direct))
    };
    reading.rejected.chunk_by(|a, b| place(a) == place(b)).filter_map(detour).collect()
}

/// The fixes that the track goes far out to, and straight back from.
fn excursions(reading: &Reading, believed: &[&Fix]) -> Vec<Doubt> {
    let excursion = |&[a, b, c, d, e]: &[&Fix; 5]| {
        let usual = a.distance(b).max(d.distance(e)).max(2.0 * c.variance(&reading.levels).sqrt());
        (is_out_and_back([b, c, d]) && c.distance(b) > 10.0 * usual)
            .then(|| ([c.step; 2], b.distance(c) + c.distance(d) - b.distance(d)))
    };
    believed.array_windows().filter_map(excursion).collect()
}
