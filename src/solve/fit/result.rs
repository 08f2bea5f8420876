//! What a fit has found.

use nalgebra::DMatrix;

use super::{Certainty, Values};

/// The result of [`Smoother::fit`](crate::Smoother::fit).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The names of the parameters.
    pub names: Vec<String>,
    /// The parameters with the highest likelihood.
    pub parameters: Vec<f64>,
    /// The inverse of the likelihood's curvature there. A parameter that is fixed has zeros in it, and one that the data
    /// leave open has an infinite variance. One at a bound is taken to be independent of the others.
    pub covariance: DMatrix<f64>,
    /// How well the data fix each of them.
    pub certainties: Vec<Certainty>,
    /// The log-likelihood there, summed over the problems. Under a robust loss it is the Gaussian one of the
    /// measurements that were not left out.
    pub log_likelihood: f64,
    /// How many measurements were left out as wild. Only those under a robust loss can be.
    pub left_out: usize,
    /// Whether the search settled, with every positive parameter within a factor of 10³⁰ of its first value.
    pub converged: bool,
    /// How many sets of parameters the problems were built for.
    pub evaluations: usize,
}

impl Fit {
    /// The parameters by their names, as the function that builds the problem takes them.
    pub fn values(&self) -> Values<'_> {
        Values { names: &self.names, values: &self.parameters }
    }

    /// The standard deviation of the parameter with this name, if there is one.
    pub fn std(&self, name: &str) -> Option<f64> {
        self.place(name).map(|place| self.covariance[(place, place)].sqrt())
    }

    pub(super) fn place(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|own| own == name)
    }
}

/// What a callback sees after each solve of a fit.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FitProgress<'a> {
    /// The parameters of that solve.
    pub parameters: &'a [f64],
    /// The log-likelihood there.
    pub log_likelihood: f64,
    /// How many sets of parameters have been tried.
    pub evaluations: usize,
}
