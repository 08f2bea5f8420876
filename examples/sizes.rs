//! A whole linear smooth with covariances, by state size and conditioning, on each back end.
//!
//! `cargo run --release --example sizes` prints the nanoseconds for each step, and how far each is from QR.

#[expect(dead_code, reason = "some of it serves only the comparison with peers")]
#[path = "../benches/problems/linear.rs"]
mod linear;

use std::time::Instant;

use linear::{LinearLog, Sampling};
use retrodict::Workspace;
use retrodict::prelude::*;

const STEPS: usize = 4000;
const BACKENDS: [Backend; 4] = [Backend::Qr, Backend::Cholesky, Backend::Sparse, Backend::Rts];

/// The largest difference in a mean, in standard deviations, or in a standard deviation, relative to it.
fn distance(found: &Solution, expected: &Solution) -> f64 {
    let at = |(k, i): (usize, usize)| {
        let [own, std] = [found, expected].map(|solution| solution.std(k, i).unwrap_or(f64::NAN));
        (found.mean(k)[i] - expected.mean(k)[i]).abs().max((own - std).abs()) / std
    };
    (0..STEPS).flat_map(|k| (0..found.mean(0).len()).map(move |i| (k, i))).map(at).fold(0.0, f64::max)
}

fn row(label: &str, problem: &Problem) -> retrodict::Result<()> {
    let smoother = |backend| Smoother::new().backend(backend).parallel(false);
    let (expected, mut best, mut workspace) =
        (smoother(Backend::Qr).smooth(problem)?, [f64::INFINITY; 4], Workspace::new());
    for at in (0..4).cycle().take(28) {
        let began = Instant::now();
        let solution = smoother(BACKENDS[at]).smooth_in(problem, &mut workspace);
        best[at] = best[at].min(began.elapsed().as_secs_f64());
        solution.into_iter().for_each(|solution| workspace.recycle(solution));
    }
    let cell = |at: usize| match smoother(BACKENDS[at]).smooth(problem) {
        Ok(_) if at == 0 => format!("{:.0}", 1e9 * best[at] / STEPS as f64),
        Ok(found) => format!("{:.0} ({:.0e})", 1e9 * best[at] / STEPS as f64, distance(&found, &expected)),
        Err(_) => "refuses".to_owned(),
    };
    println!("| {label} | {} |", [0, 1, 2, 3].map(cell).join(" | "));
    Ok(())
}

/// Constant velocity in a plane, with unit measurement noise.
fn stiff(noise: f64, prior_std: f64) -> retrodict::Result<Problem> {
    let (motion, times, mut simulator) =
        (ConstantVelocity::new(2, noise), Vec::from_iter((0..STEPS).map(|k| k as f64)), Simulator::new(1));
    let truth = simulator.track(&motion, [0.0, 0.0, 1.0, 0.0], &times)?;
    let sensor = simulator.sensor(Position::new(2), Covariance::std([1.0; 2]), &times, &truth)?;
    Problem::builder(motion).prior([0.0; 4], Covariance::std([prior_std; 4])).sensor(sensor).build()
}

fn main() -> retrodict::Result<()> {
    println!("| problem | QR | banded Cholesky | sparse Cholesky | RTS |\n|---|---:|---:|---:|---:|");
    for size in [2, 4, 5, 6, 8, 12, 16, 32] {
        for sampling in Sampling::BOTH {
            row(&format!("{size} states, {}", sampling.name()), &LinearLog::dense(size, STEPS, sampling)?.problem)?;
        }
    }
    for (noise, prior_std) in [(1e-2, 1.0), (1e-7, 1.0), (1e-12, 1.0), (1e-2, 1e4), (1e-2, 1e8)] {
        row(&format!("noise {noise:e}, prior std {prior_std:e}"), &stiff(noise, prior_std)?)?;
    }
    Ok(())
}
