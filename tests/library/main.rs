//! The library through its public interface, against independent calculations.

#[path = "../../examples/experiments/constants.rs"]
#[expect(dead_code, reason = "the benchmark has further models")]
mod constant_logs;
mod constants;
mod continuous;
mod damped;
mod dense;
mod densities;
mod equivalence;
mod errors;
mod exact;
#[path = "../../examples/experiments/fits.rs"]
mod fits;
mod fitting;
mod formulas;
mod grid;
mod hard_problems;
mod inertial;
mod interrupts;
mod invariance;
mod iteration;
mod lanes;
mod limits;
mod linearity;
mod models;
mod openings;
mod oracle;
mod ordinary_logs;
mod posterior;
mod random;
mod readme;
mod real_edges;
mod rotations;
#[path = "../../examples/experiments/setups.rs"]
mod setups;
mod singular;
mod stacks;
mod starts;
mod switching;
#[path = "../../examples/textbook/problems/mod.rs"]
mod textbook;
mod turn;
mod undetermined;
mod warnings;

use retrodict::{Backend, Solution};

const BACKENDS: [Backend; 4] = [Backend::Cholesky, Backend::Sparse, Backend::Qr, Backend::Rts];

/// The largest difference in means, in standard deviations, or in any covariance, relative to them.
fn distance(a: &Solution, b: &Solution) -> f64 {
    let (n, mut worst) = (a.trajectory().state_size(), 0.0_f64);
    for k in 0..a.trajectory().steps() {
        for i in 0..n {
            let deviation = a.std(k, i).unwrap();
            worst = worst.max((a.mean(k)[i] - b.mean(k)[i]).abs() / deviation);
            for j in 0..n {
                let difference = a.covariance(k).unwrap()[(i, j)] - b.covariance(k).unwrap()[(i, j)];
                worst = worst.max(difference.abs() / (deviation * a.std(k, j).unwrap()));
                if let (Some(ours), Some(theirs)) = (a.lag_one_covariance(k), b.lag_one_covariance(k)) {
                    worst = worst.max((ours[(i, j)] - theirs[(i, j)]).abs() / (deviation * a.std(k + 1, j).unwrap()));
                }
            }
        }
    }
    worst
}
