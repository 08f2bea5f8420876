//! Smooths an IMU log with position fixes, and scores the result against fixes that were withheld.
//!
//! `cargo run --release --example inertial -- FOLDER`, where the folder has `inertial/drive` and `inertial/handheld`.

mod logs;

use std::time::Instant;

use logs::inertial::Run;
use retrodict::prelude::*;

/// The result, and the least of a few times in milliseconds.
fn timed<T>(mut work: impl FnMut() -> retrodict::Result<T>) -> retrodict::Result<(T, f64)> {
    let mut once = || {
        let began = Instant::now();
        work().map(|result| (result, 1e3 * began.elapsed().as_secs_f64()))
    };
    (0..4).try_fold(once()?, |best, _| once().map(|(result, time)| (result, time.min(best.1))))
}

fn main() -> logs::Fallible<()> {
    let folder = logs::folder()?;
    println!("| log | solve | RMSE in the outages | iterations | ms |\n|---|---|---:|---:|---:|");
    for name in ["drive", "handheld"] {
        let run = Run::read(&folder, name)?;
        let report = |solve: &str, smoother: &Smoother| -> retrodict::Result<()> {
            let ((problem, solution), time) = timed(|| {
                let problem = run.problem(run.motion())?;
                smoother.smooth(&problem).map(|solution| (problem, solution))
            })?;
            let (error, iterations) = (run.outage_error(&problem, &solution), solution.history().len());
            println!("| {name} | {solve} | {error:.3} m | {iterations} | {time:.1} |");
            solution.warnings().iter().for_each(|warning| eprintln!("{name}: {warning}"));
            Ok(())
        };
        report("default", &Smoother::new().parallel(false))?;
        // The start that GTSAM gets in `benches/peers/gtsam_inertial.py`.
        let start = Start::Given(run.rough_start()?);
        report(
            "from a given start",
            &Smoother::new().parallel(false).method(Method::LsIeks).start(start).tolerance(0.01),
        )?;
        for shift in [-0.2, 0.2] {
            let began = Instant::now();
            let fit = Smoother::new()
                .fit_offset(-1.0..=1.0, |offset| run.problem(run.motion().with_clock_offset(shift + offset)))?;
            eprintln!(
                "{name}: stamps moved by {shift} s give {:.4} ± {:.4} s in {:.2?}",
                fit.offset,
                fit.std,
                began.elapsed()
            );
        }
    }
    Ok(())
}
