//! Models that call a Python function at every evaluation.

use std::sync::{Arc, Mutex, PoisonError};

use numpy::PyArray1;
use pyo3::prelude::*;
use retrodict::model::{MatrixMut, MotionModel, Reading, SensorModel, Step};

use crate::arrays::{Numbers, refusal};

/// A function of the state, an index, a time and an interval.
pub struct Callback {
    function: Py<PyAny>,
    /// The first exception. Until it is taken, the function is not called again.
    raised: Mutex<Option<PyErr>>,
}

impl Callback {
    pub fn new(function: Py<PyAny>) -> Arc<Self> {
        Arc::new(Self { function, raised: Mutex::new(None) })
    }

    fn raised(&self) -> std::sync::MutexGuard<'_, Option<PyErr>> {
        self.raised.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn call(&self, (index, time, dt): (usize, f64, f64), state: &[f64], out: &mut [f64]) {
        out.fill(f64::NAN);
        if self.raised().is_some() {
            return;
        }
        let called = Python::attach(|py| {
            let found: Numbers =
                self.function.call1(py, (PyArray1::from_slice(py, state), index, time, dt))?.extract(py)?;
            let misfit =
                || refusal(format!("the function gave shape {:?}, but ({},) is needed", found.shape, out.len()));
            let values = (found.values.len() == out.len()).then_some(&found.values).ok_or_else(misfit)?;
            out.copy_from_slice(values);
            PyResult::Ok(())
        });
        called.unwrap_or_else(|error| _ = self.raised().get_or_insert(error));
    }
}

/// Raises what any of `callbacks` has raised since the last time, or else passes `result` on.
pub fn checked<T>(callbacks: &[Arc<Callback>], result: PyResult<retrodict::Result<T>>) -> PyResult<T> {
    let raised = Vec::from_iter(callbacks.iter().filter_map(|callback| callback.raised().take()));
    raised.into_iter().next().map_or_else(|| result?.map_err(refusal), Err)
}

pub struct CalledMotion {
    pub callback: Arc<Callback>,
    /// A model that gives the size, the noise and the angles.
    pub frame: Arc<dyn MotionModel>,
    pub is_linear: bool,
}

impl MotionModel for CalledMotion {
    fn state_size(&self) -> usize {
        self.frame.state_size()
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.callback.call((step.index, step.time, step.dt), state, next);
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        self.frame.noise(step, covariance);
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        self.frame.state_noise(step, state, covariance)
    }

    fn angles(&self) -> &[usize] {
        self.frame.angles()
    }

    fn is_linear(&self) -> bool {
        self.is_linear
    }

    fn validate(&self) -> Result<(), String> {
        self.frame.validate()
    }
}

pub struct CalledSensor {
    pub callback: Arc<Callback>,
    pub size: usize,
    pub angles: Vec<usize>,
    pub is_linear: bool,
}

impl SensorModel for CalledSensor {
    fn size(&self) -> usize {
        self.size
    }

    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        self.callback.call((reading.index, reading.time, 0.0), state, value);
    }

    fn angles(&self) -> &[usize] {
        &self.angles
    }

    fn is_linear(&self) -> bool {
        self.is_linear
    }
}
