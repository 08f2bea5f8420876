//! The linear solve, against LAPACK's banded Cholesky.

use anyhow::Result;
use retrodict::{Backend, Trajectory};

use crate::ours;
use crate::peer::lapack::{self, BandedSystem};
use crate::problems::linear::{LinearLog, Sampling};
use crate::race::Effort;
use crate::table::{self, Target, grouped};

pub fn run(effort: Effort) -> Result<()> {
    let note = format!(
        "LAPACK's time is `dpbtrf` and `dpbtrs` on JᵀJ, already assembled, in the faster band layout. retrodict fuses \
         linearisation, assembly, factorisation and substitution, so its time is a whole iteration. The model is \
         linear, with dense blocks. {}.",
        lapack::description()
    );
    table::begin_ratios("LAPACK", &note, ["LAPACK", "retrodict"]);
    for (n, steps, speed_up) in
        [(5, 500, 3.0), (5, 100_000, 3.0), (8, 10_000, 3.0), (12, 10_000, 3.0), (16, 10_000, 3.0), (50, 500, 1.0)]
    {
        for sampling in Sampling::BOTH {
            let steps = effort.size(steps);
            let (problem, start) =
                (LinearLog::dense(n, steps, sampling)?.problem, Trajectory::new(vec![vec![0.0; n]; steps])?);
            let (system, smoother) = (BandedSystem::assemble(&problem, &start)?, ours::ieks(Backend::Cholesky, &start));
            let runs = effort.race([&mut || system.solve(), &mut || ours::iteration(&smoother, &problem)])?;
            let case = format!("n = {n}, K = {}, {}", grouped(steps), sampling.name());
            table::compare(&case, steps, runs.each_ref(), Target::AtLeast(speed_up))?;
        }
    }
    Ok(())
}
