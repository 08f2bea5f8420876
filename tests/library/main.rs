//! The library through its public interface, against independent calculations.

mod dense;
mod equivalence;
mod errors;
mod exact;
mod fitting;
mod hard_problems;
mod invariance;
mod iteration;
mod models;
mod random;
mod readme;
#[path = "../../examples/experiments/setups.rs"]
mod setups;
mod starts;
mod turn;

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
