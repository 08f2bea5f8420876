//! Tests against outside results and real logs, which are not part of this repository.
//!
//! `RETRODICT_DATA=FOLDER cargo test --test reference -- --ignored`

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

use retrodict::Backend;

const BACKENDS: [Backend; 5] = [Backend::Auto, Backend::Cholesky, Backend::Sparse, Backend::Qr, Backend::Rts];

fn data(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("RETRODICT_DATA").expect("RETRODICT_DATA must name the reference data folder"))
        .join(path)
}

fn read<const N: usize>(path: &str, columns: [&str; N]) -> Vec<[f64; N]> {
    logs::read(&data(path), columns).unwrap()
}
