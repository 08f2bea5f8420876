//! Peak memory per step. Each solve has a process of its own, because a peak never falls.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use retrodict::{Method, Smoother, Start};

use crate::machine;
use crate::problems::turn::{self, TurnLog};
use crate::race::Effort;
use crate::table::{self, Target, grouped};

/// A solve, and the most bytes that it should take for each step.
struct Case {
    steps: usize,
    method: Method,
    covariances: bool,
    most: f64,
}

const CASES: [Case; 4] = [
    Case { steps: 200_000, method: Method::Ieks, covariances: true, most: 788.0 },
    Case { steps: 200_000, method: Method::LsIpls, covariances: true, most: 926.0 },
    Case { steps: 200_000, method: Method::Ieks, covariances: false, most: 300.0 },
    // Short enough to keep its factor.
    Case { steps: 100_000, method: Method::Ieks, covariances: false, most: 300.0 },
];

pub fn run(effort: Effort) -> Result<()> {
    let note = "The rise in peak resident memory (VmHWM) from building the turn problem and solving it from one \
                given start, on two threads.";
    table::begin("Memory", note, &["case", "bytes per step", "target"]);
    for (place, Case { steps, method, covariances, most }) in CASES.into_iter().enumerate() {
        let child = Command::new(std::env::current_exe()?)
            .args(["--peak-memory-of", &place.to_string()])
            .args((effort == Effort::Quick).then_some("--quick"))
            .stderr(Stdio::inherit())
            .output()?;
        ensure!(child.status.success(), "the solve with {method} ended with {}", child.status);
        let (steps, outputs) = (effort.size(steps), if covariances { "with" } else { "without" });
        let bytes = String::from_utf8(child.stdout)?.trim().parse::<f64>()? / steps as f64;
        let case = format!("K = {}, {method}, {outputs} covariances", grouped(steps));
        table::row(&[case, format!("{bytes:.0}"), Target::AtMost(most).verdict(bytes)]);
    }
    Ok(())
}

/// The child's side: solves, and prints by how many bytes that raised the peak.
pub fn report_own_peak(place: usize, effort: Effort) -> Result<()> {
    let case = CASES.get(place).context("no such case")?;
    let (steps, before) = (effort.size(case.steps), machine::peak_resident_bytes()?);
    let problem = TurnLog::simulate(steps, 1).problem()?;
    Smoother::new()
        .method(case.method)
        .covariances(case.covariances)
        .start(Start::Given(turn::start(steps)?))
        .smooth(&problem)?;
    println!("{}", machine::peak_resident_bytes()? - before);
    Ok(())
}
