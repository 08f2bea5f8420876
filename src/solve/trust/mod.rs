//! Tells when a result probably cannot be trusted.

mod gather;
mod patterns;
mod saturation;
mod sizes;
mod zeros;

use std::fmt;
use std::ops::Range;

use gather::Evidence;
use patterns::Patterns;
pub(super) use saturation::saturated;
pub(super) use zeros::{exact_among_noisy, without_mode};

use super::Residual;
use crate::iterate::StopReason;
use crate::problem::Problem;

/// A reason not to trust a [`Solution`](crate::Solution).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// The iteration ended before it converged.
    NotConverged(StopReason),
    /// The residuals are too large for the stated noise: it is understated, the model is wrong,
    /// there are outliers, or this is a wrong minimum. The covariances are then too small.
    #[non_exhaustive]
    LargeResiduals {
        /// The whole track, or else its worst stretch.
        steps: Range<usize>,
        /// The sum of squares there, over its expected value.
        ratio: f64,
    },
    /// The automatic start found another trajectory that explains the data nearly as well, and
    /// lies far outside the covariances.
    #[non_exhaustive]
    RivalMinimum {
        /// Where the two differ.
        steps: Range<usize>,
        /// The natural logarithm of the odds in favour of the solution.
        log_odds: f64,
    },
    /// The posterior is so wide that it has many minima, and too few of the automatic start's independent tries ended in
    /// this one. A better one may have been missed, and the covariances do not cover that.
    #[non_exhaustive]
    UnconfirmedMinimum {
        /// From the first step at which that is so, to the last.
        steps: Range<usize>,
    },
    /// The measurements do not determine the state, although the covariances suggest that they do. Either
    /// a whole family of tracks fits as well and only the prior limits it, or the track has collapsed onto a
    /// sensor, where any bearing fits. Without covariances, it also marks each state that would have an infinite variance.
    #[non_exhaustive]
    Undetermined {
        /// Where that is so.
        steps: Range<usize>,
        /// A component of the state that it affects.
        component: usize,
    },
    /// A robust loss has rejected many measurements in a row, so the track does not follow them.
    #[non_exhaustive]
    RejectedRun {
        /// The sensor that made them.
        sensor: usize,
        /// Its longest such run.
        steps: Range<usize>,
        /// The measurements in that run.
        count: usize,
        /// Whether they leave the track little by little, as good ones do when the process noise is too small
        /// to follow a manoeuvre. A burst of faults jumps away.
        is_gradual: bool,
    },
    /// Successive errors of a sensor are alike, so they do not average out and the covariances are too
    /// small. The sensor has a slowly varying error, or the process noise is too small.
    #[non_exhaustive]
    CorrelatedResiduals {
        /// Which sensor.
        sensor: usize,
        /// The correlation of each residual with the one before.
        correlation: f64,
    },
    /// A sensor reads too high or too low on average, which the covariances do not allow for.
    #[non_exhaustive]
    Bias {
        /// Which sensor.
        sensor: usize,
        /// Which of its values.
        component: usize,
        /// Its mean residual in standard deviations.
        mean: f64,
    },
    /// A sensor's measurements repeat exactly, as when a logger writes the last fix on every row. Each
    /// repeat counts as news, which makes the covariances too small and ruins a noise fit.
    #[non_exhaustive]
    RepeatedMeasurements {
        /// Which sensor.
        sensor: usize,
        /// The share of its measurements that equal the one before.
        share: f64,
    },
    /// An input that drives the motion, such as an IMU, has dropped out. The covariances allow for that.
    #[non_exhaustive]
    InputGaps {
        /// How many gaps there are.
        count: usize,
        /// The times of the longest.
        longest: Range<f64>,
    },
    /// A constant, or a state that is nearly one, is at the joint mode, which prefers the value that lets one track fit
    /// best. That is far from the likeliest value. The default method gives the latter for a state without any noise.
    #[non_exhaustive]
    BiasedConstant {
        /// Its component of the state.
        component: usize,
        /// About how far off it is, in standard deviations.
        distance: f64,
    },
    /// A sensor goes flat just beyond what it read, as when it saturates, so the state may lie much further that way than
    /// its error bars say. A [censored](crate::Sensor::censored) sensor allows for that.
    #[non_exhaustive]
    Saturated {
        /// Which sensor.
        sensor: usize,
        /// From the first step at which that was seen, to the last.
        steps: Range<usize>,
    },
    /// Some of a sensor's measurements have a standard deviation of zero, and others have not. The track meets them exactly.
    #[non_exhaustive]
    ExactMeasurements {
        /// Which sensor.
        sensor: usize,
        /// How many have none.
        count: usize,
        /// The first of them, counted in the order added.
        first: usize,
    },
}

impl Warning {
    /// Its variant's name in lower case, such as `rival-minimum`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::NotConverged(_) => "not-converged",
            Self::LargeResiduals { .. } => "large-residuals",
            Self::RivalMinimum { .. } => "rival-minimum",
            Self::UnconfirmedMinimum { .. } => "unconfirmed-minimum",
            Self::Undetermined { .. } => "undetermined",
            Self::RejectedRun { .. } => "rejected-run",
            Self::CorrelatedResiduals { .. } => "correlated-residuals",
            Self::Bias { .. } => "bias",
            Self::RepeatedMeasurements { .. } => "repeated-measurements",
            Self::InputGaps { .. } => "input-gaps",
            Self::BiasedConstant { .. } => "biased-constant",
            Self::Saturated { .. } => "saturated",
            Self::ExactMeasurements { .. } => "exact-measurements",
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotConverged(reason) => write!(f, "the iteration did not converge ({reason})"),
            Self::LargeResiduals { steps, ratio } => write!(
                f,
                "squared residuals at steps {} to {} are {ratio:.1} times what the stated noise explains",
                steps.start,
                steps.end - 1
            ),
            Self::RivalMinimum { steps, log_odds } => write!(
                f,
                "a different trajectory at steps {} to {} fits nearly as well (odds of {:.1} to 1 against it)",
                steps.start,
                steps.end - 1,
                log_odds.exp()
            ),
            Self::UnconfirmedMinimum { steps } => write!(
                f,
                "different starts lead to different trajectories at steps {} to {}, so a better one may have been missed",
                steps.start,
                steps.end - 1
            ),
            Self::Undetermined { steps, component } => write!(
                f,
                "the measurements do not determine component {component} at steps {} to {}, so its estimate and any error bars mean nothing",
                steps.start,
                steps.end - 1
            ),
            Self::RejectedRun { sensor, steps, count, is_gradual } => write!(
                f,
                "{count} measurements of sensor {sensor} in a row are outliers, at steps {} to {}{}",
                steps.start,
                steps.end - 1,
                if *is_gradual { "; the process noise is probably too small to follow them" } else { "" }
            ),
            Self::CorrelatedResiduals { sensor, correlation } => write!(
                f,
                "successive errors of sensor {sensor} are correlated ({correlation:.2}), so the error bars are too small"
            ),
            Self::Bias { sensor, component, mean } => write!(
                f,
                "value {component} of sensor {sensor} is off by {mean:+.1} standard deviations on average, so the error bars are too small"
            ),
            Self::BiasedConstant { component, distance } => write!(
                f,
                "component {component} is constant or nearly so, and biased by about {distance:.1} standard deviations; \
                 give it no noise and use the default method, or fit it as a parameter"
            ),
            Self::Saturated { sensor, steps } => write!(
                f,
                "sensor {sensor} goes flat just beyond what it reads, between steps {} and {}, so the state may lie much \
                 further off than its error bars say; if it has a limit, use a censored sensor",
                steps.start,
                steps.end - 1
            ),
            Self::ExactMeasurements { sensor, count, first } => write!(
                f,
                "sensor {sensor} has a std of zero at {count} of its measurements, from number {first} on, so the track \
                 meets those exactly; if they are counts, use a Poisson sensor"
            ),
            Self::InputGaps { count, longest } => write!(
                f,
                "the motion's input has gaps: {count} in all, and the longest from time {} to {}",
                longest.start, longest.end
            ),
            Self::RepeatedMeasurements { sensor, share } => write!(
                f,
                "{:.0}% of the measurements of sensor {sensor} repeat the one before, so the error bars are too small",
                100.0 * share
            ),
        }
    }
}

/// Squares this many times too large drag the track about, which correlates its residuals whatever their cause.
const GROSS_MISFIT: f64 = 25.0;

/// What the residuals speak against. `cost` is without what is not χ².
pub(super) fn of_residuals(problem: &Problem, cost: f64, residuals: &[Residual], evidence: Evidence) -> Vec<Warning> {
    let Evidence { patterns, tested } = evidence;
    let as_tested = |(residual, square): (&Residual, f64)| match problem.sensors[residual.sensor()].density {
        Some(_) => Residual { normalized: square.sqrt(), weight: 1.0, ..*residual },
        None => *residual,
    };
    let tested = Vec::from_iter(residuals.iter().zip(tested).map(as_tested));
    let of_densities = tested.iter().filter(|own| problem.sensors[own.sensor()].density.is_some());
    let cost = cost + 0.5 * of_densities.map(|own| own.normalized.powi(2)).sum::<f64>();
    let mut warnings = sizes::warnings(problem, cost, if tested.is_empty() { residuals } else { &tested });
    let is_gross = warnings
        .iter()
        .any(|warning| matches!(warning, Warning::LargeResiduals { ratio, .. } if *ratio > GROSS_MISFIT));
    let is_explained = |warning: &Warning| is_gross && matches!(warning, Warning::CorrelatedResiduals { .. });
    warnings.extend(patterns.warnings().filter(|warning| !is_explained(warning)));
    warnings
}

pub(super) fn input_gaps(problem: &Problem) -> Option<Warning> {
    let gaps = problem.motion.input_gaps(problem.times[0], problem.times[problem.steps() - 1]);
    let longest = gaps.iter().max_by(|a, b| (a.end - a.start).total_cmp(&(b.end - b.start)))?;
    Some(Warning::InputGaps { count: gaps.len(), longest: longest.clone() })
}
