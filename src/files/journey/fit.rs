//! Fits the levels, by the likelihood of the fixes together with their best reading.

use std::ops::Range;

use rayon::prelude::*;

use super::filter::Search;
use super::fixes::{Fix, Fixes, Kind};
use super::motion::Scales;
use super::reach;
use crate::files::failure::Result;
use crate::files::log::Logs;
use crate::files::model::{Journey, Levels, Model};
use crate::files::notes::Notes;
use crate::files::projection::median;
use crate::files::solve::projection;
use crate::models::Decay;

/// The fit is made on so many stretches of at most so many fixes, for each axis. Short tracks may be more.
const STRETCHES: usize = 8;
const STRETCH: usize = 250;
/// The levels of travel are a decade apart, and at most so many.
const MOST_LEVELS: i32 = 16;
/// The gentlest moves the object by three times a fix's noise in so many intervals.
const PATIENCE: f64 = 30.0;
/// In metres, a common receiver's error, which stands in where the log says nothing of it.
const RECEIVER_STD: f64 = 3.0;
/// An error is a drift if it lasts for ten intervals, and for so many seconds.
const SHORTEST_DRIFT: f64 = 20.0;
/// The first and the last step of the search, in the logarithm of each parameter.
const STEPS: [f64; 3] = [1.0, 0.4, 0.15];

pub struct Fitted {
    pub journey: Journey,
    pub log_likelihood: f64,
    pub evaluations: usize,
    /// The fixes that the fit took as wild.
    pub left_out: usize,
    /// Whether the fixes are too far apart to show their noise.
    pub hides_noise: bool,
}

/// What the fit needs of all tracks.
#[derive(Default)]
struct Survey {
    stretches: Vec<Fixes>,
    sustained_speed: f64,
    /// How many sudden departures last for one fix, and for more.
    departures: [usize; 2],
}

/// Each is a logarithm in the search.
#[derive(Clone, Copy)]
enum Parameter {
    Std,
    TimeConstant,
    /// The variance that one level of travel gives the position in a usual interval.
    Stride,
    Roughness,
    SwitchingOdds,
    DriftNoise,
    UnknownStd,
    VelocityStd,
}
use Parameter::{DriftNoise, Roughness, Std, Stride, SwitchingOdds, TimeConstant, UnknownStd, VelocityStd};

type Point = [f64; 8];

struct Surface<'a> {
    stretches: &'a [Fixes],
    survey: &'a Survey,
    /// What a logged accuracy of one is as a standard deviation, if any is logged, and the median accuracy.
    stated: Option<f64>,
    accuracy: f64,
    interval: f64,
    /// The longest way in a usual interval.
    longest: f64,
    /// For each parameter. An empty range holds it at its start.
    ranges: [Range<f64>; 8],
    /// What is likely for the `std` where the fixes do not show it.
    likely_std: f64,
    evaluations: usize,
}

/// The levels in `model` only say what a logged accuracy means: its noise and its drift together.
pub fn fit(model: &Model, journey: &Journey, logs: &Logs, notes: &Notes) -> Result<Fitted> {
    let (mut plane, mut heights) = (Survey::default(), Survey::default());
    for number in 0..logs.tracks.len() {
        let track = logs.track(model, number);
        let fixes = Fixes::in_plane(model, journey, &track, projection(model, &track).as_ref());
        journey.height.iter().for_each(|(sensor, _)| heights.add(Fixes::of_heights(&track, *sensor, &fixes)));
        plane.add(fixes);
    }
    let height =
        |(sensor, levels): &(usize, Levels)| (*sensor, heights.fit(levels, model.is_geographic(), notes).journey.plane);
    let height = journey.height.as_ref().map(height);
    let mut fitted = plane.fit(&journey.plane, model.is_geographic(), notes);
    (fitted.journey.height, fitted.journey.velocity) = (height, journey.velocity);
    notes.check_running().map(|()| fitted)
}

impl Survey {
    fn add(&mut self, mut fixes: Fixes) {
        let sustained = reach::sustained_speed(&fixes);
        self.sustained_speed = self.sustained_speed.max(sustained);
        self.departures.iter_mut().zip(reach::departures(&fixes)).for_each(|(all, own)| *all += own);
        reach::remove_impossible(&mut fixes, sustained, |fix| {
            if fix.accuracy.is_nan() { f64::INFINITY } else { 5.0 * fix.accuracy }
        });
        let (list, empty) = (std::mem::take(&mut fixes.list), Fixes { repeats: Vec::new(), ..fixes });
        self.stretches.extend(
            list.chunks(STRETCH).filter(|own| own.len() > 1).map(|own| Fixes { list: own.to_vec(), ..empty.clone() }),
        );
    }

    /// Some of the stretches: those that go furthest, since trips may be rare, and others that are spread evenly.
    fn sample(&self) -> Vec<Fixes> {
        let (all, axes) = (&self.stretches, self.stretches.first().map_or(1, |first| first.axes));
        let stride = all.iter().map(|own| own.list.len()).sum::<usize>().div_ceil(axes * STRETCHES * STRETCH).max(1);
        let extent = |at: &usize| {
            median(all[*at].list.iter().map(|fix| fix.distance(&all[*at].list[0]))).unwrap_or(0.0).to_bits()
        };
        let mut others = Vec::from_iter((0..all.len()).filter(|at| at % stride != 0));
        others.sort_by_cached_key(extent);
        (0..all.len()).step_by(stride).chain(others.into_iter().rev().take(axes)).map(|at| all[at].clone()).collect()
    }

    /// The result has the levels as those of its plane. Without two fixes in a track, they stay as they are `given`.
    fn fit(&self, given: &Levels, is_geographic: bool, notes: &Notes) -> Fitted {
        let journey = |plane: Levels| Journey { plane, height: None, velocity: None };
        let (stretches, stated) = (self.sample(), given.is_stated.then(|| given.std.hypot(given.drift_std)));
        let Some((mut surface, mut best)) = Surface::new(self, &stretches, stated, is_geographic) else {
            return Fitted {
                journey: journey(given.clone()),
                log_likelihood: 0.0,
                evaluations: 0,
                left_out: 0,
                hides_noise: true,
            };
        };
        let mut height = surface.height(&best);
        let mut try_at = |surface: &mut Surface<'_>, best: &mut Point, parameter: Parameter, value: f64| {
            let (range, mut point) = (&surface.ranges[parameter as usize], *best);
            point[parameter as usize] = value.clamp(range.start, range.end);
            let detail = format!("trial {}, log-likelihood {height:.2}", surface.evaluations);
            let is_tried = point != *best && notes.progress("fitting the noise", None, &detail).is_continue();
            let found = is_tried.then(|| surface.height(&point)).filter(|&found| found > height + 0.1);
            found.map(|found| (*best, height) = (point, found)).is_some()
        };
        // Noise and motion can each pass for the other, so the first look is at the whole range.
        for parameter in [Std, TimeConstant, UnknownStd] {
            let Range { start, end } = surface.ranges[parameter as usize];
            let count = ((end - start) / 1.5).ceil().min(10.0);
            (0..count as u32).for_each(|at| {
                _ = try_at(&mut surface, &mut best, parameter, start + (end - start) * (f64::from(at) + 0.5) / count)
            });
        }
        for (step, parameters) in [0, 0, 1, 2].map(|at| STEPS[at]).into_iter().zip([8, 8, 8, 2]) {
            for parameter in [Std, TimeConstant, VelocityStd, DriftNoise, Roughness, Stride, SwitchingOdds, UnknownStd]
                .into_iter()
                .take(parameters)
            {
                // Variances take twice the step of standard deviations.
                let step = if matches!(parameter, DriftNoise | TimeConstant) { 2.0 * step } else { step };
                let mut go = |by: f64| {
                    let value = best[parameter as usize] + by;
                    try_at(&mut surface, &mut best, parameter, value)
                };
                if let Some(by) = [-step, step].into_iter().find(|&by| go(by)) {
                    while go(by) {}
                }
            }
        }
        let (levels, mut quieter) = (surface.levels(&best), best);
        quieter[Std as usize] -= 1.0;
        let log_likelihood = surface.log_likelihood(&levels);
        let hides_noise = surface.log_likelihood(&surface.levels(&quieter)) > log_likelihood - 2.0;
        let verdicts = Vec::from_iter(stretches.iter().flat_map(|own| search(own, &levels).verdicts()));
        let usual =
            median(verdicts.iter().filter(|own| own.regime > 0).map(|own| levels.factors[usize::from(own.regime) - 1]));
        let usual = usual.unwrap_or(levels.factors[0]);
        let factors = levels.factors.iter().map(|factor| factor / usual).collect();
        Fitted {
            journey: journey(Levels { noise: levels.noise * usual, factors, ..levels }),
            log_likelihood,
            evaluations: surface.evaluations,
            left_out: verdicts.iter().filter(|own| own.is_wild).count(),
            hides_noise,
        }
    }
}

fn search(fixes: &Fixes, levels: &Levels) -> Search {
    Search::new(&fixes.list, fixes.axes, levels, Scales::new(fixes, levels))
}

impl<'a> Surface<'a> {
    /// With a first point, unless there is no motion or noise to fit.
    fn new(
        survey: &'a Survey,
        stretches: &'a [Fixes],
        stated: Option<f64>,
        is_geographic: bool,
    ) -> Option<(Self, Point)> {
        let fixes = || stretches.iter().flat_map(|own| &own.list);
        let links = |all: &'a [Fixes]| all.iter().flat_map(|own| own.list.array_windows::<2>());
        let interval = median(links(stretches).map(|[a, b]| b.time - a.time).filter(|&time| time > 0.0))?;
        let mut steps = Vec::from_iter(links(stretches).map(|[a, b]| a.distance(b)).filter(|&step| step > 0.0));
        steps.sort_by(f64::total_cmp);
        let (resolution, stride) = (*steps.first()?, steps[steps.len() / 2]);
        let way = |[a, b]: &[Fix; 2]| {
            if b.follows_jump { 0.0 } else { a.distance(b) * (interval / (b.time - a.time)).min(1.0) }
        };
        let longest = survey.stretches.iter().flat_map(|own| own.list.array_windows()).map(way).fold(stride, f64::max);
        let accuracy = median(fixes().map(|fix| fix.usual_accuracy))?;

        // Values that repeat are rounded, which is noise too.
        let is_rounded = links(stretches).any(|[a, b]| a.point == b.point && b.kind == Kind::New);
        let common = stated.map(|std| std * accuracy).or(is_geographic.then_some(RECEIVER_STD));
        let least = if is_rounded { 0.3 * resolution } else { 1e-3 * common.unwrap_or(stride).min(stride) };
        let likely = common.unwrap_or(0.1 * stride).clamp(least, 2.0 * stride);
        let most_drift = common.map(|std| 2.0 * std * std / SHORTEST_DRIFT.max(10.0 * interval));
        let between = |low: f64, high: f64| low.ln()..high.max(low).ln();
        let only_if = |is_needed: bool, range: Range<f64>| if is_needed { range } else { range.start..range.start };
        let speed = stride / interval;
        let ranges = [
            between(least / accuracy, 2.0 * stride.max(likely) / accuracy),
            between(0.2 * interval, 1e3 * interval),
            between(0.1 * stride * stride, 10.0 * stride * stride),
            between(0.05 * interval, interval),
            between(1e-3, 0.4),
            most_drift.map_or(f64::NEG_INFINITY..f64::NEG_INFINITY, |most| {
                between((1e-4 * stride * stride / interval).min(1e-3 * most), most)
            }),
            only_if(fixes().any(|fix| fix.accuracy.is_nan()), between(likely, longest)),
            only_if(fixes().any(|fix| fix.velocity.is_some()), between(0.01 * speed.min(1.0), longest / interval)),
        ];
        let drift = 0.01 * most_drift.unwrap_or(0.0).min(stride * stride / interval);
        let first = [
            likely.min(0.5 * stride) / accuracy,
            20.0 * interval,
            stride * stride,
            0.4 * interval,
            0.05,
            drift,
            10.0 * likely,
            0.3,
        ];
        let first = std::array::from_fn(|i| first[i].ln().clamp(ranges[i].start, ranges[i].end));
        let likely_std = (likely / accuracy).ln();
        Some((
            Self {
                stretches,
                survey,
                stated,
                accuracy,
                interval,
                longest,
                ranges,
                likely_std,
                evaluations: 0,
            },
            first,
        ))
    }

    fn levels(&self, point: &Point) -> Levels {
        let [std, time_constant, stride, roughness, odds, drift_noise, unknown_std, velocity_std] = point.map(f64::exp);
        let spread = |intervals: f64| {
            let time = intervals * self.interval;
            Decay::new(time, time_constant).noise(1.0)[0] + roughness * roughness * time
        };
        let [lone, lasting] = self.survey.departures;
        let noise = stride / spread(1.0);
        let unseen = 9.0 * ((std * self.accuracy).powi(2) + drift_noise * PATIENCE * self.interval) / spread(PATIENCE);
        let top = (self.longest.powi(2) / stride).log10().ceil() as i32;
        let bottom = ((unseen / noise).log10().ceil() as i32).clamp(top + 1 - MOST_LEVELS, top);
        let drift_std = self.stated.map_or(0.0, |all| (all * all - std * std).max(0.0).sqrt());
        Levels {
            noise,
            factors: (bottom..=top).map(|decade| 10_f64.powi(decade)).collect(),
            time_constant,
            stay: (1.0 + odds).recip(),
            roughness,
            sustained_speed: self.survey.sustained_speed,
            // Trips are of any length, so if the lone fixes were trips, there would be many longer ones too.
            has_spikes: lone > 2 + 2 * lasting,
            is_stated: self.stated.is_some(),
            std,
            unknown_std,
            drift_std,
            drift_noise,
            velocity_std,
        }
    }

    fn log_likelihood(&self, levels: &Levels) -> f64 {
        self.stretches.par_iter().map(|own| search(own, levels).log_likelihood()).collect::<Vec<_>>().iter().sum()
    }

    fn height(&mut self, point: &Point) -> f64 {
        self.evaluations += 1;
        self.log_likelihood(&self.levels(point)) - 0.5 * (point[Std as usize] - self.likely_std).powi(2)
    }
}
