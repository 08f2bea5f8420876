//! Peak memory per step. Each solve has a process of its own, because a peak never falls.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use retrodict::{Method, Smoother, Start};

use crate::machine;
use crate::problems::turn::{self, TurnLog};
use crate::race::Effort;
use crate::table::{self, Target, grouped};

const STEPS: usize = 200_000;

pub fn run(effort: Effort) -> Result<()> {
    let note = "The rise in peak resident memory (VmHWM) from building the turn problem and solving it from one \
                given start, with covariances and two threads.";
    table::begin("Memory", note, &["case", "bytes per step", "target"]);
    let steps = effort.size(STEPS);
    for method in [Method::Ieks, Method::LsIpls] {
        let child = Command::new(std::env::current_exe()?)
            .args(["--peak-memory-of", method.name()])
            .args((effort == Effort::Quick).then_some("--quick"))
            .stderr(Stdio::inherit())
            .output()?;
        ensure!(child.status.success(), "the solve with {method} ended with {}", child.status);
        let bytes = String::from_utf8(child.stdout)?.trim().parse::<f64>()? / steps as f64;
        let case = format!("K = {}, {method}", grouped(steps));
        table::row(&[case, format!("{bytes:.0}"), Target::AtMost(1000.0).verdict(bytes)]);
    }
    Ok(())
}

/// The child's side: solves, and prints by how many bytes that raised the peak.
pub fn report_own_peak(method: &str, effort: Effort) -> Result<()> {
    let method = Method::PAPER.into_iter().find(|known| known.name() == method).context("no such method")?;
    let (steps, before) = (effort.size(STEPS), machine::peak_resident_bytes()?);
    let problem = TurnLog::simulate(steps, 1).problem()?;
    Smoother::new().method(method).start(Start::Given(turn::start(steps)?)).smooth(&problem)?;
    println!("{}", machine::peak_resident_bytes()? - before);
    Ok(())
}
