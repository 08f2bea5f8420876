//! How far the object went, for how long, how fast and how high.

use nalgebra::{Matrix2, Vector2};
use serde::Serialize;

use super::Heights;
use super::filter::GAP;
use super::fixes::RECEIVER_STD;
use super::legs::{Leg, legs, length, settle};
use super::reading::Reading;
use crate::Solution;
use crate::files::projection::median;

/// The top speed is kept up for so many seconds, and for a usual interval, since stamps jitter.
const SHORTEST_SPRINT: f64 = 3.0;
/// A rise or a fall is at least so many metres, and more than the drift of so many seconds.
const LEAST_CLIMB: f64 = 3.0;
const DRIFT_TIME: f64 = 100.0;
/// At rest in the plane it is so many times more, as only a lift or a drone climbs there.
const CLIMB_AT_REST: f64 = 3.0;

/// In metres and seconds, or in the units of x and y.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Totals {
    pub distance: f64,
    pub distance_std: f64,
    pub moving_time: f64,
    pub top_speed: f64,
    pub climb: Option<f64>,
}

impl Totals {
    /// Those of two tracks together. Their errors have the same causes, and so add up.
    pub fn and(self, other: Self) -> Self {
        Self {
            distance: self.distance + other.distance,
            distance_std: self.distance_std + other.distance_std,
            moving_time: self.moving_time + other.moving_time,
            top_speed: self.top_speed.max(other.top_speed),
            climb: self.climb.into_iter().chain(other.climb).reduce(|a, b| a + b),
        }
    }
}

/// The totals without the climb, and whether each step is at rest.
pub fn of_plane(reading: &Reading, solution: &Solution, is_geographic: bool) -> (Totals, Vec<bool>) {
    let mut legs = legs(reading, solution);
    let mut totals = Totals { distance: settle(&mut legs, reading, solution, is_geographic), ..Totals::default() };
    let mut is_at_rest = Vec::with_capacity(solution.times().len());
    legs.iter().for_each(|leg| is_at_rest.resize(leg.to.step as usize + 1, leg.is_rest));
    is_at_rest.resize(solution.times().len(), legs.last().is_some_and(|leg| leg.is_rest));

    let is_gap = |leg: &Leg<'_>| leg.time() > GAP * reading.scales.interval;
    let usual_speed = median(legs.iter().filter(|leg| !leg.is_rest && !is_gap(leg)).map(Leg::speed));
    for leg in legs.iter().filter(|leg| !leg.is_rest) {
        // Most of a gap that ends near where it began was spent at rest.
        let needed = usual_speed.filter(|_| is_gap(leg)).map(|speed| leg.displacement.norm() / speed);
        totals.moving_time += needed.map_or(leg.time(), |needed| needed.min(leg.time()));
    }
    totals.distance += legs.split(|leg| leg.is_rest).map(length).sum::<f64>();
    let is_travel = |leg: &Leg<'_>| !leg.is_rest && !reading.is_jump(leg.from, (leg.to, leg.verdict));
    let mut variance = distance_variance(&legs, solution);
    for trip in legs.chunk_by(|a, b| is_travel(a) == is_travel(b)).filter(|trip| is_travel(&trip[0])) {
        totals.top_speed = totals.top_speed.max(top_speed(trip, SHORTEST_SPRINT.max(reading.scales.interval)));
        // The receiver's drift moves both of its ends.
        let drift = reading.scales.wander * (trip[trip.len() - 1].to.time - trip[0].from.time);
        variance += drift.min(2.0 * reading.drift_std(trip[0].from.step as usize).max(RECEIVER_STD).powi(2));
    }
    (Totals { distance_std: variance.sqrt(), ..totals }, is_at_rest)
}

/// The highest mean speed over `time` at least.
fn top_speed(trip: &[Leg<'_>], time: f64) -> f64 {
    let (mut top, mut first, mut way) = (0.0_f64, 0, 0.0);
    for (last, leg) in trip.iter().enumerate() {
        way += leg.displacement.norm();
        while first < last && leg.to.time - trip[first + 1].from.time >= time {
            (way, first) = (way - trip[first].displacement.norm(), first + 1);
        }
        top = top.max(way / (leg.to.time - trip[first].from.time).max(time));
    }
    top
}

/// The errors of the positions count to first order, and to second order, where they do not cancel. So do the
/// bends between the fixes, which a smooth path has a third as much of as it loses without every other fix.
fn distance_variance(legs: &[Leg<'_>], solution: &Solution) -> f64 {
    // The first axis stands for both.
    let axis = |block: nalgebra::DMatrixView<'_, f64>| Matrix2::from_fn(|i, j| block[(2 * i, 2 * j)]);
    let (marginal, lag_one) = (|k| solution.covariance(k).map(axis), |k| solution.lag_one_covariance(k).map(axis));
    let (mut slopes, mut lengthening) = (vec![Vector2::zeros(); solution.times().len()], 0.0);
    for leg in legs.iter().filter(|leg| !leg.is_rest) {
        let ([from, to], length) = ([leg.from, leg.to].map(|fix| fix.step as usize), leg.displacement.norm());
        let direction = leg.displacement.try_normalize(0.0).unwrap_or_default();
        (slopes[from], slopes[to]) = (slopes[from] - direction, slopes[to] + direction);
        lengthening += (length * length + leg.variance).sqrt() - length;
    }
    // The errors are a Markov chain, so each step passes on its covariance with the sum so far, one column for each axis.
    let (mut variance, mut shared) = (0.0, Matrix2::zeros());
    for (k, slope) in slopes.iter().enumerate() {
        let Some(own) = marginal(k) else { break };
        variance += 2.0 * shared.row(0).tr_dot(slope) + own.m11 * slope.norm_squared();
        shared += own.column(0) * slope.transpose();
        shared = lag_one(k)
            .zip(own.try_inverse())
            .map_or(Matrix2::zeros(), |(both, inverse)| both.transpose() * inverse * shared);
    }
    let cut = |[a, b]: &[Leg<'_>; 2]| {
        a.displacement.norm() + b.displacement.norm() - (a.displacement + b.displacement).norm()
    };
    let cuts: f64 = legs.array_windows().filter(|[a, b]| !a.is_rest && !b.is_rest).map(cut).sum();
    variance.max(0.0) + (lengthening + cuts / 6.0).powi(2)
}

/// The sum of the rises that stand out from the heights' errors. An accuracy that is not their own may be far too poor, as for
/// a barometer, and counts only at rest.
pub fn climb(heights: &Heights, is_at_rest: &[bool], is_geographic: bool) -> f64 {
    let Heights { reading, solution, has_own_accuracy } = heights;
    let steps = || reading.believed().map(|(fix, _)| fix.step as usize);
    let (noise, drift) = (median(steps().filter_map(|k| solution.std(k, 0))), reading.levels.drift_noise * DRIFT_TIME);
    let least = (3.0 * noise.unwrap_or(0.0).hypot(drift.sqrt())).max(if is_geographic { LEAST_CLIMB } else { 0.0 });
    let (mut total, mut low, mut high) = (0.0, f64::INFINITY, None::<f64>);
    for k in steps() {
        let (height, stated) =
            (solution.mean(k)[0], 2.0 * reading.drift_std(k) * f64::from(*has_own_accuracy || is_at_rest[k]));
        let least = least.max(stated) * if is_at_rest[k] { CLIMB_AT_REST } else { 1.0 };
        match high {
            Some(top) if height < top - least => (total, low, high) = (total + top - low, height, None),
            Some(top) => high = Some(top.max(height)),
            None if height > low + least => high = Some(height),
            None => low = low.min(height),
        }
    }
    total + high.map_or(0.0, |top| top - low)
}
