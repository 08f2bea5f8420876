//! Fits whose problems a Python function builds.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use retrodict::{Certainty, Error};

use crate::callback::{Callback, checked};
use crate::options;
use crate::problem::Problem;
use crate::waiting::wait_for;

/// A function from parameters to a list of problems.
struct Builder {
    function: Py<PyAny>,
    raised: Option<PyErr>,
    callbacks: Vec<Arc<Callback>>,
    builds: usize,
}

impl Builder {
    fn new(function: Py<PyAny>) -> Self {
        Self { function, raised: None, callbacks: Vec::new(), builds: 0 }
    }

    /// A refusal of later parameters only steers the search away. Any other exception ends it.
    fn build(&mut self, parameters: &[f64]) -> retrodict::Result<Vec<retrodict::Problem>> {
        self.builds += 1;
        let built = self.raised.is_none().then(|| {
            Python::attach(|py| {
                match self.function.call1(py, (parameters,)).and_then(|list| list.extract::<Vec<Py<Problem>>>(py)) {
                    Err(error) if self.builds > 1 && error.is_instance_of::<crate::arrays::Error>(py) => None,
                    built => built.map_err(|error| self.raised = Some(error)).ok(),
                }
            })
        });
        let problems = built.flatten().ok_or(Error::NoSteps)?;
        self.callbacks.extend(problems.iter().flat_map(|problem| problem.get().parts.callbacks()));
        Ok(problems.iter().map(|problem| problem.get().inner.clone()).collect())
    }

    fn finish<T>(self, result: PyResult<retrodict::Result<T>>) -> PyResult<T> {
        checked(&self.callbacks, self.raised.map_or(result, Err))
    }
}

/// Each parameter with its relative standard deviation and a verdict; the log-likelihood; whether it settled; the left out.
type Fit = (Vec<(f64, f64, String)>, f64, bool, usize);

#[pyfunction]
pub fn fit_noise(
    build: Py<PyAny>,
    initial: Vec<f64>,
    options: &Bound<'_, PyDict>,
    show: Option<Py<PyAny>>,
) -> PyResult<Fit> {
    let (smoother, mut builder) = (options::smoother(options)?, Builder::new(build));
    let fit = wait_for(options.py(), show, |status| {
        smoother.fit_shared_noise_with_callback(
            &initial,
            |parameters| builder.build(parameters),
            |state| {
                status.report(None, &format!("trial {}, log-likelihood {:.2}", state.evaluations, state.log_likelihood))
            },
        )
    });
    let fit = builder.finish(fit)?;
    let level = |(&value, certainty): (&f64, &Certainty)| {
        (value, if let Certainty::Within(std) = *certainty { std } else { f64::INFINITY }, certainty.to_string())
    };
    Ok((
        fit.parameters.iter().zip(&fit.certainties).map(level).collect(),
        fit.log_likelihood,
        fit.converged,
        fit.left_out,
    ))
}

/// The offset and its standard deviation.
#[pyfunction]
pub fn fit_offset(build: Py<PyAny>, low: f64, high: f64, options: &Bound<'_, PyDict>) -> PyResult<(f64, f64)> {
    let (smoother, mut builder) = (options::smoother(options)?, Builder::new(build));
    let fit = wait_for(options.py(), None, |status| {
        smoother.fit_offset(low..=high, |offset| {
            status.flow().continue_value().ok_or(Error::NoSteps)?;
            builder.build(&[offset])?.pop().ok_or(Error::NoSteps)
        })
    });
    builder.finish(fit).map(|fit| (fit.offset, fit.std))
}
