//! An iteration on the turn problem, against general least-squares solvers.

use anyhow::Result;
use retrodict::{Backend, Trajectory};

use crate::problems::turn::{self, TurnLog};
use crate::race::{Effort, Run};
use crate::table::{self, Target, grouped};
use crate::{ours, peer};

pub fn ceres(effort: Effort) -> Result<()> {
    let note = "One iteration on the turn problem. Ceres has analytic Jacobians, sparse normal Cholesky with \
                the fastest of its libraries, and a trust region so wide that it takes Gauss–Newton steps.";
    table::begin_ratios("Ceres", note, ["Ceres", "retrodict"]);
    compare(effort, 500, peer::ceres::iteration, Target::AtLeast(5.0))?;
    compare(effort, effort.size(100_000), peer::ceres::iteration, Target::AtLeast(9.0))
}

pub fn factrs(effort: Effort) -> Result<()> {
    let note = "One Gauss–Newton iteration on the turn problem. factrs has analytic Jacobians and sparse Cholesky.";
    table::begin_ratios("factrs", note, ["factrs", "retrodict"]);
    compare(effort, effort.size(100_000), peer::factrs::iteration, Target::AtLeast(20.0))
}

fn compare(effort: Effort, steps: usize, peer: fn(&TurnLog, &Trajectory) -> Result<Run>, target: Target) -> Result<()> {
    let (log, start) = (TurnLog::simulate(steps, 1), turn::start(steps)?);
    let (problem, smoother) = (log.problem()?, ours::ieks(Backend::Cholesky, &start));
    let runs = effort.race([&mut || peer(&log, &start), &mut || ours::iteration(&smoother, &problem)])?;
    table::compare(&format!("K = {}", grouped(steps)), steps, runs.each_ref(), target)
}
