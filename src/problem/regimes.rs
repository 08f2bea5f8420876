//! A problem whose motion switches, under one sequence of regimes.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::{Problem, ProcessNoise, Sparsity};
use crate::error::{Error, Item, Result};
use crate::model::{Adaptation, Regimes};

impl Problem {
    /// The probabilities of going from each regime to each, if the regimes are yet to be found.
    pub(crate) fn open_regimes(&self) -> Option<&DMatrix<f64>> {
        self.regimes.as_ref().filter(|regimes| regimes.known.is_none()).map(|regimes| &regimes.transitions)
    }

    pub(crate) fn known_regimes(&self) -> Option<&Arc<[u8]>> {
        self.regimes.as_ref()?.known.as_ref()
    }

    /// With the regime that leads to each step.
    pub(crate) fn in_regimes(&self, known: Arc<[u8]>) -> Result<Self> {
        let motion = self.motion.adapted(Adaptation { regimes: Some(&known), ..Adaptation::to(&self.times) });
        let motion = motion.unwrap_or_else(|| self.motion.clone());
        let process_noise = ProcessNoise::new(&*motion, &self.times, &self.prior.mean)?;
        let regimes = self.regimes.clone().map(|regimes| Regimes { known: Some(known), ..regimes });
        let problem = Self { motion, process_noise, regimes, ..self.clone() };
        Ok(Self { sparsity: Arc::new(Sparsity::of(&problem)), ..problem })
    }

    /// The problem in each of its regimes alone.
    pub(crate) fn in_each_regime(&self) -> Result<Vec<Self>> {
        let count = self.open_regimes().map_or(0, DMatrix::nrows);
        (0..count as u8).map(|regime| self.in_regimes(Arc::new([regime]))).collect()
    }

    /// Where each run of steps ends that has one regime. It can change only between two steps with measured values.
    pub(crate) fn regime_ends(&self) -> Vec<usize> {
        let has_values = |&k: &usize| self.slots(k..k + 1).iter().any(|&slot| self.components(slot) > 0);
        let mut ends = Vec::from_iter((0..self.steps()).filter(has_values).skip(1).map(|k| k + 1));
        ends.pop();
        ends.push(self.steps());
        ends
    }

    pub(super) fn check_regimes(&self) -> Result<()> {
        if let Some(known) = self.known_regimes().filter(|known| known.len() != self.steps()) {
            let reason =
                format!("`known` has {} regimes, but needs one for each of {} steps", known.len(), self.steps());
            return Err(Error::InvalidModel { item: Item::MotionModel, reason });
        } else if self.regimes.is_some() && !self.heavy_tails.is_empty() {
            return Err(Error::Unsupported { what: "a loss on the motion", with: "a motion that switches" });
        }
        self.in_each_regime().map(drop)
    }
}
