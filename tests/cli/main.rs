//! End-to-end tests, which run the `retrodict` binary.

mod automatic;
mod bad_rows;
mod densities;
mod errors;
mod file_forms;
mod formats;
mod formulas;
mod geography;
mod inertial;
mod journeys;
mod models;
mod outputs;
mod posterior;
mod real_logs;
mod real_logs_without_a_model;
mod smoothing;
mod stored;
mod support;
mod switching;
mod times;
mod trust;
mod unknowns;
