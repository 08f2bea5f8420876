//! How far the object can go, by its own log and by physics. Lengths are taken to be metres.

use super::fixes::{Fix, Fixes, Kind};

/// An object may well go this many times faster than it was seen to keep up.
pub const HEADROOM: f64 = 4.0;
/// In m/s, what anything may reach by road, and after twenty minutes by air.
pub const ROAD_SPEED: f64 = 40.0;
const AIR_SPEED: f64 = 300.0;
const BOARDING: f64 = 1200.0;
/// In standard deviations, how far off a fix may be before that counts as a way that the object went.
const SLACK: f64 = 5.0;
/// In m/s², what any object may be expected to do.
pub const ACCELERATION: f64 = 3.0;
/// In seconds, how wrong a time stamp may be, unless the usual interval is shorter.
pub const JITTER: f64 = 10.0;
/// A departure is so many times faster than each of the four steps before.
const SUDDEN: f64 = 8.0;
/// A jump is believed rather than so many fixes are rejected, or a quarter of all.
const JUMP_COST: usize = 50;
/// How many pieces of a path in a row may be rejected.
const LOOK_BACK: usize = 200;

/// The speed that is possible over `time` for an object of which nothing is known.
pub fn possible_speed(time: f64) -> f64 {
    ROAD_SPEED + (AIR_SPEED - ROAD_SPEED) * (time / BOARDING).min(1.0)
}

/// The mean speed of an everyday trip that begins and ends at rest within `time`.
pub fn errand_speed(time: f64) -> f64 {
    (time / 15.0).min(ROAD_SPEED)
}

/// Whether the middle one of three fixes is far out, and the others close together.
pub fn is_out_and_back([before, own, after]: [&Fix; 3]) -> bool {
    5.0 * before.distance(after) < own.distance(before).min(own.distance(after))
}

fn trusted(fixes: &Fixes) -> Vec<&Fix> {
    fixes.list.iter().filter(|fix| fix.kind != Kind::Recurring && !fix.accuracy.is_nan()).collect()
}

/// How often the fixes leave far faster than they had been going: for one fix, and for longer.
pub fn departures(fixes: &Fixes) -> [usize; 2] {
    let (list, mut counts) = (trusted(fixes), [0; 2]);
    let speed = |a: &Fix, b: &Fix| a.distance(b) / (b.time - a.time).max(fixes.interval);
    for &[ref before @ .., last, own, next] in list.array_windows::<7>() {
        let leaving = speed(last, own) / SUDDEN;
        if before.iter().zip(before[1..].iter().chain([&last])).all(|(a, b)| speed(a, b) < leaving) {
            counts[usize::from(!is_out_and_back([last, own, next]))] += 1;
        }
    }
    counts
}

/// The highest speed that four successive fixes all bear out, or at which the object keeps going from one stay to
/// another. There are so many `spikes` among the fixes.
pub fn sustained_speed(fixes: &Fixes, spikes: usize) -> f64 {
    let list = trusted(fixes);
    let velocity = |a: &Fix, b: &Fix| (b.point - a.point) / (b.time - a.time).max(fixes.interval);
    let mut speeds = Vec::from_iter(list.array_windows().map(|&[a, b]| velocity(a, b).norm()));
    // The units may be small ones, but most steps are true.
    let quartile =
        speeds.len().checked_sub(1).map_or(0.0, |last| *speeds.select_nth_unstable_by(last / 4, f64::total_cmp).1);
    let (possible, mut straight, mut in_a_row) =
        (possible_speed(fixes.interval).max(2.0 * HEADROOM * quartile), 0.0_f64, 0);
    let (mut crooked, mut relocations) = (Vec::new(), Vec::new());
    for &[a, b, c, d] in list.array_windows() {
        let moves = [(a, b), (b, c), (c, d), (a, c), (b, d), (a, d)].map(|(from, to)| velocity(from, to));
        let speed = moves.iter().map(|own| own.norm_squared()).fold(f64::INFINITY, f64::min).sqrt();
        let is_straight = moves[..3].iter().all(|own| (own - moves[5]).norm_squared() < 0.1 * speed * speed);
        // Even spikes may line up, but not for long.
        in_a_row = if is_straight { in_a_row + 1 } else { 0 };
        if is_straight && (speed < possible || in_a_row > 2) {
            straight = straight.max(speed);
        } else if speed > straight && speed < possible {
            crooked.push(speed);
        }
        if SUDDEN * a.distance(b).max(c.distance(d)) < b.distance(c) && moves[1].norm() < errand_speed(c.time - b.time)
        {
            relocations.push(moves[1].norm());
        }
    }
    // Where there are spikes, three come in a row by chance, and make two such fours.
    let by_chance = (spikes as f64).powi(3) / (list.len() as f64).powi(2).max(1.0);
    let doubted = if by_chance < 1e-3 { 0 } else { 2 * (by_chance + 3.0 * by_chance.sqrt()).ceil() as usize };
    let ranked = |mut speeds: Vec<f64>, rank: usize| {
        speeds.sort_unstable_by(|a, b| b.total_cmp(a));
        speeds.get(rank).copied().unwrap_or(0.0)
    };
    // A false cluster also makes two moves from one stay to another.
    straight.max(ranked(crooked, doubted)).max(ranked(relocations, 2))
}

/// Takes out the fewest fixes that leave a possible path, and returns them. Any jump that remains is marked. `std` is
/// that of a fix.
pub fn remove_impossible(fixes: &mut Fixes, sustained: f64, std: impl Fn(&Fix) -> f64) -> Vec<Fix> {
    let (list, interval) = (&mut fixes.list, fixes.interval);
    // Past fixes that are left out, the object only keeps up its speed. Otherwise any fix could be reached by leaving out more.
    let is_possible = |a: &Fix, b: &Fix, longest_interval: f64| {
        let time = longest_interval.max(interval.min(JITTER));
        let way =
            time * possible_speed(time).max(HEADROOM * sustained) + (b.time - a.time - longest_interval) * sustained;
        a.distance(b) <= way + SLACK * (std(a) + std(b))
    };
    let intervals = Vec::from_iter(list.array_windows().map(|[a, b]| b.time - a.time));
    let longest = |from: usize, to: usize| intervals[from..to].iter().copied().fold(0.0, f64::max);
    // A fix beside a jump is a piece of its own, as the step on its other side may only be possible since it is long.
    let jumps = (1..list.len()).filter(|&at| !is_possible(&list[at - 1], &list[at], intervals[at - 1]));
    let mut cuts = Vec::from_iter(jumps.flat_map(|at| [at - 1, at, at + 1]).chain([0, list.len()]));
    cuts.sort_unstable();
    cuts.dedup();
    // Of each piece, with the interval that follows it.
    let longest_within =
        Vec::from_iter(cuts.array_windows().map(|&[first, end]| longest(first, end.min(intervals.len()))));
    let jump_cost = JUMP_COST.min(list.len() / 4).max(1) as isize;
    // For each piece, the most new fixes on a path that ends with it, and the piece before on that path.
    let (mut best, mut leader) = (Vec::<(isize, Option<usize>)>::new(), None::<usize>);
    for (piece, &[first, end]) in cuts.array_windows().enumerate() {
        let mut from = leader
            .map(|leader| (best[leader].0 - jump_cost, Some(leader)))
            .filter(|own| own.0 > 0)
            .unwrap_or((0, None));
        let mut skipped = 0.0_f64;
        for before in (piece.saturating_sub(LOOK_BACK)..piece).rev() {
            let last = cuts[before + 1] - 1;
            if best[before].0 > from.0 && is_possible(&list[last], &list[first], skipped.max(intervals[last])) {
                from = (best[before].0, Some(before));
            }
            skipped = skipped.max(longest_within[before]);
        }
        best.push((from.0 + list[first..end].iter().filter(|fix| fix.kind == Kind::New).count() as isize, from.1));
        leader = leader.filter(|&leader| best[leader].0 > best[piece].0).or(Some(piece));
    }
    let mut is_kept = vec![false; list.len()];
    for piece in std::iter::successors(leader, |&piece| best[piece].1) {
        is_kept[cuts[piece]..cuts[piece + 1]].fill(true);
    }
    // A stop goes with the fix that it repeats.
    (1..list.len()).filter(|&at| list[at].kind == Kind::Held).for_each(|at| is_kept[at] = is_kept[at - 1]);
    let mut is_kept = is_kept.into_iter();
    let removed = list.extract_if(.., |_| is_kept.next() == Some(false)).collect();
    for at in 1..list.len() {
        list[at].follows_jump = !is_possible(&list[at - 1], &list[at], list[at].time - list[at - 1].time);
    }
    removed
}
