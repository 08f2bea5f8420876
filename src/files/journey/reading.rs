//! One reading of a track's fixes: which are believed, and in which regimes. It gives the library's problem.

use super::filter::{GAP, POOR_VARIANCE, Search, Verdict};
use super::fixes::{Fix, Fixes, Kind};
use super::motion::{Dynamics, Regime, Scales};
use super::{reach, repeats};
use crate::files::model::Levels;
use crate::files::solve::Misfit;
use crate::files::track::Track;
use crate::models::{Position, Switching, Velocity};
use crate::{Covariance, Problem, Sensor, Solution};

/// The share of a stated accuracy below which no standard deviation goes.
const LASTING: f64 = 0.5;

/// A fix that is left out counts as rejected if it lies so many standard deviations from the track, with the drift's.
const REJECTED: f64 = 3.0;

pub struct Reading {
    /// Those that the search judged, and its verdict on each.
    pub(super) fixes: Fixes,
    pub(super) verdicts: Vec<Verdict>,
    /// Whether by physics or by the search, in order of time. Their repeats are not among them.
    pub(super) left_out: Vec<Fix>,
    pub(super) levels: Levels,
    pub(super) scales: Scales,
    /// For each step, the first fix that is not before it, or else the last.
    next_fix: Vec<u32>,
}

#[derive(Clone, Copy)]
pub struct Mark {
    pub is_rejected: bool,
    pub is_repeat: bool,
}

impl Reading {
    pub(super) fn new(mut fixes: Fixes, levels: &Levels, track: &Track) -> Self {
        let sustained_speed = levels.sustained_speed.max(reach::sustained_speed(&fixes, reach::departures(&fixes)[0]));
        let levels = Levels { sustained_speed, ..levels.clone() };
        let judge = |fixes: &mut Fixes, left_out: &mut Vec<Fix>| {
            left_out.extend(reach::remove_impossible(fixes, sustained_speed, |fix| fix.variance(&levels).sqrt()));
            let (scales, list) = (Scales::new(fixes, &levels), &fixes.list);
            (
                scales,
                if list.is_empty() { Vec::new() } else { Search::new(list, fixes.axes, &levels, scales).verdicts() },
            )
        };
        let mut left_out = Vec::new();
        let (mut scales, mut verdicts) = judge(&mut fixes, &mut left_out);
        let outvoted = repeats::remove_false_places(&mut fixes.list, &verdicts, &left_out);
        if !outvoted.is_empty() {
            left_out.extend(outvoted);
            (scales, verdicts) = judge(&mut fixes, &mut left_out);
        }
        let list = &fixes.list;
        left_out.extend(list.iter().zip(&verdicts).filter(|(_, verdict)| verdict.is_wild).map(|(fix, _)| *fix));
        left_out.retain(|fix| fix.kind != Kind::Held);
        left_out.sort_by_key(|fix| fix.index);

        let mut next_fix = Vec::with_capacity(track.steps());
        list.iter().zip(0..).for_each(|(fix, at)| next_fix.resize(fix.step as usize + 1, at));
        next_fix.resize(track.steps(), list.len().saturating_sub(1) as u32);
        Self { fixes, verdicts, left_out, levels, scales, next_fix }
    }

    /// The fixes that the track goes by, with the ends of any stops that were held.
    pub(super) fn believed(&self) -> impl Iterator<Item = (&Fix, Verdict)> + Clone {
        self.fixes.list.iter().zip(self.verdicts.iter().copied()).filter(|(_, verdict)| !verdict.is_wild)
    }

    /// From each of those to the next.
    pub(super) fn ways(&self) -> impl Iterator<Item = ((&Fix, Verdict), (&Fix, Verdict))> {
        self.believed().zip(self.believed().skip(1))
    }

    /// That of the first fix at its step, among all that were judged.
    pub(super) fn place(&self, fix: &Fix) -> usize {
        self.next_fix[fix.step as usize] as usize
    }

    pub fn repeats(&self) -> usize {
        self.fixes.repeats.len()
    }

    fn usual_accuracy(&self, step: usize) -> f64 {
        self.fixes.list.get(self.next_fix[step] as usize).map_or(0.0, |fix| fix.usual_accuracy)
    }

    /// That of the receiver's slow error at `step`, which the fixes do not show.
    pub(super) fn drift_std(&self, step: usize) -> f64 {
        self.levels.drift_std * self.usual_accuracy(step)
    }

    /// The `variance` of a coordinate at `step`, with the drift's. Some of a stated error never averages out.
    pub fn whole_variance(&self, step: usize, variance: f64) -> f64 {
        let Levels { std, drift_std, is_stated, .. } = self.levels;
        let accuracy = self.usual_accuracy(step);
        let least = if is_stated { LASTING.powi(2) * (std * std + drift_std * drift_std) } else { 0.0 };
        (variance + self.drift_std(step).powi(2)).max(least * accuracy * accuracy)
    }

    /// The fixes that were left out, and that the track is far from.
    pub(super) fn rejections(&self, solution: &Solution) -> Vec<Misfit> {
        let misfit = |fix: &Fix| {
            let (step, sensor) = (fix.step as usize, self.fixes.sensor);
            let square = (0..self.fixes.axes).map(|i| (fix.point[i] - solution.mean(step)[i]).powi(2)).sum::<f64>();
            let variance = fix.variance(&self.levels) + self.drift_std(step).powi(2);
            Misfit { sensor, index: fix.index as usize, normalized: (square / variance).sqrt(), weight: 0.0 }
        };
        self.left_out.iter().map(misfit).filter(|own| own.normalized > REJECTED).collect()
    }

    /// For each step with a fix. A repeat of one of the `rejections` is rejected too.
    pub(super) fn marks(&self, track: &Track, rejections: &[Misfit]) -> Vec<Option<Mark>> {
        let (steps, mut marks) = (&track.readings[self.fixes.sensor].steps, vec![None::<Mark>; track.steps()]);
        let (mut repeats, is_rejected) = (self.fixes.repeats.iter().peekable(), |index: u32| {
            rejections.binary_search_by_key(&(index as usize), |own| own.index).is_ok()
        });
        for (&step, index) in steps.iter().zip(0..) {
            let original = repeats.next_if(|own| own[0] == index).map(|own| own[1]);
            let mark = marks[step as usize].get_or_insert(Mark { is_rejected: false, is_repeat: true });
            mark.is_rejected |= is_rejected(original.unwrap_or(index));
            mark.is_repeat &= original.is_some();
        }
        marks
    }

    /// It has so many `sensors`, which are numbered as in the model file if that is more than one. A reading that is not
    /// believed is missing.
    pub fn problem(&self, track: &Track, sensors: usize) -> crate::Result<Problem> {
        let (Self { fixes, levels, scales, .. }, axes) = (self, self.fixes.axes);
        let measured = |(fix, verdict): (&Fix, Verdict)| {
            let variance = fix.variance(levels) * if verdict.is_poor { POOR_VARIANCE } else { 1.0 };
            (fix.kind != Kind::Held).then_some((fix.index, fix.point.into(), variance))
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
        let moves_at_first = fixes.list.len() < 2 || regimes.get(1).is_none_or(|&regime| regime > 0);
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

    /// Rest, each level of travel, and a regime for the crossings and the shifts, each of which has its own dynamics.
    fn motion(&self) -> Switching {
        let (Self { levels, scales, .. }, Fixes { list, axes, .. }) = (self, &self.fixes);
        let (mut squares, mut time) = (0.0, f64::MIN_POSITIVE);
        for ((from, _), (to, _)) in self.ways().filter(|(_, (_, verdict))| verdict.regime > 0 && !verdict.is_crossing) {
            (squares, time) = (squares + from.distance(to).powi(2), time + to.time - from.time);
        }
        // An object that comes back to where it was may still have been as far as it usually goes.
        let usual = (squares / time / *axes as f64).max(scales.wander);
        let special = |at: usize| {
            let (verdict, start, time) = (self.verdicts[at], list[at - 1].time, list[at].time - list[at - 1].time);
            if verdict.is_crossing {
                let from = self.verdicts[..at].iter().rposition(|own| !own.is_wild).unwrap_or(0);
                let diffusion = list[from].distance(&list[at]).powi(2) / (*axes as f64 * time);
                return Some((start, Dynamics::crossing(scales, time, diffusion.max(usual))));
            }
            let variance = verdict.is_shifted.then(|| list[at].shift_variance(levels))?;
            Some((start, Dynamics::of(verdict.regime, scales, levels).shifted(variance, time)))
        };
        let plain =
            (0..=levels.factors.len() as u8).map(|regime| Regime::new(*axes, Dynamics::of(regime, scales, levels), []));
        let special = Regime::new(*axes, Dynamics::of(0, scales, levels), (1..list.len()).filter_map(special));
        plain.chain([special]).fold(Switching::new(), Switching::with)
    }

    /// The one that leads to each step. Before the first fix it is that of the way from there.
    fn regimes(&self, track: &Track) -> Vec<u8> {
        let (special, list) = (self.levels.factors.len() as u8 + 1, &self.fixes.list);
        let second = list.iter().position(|fix| fix.time > list[0].time).unwrap_or(0);
        let of_step = |step: usize| {
            let at = (self.next_fix[step] as usize).max(second);
            let is_within = list.first().is_some_and(|first| first.step < step as u32 && step as u32 <= list[at].step);
            self.verdicts
                .get(at)
                .map_or(0, |own| if (own.is_crossing || own.is_shifted) && is_within { special } else { own.regime })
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
