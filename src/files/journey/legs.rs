//! The smoothed track from fix to fix, and where on it the object rests.

use nalgebra::Vector2;

use super::filter::Verdict;
use super::fixes::{Fix, RECEIVER_STD};
use super::reading::Reading;
use crate::Solution;
use crate::models::Decay;

/// In m/s, how fast a receiver at rest may seem to go by its drift: over each of so many seconds, and in a straight line.
const DRIFT_SPEEDS: [f64; 3] = [0.75, 0.3, 0.1];
const DRIFT_SPANS: [f64; 2] = [5.0, 15.0];
/// Rest is staying within so many standard deviations, for so many seconds.
const RADIUS: f64 = 3.0;
const SHORTEST_REST: f64 = 10.0;
/// In standard deviations of a leg's displacement.
const SHORTEST_CHORD: f64 = 5.0;

/// The way from one believed fix to the next, on the smoothed track.
pub struct Leg<'a> {
    pub from: &'a Fix,
    pub to: &'a Fix,
    pub verdict: Verdict,
    /// Without the receiver's drift, and in true lengths.
    pub displacement: Vector2<f64>,
    /// That of the displacement on each axis, if the fixes are at successive steps.
    pub variance: f64,
    pub is_rest: bool,
}

impl Leg<'_> {
    pub fn time(&self) -> f64 {
        self.to.time - self.from.time
    }

    pub fn speed(&self) -> f64 {
        self.displacement.norm() / self.time()
    }
}

/// The position and the velocity at a fix.
fn state(solution: &Solution, fix: &Fix) -> [Vector2<f64>; 2] {
    [0, 2].map(|first| Vector2::from_column_slice(&solution.mean(fix.step as usize)[first..first + 2]))
}

pub fn legs<'a>(reading: &'a Reading, solution: &Solution) -> Vec<Leg<'a>> {
    let levels = &reading.levels;
    let leg = |((from, _), (to, verdict)): ((&'a Fix, Verdict), (&'a Fix, Verdict))| {
        let ([start, velocity], [end, last], dt) = (state(solution, from), state(solution, to), to.time - from.time);
        let mut displacement = end - start;
        if verdict.regime > 0 && !verdict.is_crossing {
            // The drift has its share of what the velocities do not explain.
            let wander = reading.scales.wander * dt + if verdict.is_shifted { to.shift_variance(levels) } else { 0.0 };
            let factor = levels.factors[usize::from(verdict.regime) - 1];
            let [own, both, rate] = levels.travel_noise(dt).map(|entry| entry * factor);
            let [carry, left] = Decay::new(dt, levels.time_constant).transition();
            let unexplained = displacement - velocity * carry - (last - velocity * left) * (both / rate);
            displacement -= unexplained * (wander / (wander + own - both * both / rate));
        }
        let ends = [from, to].map(|fix| fix.step as usize);
        let variance = match (ends.map(|k| solution.covariance(k)), solution.lag_one_covariance(ends[0])) {
            ([Some(first), Some(last)], Some(both)) if ends[1] == ends[0] + 1 => {
                (first[(0, 0)] + last[(0, 0)] - 2.0 * both[(0, 0)] - reading.scales.wander * dt).max(0.0)
            }
            _ => 0.0,
        };
        // Any wild fixes on the way have regimes too.
        let passed = &reading.verdicts[reading.place(from) + 1..=reading.place(to)];
        let is_rest = passed.iter().all(|own| own.regime == 0 && !own.is_crossing);
        Leg { from, to, verdict, displacement: displacement / from.scale.midpoint(to.scale), variance, is_rest }
    };
    reading.ways().filter(|((from, _), (to, _))| to.time > from.time).map(leg).collect()
}

/// For each leg, the speed of the straight way over about this `span` of time around it.
fn chord_speeds<'a>(legs: &'a [Leg<'_>], span: f64) -> impl Iterator<Item = f64> + 'a {
    let (mut first, mut end, mut way) = (0, 0, Vector2::zeros());
    legs.iter().enumerate().map(move |(at, leg)| {
        let middle = leg.from.time.midpoint(leg.to.time);
        while end <= at || legs.get(end).is_some_and(|next| next.to.time <= middle + 0.5 * span) {
            (way, end) = (way + legs[end].displacement, end + 1);
        }
        while first < at && legs[first].from.time < middle - 0.5 * span {
            (way, first) = (way - legs[first].displacement, first + 1);
        }
        way.norm() / (legs[end - 1].to.time - legs[first].from.time)
    })
}

/// A receiver's drift is smooth, so the search may take it for slow travel. Marks as rest what stays near one place, and
/// returns the length of any creeping beyond that.
pub fn settle(legs: &mut [Leg<'_>], reading: &Reading, solution: &Solution, is_geographic: bool) -> f64 {
    let radius = |fix: &Fix| {
        let drift = if is_geographic && !reading.levels.is_stated {
            RECEIVER_STD
        } else {
            reading.drift_std(fix.step as usize)
        };
        RADIUS * drift.hypot(reading.levels.std * fix.usual_accuracy)
    };
    let position = |fix: &Fix| state(solution, fix)[0];
    let is_slow = |(speed, leg): (f64, &Leg<'_>)| is_geographic && (leg.is_rest || speed < DRIFT_SPEEDS[0]);
    let is_slow = Vec::from_iter(chord_speeds(legs, DRIFT_SPANS[0]).zip(&*legs).map(is_slow));
    let mut later = &mut legs[..];
    for run in is_slow.chunk_by(|a, b| a == b) {
        let (mut run, mut is_progress) =
            (later.split_off_mut(..run.len()).filter(|_| run[0]).unwrap_or_default(), false);
        while let Some(&Leg { from, .. }) = run.first() {
            let (mut centre, mut count, radius) = (position(from), 1.0, radius(from));
            let is_near = |leg: &&Leg<'_>| {
                let offset = position(leg.to) - centre;
                count += 1.0;
                centre += offset / count;
                offset.norm() <= radius
            };
            let near = run.iter().take_while(is_near).count();
            let stay = run.split_off_mut(..near.max(1)).unwrap_or_default();
            let (time, net) = (
                stay.iter().map(Leg::time).sum::<f64>(),
                stay.iter().map(|leg| leg.displacement).sum::<Vector2<f64>>().norm(),
            );
            let is_straight = net > DRIFT_SPEEDS[2] * time && 2.0 * net > length(stay);
            // Only leaving the place proves it, so the last stay of a run may be that of the one before.
            is_progress = near == 0 || (is_straight && (is_progress || net > radius));
            let speed = chord_speeds(stay, DRIFT_SPANS[1]).sum::<f64>() / stay.len() as f64;
            if !is_progress && time >= SHORTEST_REST && speed < DRIFT_SPEEDS[1] {
                stay.iter_mut().for_each(|leg| leg.is_rest = true);
            }
        }
    }
    let crept = |run: &[Leg<'_>]| {
        let way = (position(run[run.len() - 1].to) - position(run[0].from)).norm();
        if run[0].is_rest && way > 2.0 * radius(run[0].from) { way } else { 0.0 }
    };
    legs.chunk_by(|a, b| a.is_rest == b.is_rest).map(crept).fold(0.0, |sum, way| sum + way)
}

/// What noise is left in the track would add to its length, so legs are joined until they stand out from that.
pub fn length(trip: &[Leg<'_>]) -> f64 {
    let (mut length, mut chord) = (0.0, Vector2::zeros());
    for leg in trip {
        chord += leg.displacement;
        if chord.norm_squared() > SHORTEST_CHORD.powi(2) * leg.variance {
            length += std::mem::take(&mut chord).norm();
        }
    }
    length + chord.norm()
}
