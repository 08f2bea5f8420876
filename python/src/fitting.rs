//! Fits whose problems a Python function builds.

use std::ops::ControlFlow;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use retrodict::{Certainty, Error, Fit, FitProgress, Parameter};

use crate::arrays::{Array, array};
use crate::callback::{Callback, checked};
use crate::options;
use crate::problem::Problem;
use crate::waiting::{Status, wait_for};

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

/// Its name, its first value, its bounds, and whether it is positive and fixed.
type Given = (String, f64, f64, f64, bool, bool);

/// Each parameter's name and value, and why the data do not fix it; their covariance; the log-likelihood; whether it
/// settled; and how many were left out.
type Found<'py> = (Vec<(String, f64, Option<String>)>, Array<'py>, f64, bool, usize);

pub fn report(status: &Status, state: &FitProgress<'_>) -> ControlFlow<()> {
    status.report(None, &format!("trial {}, log-likelihood {:.2}", state.evaluations, state.log_likelihood))
}

#[pyfunction]
pub fn fit<'py>(
    build: Py<PyAny>,
    parameters: Vec<Given>,
    options: &Bound<'py, PyDict>,
    show: Option<Py<PyAny>>,
) -> PyResult<Found<'py>> {
    let parameter = |(name, value, low, high, is_positive, is_fixed): Given| {
        let own = if is_positive { Parameter::positive(name, value) } else { Parameter::new(name, value) };
        if is_fixed { own.fixed() } else { own }.within(low..=high)
    };
    let parameters = Vec::from_iter(parameters.into_iter().map(parameter));
    let (smoother, mut builder) = (options::smoother(options)?, Builder::new(build));
    let fit = wait_for(options.py(), show, |status| {
        smoother.fit_shared(&parameters, |values| builder.build(values.as_slice()), |state| report(status, state))
    });
    let Fit { names, parameters, covariance, certainties, log_likelihood, converged, left_out, .. } =
        builder.finish(fit)?;
    let doubt = |at: usize| {
        (covariance[(at, at)].is_infinite() || certainties[at] == Certainty::AtBound)
            .then(|| certainties[at].to_string())
    };
    let found = Vec::from_iter(names.into_iter().enumerate().map(|(at, name)| (name, parameters[at], doubt(at))));
    let covariance = array(options.py(), covariance.as_slice().to_vec(), &[found.len(); 2])?;
    Ok((found, covariance, log_likelihood, converged, left_out))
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
