//! Restates the library's errors and warnings with the user's own lines, times and names.

use std::ops::Range;

use retrodict::{Error, Item, StopReason, Warning};

use crate::failure::quoted;
use crate::model::Model;
use crate::track::Track;

/// A track, with all that is needed to point at a part of it.
pub struct Names<'a> {
    pub model: &'a Model,
    pub files: &'a [String],
    pub track: &'a Track,
}

impl Names<'_> {
    pub fn time(&self, step: usize) -> String {
        format!("{} = {}", self.model.time_column, self.track.stamp(step.min(self.track.steps() - 1)))
    }

    fn stretch(&self, steps: &Range<usize>) -> String {
        format!("from {} to {}", self.time(steps.start), self.track.stamp(steps.end - 1))
    }

    pub fn error(&self, error: &Error) -> String {
        const REMEDY: &str = "look there for a value or a gap that is far too large";
        match *error {
            Error::Undetermined { step, component, .. } => {
                let (state, time) = (quoted(&self.model.states[component]), self.time(step));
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
                Item::Measurement { sensor, index, .. }
                | Item::MeasurementNoise { sensor, index, .. }
                | Item::Prediction { sensor, index, .. } => {
                    let source = self.track.readings[sensor].sources[index];
                    format!(
                        "the numbers overflow at {}, line {}; {REMEDY}",
                        self.files[source.file as usize], source.line
                    )
                }
                Item::Motion { step }
                | Item::ProcessNoise { step }
                | Item::Mean { step }
                | Item::Covariance { step }
                | Item::Cost { step } => format!("the numbers overflow at {}; {REMEDY}", self.time(step)),
                _ => error.to_string(),
            },
            _ => error.to_string(),
        }
    }

    pub fn warning(&self, warning: &Warning) -> String {
        match warning {
            Warning::NotConverged(StopReason::IterationLimit) => {
                "it stopped at the iteration limit and has not converged; raise --max-iterations".to_owned()
            }
            Warning::NotConverged(_) => format!("{warning}; try another --method or --start"),
            Warning::LargeResiduals { steps, ratio, .. } => format!(
                "the squared residuals {} are {} times what the stated noise explains, so the error bars are too \
                 small; try --fit-noise or a `loss`",
                self.stretch(steps),
                crate::output::rounded(*ratio)
            ),
            Warning::RivalMinimum { steps, log_odds, .. } => format!(
                "a different trajectory {} fits nearly as well (odds of {:.1} to 1 against it)",
                self.stretch(steps),
                log_odds.exp()
            ),
            _ => warning.to_string(),
        }
    }
}
