//! A whole linear smooth with covariances, against adskalman.

use anyhow::Result;
use retrodict::Smoother;

use crate::ours;
use crate::peer::adskalman::Model;
use crate::problems::linear::{LinearLog, Sampling};
use crate::race::Effort;
use crate::table::{self, Target, grouped};

pub fn run(effort: Effort) -> Result<()> {
    let note = "A whole linear smooth with covariances: constant velocity in a plane (n = 4), and a dense model \
                (n = 5). adskalman has fixed-size matrices, the faster of two covariance updates, and fresh memory. \
                Its F and Q are made in advance for every step. Neither time includes describing the problem.";
    table::begin_ratios("adskalman", note, ["adskalman", "retrodict"]);
    for steps in [500, effort.size(100_000)] {
        for sampling in Sampling::BOTH {
            compare::<4>(effort, &LinearLog::constant_velocity(steps, sampling)?)?;
            compare::<5>(effort, &LinearLog::dense(5, steps, sampling)?)?;
        }
    }
    Ok(())
}

fn compare<const N: usize>(effort: Effort, log: &LinearLog) -> Result<()> {
    let (model, problem, steps) = (Model::<N>::new(log), &log.problem, log.problem.steps());
    let default = Smoother::new().parallel(false);
    let [peer, runs @ ..] = effort.race([
        &mut || model.smooth(),
        &mut || ours::solve(&default, problem),
        &mut ours::solves_in_workspace(&default, problem),
    ])?;
    for (run, memory) in runs.iter().zip(["fresh", "workspace"]) {
        let case = format!("n = {N}, K = {}, {}, {memory}", grouped(steps), log.sampling.name());
        table::compare(&case, steps, [&peer, run], Target::AtLeast(3.0))?;
    }
    Ok(())
}
