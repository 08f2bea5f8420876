//! Ceres on the turn problem, through `cpp/ceres_turn.cpp`.

use std::ffi::{CStr, c_char, c_int};

use anyhow::{Result, ensure};
use retrodict::Trajectory;
use retrodict::model::Step;

use crate::problems::iterations::WARM_UP;
use crate::problems::turn::{self, TurnLog};
use crate::race::{ITERATIONS, Run};

const SPARSE_LIBRARIES: [(&str, &CStr); 3] =
    [("SuiteSparse", c"SUITE_SPARSE"), ("CXSparse", c"CX_SPARSE"), ("Eigen", c"EIGEN_SPARSE")];

/// Mirrors `Setup` in the C++.
#[repr(C)]
struct Setup {
    dt: f64,
    stations: [[f64; 2]; 2],
    bearing_std: f64,
    prior_mean: [f64; 5],
    prior_variances: [f64; 5],
    process_noise: [[f64; 5]; 5],
    warm_up: c_int,
    iterations: c_int,
}

unsafe extern "C" {
    fn ceres_has_library(name: *const c_char) -> bool;
    fn ceres_solve_turn(
        setup: &Setup,
        library: *const c_char,
        steps: usize,
        bearings: *const f64,
        states: *mut f64,
    ) -> f64;
}

/// The best iteration, with the fastest sparse library that this build of Ceres has.
pub fn iteration(log: &TurnLog, start: &Trajectory) -> Result<Run> {
    let steps = log.bearings.len();
    ensure!((start.steps(), start.state_size()) == (steps, 5), "the start does not fit the log");
    let setup = Setup {
        dt: turn::DT,
        stations: turn::STATIONS,
        bearing_std: turn::BEARING_STD,
        prior_mean: turn::PRIOR_MEAN,
        prior_variances: turn::PRIOR_VARIANCES,
        process_noise: turn::process_noise(Step::new(0, 0.0, turn::DT)).into(),
        warm_up: WARM_UP as c_int,
        iterations: ITERATIONS as c_int,
    };
    // SAFETY: the name ends in a NUL.
    let available = SPARSE_LIBRARIES.into_iter().filter(|(_, name)| unsafe { ceres_has_library(name.as_ptr()) });
    Run::fastest(available, |library| {
        let (bearings, mut states) = (log.bearings.as_flattened(), Vec::from_iter(start.means().flatten().copied()));
        // SAFETY: there are two bearings and five components for each step, and no pointer outlives the call.
        let seconds =
            unsafe { ceres_solve_turn(&setup, library.as_ptr(), steps, bearings.as_ptr(), states.as_mut_ptr()) };
        Ok(Run::new(seconds, states))
    })
}
