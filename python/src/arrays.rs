//! Arrays on their way in and out, and errors.

use numpy::{PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use retrodict::nalgebra::DMatrix;
use retrodict::{Covariance, Trajectory};

pyo3::import_exception!(retrodict._errors, Error);

pub fn refusal(error: impl ToString) -> PyErr {
    Error::new_err(error.to_string())
}

/// Running out of memory within the solver would end the interpreter.
pub fn check_memory(steps: usize, state_size: usize) -> PyResult<()> {
    let bytes = (steps + 200).saturating_mul(20 * (state_size + 2).pow(2));
    check_bytes(bytes, || format!("{steps} steps of {state_size} states"))
}

/// The same, for whatever `needs` so many `bytes`.
pub fn check_bytes(bytes: usize, needs: impl FnOnce() -> String) -> PyResult<()> {
    let mut trial = Vec::<u8>::new();
    let reserved = trial.try_reserve_exact(bytes);
    std::hint::black_box(&mut trial);
    reserved.map_err(|_| PyMemoryError::new_err(format!("{} need {bytes} bytes", needs())))
}

/// A copy of an array, which can leave the interpreter's thread.
#[derive(Clone)]
pub struct Numbers {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

impl<'py> FromPyObject<'_, 'py> for Numbers {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let array: PyReadonlyArrayDyn<'py, f64> = object.extract()?;
        let view = array.as_array();
        Ok(Self {
            shape: array.shape().to_vec(),
            values: view.as_slice().map_or_else(|| view.iter().copied().collect(), <[f64]>::to_vec),
        })
    }
}

impl Numbers {
    /// The length of an axis, counted from the last.
    pub fn side(&self, from_last: usize) -> usize {
        self.shape.iter().rev().nth(from_last).copied().unwrap_or(1)
    }

    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.side(0).max(1))
    }

    /// Those of the last two axes.
    pub fn matrices(&self) -> impl Iterator<Item = DMatrix<f64>> {
        let (rows, columns) = (self.side(1), self.side(0));
        self.values
            .chunks_exact((rows * columns).max(1))
            .map(move |entries| DMatrix::from_row_slice(rows, columns, entries))
    }

    pub fn matrix(&self) -> DMatrix<f64> {
        self.matrices().next().unwrap_or_default()
    }

    pub fn covariance(&self) -> Covariance {
        Covariance::matrix(&self.matrix())
    }

    pub fn trajectory(&self) -> PyResult<Trajectory> {
        Trajectory::new(self.rows()).map_err(refusal)
    }
}

pub type Array<'py> = Bound<'py, PyArrayDyn<f64>>;

pub fn array<'py>(py: Python<'py>, values: Vec<f64>, shape: &[usize]) -> PyResult<Array<'py>> {
    PyArray1::from_vec(py, values).reshape(shape)
}

pub fn means<'py>(py: Python<'py>, trajectory: &Trajectory) -> PyResult<Array<'py>> {
    let mut values = Vec::with_capacity(trajectory.steps() * trajectory.state_size());
    trajectory.means().for_each(|mean| values.extend_from_slice(mean));
    array(py, values, &[trajectory.steps(), trajectory.state_size()])
}
