//! Step control by Levenberg–Marquardt damping.

use super::accepted::Accepted;
use crate::backend::ScalingMatrices;
use crate::error::{Error, Item, Result};
use crate::iterate::point::Point;
use crate::problem::{Covariance, Problem, Rank, rank_of};

/// The settings of Levenberg–Marquardt, which adds ½ λ δᵀS⁻¹δ to the cost of a step δ.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Marquardt {
    initial_lambda: f64,
    factor: f64,
    scaling: Scaling,
}

/// The matrices S of Levenberg–Marquardt.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Scaling {
    /// Each component's posterior variance at the start, averaged over the steps. The damping
    /// then does not depend on units.
    #[default]
    Posterior,
    /// The identity, as in the paper.
    Identity,
    /// Positive definite matrices: one for every step, or one for all.
    Matrices(Vec<Covariance>),
}

impl Default for Marquardt {
    fn default() -> Self {
        Self { initial_lambda: 0.01, factor: 10.0, scaling: Scaling::default() }
    }
}

impl Marquardt {
    /// Sets λ₀, which must be positive. The default is 0.01.
    pub fn initial_lambda(self, initial_lambda: f64) -> Self {
        Self { initial_lambda, ..self }
    }

    /// Sets ν, which must be above one: λ is divided by it after an accepted step, and multiplied
    /// by it after a rejected one. The default is 10.
    pub fn factor(self, factor: f64) -> Self {
        Self { factor, ..self }
    }

    /// Sets the matrices S.
    pub fn scaling(self, scaling: Scaling) -> Self {
        Self { scaling, ..self }
    }

    pub(crate) fn validate(&self, problem: &Problem) -> Result<()> {
        Error::check_option(self.initial_lambda > 0.0, "initial_lambda", self.initial_lambda, "positive")?;
        Error::check_option(self.factor > 1.0, "factor", self.factor, "above 1")?;
        let Scaling::Matrices(matrices) = &self.scaling else { return Ok(()) };
        if matrices.len() != 1 {
            Error::check_size(Item::Scaling, problem.steps(), matrices.len())?;
        }
        for (step, matrix) in matrices.iter().enumerate() {
            let item = Item::ScalingMatrix { step };
            Error::check_size(item, problem.n, matrix.size_against(problem.n))?;
            if rank_of(matrix.as_matrix().as_slice(), problem.n, item, &mut Vec::new())? == Rank::Singular {
                return Err(Error::NotCovariance { item, reason: "it must be positive definite" });
            }
        }
        Ok(())
    }
}

/// Keeps S / λ finite.
const LEAST_LAMBDA: f64 = 1e-30;
const MOST_REJECTIONS: usize = 200;

pub(in crate::iterate) struct Damper {
    lambda: f64,
    factor: f64,
}

impl Damper {
    /// Gives `point` the matrices S.
    pub fn new(settings: &Marquardt, point: &mut Point<'_>) -> Result<Self> {
        let n = point.problem().n;
        point.scaling = Some(match &settings.scaling {
            Scaling::Identity => ScalingMatrices::diagonal(&vec![1.0; n]),
            Scaling::Matrices(matrices) => {
                ScalingMatrices::new(n, matrices.iter().map(|matrix| matrix.as_matrix().as_slice()))
            }
            Scaling::Posterior => {
                let negligible = (1e-4 * point.problem().least_deviation(point.means().flat())).powi(2);
                let (steps, covariances) = (point.means().steps() as f64, point.marginals(0.0)?.0.covariances);
                // What is known exactly needs no damping.
                let mean = |i: usize| {
                    Some(covariances.variances(i).sum::<f64>() / steps)
                        .filter(|&mean| mean > negligible)
                        .unwrap_or(1e100)
                };
                ScalingMatrices::diagonal(&(0..n).map(mean).collect::<Vec<_>>())
            }
        });
        Ok(Self { lambda: settings.initial_lambda, factor: settings.factor })
    }

    pub fn lambda(&self) -> f64 {
        self.lambda
    }

    pub fn step(&mut self, point: &mut Point<'_>) -> Result<Option<Accepted>> {
        let first_lambda = self.lambda;
        for rejected in 0..MOST_REJECTIONS {
            let (lambda, sweep) = (self.lambda, point.solve(self.lambda)?);
            let next_lambda = (lambda / self.factor).max(LEAST_LAMBDA);
            // Where exact equations are broken, the cost depends a little on the damping.
            let trial = point.try_step(1.0, if point.is_singular() { lambda } else { next_lambda });
            if trial.cost < sweep.tally.cost || (rejected == 0 && sweep.is_within_rounding(trial.cost)) {
                self.lambda = next_lambda;
                return Ok(Some(Accepted { lambda, ..Accepted::along(trial, &sweep, 1.0, rejected) }));
            }
            if sweep.gain() <= sweep.tally.uncertainty() || lambda > 1e100 {
                break;
            }
            self.lambda *= self.factor;
        }
        self.lambda = first_lambda;
        Ok(None)
    }
}
