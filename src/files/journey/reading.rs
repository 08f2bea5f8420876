//! One reading of a track's fixes: which are believed, and in which regimes. It gives the library's problem.

use super::filter::{GAP, POOR_VARIANCE, Search, Verdict};
use super::fixes::{Fix, Fixes, Kind};
use super::motion::{Regime, Scales};
use super::reach;
use crate::files::model::Levels;
use crate::files::solve::Misfit;
use crate::files::track::Track;
use crate::models::{Position, Switching, Velocity};
use crate::{Covariance, Problem, Sensor, Solution};

/// The share of a stated accuracy below which no standard deviation goes.
const LASTING: f64 = 0.5;

pub struct Reading {
    /// Those that the search judged, and its verdict on each.
    pub(super) fixes: Fixes,
    pub(super) verdicts: Vec<Verdict>,
    /// Whether by physics or by the search, in order of time. Their repeats are not among them.
    pub(super) rejected: Vec<Fix>,
    pub(super) levels: Levels,
    pub(super) scales: Scales,
    /// For each step, the first fix that is not before it, or else the last.
    next_fix: Vec<u32>,
    /// For each step, one if its fix or the original of that was rejected, zero if not, and NaN without a fix.
    pub is_rejected: Vec<f32>,
}

impl Reading {
    pub(super) fn new(mut fixes: Fixes, levels: &Levels, track: &Track) -> Self {
        let sustained_speed = levels.sustained_speed.max(reach::sustained_speed(&fixes, reach::departures(&fixes)[0]));
        let levels = Levels { sustained_speed, ..levels.clone() };
        let mut rejected = reach::remove_impossible(&mut fixes, sustained_speed, |fix| fix.variance(&levels).sqrt());
        let (scales, list) = (Scales::new(&fixes, &levels), &fixes.list);
        let verdicts =
            if list.is_empty() { Vec::new() } else { Search::new(list, fixes.axes, &levels, scales).verdicts() };
        rejected.extend(list.iter().zip(&verdicts).filter(|(_, verdict)| verdict.is_wild).map(|(fix, _)| *fix));
        rejected.retain(|fix| !matches!(fix.kind, Kind::Held(_)));
        rejected.sort_by_key(|fix| fix.index);

        let mut next_fix = Vec::with_capacity(track.steps());
        list.iter().zip(0..).for_each(|(fix, at)| next_fix.resize(fix.step as usize + 1, at));
        next_fix.resize(track.steps(), list.len().saturating_sub(1) as u32);
        let (steps, mut is_rejected) = (&track.readings[fixes.sensor].steps, vec![f32::NAN; track.steps()]);
        steps.iter().for_each(|&step| is_rejected[step as usize] = 0.0);
        let is_of_rejected =
            |&&[_, original]: &&[u32; 2]| rejected.binary_search_by_key(&original, |fix| fix.index).is_ok();
        for index in
            rejected.iter().map(|fix| fix.index).chain(fixes.repeats.iter().filter(is_of_rejected).map(|own| own[0]))
        {
            is_rejected[steps[index as usize] as usize] = 1.0;
        }
        Self { fixes, verdicts, rejected, levels, scales, next_fix, is_rejected }
    }

    /// The fixes that the track goes by, with the ends of any stops that were held.
    pub(super) fn believed(&self) -> impl Iterator<Item = (&Fix, Verdict)> + Clone {
        self.fixes.list.iter().zip(self.verdicts.iter().copied()).filter(|(_, verdict)| !verdict.is_wild)
    }

    pub fn repeats(&self) -> usize {
        self.fixes.repeats.len()
    }

    /// That of the receiver's slow error at `step`, which the fixes do not show.
    pub(super) fn drift_std(&self, step: usize) -> f64 {
        self.fixes.list.get(self.next_fix[step] as usize).map_or(0.0, |fix| self.levels.drift_std * fix.usual_accuracy)
    }

    /// The `variance` of a coordinate at `step`, with the drift's. Some of a stated error never averages out.
    pub fn whole_variance(&self, step: usize, variance: f64) -> f64 {
        let Levels { std, drift_std, is_stated, .. } = self.levels;
        let accuracy = self.fixes.list.get(self.next_fix[step] as usize).map_or(0.0, |fix| fix.usual_accuracy);
        let least = if is_stated { LASTING.powi(2) * (std * std + drift_std * drift_std) } else { 0.0 };
        (variance + (drift_std * accuracy).powi(2)).max(least * accuracy * accuracy)
    }

    pub fn rejections(&self, solution: &Solution) -> impl Iterator<Item = Misfit> {
        self.rejected.iter().map(|fix| {
            let square =
                (0..self.fixes.axes).map(|i| (fix.point[i] - solution.mean(fix.step as usize)[i]).powi(2)).sum::<f64>();
            let variance = fix.variance(&self.levels) + self.drift_std(fix.step as usize).powi(2);
            Misfit {
                sensor: self.fixes.sensor,
                index: fix.index as usize,
                normalized: (square / variance).sqrt(),
                weight: 0.0,
            }
        })
    }

    /// It has so many `sensors`, which are numbered as in the model file if that is more than one. A reading that is not
    /// believed is missing.
    pub fn problem(&self, track: &Track, sensors: usize) -> crate::Result<Problem> {
        let (Self { fixes, levels, scales, .. }, axes) = (self, self.fixes.axes);
        let measured = |(fix, verdict): (&Fix, Verdict)| {
            let variance = fix.variance(levels) * if verdict.is_poor { POOR_VARIANCE } else { 1.0 };
            (!matches!(fix.kind, Kind::Held(_))).then_some((fix.index, fix.point.into(), variance))
        };
        let velocity = |(fix, verdict): (&Fix, Verdict)| {
            let (index, logged) = fix.velocity.filter(|_| !verdict.has_wild_velocity)?;
            Some((index, logged.into(), levels.velocity_variance(logged)))
        };
        let unit = || Covariance::variances(vec![1.0; axes]);
        let sensor = |number: usize| match number {
            0 => filled(
                Sensor::new(Position::new(axes), unit()),
                track,
                fixes.sensor,
                self.believed().filter_map(measured),
            ),
            _ if Some(number) == fixes.velocity_sensor => {
                filled(Sensor::new(Velocity::new(axes), unit()), track, number, self.believed().filter_map(velocity))
            }
            _ => Sensor::new(Position::new(axes), unit()),
        };
        let regimes = self.regimes(track);
        let moves_at_first = regimes.get(1).is_none_or(|&regime| regime > 0);
        let first_variance = if moves_at_first { scales.open_variance } else { scales.resting_variance };
        let guess = self.believed().next().map_or([0.0; 2], |(fix, _)| fix.point.into());
        let (mean, variances) =
            ([&guess[..axes], &[0.0; 2][..axes]].concat(), [f64::INFINITY, first_variance].map(|own| vec![own; axes]));
        let builder = Problem::builder(self.motion().known(regimes)).times(track.times.iter().copied());
        (0..sensors)
            .map(sensor)
            .fold(builder.prior(mean, Covariance::variances(variances.concat())), |all, own| all.sensor(own))
            .build()
    }

    /// Rest, each level of travel, and the crossing of gaps.
    fn motion(&self) -> Switching {
        let (Self { levels, scales, .. }, axes) = (self, self.fixes.axes);
        let travel = |factor: &f64| Regime::travel(axes, scales, levels, *factor);
        let links = || self.believed().zip(self.believed().skip(1));
        let (mut squares, mut time) = (0.0, f64::MIN_POSITIVE);
        for ((from, _), (to, _)) in links().filter(|(_, (_, verdict))| verdict.regime > 0 && !verdict.is_crossing) {
            (squares, time) = (squares + from.distance(to).powi(2), time + to.time - from.time);
        }
        // An object that comes back to where it was may still have been as far as it usually goes.
        let usual = (squares / time / axes as f64).max(scales.wander);
        let gap = |at: usize| {
            let (from, to) = (&self.fixes.list[at - 1], &self.fixes.list[at]);
            let length = to.time - from.time;
            [from.time, length, usual.max(from.distance(to).powi(2) / (axes as f64 * length))]
        };
        let gaps = (1..self.verdicts.len()).filter(|&at| self.verdicts[at].is_crossing).map(gap);
        let motion =
            levels.factors.iter().map(travel).fold(Switching::new().with(Regime::rest(axes, scales)), Switching::with);
        motion.with(Regime::crossing(axes, scales, gaps))
    }

    /// The one that leads to each step. Before the first fix it is that of the way from there.
    fn regimes(&self, track: &Track) -> Vec<u8> {
        let (crossing, list) = (self.levels.factors.len() as u8 + 1, &self.fixes.list);
        let second = list.iter().position(|fix| fix.time > list[0].time).unwrap_or(0);
        let of_step = |step: usize| {
            let at = (self.next_fix[step] as usize).max(second);
            let is_within = list.first().is_some_and(|first| first.step < step as u32 && step as u32 <= list[at].step);
            self.verdicts
                .get(at)
                .map_or(0, |verdict| if verdict.is_crossing && is_within { crossing } else { verdict.regime })
        };
        (0..track.steps()).map(of_step).collect()
    }

    /// Whether the way between two fixes is a jump, which no object makes.
    pub(super) fn is_jump(&self, from: &Fix, (to, verdict): (&Fix, Verdict)) -> bool {
        to.follows_jump || (verdict.is_crossing && to.time - from.time <= GAP * self.scales.interval)
    }
}

/// With every reading of sensor `number`. Those that are `used` come in order, each with its index and its variance.
fn filled(
    mut sensor: Sensor,
    track: &Track,
    number: usize,
    used: impl Iterator<Item = (u32, [f64; 2], f64)>,
) -> Sensor {
    let (mut used, axes) = (used.peekable(), sensor.size);
    for (&step, index) in track.readings[number].steps.iter().zip(0..) {
        let time = track.times[step as usize];
        match used.next_if(|own| own.0 == index) {
            Some((_, values, variance)) => {
                sensor.push_with_noise(time, &values[..axes], &Covariance::variances(&[variance; 2][..axes]))
            }
            None => sensor.push(time, &[None; 2][..axes]),
        }
    }
    sensor
}
