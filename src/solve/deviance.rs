//! The negative log-likelihood of a linearised problem.

use std::ops::{Add, Sub};

use crate::backend::Sweep;
use crate::problem::Problem;

/// The negative log-likelihood, in two parts, of which more noise lowers the first and raises the second.
#[derive(Clone, Copy, Default)]
pub(super) struct Deviance {
    pub misfit: f64,
    pub volume: f64,
}

impl Deviance {
    pub fn of(sweep: &Sweep, problem: &Problem, pins: usize) -> Self {
        let freedom = problem.degrees_of_freedom() + pins as f64;
        Self { misfit: sweep.predicted_cost(), volume: sweep.volume(freedom) }
    }

    pub fn total(self) -> f64 {
        self.misfit + self.volume
    }

    pub fn sum(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::default(), Add::add)
    }
}

impl Add for Deviance {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self { misfit: self.misfit + other.misfit, volume: self.volume + other.volume }
    }
}

impl Sub for Deviance {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self { misfit: self.misfit - other.misfit, volume: self.volume - other.volume }
    }
}
