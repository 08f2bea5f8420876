//! A whole linear smooth with covariances, against adskalman.

use anyhow::Result;
use retrodict::{Backend, Smoother};

use crate::ours;
use crate::peer::adskalman::Model;
use crate::problems::linear::LinearLog;
use crate::race::Effort;
use crate::table::{self, Target, grouped};

pub fn run(effort: Effort) -> Result<()> {
    let note = "A whole linear smooth with covariances: constant velocity in a plane (n = 4), and a dense model \
                (n = 5). adskalman has fixed-size matrices, the faster of two covariance updates, and fresh memory. \
                Neither time includes describing the problem.";
    table::begin_ratios("adskalman", note, ["adskalman", "retrodict"]);
    for steps in [500, effort.size(100_000)] {
        compare::<4>(effort, &LinearLog::constant_velocity(steps)?)?;
        compare::<5>(effort, &LinearLog::dense(5, steps)?)?;
    }
    Ok(())
}

fn compare<const N: usize>(effort: Effort, log: &LinearLog) -> Result<()> {
    let (model, problem, steps) = (Model::<N>::new(log), &log.problem, log.problem.steps());
    let default = Smoother::new().parallel(false);
    let rts = default.clone().backend(Backend::Rts);
    let [peer, runs @ ..] = effort.race([
        &mut || model.smooth(),
        &mut || ours::solve(&default, problem),
        &mut ours::solves_in_workspace(&default, problem),
        &mut || ours::solve(&rts, problem),
        &mut ours::solves_in_workspace(&rts, problem),
    ])?;
    let cases = [("default, fresh", 3.0), ("default, workspace", 3.0), ("RTS, fresh", 1.0), ("RTS, workspace", 1.0)];
    for (run, (name, speed_up)) in runs.iter().zip(cases) {
        let case = format!("n = {N}, K = {}, {name}", grouped(steps));
        table::compare(&case, steps, [&peer, run], Target::AtLeast(speed_up))?;
    }
    Ok(())
}
