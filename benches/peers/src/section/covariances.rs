//! What all marginal covariances cost, in iterations.

use anyhow::Result;
use retrodict::Backend;

use crate::ours;
use crate::problems::turn::{self, TurnLog};
use crate::race::Effort;
use crate::table::{self, Target, grouped, per_step};

pub fn run(effort: Effort) -> Result<()> {
    let note = "A one-iteration solve of the turn problem with covariances, less the same without. They are \
                checked against those of the RTS back end.";
    table::begin_ratios("Covariances", note, ["covariances", "iteration"]);
    for steps in [500, effort.size(100_000)] {
        let problem = TurnLog::simulate(steps, 1).problem()?;
        let ieks = ours::ieks(Backend::Cholesky, &turn::start(steps)?);
        // The shorter the two solves, the less noise in their difference.
        let [with, without] = [true, false].map(|wanted| ieks.clone().max_iterations(1).covariances(wanted));
        let [iteration, runs @ ..] = effort.race([
            &mut || ours::iteration(&ieks, &problem),
            &mut || ours::solve(&with, &problem),
            &mut || ours::solve(&without, &problem),
            &mut ours::solves_in_workspace(&with, &problem),
            &mut ours::solves_in_workspace(&without, &problem),
        ])?;
        let reference = ours::solve(&with.backend(Backend::Rts), &problem)?;
        for (memory, [with, without]) in ["fresh", "workspace"].into_iter().zip(runs.as_chunks().0) {
            let times = [with.seconds - without.seconds, iteration.seconds].map(|seconds| per_step(seconds, steps));
            let case = format!("K = {}, {memory}", grouped(steps));
            table::ratio(&case, times, Target::AtMost(0.5), Some(with.check_against(&reference)?));
        }
    }
    Ok(())
}
