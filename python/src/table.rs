//! What the command does, on files or on columns.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use numpy::PyArray1;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use retrodict::files::{Column, Job, Listener, Log};

use crate::arrays::{Numbers, refusal};
use crate::options;
use crate::waiting::{Status, wait_for};

#[derive(FromPyObject)]
pub enum Cells {
    Numbers(Numbers),
    Text(Vec<String>),
}

#[derive(FromPyObject)]
pub enum Source {
    File(PathBuf),
    Columns(Vec<(String, Cells)>),
}

impl From<Source> for Log {
    fn from(source: Source) -> Self {
        let column = |cells| match cells {
            Cells::Numbers(numbers) => Column::Numbers(numbers.values),
            Cells::Text(texts) => Column::Text(texts),
        };
        match source {
            Source::File(path) => Self::File(path),
            Source::Columns(columns) => {
                Self::Columns(columns.into_iter().map(|(name, cells)| (name, column(cells))).collect())
            }
        }
    }
}

struct Relay {
    status: Arc<Status>,
    warnings: Mutex<Vec<String>>,
}

impl Listener for Relay {
    fn warn(&self, message: &str) {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).push(format!("warning: {message}"));
    }

    fn progress(&self, task: &'static str, share: Option<f64>, detail: &str) -> ControlFlow<()> {
        self.status.report(share, if detail.is_empty() { task } else { detail })
    }
}

/// The columns; the summary's lines; the errors; the report; and any model that was chosen.
type Table = (Vec<(String, Py<PyAny>)>, Vec<String>, Vec<String>, String, Option<String>);

/// `model` is a file's path or its text. `flags` say whether to fit the noise, and whether to give covariances.
#[pyfunction]
pub fn smooth_table(
    logs: Vec<Source>,
    model: (Option<PathBuf>, Option<String>),
    flags: (bool, bool),
    options: &Bound<'_, PyDict>,
    show: Option<Py<PyAny>>,
) -> PyResult<Table> {
    let (py, job) = (
        options.py(),
        Job::new(logs.into_iter().map(Log::from)).smoother(options::smoother(options)?).fit_noise(flags.0),
    );
    let job = job.covariances(options::wants_covariances(options)?);
    let job = model.1.into_iter().fold(model.0.into_iter().fold(job, Job::model_file), Job::model_text);
    let (columns, outcome, chosen, warnings) = wait_for(py, show, |status| {
        let relay = Arc::new(Relay { status: status.clone(), warnings: Mutex::default() });
        let run = job.listener(relay.clone()).read()?;
        let chosen = run.chosen_model().map(str::to_owned);
        let (columns, outcome) = run.into_columns(flags.1)?;
        let warnings = relay.warnings.lock().unwrap_or_else(PoisonError::into_inner).clone();
        Ok((columns, outcome, chosen, warnings))
    })?
    .map_err(|failure: retrodict::files::Failure| refusal(failure))?;
    let convert = |(name, column)| match column {
        Column::Numbers(numbers) => Ok((name, PyArray1::from_vec(py, numbers).into_any().unbind())),
        Column::Text(texts) => Ok((name, texts.into_py_any(py)?)),
        _ => Err(refusal("a column is of an unknown kind")),
    };
    let mut report = Vec::new();
    outcome.write_report(&mut report)?;
    let columns = columns.into_iter().map(convert).collect::<PyResult<_>>()?;
    Ok((
        columns,
        [warnings, outcome.summary()].concat(),
        outcome.errors(),
        String::from_utf8_lossy(&report).into_owned(),
        chosen,
    ))
}
