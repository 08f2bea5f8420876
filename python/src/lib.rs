//! The native half of the Python package. `retrodict/*.py` checks shapes and passes contiguous arrays of floats.

#![forbid(unsafe_code)]

mod arrays;
mod callback;
#[path = "../../src/bin/retrodict/command/mod.rs"]
mod command;
mod fitting;
mod models;
mod options;
mod per_step;
mod posterior;
mod problem;
mod program;
mod sensor;
mod solution;
mod solve;
mod table;
mod waiting;

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the command line, and returns its exit status.
#[pyfunction]
fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| command::run(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        fitting::{fit, fit_offset},
        models::{Motion, SensorModel},
        problem::Problem,
        run_command,
        solution::Solution,
        solve::{smooth_many, smooth_stack},
        table::smooth_table,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
