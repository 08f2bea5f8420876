//! The likelihood of some fixes together with their best reading, and the climb to its maximum. It has steps wherever the
//! reading changes, so the climb uses no slopes.

use rayon::prelude::*;

use super::filter::Search;
use super::fit::Survey;
use super::fixes::{Fix, Fixes, Kind, RECEIVER_STD};
use super::motion::Scales;
use super::reach::{ACCELERATION, HEADROOM, possible_speed};
use crate::files::model::Levels;
use crate::files::notes::Notes;
use crate::files::projection::median;

/// The levels of travel are a decade apart, and at most so many.
const MOST_LEVELS: i32 = 16;
/// An error is a drift if it lasts for ten intervals, and for so many seconds.
const SHORTEST_DRIFT: f64 = 20.0;
/// What a `std` of many times the likely one must gain for each measured value. Motion that merely differs from the model's
/// gains less by it, and true noise far more.
const MISFIT: f64 = 0.05;
/// A step is taken if the log-likelihood gains this much.
const LEAST_GAIN: f64 = 0.2;

pub struct Fitted {
    pub levels: Levels,
    pub log_likelihood: f64,
    pub evaluations: usize,
    /// The fixes of the sample that are wild.
    pub left_out: usize,
    /// Whether the fixes are too smooth or too far apart to show their noise.
    pub hides_noise: bool,
}

impl Fitted {
    /// For tracks without two fixes.
    pub fn without_data(given: &Levels) -> Self {
        Self { levels: given.clone(), log_likelihood: 0.0, evaluations: 0, left_out: 0, hides_noise: true }
    }
}

/// The logarithm of each parameter. Most are those of [`Levels`].
type Point = [f64; 9];
const STD: usize = 0;
const TIME_CONSTANT: usize = 1;
/// The usual intervals in which the gentlest level of travel moves the object by three times a fix's noise.
const PATIENCE: usize = 2;
const VELOCITY_STD: usize = 3;
const DRIFT_NOISE: usize = 4;
const ROUGHNESS: usize = 5;
/// The variance that one of the levels gives the position in a usual interval.
const STRIDE: usize = 6;
const SWITCHING_ODDS: usize = 7;
const UNKNOWN_STD: usize = 8;

pub struct Surface<'a> {
    survey: &'a Survey,
    sample: &'a [Fixes],
    notes: &'a Notes,
    /// What a logged accuracy of one is as a standard deviation, if any is logged; and the median accuracy.
    stated: Option<f64>,
    accuracy: f64,
    interval: f64,
    /// The longest way in a usual interval.
    longest: f64,
    /// The least and the greatest values.
    bounds: [Point; 2],
    /// What is likely for the `std` where the fixes do not show it.
    likely_std: f64,
    /// The best point so far, and the log-likelihood there with the prior on the `std`.
    best: (Point, f64),
    evaluations: usize,
}

impl<'a> Surface<'a> {
    /// There is none without any motion or noise to fit.
    pub fn new(
        survey: &'a Survey,
        sample: &'a [Fixes],
        given: &Levels,
        is_geographic: bool,
        notes: &'a Notes,
    ) -> Option<Self> {
        let fixes = || sample.iter().flat_map(|own| &own.list);
        let links = |all: &'a [Fixes]| all.iter().flat_map(|own| own.list.array_windows::<2>());
        let interval = median(sample.iter().flat_map(|own| own.list.iter().map(|_| own.interval)))?;
        let steps = links(sample).map(|[a, b]| a.distance(b)).filter(|&step| step > 0.0);
        let (stride, accuracy) = (median(steps.clone())?, median(fixes().map(|fix| fix.usual_accuracy))?);
        let way = |[a, b]: &[Fix; 2]| a.distance(b) * (interval / (b.time - a.time)).min(1.0);
        let longest = links(&survey.stretches).filter(|[_, b]| !b.follows_jump).map(way).fold(stride, f64::max);
        // Between close fixes, what is far beyond the speed that they bear out is no travel.
        let reach = (HEADROOM * survey.sustained_speed).max((ACCELERATION * interval).min(possible_speed(interval)));
        let longest = longest.min((reach * interval).max(HEADROOM * stride));

        let stated = given.is_stated.then(|| given.std.hypot(given.drift_std));
        let common = stated.map(|std| std * accuracy).or(is_geographic.then_some(RECEIVER_STD));
        // Values that repeat are rounded, which is noise too.
        let least = match links(sample).any(|[a, b]| a.point == b.point && b.kind == Kind::New) {
            true => 0.3 * steps.fold(stride, f64::min),
            false => 1e-3 * common.unwrap_or(stride).min(stride),
        };
        let likely = common.unwrap_or(0.1 * stride).clamp(least, 2.0 * stride);
        let most_drift = common.map_or(0.0, |std| 2.0 * std * std / SHORTEST_DRIFT.max(10.0 * interval));
        let slight_drift = 0.01 * most_drift.min(stride * stride / interval);
        // The noise is less than most steps, and a stop that is held is a step of zero.
        let most = 2.0 * median(links(sample).map(|[a, b]| a.distance(b)))?.max(likely);
        let only_if = |is_needed: bool, values: [f64; 3]| if is_needed { values } else { [values[1]; 3] };
        // The least, the first and the greatest values.
        let mut values = [[0.0; 3]; 9];
        values[STD] = [least, likely.min(0.5 * stride), most].map(|std| std / accuracy);
        values[TIME_CONSTANT] = [0.2, 20.0, 1e3].map(|intervals| intervals * interval);
        values[PATIENCE] = [20.0, 50.0, 400.0];
        values[VELOCITY_STD] = only_if(fixes().any(|fix| fix.velocity.is_some()), [0.01, 0.3, longest / interval]);
        values[DRIFT_NOISE] = [0.01 * slight_drift, slight_drift, most_drift];
        values[ROUGHNESS] = [0.05, 0.4, 1.0].map(|intervals| intervals * interval);
        values[STRIDE] = [0.1, 1.0, 10.0].map(|share| share * stride * stride);
        values[SWITCHING_ODDS] = [1e-3, 0.05, 0.4];
        values[UNKNOWN_STD] = only_if(fixes().any(|fix| fix.accuracy.is_nan()), [likely, 10.0 * likely, longest]);
        let low = values.map(|[low, ..]| low.ln());
        let (high, first) = (
            values.map(|[low, _, high]| high.max(low).ln()),
            values.map(|[low, own, high]| own.min(high).max(low).ln()),
        );
        let (likely_std, best) = ((likely / accuracy).ln(), (first, f64::NEG_INFINITY));
        Some(Self {
            survey,
            sample,
            notes,
            stated,
            accuracy,
            interval,
            longest,
            bounds: [low, high],
            likely_std,
            best,
            evaluations: 0,
        })
    }

    pub fn fit(mut self) -> Fitted {
        let first = self.best.0;
        self.offer(first);
        // Noise and motion can each pass for the other, so the first look is at their whole ranges.
        self.scan(STD);
        self.climb();
        if self.best.0[STD] > self.likely_std + 1.0 {
            // Far more noise than is likely may be bends between sparse fixes, which only a climb from elsewhere finds.
            self.climb_from(first);
        }
        if self.best.0[TIME_CONSTANT] < first[TIME_CONSTANT] {
            // A smooth track passes for a rough one while there is no gentle level to follow it.
            let mut smooth = self.best.0;
            (smooth[PATIENCE], smooth[ROUGHNESS]) = (self.bounds[1][PATIENCE] - 1.0, self.bounds[0][ROUGHNESS]);
            smooth[TIME_CONSTANT] = first[TIME_CONSTANT];
            self.climb_from(smooth);
        }
        let (levels, mut quieter) = (self.levels(&self.best.0), self.best.0);
        quieter[STD] -= 1.0;
        let searches = self.searches(&levels);
        let log_likelihood = searches.iter().map(Search::log_likelihood).sum();
        let verdicts = Vec::from_iter(searches.iter().flat_map(Search::verdicts));
        let travel = verdicts.iter().filter_map(|own| levels.factors.get(usize::from(own.regime).checked_sub(1)?));
        let usual = median(travel.copied()).unwrap_or(levels.factors[0]);
        let factors = levels.factors.iter().map(|factor| factor / usual).collect();
        Fitted {
            levels: Levels { noise: levels.noise * usual, factors, ..levels },
            log_likelihood,
            evaluations: self.evaluations,
            left_out: verdicts.iter().filter(|own| own.is_wild).count(),
            hides_noise: self.log_likelihood(&quieter) > log_likelihood - 2.0,
        }
    }

    /// Keeps the best point so far if that is better still.
    fn climb_from(&mut self, point: Point) {
        let other = std::mem::replace(&mut self.best, (point, f64::NEG_INFINITY));
        self.offer(point);
        self.climb();
        self.best = if other.1 > self.best.1 { other } else { self.best };
    }

    fn scan(&mut self, parameter: usize) {
        let [low, high] = self.bounds.map(|bound| bound[parameter]);
        let count = ((high - low) / 1.5).ceil().min(10.0);
        for at in 0..count as u32 {
            self.offer_value(parameter, low + (high - low) * (f64::from(at) + 0.5) / count);
        }
    }

    /// Goes along each parameter for as long as that gains, in ever shorter steps. The last are for the two noises alone.
    fn climb(&mut self) {
        self.scan(TIME_CONSTANT);
        self.scan(UNKNOWN_STD);
        for (step, end) in [(0.8, UNKNOWN_STD), (0.8, ROUGHNESS), (0.3, UNKNOWN_STD), (0.1, STD)] {
            for parameter in (0..=end).chain((end == STD).then_some(STRIDE)) {
                let step =
                    if matches!(parameter, TIME_CONSTANT | DRIFT_NOISE | SWITCHING_ODDS) { 2.0 * step } else { step };
                let mut go = |by: f64| self.offer_value(parameter, self.best.0[parameter] + by);
                if let Some(by) = [-step, step].into_iter().find(|&by| go(by)) {
                    while go(by) {}
                }
            }
        }
    }

    fn offer_value(&mut self, parameter: usize, value: f64) -> bool {
        let mut point = self.best.0;
        point[parameter] = value.clamp(self.bounds[0][parameter], self.bounds[1][parameter]);
        point != self.best.0 && self.offer(point)
    }

    /// Takes `point` if it is better.
    fn offer(&mut self, point: Point) -> bool {
        let detail = format!("trial {}, log-likelihood {:.2}", self.evaluations, self.best.1);
        if self.notes.progress("fitting the noise", None, &detail).is_break() {
            return false;
        }
        self.evaluations += 1;
        let (excess, values) =
            (point[STD] - self.likely_std, self.sample.iter().map(|own| own.axes * own.list.len()).sum::<usize>());
        let height =
            self.log_likelihood(&point) - excess * excess - MISFIT * values as f64 * (excess - 1.0).clamp(0.0, 1.0);
        let is_better = height > self.best.1 + LEAST_GAIN;
        self.best = if is_better { (point, height) } else { self.best };
        is_better
    }

    fn levels(&self, point: &Point) -> Levels {
        let (values, [lone, lasting]) = (point.map(f64::exp), self.survey.departures);
        let unit = Levels {
            noise: 1.0,
            factors: Vec::new(),
            time_constant: values[TIME_CONSTANT],
            roughness: values[ROUGHNESS],
            stay: (1.0 + values[SWITCHING_ODDS]).recip(),
            sustained_speed: self.survey.sustained_speed,
            // Trips are of any length, so if the lone fixes were trips, there would be many longer ones too.
            has_spikes: lone > 2 + 2 * lasting,
            is_stated: self.stated.is_some(),
            std: values[STD],
            drift_std: self.stated.map_or(0.0, |whole| (whole * whole - values[STD].powi(2)).max(0.0).sqrt()),
            drift_noise: values[DRIFT_NOISE],
            unknown_std: values[UNKNOWN_STD],
            velocity_std: values[VELOCITY_STD],
        };
        let (noise, wait) = (values[STRIDE] / unit.travel_noise(self.interval)[0], values[PATIENCE] * self.interval);
        let gentlest =
            9.0 * ((unit.std * self.accuracy).powi(2) + unit.drift_noise * wait) / unit.travel_noise(wait)[0];
        let top = (self.longest.powi(2) / values[STRIDE]).log10().ceil() as i32;
        let bottom = ((gentlest / noise).log10().ceil() as i32).clamp(top + 1 - MOST_LEVELS, top);
        Levels { noise, factors: (bottom..=top).map(|decade| 10_f64.powi(decade)).collect(), ..unit }
    }

    fn searches(&self, levels: &Levels) -> Vec<Search> {
        self.sample.par_iter().map(|own| Search::new(&own.list, own.axes, levels, Scales::new(own, levels))).collect()
    }

    fn log_likelihood(&self, point: &Point) -> f64 {
        self.searches(&self.levels(point)).iter().map(Search::log_likelihood).sum()
    }
}
