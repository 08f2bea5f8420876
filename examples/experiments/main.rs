//! Reruns the paper's two experiments and draws its four figures.
//!
//! `cargo run --release --example experiments -- [FOLDER]`

mod figures;
mod setups;

use std::error::Error;
use std::ops::ControlFlow;
use std::path::PathBuf;

use rayon::prelude::*;
use retrodict::prelude::*;
use setups::{Score, Setup, Trial, mean_and_error};

const SEEDS: std::ops::Range<u64> = 1000..1100;
const ITERATIONS: usize = 10;

/// The estimate after each of ten iterations. A run that ends early keeps its last one.
fn iterates(setup: Setup, method: Method, trial: &Trial) -> retrodict::Result<Vec<Trajectory>> {
    let (smoother, mut estimates) = (setup.paper_smoother(method, &trial.problem)?, Vec::new());
    if setup != Setup::Varying {
        estimates.push(smoother.clone().max_iterations(0).smooth(&trial.problem)?.into_trajectory());
    }
    let result = smoother.smooth_with_callback(&trial.problem, |progress| {
        estimates.push(progress.trajectory());
        ControlFlow::Continue(())
    });
    // Gauss–Newton can diverge until no solver holds the problem; that trial is scored as it stood.
    let last = match (result, estimates.last()) {
        (Ok(solution), _) => solution.into_trajectory(),
        (Err(_), Some(last)) => last.clone(),
        (Err(error), None) => return Err(error),
    };
    estimates.resize(ITERATIONS, last);
    Ok(estimates)
}

/// For each trial, the score after each iteration.
fn scores(setup: Setup, method: Method) -> retrodict::Result<Vec<Vec<Score>>> {
    let of_trial = |seed| {
        let trial = setup.trial(seed)?;
        iterates(setup, method, &trial)?.iter().map(|estimate| trial.score(estimate)).collect()
    };
    SEEDS.into_par_iter().map(of_trial).collect()
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = std::env::args_os().nth(1).map_or_else(|| PathBuf::from("target/figures"), PathBuf::from);
    std::fs::create_dir_all(&folder)?;
    println!("| sensors | method | RMSE | NEES | median NEES | lost |\n|---|---|---:|---:|---:|---:|");
    for (setup, name) in [(Setup::Constant, "constant"), (Setup::Varying, "varying")] {
        let (shown, mut curves, mut tracks) = (setup.trial(SEEDS.start)?, Vec::new(), Vec::new());
        for method in Method::PAPER {
            let scores = scores(setup, method)?;
            let curve = |metric: fn(&Score) -> f64| -> Vec<_> {
                (0..ITERATIONS).map(|i| mean_and_error(scores.iter().map(|trial| metric(&trial[i])))).collect()
            };
            let (rmse, nees) = (curve(|score| score.rmse), curve(|score| score.nees));
            let mut last: Vec<Score> = scores.iter().map(|trial| trial[ITERATIONS - 1]).collect();
            last.sort_by(|a, b| a.nees.total_cmp(&b.nees));
            let ((rmse_mean, rmse_error), (nees_mean, nees_error)) = (rmse[ITERATIONS - 1], nees[ITERATIONS - 1]);
            let (median, lost) = (last[last.len() / 2].nees, last.iter().filter(|score| score.lost).count());
            println!(
                "| {name} | {method} | {rmse_mean:.2} ± {rmse_error:.2} | {nees_mean:.1e} ± {nees_error:.0e} | {median:.1} | {lost} |"
            );
            curves.push((method, [rmse, nees]));
            tracks.extend(iterates(setup, method, &shown)?.pop().map(|estimate| (method, estimate)));
        }
        figures::realisation(&folder.join(format!("{name}-tracks.svg")), name, &shown.truth, &tracks)?;
        figures::metrics(&folder.join(format!("{name}-metrics.svg")), name, &curves)?;
    }
    eprintln!("figures are in {}", folder.display());
    Ok(())
}
