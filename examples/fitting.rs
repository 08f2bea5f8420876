//! Measures noise fitting: what it recovers, how well the error bars then cover, and what it costs.
//!
//! `cargo run --release --example fitting -- [STEPS] [FIRST_SEED]`
//!
//! Each row has eight logs, fitted from levels that are each too large or too small by the factor that it names.

#[path = "textbook/clock.rs"]
mod clock;
#[path = "experiments/fits.rs"]
mod fits;

use std::error::Error;

use fits::{Kind, Log};
use retrodict::prelude::*;

const TRIALS: u32 = 8;

fn main() -> Result<(), Box<dyn Error>> {
    let argument = |position| std::env::args().nth(position);
    let steps = argument(1).map_or(Ok(5000), |text| text.parse())?;
    let first_seed: u64 = argument(2).map_or(Ok(1000), |text| text.parse())?;
    println!(
        "| model | loss | wild | off by | worst error in std | coverage | evaluations | plain solves, mean | most |"
    );
    println!("|---|---|---:|---:|---:|---:|---:|---:|---:|");
    let (smoother, mean) =
        (Smoother::new().parallel(false), |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64);
    let squared = [3.0, 100.0].map(|factor| ("squared", Loss::Squared, 0.0, factor));
    let robust = [("Huber", Loss::HUBER), ("Cauchy", Loss::CAUCHY)]
        .map(|(name, loss)| [0.0, 0.05].map(|wild| (name, loss, wild, 100.0)));
    let settings = [squared, robust[0], robust[1]].concat();
    for (kind, &(name, loss, wild, factor)) in
        Kind::ALL.into_iter().flat_map(|kind| settings.iter().map(move |own| (kind, own)))
    {
        let (mut error, mut coverages, mut evaluations, mut costs) = (0.0_f64, Vec::new(), Vec::new(), Vec::new());
        for trial in 0..TRIALS {
            let log = Log::draw(kind, steps, wild, first_seed + u64::from(trial))?;
            let (fit, fitting) = clock::timed(|| {
                smoother.fit_noise(&log.off_by(factor, 37 * trial), |levels| log.problem(levels, loss))
            });
            let fit = fit?;
            let (solution, solving) = clock::timed(|| smoother.smooth(&log.problem(&fit.parameters, loss)?));
            error = error.max(log.error_in_std(&fit.parameters));
            coverages.push(log.coverage(&solution?));
            evaluations.push(fit.evaluations as f64);
            costs.push(fitting / solving);
        }
        println!(
            "| {kind:?} | {name} | {:.0}% | {factor} | {:.1}% | {:.1}% | {:.0} | {:.0} | {:.0} |",
            100.0 * wild,
            100.0 * error,
            100.0 * mean(&coverages),
            mean(&evaluations),
            mean(&costs),
            costs.iter().copied().fold(0.0, f64::max),
        );
    }
    Ok(())
}
