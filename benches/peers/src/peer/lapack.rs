//! LAPACK's banded Cholesky, from OpenBLAS.

use std::ffi::{CStr, c_char, c_int};

use anyhow::{Result, ensure};
use retrodict::{Objective, Problem, Trajectory};

use crate::race::{Run, timed};

// Fortran passes the length of each string after all the other arguments.
unsafe extern "C" {
    safe fn openblas_set_num_threads(count: c_int);
    safe fn openblas_get_config() -> *const c_char;
    safe fn openblas_get_corename() -> *const c_char;
    fn dpbtrf_(uplo: &u8, n: &c_int, kd: &c_int, ab: *mut f64, ldab: &c_int, info: &mut c_int, uplo_len: usize);
    fn dpbtrs_(
        uplo: &u8,
        n: &c_int,
        kd: &c_int,
        nrhs: &c_int,
        ab: *const f64,
        ldab: &c_int,
        b: *mut f64,
        ldb: &c_int,
        info: &mut c_int,
        uplo_len: usize,
    );
}

/// Keeps OpenBLAS to one thread, for LAPACK and for Ceres alike.
pub fn use_one_thread() {
    openblas_set_num_threads(1);
}

/// The version of OpenBLAS, the kernel in use, and who chose it.
pub fn description() -> String {
    // SAFETY: OpenBLAS returns static strings that end in a NUL.
    let [config, kernel] =
        [openblas_get_config(), openblas_get_corename()].map(|text| unsafe { CStr::from_ptr(text) }.to_string_lossy());
    let version = config.split(' ').take(2).collect::<Vec<_>>().join(" ");
    let chooser = if std::env::var_os("OPENBLAS_CORETYPE").is_some() { "OPENBLAS_CORETYPE" } else { "itself" };
    format!("{version} uses its {kernel} kernel, chosen by {chooser}")
}

/// The normal equations JᵀJ δ = −Jᵀρ, in both of LAPACK's band layouts.
pub struct BandedSystem {
    /// The number of diagonals on each side of the main one.
    bandwidth: usize,
    lower: Vec<f64>,
    upper: Vec<f64>,
    right_side: Vec<f64>,
    start: Vec<f64>,
}

impl BandedSystem {
    pub fn assemble(problem: &Problem, start: &Trajectory) -> Result<Self> {
        let system = Objective::taylor(problem).at(start)?;
        let right_side: Vec<f64> = system.gradient().iter().map(|entry| -entry).collect();
        let (matrix, start) = (system.normal_matrix(), start.means().flatten().copied().collect());
        let entries = || matrix.iter().filter(|&(&entry, (row, column))| entry != 0.0 && row >= column);
        let bandwidth = entries().map(|(_, (row, column))| row - column).max().unwrap_or(0);
        let mut lower = vec![0.0; (bandwidth + 1) * right_side.len()];
        let mut upper = lower.clone();
        for (&entry, (row, column)) in entries() {
            lower[column * (bandwidth + 1) + (row - column)] = entry;
            upper[row * (bandwidth + 1) + bandwidth - (row - column)] = entry;
        }
        Ok(Self { bandwidth, lower, upper, right_side, start })
    }

    /// Times the factorisation and the substitution alone, in the faster layout.
    pub fn solve(&self) -> Result<Run> {
        let (n, kd) = (c_int::try_from(self.right_side.len())?, c_int::try_from(self.bandwidth)?);
        Run::fastest([("lower", (b'L', &self.lower)), ("upper", (b'U', &self.upper))], |(triangle, band)| {
            let (mut band, mut step, mut info) = (band.clone(), self.right_side.clone(), 0);
            // SAFETY: `band` has kd + 1 entries for each of the n entries of `step`.
            let (seconds, ()) = timed(|| unsafe {
                dpbtrf_(&triangle, &n, &kd, band.as_mut_ptr(), &(kd + 1), &mut info, 1);
                if info == 0 {
                    dpbtrs_(&triangle, &n, &kd, &1, band.as_ptr(), &(kd + 1), step.as_mut_ptr(), &n, &mut info, 1);
                }
            });
            ensure!(info == 0, "LAPACK failed with info = {info}");
            Ok(Run::new(seconds, self.start.iter().zip(step).map(|(start, step)| start + step).collect()))
        })
    }
}
