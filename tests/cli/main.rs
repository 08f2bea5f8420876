//! End-to-end tests, which run the `retrodict` binary.

mod errors;
mod file_forms;
mod geography;
mod models;
mod outputs;
mod real_logs;
mod smoothing;
mod support;
