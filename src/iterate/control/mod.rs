//! Step controls: each proposes points about the iterate, and keeps what it learns from them.

mod accepted;
mod line_search;
mod marquardt;
mod momentum;

pub(super) use accepted::Accepted;
pub use line_search::LineSearch;
use line_search::Searcher;
use marquardt::Damper;
pub use marquardt::{Marquardt, Scaling};

use super::point::Point;
use crate::error::Result;

/// The settings of a step control.
#[derive(Clone, Copy)]
pub(crate) enum Control<'a> {
    GaussNewton,
    Marquardt(&'a Marquardt),
    LineSearch(LineSearch),
}

/// A step control at work.
pub(super) enum StepControl {
    GaussNewton,
    Marquardt(Damper),
    LineSearch(Searcher),
}

impl StepControl {
    /// With `may_leave_line`, a line search also tries points off the Gauss–Newton step.
    pub fn new(control: Control<'_>, point: &mut Point<'_>, may_leave_line: bool, is_final: bool) -> Result<Self> {
        Ok(match control {
            Control::GaussNewton => Self::GaussNewton,
            Control::Marquardt(settings) => Self::Marquardt(Damper::new(settings, point)?),
            Control::LineSearch(rule) => Self::LineSearch(Searcher::new(rule, point, may_leave_line, is_final)),
        })
    }

    /// The damping that the next proposal will have.
    pub fn lambda(&self) -> f64 {
        if let Self::Marquardt(damper) = self { damper.lambda() } else { 0.0 }
    }

    /// Leaves an acceptable trial point in `point`, if it finds one.
    pub fn step(&mut self, point: &mut Point<'_>) -> Result<Option<Accepted>> {
        match self {
            Self::GaussNewton => whole_step(point),
            Self::Marquardt(damper) => damper.step(point),
            Self::LineSearch(searcher) => searcher.step(point),
        }
    }
}

/// Gauss–Newton: the whole step, halved only where a model is not finite.
pub(super) fn whole_step(point: &mut Point<'_>) -> Result<Option<Accepted>> {
    let sweep = point.solve(0.0)?;
    Ok((0..60).find_map(|rejected| {
        let alpha = 0.5_f64.powi(rejected as i32);
        let trial = point.try_step(alpha, 0.0);
        trial.cost.is_finite().then(|| Accepted::along(trial, &sweep, alpha, rejected))
    }))
}
