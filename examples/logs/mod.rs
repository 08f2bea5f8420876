//! Real logs as problems, shared by the examples and the reference tests.

#![allow(dead_code, reason = "each program uses one log")]

pub mod attitude;
pub mod inertial;
pub mod plaza2;
pub mod woods;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::Instant;

use retrodict::prelude::*;

pub type Fallible<T> = Result<T, Box<dyn Error>>;

/// The named columns of a CSV file, row by row. An empty cell is NaN.
pub fn read<const N: usize>(path: &Path, columns: [&str; N]) -> Fallible<Vec<[f64; N]>> {
    let mut reader = csv::Reader::from_path(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let header = reader.headers()?.clone();
    let mut places = [0; N];
    for (place, name) in places.iter_mut().zip(columns) {
        *place = header
            .iter()
            .position(|cell| cell == name)
            .ok_or_else(|| format!("{} has no column {name}", path.display()))?;
    }
    let mut rows = Vec::new();
    for record in reader.records() {
        let (record, mut row) = (record?, [f64::NAN; N]);
        for (value, place) in row.iter_mut().zip(places).filter(|(_, place)| !record[*place].is_empty()) {
            *value = record[place].parse()?;
        }
        rows.push(row);
    }
    Ok(rows)
}

/// The folder named on the command line.
pub fn folder() -> Fallible<PathBuf> {
    Ok(std::env::args_os().nth(1).ok_or("give the folder that holds the log")?.into())
}

/// Solves, and prints one line about it.
pub fn report(
    label: &str,
    smoother: &Smoother,
    problem: &Problem,
    score: impl Fn(&Solution) -> Fallible<f64>,
) -> Fallible<Solution> {
    let clock = Instant::now();
    let solution = smoother.smooth(problem)?;
    let milliseconds = 1e3 * clock.elapsed().as_secs_f64();
    println!(
        "{label:<28} cost {:.2}, RMSE {:.3} m; {} after {} iterations of {} on {}, {milliseconds:.1} ms",
        solution.cost(),
        score(&solution)?,
        solution.stop_reason(),
        solution.history().len(),
        solution.method(),
        solution.backend(),
    );
    Ok(solution)
}

/// Reports a solve from each kind of start.
pub fn report_starts(problem: &Problem, score: impl Fn(&Solution) -> Fallible<f64>) -> Fallible<()> {
    let single = Smoother::new().method(Method::LsIeks).backend(Backend::Cholesky);
    report("from dead reckoning", &single.clone().start(Start::DeadReckoning), problem, &score)?;
    report("from the first pass", &single.start(Start::FirstPass), problem, &score)?;
    report("default options", &Smoother::new(), problem, &score)?;
    Ok(())
}
