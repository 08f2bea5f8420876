//! Measures how often the error bars of unknown constants cover the truth.
//!
//! `cargo run --release --example constants -- [LOGS] [FIRST_SEED]`

#[path = "textbook/clock.rs"]
mod clock;
#[path = "experiments/constants.rs"]
mod constants;

use std::error::Error;

use constants::Kind;
use rayon::prelude::*;
use retrodict::prelude::*;

fn main() -> Result<(), Box<dyn Error>> {
    let argument = |position| std::env::args().nth(position);
    let logs: u64 = argument(1).map_or(Ok(200), |text| text.parse())?;
    let first_seed: u64 = argument(2).map_or(Ok(1000), |text| text.parse())?;
    println!("| model | steps | constants covered | their mean error in std | track covered | warned of | ms a log |");
    println!("|---|---:|---:|---:|---:|---:|---:|");
    for (kind, steps) in Kind::ALL.into_iter().flat_map(|kind| [300, 5000].map(|steps| (kind, steps))) {
        let trial = |seed: u64| {
            let (truth, problem) = kind.draw(steps, seed)?;
            let (solution, seconds) = clock::timed(|| Smoother::new().parallel(false).smooth(&problem));
            solution.map(|solution| (kind.errors(&truth, &solution), !solution.warnings().is_empty(), seconds))
        };
        let trials = (first_seed..first_seed + logs).into_par_iter().map(trial).collect::<Result<Vec<_>, _>>()?;
        let covered = |errors: &[f64]| {
            100.0 * errors.iter().filter(|error| error.abs() < 1.96).count() as f64 / errors.len() as f64
        };
        let each = |show: &dyn Fn(&[f64]) -> String| {
            let errors = |i: usize| Vec::from_iter(trials.iter().map(|([errors, _], ..)| errors[i]));
            Vec::from_iter((0..kind.constants()[0].len()).map(|i| show(&errors(i)))).join(", ")
        };
        println!(
            "| {kind:?} | {steps} | {} | {} | {:.1}% | {} | {:.0} |",
            each(&|errors| format!("{:.1}%", covered(errors))),
            each(&|errors| format!("{:+.2}", errors.iter().sum::<f64>() / logs as f64)),
            covered(&Vec::from_iter(trials.iter().flat_map(|([_, errors], ..)| errors).copied())),
            trials.iter().filter(|trial| trial.1).count(),
            1e3 * trials.iter().map(|trial| trial.2).sum::<f64>() / logs as f64,
        );
    }
    Ok(())
}
