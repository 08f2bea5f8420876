//! Tests against outside results and real logs, which are not part of this repository.
//!
//! `RETRODICT_DATA=FOLDER cargo test --test reference -- --ignored`

mod constrained;
mod densities;
#[path = "../../benches/problems/formulas.rs"]
mod formulas;
mod inertial;
mod linear;
#[path = "../../examples/logs/mod.rs"]
mod logs;
mod paper;
mod real;
mod stiff;

use std::path::PathBuf;

use nalgebra::DMatrix;
use retrodict::Backend;
use serde_json::Value;

const BACKENDS: [Backend; 5] = [Backend::Auto, Backend::Cholesky, Backend::Sparse, Backend::Qr, Backend::Rts];

fn data(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("RETRODICT_DATA").expect("RETRODICT_DATA must name the reference data folder"))
        .join(path)
}

fn matrix(json: &Value) -> DMatrix<f64> {
    let rows: Vec<Vec<f64>> = serde_json::from_value(json.clone()).unwrap();
    DMatrix::from_fn(rows.len(), rows[0].len(), |i, j| rows[i][j])
}

fn json(path: &str) -> Value {
    serde_json::from_slice(&std::fs::read(data(path)).unwrap()).unwrap()
}

fn read<const N: usize>(path: &str, columns: [&str; N]) -> Vec<[f64; N]> {
    logs::read(&data(path), columns).unwrap()
}
