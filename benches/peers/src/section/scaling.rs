//! Time per step against track length, for each back end and for Ceres.

use std::path::Path;

use anyhow::{Context, Result};
use retrodict::Backend;

use crate::problems::turn::{self, TurnLog};
use crate::race::Effort;
use crate::table::{self, grouped, per_step};
use crate::{machine, ours, peer, plot};

const NAMES: [&str; 5] = ["retrodict, Cholesky", "retrodict, QR", "retrodict, sparse", "retrodict, RTS", "Ceres"];

pub fn run(effort: Effort, path: &Path) -> Result<()> {
    table::begin("Scaling", "One iteration on the turn problem.", &[&["K"], &NAMES[..]].concat());
    let longest = if effort == Effort::Quick { 10_000 } else { 1_000_000 };
    let mut rows = Vec::new();
    for steps in [100, 1_000, 10_000, 100_000, 1_000_000].into_iter().filter(|&steps| steps <= longest) {
        let (log, start) = (TurnLog::simulate(steps, 1), turn::start(steps)?);
        let problem = log.problem()?;
        let on = |backend| ours::iteration(&ours::ieks(backend, &start), &problem);
        let runs = effort.race([
            &mut || on(Backend::Cholesky),
            &mut || on(Backend::Qr),
            &mut || on(Backend::Sparse),
            &mut || on(Backend::Rts),
            &mut || peer::ceres::iteration(&log, &start),
        ])?;
        for (run, name) in runs.iter().zip(NAMES).skip(1) {
            run.check_against(&runs[0]).with_context(|| format!("{name} at K = {steps}"))?;
        }
        let times = runs.map(|run| per_step(run.seconds, steps));
        table::row(&[&[grouped(steps)], &times.map(|time| format!("{time:.0}"))[..]].concat());
        rows.push((steps, times));
    }
    plot::draw(path, &machine::cpu_model()?, NAMES, &rows).with_context(|| format!("cannot draw {}", path.display()))
}
