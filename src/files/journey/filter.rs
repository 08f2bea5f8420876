//! The filters that find the regimes and the wild fixes together.

use nalgebra::Vector2;

use super::belief::Belief;
use super::fixes::{Fix, Kind};
use super::motion::Scales;
use super::reach::{ACCELERATION, HEADROOM, ROAD_SPEED, errand_speed};
use crate::backend::{Move, Stage, Trellis};
use crate::files::model::Levels;
use crate::models::Decay;

// A cost is what a reading of the fixes loses in log-probability.

/// Paths are told apart by how many wild fixes they end in: none, one or more.
const RUNS: usize = 3;
const BEAM: f64 = 30.0;
/// Only a path this near to the best may switch its regime. Another seldom wins by it, and trying takes most of the time.
const LEADING: f64 = 3.0;
/// The share of fixes that are wild: in general, after a wild one, and of those that recur.
const WILD: [f64; 3] = [0.01, 0.3, 0.5];
/// A wild value has no scale of its own: its distance is spread evenly over some seven decades. This is what that costs.
const SCALE_FREE: f64 = 2.1;
/// What it costs to reject a fix that could have been reached, on top of the two switches that it saves, and of the
/// luck of coming back to the very spot.
const BENEFIT_OF_DOUBT: f64 = 6.0;
/// One fix in fifty is poor, and has this many times the variance.
pub const POOR_VARIANCE: f64 = 25.0;
const POOR_COST: f64 = 3.9;
/// The same for a logged velocity that is wild.
const WILD_VELOCITY_COST: f64 = 3.9 + SCALE_FREE;
/// An interval of this many usual ones is a gap. What it costs to cross one in a straight line, and to jump where there is none.
pub const GAP: f64 = 5.0;
const CROSSING_COST: f64 = 3.0;
const JUMP_COST: f64 = 40.0;
/// What it costs for the receiver's slow error to change at once, as when it loses a satellite.
const SHIFT_COST: f64 = 5.0;
/// What it costs to take a stop's repeats as stale, for each usual interval.
const STALE_COST: f64 = 8.0;
/// Below so many variances, a squared error is best explained as a good fix's.
const ORDINARY: f64 = 8.0;
/// From so many on a fix may be wild, and may be one of a log's spikes.
const FAR: [f64; 2] = [25.0, 100.0];

/// What the search made of a fix, and of the way to it.
#[derive(Clone, Copy, Default)]
pub struct Verdict {
    /// Zero is rest, and the levels of travel follow.
    pub regime: u8,
    pub is_wild: bool,
    pub is_poor: bool,
    pub has_wild_velocity: bool,
    /// Whether the velocity was forgotten, and the way is a straight line.
    pub is_crossing: bool,
    pub is_shifted: bool,
}

const POOR: u8 = 1;
const WILD_VELOCITY: u8 = 2;
const CROSSING: u8 = 4;
const SHIFTED: u8 = 8;

struct Filters<'a> {
    levels: &'a Levels,
    scales: Scales,
    half_axes: f64,
    regimes: usize,
    log_transitions: Vec<f64>,
    /// The fix that this stage leads to, the one before, its variances, and the time between them.
    fix: &'a Fix,
    before: &'a Fix,
    variance: f64,
    velocity_variance: f64,
    dt: f64,
    /// The time that led to the fix before.
    arrival: f64,
    /// How travel carries the velocity over that time, and each regime's noise.
    transition: [f64; 2],
    noises: Vec<[f64; 3]>,
}

/// Any level may follow rest, and a level is likelier to be followed by one near it.
fn log_transitions(regimes: usize, stay: f64) -> Vec<f64> {
    let weight = |i: usize, j: usize| if i == 0 || j == 0 { 1.0 } else { (i.abs_diff(j) as f64).recip() };
    let total = |i: usize| (0..regimes).filter(|&j| j != i).map(|j| weight(i, j)).sum::<f64>();
    let entry = |i: usize, j: usize| if i == j { stay } else { (1.0 - stay) * weight(i, j) / total(i) };
    (0..regimes * regimes).map(|at| entry(at / regimes, at % regimes).ln()).collect()
}

impl<'a> Filters<'a> {
    fn begin(&mut self, fix: &'a Fix) {
        let dt = fix.time - self.fix.time;
        (self.before, self.fix, self.variance) = (self.fix, fix, fix.variance(self.levels));
        self.velocity_variance = fix.velocity.map_or(0.0, |(_, logged)| self.levels.velocity_variance(logged));
        self.arrival = self.dt;
        if dt != self.dt {
            let (decay, unit) = (Decay::new(dt, self.levels.time_constant), self.levels.travel_noise(dt));
            (self.dt, self.transition) = (dt, decay.transition());
            self.noises.clear();
            self.noises.push([0.0, 0.0, if dt > 0.0 { self.scales.resting_variance } else { 0.0 }]);
            self.noises.extend(self.levels.factors.iter().map(|factor| unit.map(|entry| entry * factor)));
        }
    }

    /// The belief at this stage's time if the velocity is forgotten, and if it is carried; each without the regime's noise.
    fn predictions(&self, belief: &Belief) -> [Belief; 2] {
        let forgetting = if self.dt > 0.0 { [0.0; 2] } else { self.transition };
        [forgetting, self.transition].map(|transition| belief.moved(transition, self.scales.wander * self.dt))
    }

    fn crossed(&self, still: Belief) -> Belief {
        let spread = (self.fix.point - still.position).norm_squared() / (2.0 * self.half_axes);
        still.widened([spread, 0.0, self.scales.open_variance])
    }

    #[inline(always)]
    fn log_density(&self, square: f64, variance: f64) -> f64 {
        -0.5 * square / variance - self.half_axes * variance.ln()
    }

    /// The log-likelihood of the fix, if it is not wild, and of any velocity; and what they are taken for.
    #[inline(always)]
    fn judge(&self, predicted: &Belief) -> (f64, u8) {
        let (error, [own, both, velocity]) = (self.fix.point - predicted.position, predicted.covariance);
        let (square, good, poor) = (error.norm_squared(), own + self.variance, own + POOR_VARIANCE * self.variance);
        // Where the motion is far less sure than the fix, it is the motion that surprises.
        let is_poor = square > ORDINARY * good
            && poor > 3.0 * good
            && self.log_density(square, poor) - POOR_COST > self.log_density(square, good);
        let (variance, cost, note) = if is_poor { (poor, POOR_COST, POOR) } else { (good, 0.0, 0) };
        let Some((_, logged)) = self.fix.velocity else { return (self.log_density(square, variance) - cost, note) };
        let (cost, gain) = (cost + 0.5 * square / variance, both / variance);
        let square = (logged - predicted.velocity - error * gain).norm_squared();
        let spread = (velocity - both * gain).max(0.0) + self.velocity_variance;
        let good = -0.5 * square / spread - (variance * spread).ln();
        let wild =
            (square > ORDINARY * spread).then(|| -(variance * (square + 9.0 * spread)).ln() - WILD_VELOCITY_COST);
        wild.filter(|&wild| wild > good).map_or((good - cost, note), |wild| (wild - cost, note | WILD_VELOCITY))
    }

    /// That of a straight line, where there is a reason to consider one.
    #[inline(always)]
    fn judge_crossing(&self, [still, moving]: &[Belief; 2]) -> Option<(f64, u8)> {
        let widest = moving.covariance[0] + self.noises[self.regimes - 1][0] + self.variance;
        let cost = match self.dt {
            0.0 => None,
            _ if self.fix.follows_jump => Some(0.0),
            dt if dt > GAP * self.scales.interval => Some(CROSSING_COST),
            _ => ((self.fix.point - moving.position).norm_squared() > JUMP_COST * widest).then_some(JUMP_COST),
        }?;
        let (score, note) = self.judge(&self.crossed(*still));
        Some((score - cost, note | CROSSING))
    }

    /// That of a shift, where the fix is far off for its noise but not for the receiver's slow error.
    #[inline(always)]
    fn judge_shift(&self, predicted: Belief) -> Option<(f64, u8)> {
        let (square, shift) =
            ((self.fix.point - predicted.position).norm_squared(), self.fix.shift_variance(self.levels));
        let is_likely =
            self.dt > 0.0 && (ORDINARY * (predicted.covariance[0] + self.variance)..ORDINARY * shift).contains(&square);
        is_likely
            .then(|| self.judge(&predicted.widened([shift, 0.0, 0.0])))
            .map(|(score, note)| (score - SHIFT_COST, note | SHIFTED))
    }

    /// The cost of rejecting a fix within reach, whose squared error is so many `variances`.
    fn doubt(&self, variances: f64) -> f64 {
        self.half_axes * variances.max(1.0).ln() - 2.0 * (1.0 - self.levels.stay).ln() + BENEFIT_OF_DOUBT
    }

    /// That of rejecting a stop that was held, with the fix that it repeats. From a rest it may well be a visit.
    fn stop_doubt(&self, belief: &Belief, regime: usize) -> f64 {
        let square = (self.fix.point - belief.position).norm_squared();
        let is_visit = regime == 0
            && self.before.kind != Kind::Recurring
            && square.sqrt() < self.arrival * errand_speed(self.arrival);
        if is_visit { self.doubt(square / (belief.covariance[0] + self.variance)) } else { 0.0 }
    }

    /// The log-likelihood of a wild fix after `run` others, unless it is near enough to be good.
    #[inline(always)]
    fn judge_wild(&self, predicted: &Belief, run: usize) -> Option<f64> {
        let (square, variance) =
            ((self.fix.point - predicted.position).norm_squared(), predicted.covariance[0] + self.variance);
        if square < FAR[0] * variance {
            return None;
        }
        let (recurs, time) = (self.fix.kind == Kind::Recurring, self.dt * (run + 1) as f64);
        // A second fix that is far out makes a trip likelier, even where the log shows none elsewhere.
        let speed = (HEADROOM * self.levels.sustained_speed).max(if run > 0 { ROAD_SPEED } else { 0.0 });
        // Among spikes, two come in a row by chance, but seldom near each other.
        let is_alone = run == 0 || 4.0 * (self.fix.point - self.before.point).norm_squared() > square;
        let is_suspect = recurs || (self.levels.has_spikes && is_alone && square > FAR[1] * variance);
        let is_within_reach = !is_suspect && square.sqrt() <= time * speed.min(ACCELERATION * time);
        let doubt = if is_within_reach { self.doubt(square / variance) } else { 0.0 };
        let velocity = |(_, logged): (u32, Vector2<f64>)| {
            let variance = predicted.covariance[2] + self.velocity_variance;
            -((logged - predicted.velocity).norm_squared() + variance).ln()
        };
        let density =
            -self.half_axes * (square + 9.0 * variance).ln() - SCALE_FREE + self.fix.velocity.map_or(0.0, velocity);
        Some(WILD[if recurs { 2 } else { run.min(1) }].ln() + density - doubt)
    }
}

impl Stage for Filters<'_> {
    type Belief = Belief;

    #[inline]
    fn weigh(&mut self, from: usize, behind: f64, belief: &Belief, mut offer: impl FnMut(Move)) {
        let (count, run, regime) = (self.regimes, from / self.regimes, from % self.regimes);
        // Fixes of one time are in one regime.
        let next = if self.dt > 0.0 && behind < LEADING { 0..count } else { regime..regime + 1 };
        let next = next.map(|to| (to, self.log_transitions[regime * count + to]));
        if self.fix.kind == Kind::Held {
            let stale = STALE_COST * self.dt / self.scales.interval;
            let costs = if run > 0 { [self.stop_doubt(belief, regime); 2] } else { [0.0, stale] };
            let gain = |to: usize, prior: f64| prior - costs[to.min(1)];
            return next.for_each(|(to, prior)| offer(Move { to: run * count + to, gain: gain(to, prior), note: 0 }));
        }
        let predictions = self.predictions(belief);
        let predicted = |to: usize| predictions[to.min(1)].widened(self.noises[to]);
        let (crossing, good) = (self.judge_crossing(&predictions), if run > 0 { (1.0 - WILD[1]).ln() } else { 0.0 });
        if let Some((score, note)) = crossing {
            next.clone().for_each(|(to, prior)| offer(Move { to, gain: prior + good + score, note }));
        }
        if crossing.is_some() && self.fix.follows_jump {
            return;
        }
        for (to, prior) in next.clone() {
            let (score, note) = self.judge(&predicted(to));
            offer(Move { to, gain: prior + good + score, note });
        }
        if let Some((score, note)) = self.judge_shift(predicted(regime)) {
            offer(Move { to: regime, gain: self.log_transitions[regime * (count + 1)] + good + score, note });
        }
        if let Some(score) = self.judge_wild(&predicted(regime), run) {
            let first = (run + 1).min(RUNS - 1) * count;
            next.for_each(|(to, prior)| offer(Move { to: first + to, gain: prior + score, note: 0 }));
        }
    }

    #[inline]
    fn advance(&mut self, to: usize, note: u8, belief: &Belief, next: &mut Belief) {
        let (predictions, regime) = (self.predictions(belief), to % self.regimes);
        *next = if note & CROSSING > 0 {
            self.crossed(predictions[0])
        } else {
            predictions[regime.min(1)].widened(self.noises[regime])
        };
        if note & SHIFTED > 0 {
            next.covariance[0] += self.fix.shift_variance(self.levels);
        }
        if to < self.regimes && self.fix.kind != Kind::Held {
            next.take_fix(self.fix.point, self.variance * if note & POOR > 0 { POOR_VARIANCE } else { 1.0 });
            if let Some((_, logged)) = self.fix.velocity.filter(|_| note & WILD_VELOCITY == 0) {
                next.take_velocity(logged, self.velocity_variance);
            }
        }
    }
}

pub struct Search {
    trellis: Trellis<Belief>,
    regimes: usize,
}

impl Search {
    /// `fixes` is not empty.
    pub fn new(fixes: &[Fix], axes: usize, levels: &Levels, scales: Scales) -> Self {
        // The first fix may be wild itself, so the first belief spans several.
        let (regimes, opening) = (levels.factors.len() + 1, &fixes[..fixes.len().min(5)]);
        let apart = |fix: &&Fix| opening.iter().map(|other| other.distance(fix)).sum::<f64>();
        let middle = opening.iter().min_by(|a, b| apart(a).total_cmp(&apart(b))).unwrap_or(&fixes[0]);
        let travelled = scales.open_variance * (middle.time - fixes[0].time).powi(2);
        let covariance = [travelled + POOR_VARIANCE * middle.variance(levels), 0.0, scales.open_variance];
        let first = Belief { position: middle.point, covariance, ..Belief::default() };
        let scores = (0..RUNS * regimes).map(|state| if state < regimes { 0.0 } else { f64::NEG_INFINITY }).collect();
        let mut trellis = Trellis::new(scores, first, BEAM);
        let mut filters = Filters {
            levels,
            scales,
            half_axes: 0.5 * axes as f64,
            regimes,
            log_transitions: log_transitions(regimes, levels.stay),
            fix: &fixes[0],
            before: &fixes[0],
            variance: 0.0,
            velocity_variance: 0.0,
            dt: f64::NAN,
            arrival: 0.0,
            transition: [0.0; 2],
            noises: Vec::new(),
        };
        for fix in fixes {
            filters.begin(fix);
            trellis.extend(&mut filters);
        }
        Self { trellis, regimes }
    }

    /// That of the fixes and the best path together, up to a constant.
    pub fn log_likelihood(&self) -> f64 {
        self.trellis.best().1
    }

    pub fn verdicts(&self) -> Vec<Verdict> {
        let verdict = |[state, note]: [u8; 2]| Verdict {
            regime: state % self.regimes as u8,
            is_wild: usize::from(state) >= self.regimes,
            is_poor: note & POOR > 0,
            has_wild_velocity: note & WILD_VELOCITY > 0,
            is_crossing: note & CROSSING > 0,
            is_shifted: note & SHIFTED > 0,
        };
        self.trellis.path().into_iter().map(verdict).collect()
    }
}
