//! The motion `switching`, whose regimes are `[[motion.regime]]` tables.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::section::{Entry, Section};
use super::{Equations, Inputs, Motion};
use crate::files::failure::Result;
use crate::model::MotionModel;
use crate::models::{RandomWalk, Switching};

pub const KEYS: &[&str] = &["model", "regime", "stay", "transitions"];

/// The model's own motion is the first regime.
#[derive(Clone)]
pub struct Switches {
    pub later_regimes: Vec<Motion>,
    stay: Option<f64>,
    transitions: Option<DMatrix<f64>>,
}

/// The table of each regime, if this motion switches.
pub fn regime_sections<'a>(motion: &Section<'a>) -> Result<Option<Vec<Section<'a>>>> {
    if motion.optional("model", Entry::text)?.as_deref() != Some("switching") {
        return Ok(None);
    }
    motion.only(KEYS)?;
    let regimes =
        motion.required("regime", "a [[motion.regime]] table for each regime, with a `model` and its keys")?;
    regimes.one_or_more(|entry| entry.section("[[motion.regime]]")).map(Some)
}

impl Switches {
    /// `sections` are those of `first` and of the `later_regimes`.
    pub fn read(
        motion: &Section<'_>,
        sections: &[Section<'_>],
        first: &Motion,
        later_regimes: Vec<Motion>,
        equations: &Equations,
    ) -> Result<Self> {
        for (section, own) in sections.iter().zip([first].into_iter().chain(&later_regimes)) {
            if own.imu().is_some() {
                return Err(section.failure("cannot be `inertial`"));
            } else if own.inputs() != first.inputs() {
                return Err(
                    section.failure("must read the same columns as the first regime, in the same order and way")
                );
            }
        }
        let is_formula = |own: &Motion| matches!(own, Motion::Formula(_));
        if !equations.unknowns.is_empty() && later_regimes.iter().any(|own| is_formula(own) != is_formula(first)) {
            return Err(motion.failure("has unknown constants, so either all its regimes must be formulas or none"));
        }
        let count = sections.len();
        let probability = |entry: Entry<'_>| entry.number_that(|share| (0.0..=1.0).contains(&share), "a probability");
        let matrix = |entry: Entry<'_>| match motion.get("stay") {
            Some(_) => Err(entry.failure("replaces `stay`; remove one of them")),
            None => entry.matrix((count, "regime"), (count, "regime")),
        };
        let switches = Self {
            later_regimes,
            stay: motion.optional("stay", probability)?,
            transitions: motion.optional("transitions", matrix)?,
        };
        // The library's own test, so that it cannot disagree later.
        let stand_ins = (0..count).map(|_| RandomWalk::new(1, 1.0));
        switches.of(stand_ins).validate().map_err(|reason| motion.failure(format_args!("is refused: {reason}")))?;
        Ok(switches)
    }

    pub fn build(&self, first: &Motion, equations: &Equations, inputs: &Inputs) -> Arc<dyn MotionModel> {
        Arc::new(self.of([first].into_iter().chain(&self.later_regimes).map(|own| own.build(equations, inputs))))
    }

    fn of(&self, regimes: impl Iterator<Item: MotionModel>) -> Switching {
        let motion = self.stay.into_iter().fold(regimes.fold(Switching::new(), Switching::with), Switching::stay);
        self.transitions.iter().fold(motion, |motion, matrix| motion.transitions(matrix))
    }
}
