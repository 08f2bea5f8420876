//! An iteration on the turn problem, against general least-squares solvers.

use anyhow::Result;
use retrodict::{Backend, Method};

use crate::problems::turn::{self, TurnLog};
use crate::race::Effort;
use crate::table::{self, Target, grouped, per_step};
use crate::{machine, ours, peer};

pub fn ceres(effort: Effort) -> Result<()> {
    let note = "One iteration on the turn problem. Ceres has analytic Jacobians, sparse normal Cholesky with \
                the fastest of its libraries, and a trust region so wide that it takes Gauss–Newton steps. \
                The IPLS has a cost function of its own, so it is checked against the IPLS on the RTS back end.";
    table::begin_ratios("Ceres", note, ["Ceres", "retrodict"]);
    let speed_up = if machine::has_avx512() { 15.0 } else { 10.0 };
    for steps in [500, effort.size(100_000)] {
        let (log, start) = (TurnLog::simulate(steps, 1), turn::start(steps)?);
        let (problem, ieks) = (log.problem()?, ours::ieks(Backend::Cholesky, &start));
        let ipls = ieks.clone().method(Method::Ipls);
        let [peer, with_ieks, with_ipls] = effort.race([
            &mut || peer::ceres::iteration(&log, &start),
            &mut || ours::iteration(&ieks, &problem),
            &mut || ours::iteration(&ipls, &problem),
        ])?;
        let case = |method| format!("K = {}, {method}", grouped(steps));
        table::compare(&case("IEKS"), steps, [&peer, &with_ieks], Target::AtLeast(speed_up))?;
        let difference = with_ipls.check_against(&ours::iteration(&ipls.backend(Backend::Rts), &problem)?)?;
        let times = [&peer, &with_ipls].map(|run| per_step(run.seconds, steps));
        table::ratio(&case("IPLS"), times, Target::AtLeast(2.5), Some(difference));
    }
    Ok(())
}

pub fn factrs(effort: Effort) -> Result<()> {
    let note = "One Gauss–Newton iteration on the turn problem. factrs has analytic Jacobians and sparse Cholesky.";
    table::begin_ratios("factrs", note, ["factrs", "retrodict"]);
    let steps = effort.size(100_000);
    let (log, start) = (TurnLog::simulate(steps, 1), turn::start(steps)?);
    let (problem, smoother) = (log.problem()?, ours::ieks(Backend::Cholesky, &start));
    let runs =
        effort.race([&mut || peer::factrs::iteration(&log, &start), &mut || ours::iteration(&smoother, &problem)])?;
    table::compare(&format!("K = {}", grouped(steps)), steps, runs.each_ref(), Target::AtLeast(20.0))
}
