//! A solution's parts, each copied when it is asked for.

use pyo3::prelude::*;
use retrodict::Rival;
use retrodict::nalgebra::DMatrixView;

use crate::arrays::{Array, array, means};

#[pyclass(frozen)]
pub struct Solution(pub retrodict::Solution);

/// Appends a block by rows.
pub fn append(values: &mut Vec<f64>, block: DMatrixView<'_, f64>, is_symmetric: bool) {
    match is_symmetric {
        true => block.column_iter().for_each(|column| values.extend_from_slice(column.as_slice())),
        false => block.row_iter().for_each(|row| values.extend(row.iter())),
    }
}

#[pymethods]
impl Solution {
    fn mean<'py>(&self, py: Python<'py>) -> PyResult<Array<'py>> {
        means(py, self.0.trajectory())
    }

    fn has_covariances(&self) -> bool {
        self.0.covariance(0).is_some()
    }

    /// Of each step with the one `lag` later, which is zero or one.
    fn covariance<'py>(&self, py: Python<'py>, lag: usize) -> PyResult<Array<'py>> {
        let (count, side) =
            (self.0.trajectory().steps() - lag.min(1), self.0.covariance(0).map_or(0, |block| block.nrows()));
        let (mut values, block) = (Vec::with_capacity(count * side * side), |k| {
            if lag == 0 { self.0.covariance(k) } else { self.0.lag_one_covariance(k) }
        });
        (0..count).filter_map(block).for_each(|block| append(&mut values, block, lag == 0));
        array(py, values, &[count, side, side])
    }

    /// The cost, the stop reason, the method, the back end, and the cost after each iteration.
    fn account(&self) -> (f64, &'static str, &'static str, &'static str, Vec<f64>) {
        let (found, history) = (&self.0, self.0.history().iter().map(|iteration| iteration.cost).collect());
        (found.cost(), found.stop_reason().name(), found.method().name(), found.backend().name(), history)
    }

    fn regimes(&self) -> Option<Vec<usize>> {
        self.0.regimes().map(|regimes| regimes.iter().copied().map(usize::from).collect())
    }

    fn regime_probabilities<'py>(&self, py: Python<'py>) -> PyResult<Option<Array<'py>>> {
        let steps = self.0.trajectory().steps();
        let values = || (0..steps).filter_map(|k| self.0.regime_probabilities(k)).flatten().copied().collect();
        self.0.regime_probabilities(0).map(|first| array(py, values(), &[steps, first.len()])).transpose()
    }

    /// Each one's kind and text.
    fn warnings(&self) -> Vec<(&'static str, String)> {
        self.0.warnings().iter().map(|warning| (warning.kind(), warning.to_string())).collect()
    }

    /// Each one's first step, the end of its steps, its log-odds and its means.
    fn rivals<'py>(&self, py: Python<'py>) -> PyResult<Vec<(usize, usize, f64, Array<'py>)>> {
        let parts =
            |own: &Rival| Ok((own.steps().start, own.steps().end, own.log_odds(), means(py, own.trajectory())?));
        self.0.rivals().iter().map(parts).collect()
    }

    /// A row for each measurement: its sensor, its index, its step, its size and its weight.
    fn residuals<'py>(&self, py: Python<'py>) -> PyResult<Array<'py>> {
        let row = |r: &retrodict::Residual| {
            [r.sensor() as f64, r.index() as f64, r.step() as f64, r.normalized(), r.weight()]
        };
        array(py, self.0.residuals().iter().flat_map(row).collect(), &[self.0.residuals().len(), 5])
    }
}
