//! Restates the library's errors and warnings with the user's own lines, times and names.

use std::ops::Range;

use crate::{Error, Item, Loss, Residual, Solution, StopReason, Warning};

use crate::files::model::{Density, Model, Motion, SensorKind};
use crate::files::track::Track;
use crate::files::wording::rounded;
use crate::files::wording::{counted, quoted};

/// A track, with all that is needed to point at a part of it.
pub struct Names<'a> {
    pub model: &'a Model,
    pub files: &'a [String],
    pub track: &'a Track,
    /// Those of the problem's steps, which for an inertial one are not the track's.
    pub step_times: &'a [f64],
}

impl<'a> Names<'a> {
    pub fn new(model: &'a Model, files: &'a [String], track: &'a Track) -> Self {
        Self { model, files, track, step_times: &track.times }
    }

    fn stamp(&self, step: usize) -> &str {
        self.track.stamp(self.track.step_near(self.step_times[step.min(self.step_times.len() - 1)]))
    }

    pub fn time(&self, step: usize) -> String {
        format!("{} = {}", self.model.data.time_name(), self.stamp(step))
    }

    fn line(&self, sensor: usize, index: usize) -> String {
        let source = self.track.readings[sensor].sources[index];
        format!("{}, line {}", self.files[source.file as usize], source.line)
    }

    fn stretch(&self, steps: &Range<usize>) -> String {
        format!("from {} to {}", self.time(steps.start), self.stamp(steps.end - 1))
    }

    pub fn error(&self, error: &Error) -> String {
        const REMEDY: &str = "look there for a value or a gap that is far too large";
        const UNDEFINED: &str = "give a [prior] whose mean is a state at which the formulas are defined";
        match *error {
            Error::Undetermined { step, component, .. } => {
                let (state, time) = (quoted(&self.model.tangent[component]), self.time(step));
                format!("the measurements do not determine {state} at {time}; add measurements or a [prior]")
            }
            Error::IllConditioned { backend, step, remedy, .. } => {
                format!("the {backend} back end loses too many digits near {}: {remedy}", self.time(step))
            }
            Error::Contradiction { step, .. } => format!(
                "values without noise contradict each other near {}; give `std` or the motion some noise",
                self.time(step)
            ),
            Error::NotFinite { item, .. } => match item {
                Item::Prediction { sensor, index, .. }
                    if matches!(self.model.sensors[sensor].kind, SensorKind::Formula { .. }) =>
                {
                    format!("`predict` is not finite at {}; {UNDEFINED}", self.line(sensor, index))
                }
                Item::Motion { step } if matches!(self.model.motion, Motion::Formula(_)) => {
                    format!("`next` is not finite at {}; {UNDEFINED}", self.time(step))
                }
                Item::Measurement { sensor, index, .. }
                | Item::MeasurementNoise { sensor, index, .. }
                | Item::Prediction { sensor, index, .. } => {
                    format!("the numbers overflow at {}; {REMEDY}", self.line(sensor, index))
                }
                Item::Motion { step }
                | Item::ProcessNoise { step }
                | Item::Mean { step }
                | Item::Covariance { step }
                | Item::Cost { step } => format!("the numbers overflow at {}; {REMEDY}", self.time(step)),
                _ => error.to_string(),
            },
            Error::NotRotation { item: Item::Measurement { sensor, index, .. }, .. } => {
                format!("the quaternion at {} is not of unit length", self.line(sensor, index))
            }
            Error::InvalidModel {
                item:
                    Item::Measurement { sensor, index, .. }
                    | Item::MeasurementNoise { sensor, index, .. }
                    | Item::Prediction { sensor, index, .. },
                ref reason,
                ..
            } => {
                format!("the reading of {} at {} is refused: {reason}", self.sensor(sensor), self.line(sensor, index))
            }
            Error::InvalidModel { item: Item::SensorModel { sensor }, ref reason, .. } => {
                format!("the sensor on {} is refused: {reason}", self.sensor(sensor))
            }
            Error::Infeasible { step, .. } => {
                format!("the [limits] cannot hold at {}, with each other and with what has no noise", self.time(step))
            }
            Error::InvalidModel { item: Item::Motion { step }, ref reason, .. } => {
                format!("the motion cannot be integrated from {}: {reason}", self.time(step))
            }
            Error::NotCovariance { item: Item::ProcessNoise { step }, reason, .. } => {
                format!("the motion's noise at {} is not a covariance: {reason}", self.time(step))
            }
            _ => error.to_string(),
        }
    }

    pub fn warning(&self, warning: &Warning, solution: &Solution, is_fitted: bool) -> String {
        let more_motion = format!("raise the motion's noise{}", if is_fitted { "" } else { " or try --fit-noise" });
        match warning {
            Warning::NotConverged(StopReason::IterationLimit) => {
                format!("it stopped at the iteration limit and has not converged; {}", after_the_limit(solution))
            }
            Warning::NotConverged(_) if has_large_residuals(solution) => format!("{warning}; the model does not fit"),
            Warning::NotConverged(_) => format!("{warning}; try another --method or --start"),
            Warning::LargeResiduals { steps, ratio, .. } => format!(
                "the squared residuals {} are {} times what the stated noise explains, so the error bars are too \
                 small; {}{}",
                self.stretch(steps),
                rounded(*ratio),
                self.model
                    .motion
                    .imu()
                    .map_or("", |_| "check the IMU's units, clock and the order of its axes, and then "),
                self.after_large_residuals(solution, is_fitted)
            ),
            Warning::BiasedConstant { component, distance, .. } => format!(
                "{} is constant or nearly so, and biased by about {distance:.1} standard deviations; \
                 put it under [constants], and use the default --method",
                quoted(&self.model.tangent[*component])
            ),
            Warning::RivalMinimum { steps, log_odds, .. } => format!(
                "a different trajectory {} fits nearly as well (odds of {:.1} to 1 against it); --rivals writes it",
                self.stretch(steps),
                log_odds.exp()
            ),
            Warning::UnconfirmedMinimum { steps, .. } => format!(
                "different starts lead to different trajectories {}, so a better one may have been missed; \
                 add a sensor or tighten the [prior]",
                self.stretch(steps)
            ),
            Warning::Undetermined { steps, component, .. } => format!(
                "the measurements do not determine {} {}, so its error bars mean nothing; add a sensor or tighten the [prior]",
                quoted(&self.model.tangent[*component]),
                self.stretch(steps)
            ),
            Warning::RejectedRun { sensor, steps, count, is_gradual, .. } => format!(
                "{count} readings of {} in a row are outliers {}{}",
                self.sensor(*sensor),
                self.stretch(steps),
                match is_gradual {
                    true => format!(": the motion noise is probably too small to follow them; {more_motion}"),
                    false => ", and the track ignores them".to_owned(),
                }
            ),
            Warning::CorrelatedResiduals { sensor, correlation, .. } => format!(
                "successive errors of {} are correlated ({correlation:.2}), so the error bars are too small; the sensor has \
                 a slowly varying bias{}",
                self.sensor(*sensor),
                if is_fitted { ", or the motion model does not fit" } else { ", or the motion noise is too small" }
            ),
            Warning::Bias { sensor, component, mean, .. } => format!(
                "{} on average, so the error bars are too small; check its calibration",
                self.bias(*sensor, *component, *mean)
            ),
            Warning::Saturated { sensor, steps, .. } => format!(
                "{} goes flat just beyond what it reads {}, so the state may lie much further off than its error bars say; \
                 if it has a limit, use `density = \"censored\"`",
                self.sensor(*sensor),
                self.stretch(steps)
            ),
            Warning::ExactMeasurements { sensor, count, first, .. } => format!(
                "{} has a std of zero in {}, from {} on, so the track meets those exactly; if they are counts, use \
                 `density = \"poisson\"`",
                self.sensor(*sensor),
                counted(*count, "reading"),
                self.line(*sensor, *first)
            ),
            Warning::InputGaps { count, longest, .. } => format!(
                "the IMU's samples have {}, which the error bars allow for; the longest is {} s from {} = {}",
                counted(*count, "gap"),
                rounded(longest.end - longest.start),
                self.model.data.time_name(),
                self.track.stamp(self.track.step_near(longest.start))
            ),
            Warning::RepeatedMeasurements { sensor, share, .. } => format!(
                "{:.0}% of the readings of {} repeat the one before, which makes the error bars too small{}; if the logger \
                 repeats each fix, leave the repeats empty",
                100.0 * share,
                self.sensor(*sensor),
                if is_fitted { " and the fitted noise wrong" } else { "" }
            ),
        }
    }

    fn sensor(&self, sensor: usize) -> String {
        quoted(&self.model.sensors[sensor].columns.join(", "))
    }

    /// `component` and `mean` are of what the library measures, which is not always a column as logged.
    fn bias(&self, sensor: usize, component: usize, mean: f64) -> String {
        let described = &self.model.sensors[sensor];
        let is_reversed = described.is_from_north && component + 1 == described.columns.len();
        let sense = |is_high: bool| if is_high { "too high" } else { "too low" };
        let (subject, sense) = match described.kind {
            SensorKind::SpeedCourse => (
                format!("the {} velocity from {}", ["east", "north"][component], self.sensor(sensor)),
                sense(mean > 0.0),
            ),
            SensorKind::Attitude => (format!("the attitude from {}", self.sensor(sensor)), "off"),
            // The library sees east before north.
            SensorKind::LatLon if component < 2 => (quoted(&described.columns[1 - component]), sense(mean > 0.0)),
            _ => (quoted(&described.columns[component]), sense((mean > 0.0) != is_reversed)),
        };
        format!("{subject} has a bias: it reads {:.1} std {sense}", mean.abs())
    }

    /// Advises only what has not been done.
    fn after_large_residuals(&self, solution: &Solution, is_fitted: bool) -> &'static str {
        let is_squared = |residual: &&Residual| {
            let sensor = &self.model.sensors[residual.sensor()];
            sensor.loss == Loss::Squared && matches!(sensor.density, Density::Gaussian)
        };
        let lacks_loss =
            self.model.journey.is_none() && solution.residuals().iter().filter(is_squared).any(super::is_outlier);
        let is_stiff = solution.warnings().iter().any(|warning| {
            matches!(warning, Warning::CorrelatedResiduals { .. } | Warning::RejectedRun { is_gradual: true, .. })
        });
        match (is_fitted, is_stiff, lacks_loss) {
            (false, true, _) => "the motion noise may be too small, so try --fit-noise",
            (false, false, true) => "try --fit-noise or a `loss`",
            (false, false, false) => "try --fit-noise",
            (true, _, true) => "try a `loss`",
            (true, _, false) => "the noise there is not what it is elsewhere",
        }
    }
}

fn has_large_residuals(solution: &Solution) -> bool {
    solution.warnings().iter().any(|warning| matches!(warning, Warning::LargeResiduals { .. }))
}

/// The last iterations, by which the rest are judged.
const RECENT: usize = 20;

fn after_the_limit(solution: &Solution) -> &'static str {
    let Some(recent) = solution.history().last_chunk::<RECENT>() else { return "raise --max-iterations" };
    if has_large_residuals(solution) {
        "the model does not fit, which more iterations will not mend"
    } else if recent.is_sorted_by(|a, b| a.cost >= b.cost) && recent[0].cost - recent[RECENT - 1].cost > 0.01 {
        "the cost is still falling, so raise --max-iterations"
    } else {
        "the cost has stopped falling, so more iterations would change little"
    }
}
