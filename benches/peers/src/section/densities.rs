//! Bounds and absolute values against Clarabel, and counts against Gaussian noise.

use anyhow::{Result, ensure};
use retrodict::prelude::*;

use crate::peer::clarabel::Program;
use crate::problems::kinked::Kinked;
use crate::race::{Effort, Run, timed};
use crate::table::{self, Target, grouped, per_step};

const STEPS: usize = 100_000;

/// A whole default call on one thread. Its answer is the least cost.
fn smooth(problem: &Problem, covariances: bool) -> Result<Run> {
    let (seconds, solution) = timed(|| Smoother::new().parallel(false).covariances(covariances).smooth(problem));
    let solution = solution?;
    ensure!(solution.converged(), "it did not converge");
    Ok(Run::new(seconds, vec![solution.cost()]))
}

pub fn clarabel(effort: Effort) -> Result<()> {
    let steps = effort.size(STEPS);
    let note = format!(
        "Whole solves of {} steps, with each solver's defaults. The difference is that of the least costs. Clarabel gives \
         no covariances.",
        grouped(steps)
    );
    table::begin_ratios("Clarabel", &note, ["Clarabel", "retrodict"]);
    for (name, case) in Kinked::all(steps) {
        let (program, problem) = (Program::new(&case), case.problem()?);
        let [peer, means, whole] =
            effort.race([&mut || program.solve(), &mut || smooth(&problem, false), &mut || smooth(&problem, true)])?;
        table::compare(name, steps, [&peer, &means], Target::AtLeast(10.0))?;
        table::compare(&format!("{name}, with covariances"), steps, [&peer, &whole], Target::AtLeast(1.0))?;
    }
    Ok(())
}

/// A level, with a season of so many steps if that is more than one. The mean count is about `mean`.
fn seasonal(period: usize, mean: f64, steps: usize) -> Result<[Problem; 2]> {
    let (mut transition, mut stds) = (nalgebra::DMatrix::zeros(period, period), vec![0.0; period]);
    (transition[(0, 0)], stds[0]) = (0.999, 0.03);
    for i in 1..period {
        (transition[(1, i)], stds[1]) = (-1.0, 0.001);
        transition[(i, i - 1)] = f64::from(i > 1);
    }
    let builder = Problem::builder(LinearMotion::new(&transition, Covariance::std(stds)))
        .prior(vec![0.0; period], Covariance::std(vec![1.0; period]));
    let mut formulas = Formulas::with_states(["level", "season"]);
    let signal = format!("{} + level{}", mean.ln(), if period > 1 { " + season" } else { "" });
    let [signal, rate] = [formulas.parse(&signal)?, formulas.parse(&format!("exp({signal})"))?];
    let sensors = [
        Sensor::poisson(formulas.sensor(&[rate])),
        Sensor::new(formulas.sensor(&[signal]), Covariance::variances([1.0 / mean])),
    ];
    let with = |sensor: &Sensor, values: Vec<Vec<f64>>| {
        builder.clone().sensor(sensor.clone().measurements((0..).map(f64::from).zip(values))).build()
    };
    let simulated = |sensor: &Sensor| -> Result<Problem> {
        let (_, mut values) = Simulator::new(1).problem(&with(sensor, vec![vec![0.0]; steps])?, vec![0.0; period])?;
        Ok(with(sensor, values.remove(0))?)
    };
    Ok([simulated(&sensors[0])?, simulated(&sensors[1])?])
}

pub fn counts(effort: Effort) -> Result<()> {
    let steps = effort.size(STEPS);
    let note = format!("Whole default calls on {} steps, with covariances. Both have the same motion.", grouped(steps));
    table::begin_ratios("Counts", &note, ["Poisson", "Gaussian"]);
    for (period, mean) in [(1, 0.3), (1, 10.0), (12, 0.3), (12, 10.0)] {
        let [poisson, gaussian] = seasonal(period, mean, steps)?;
        let runs = effort.race([&mut || smooth(&poisson, true), &mut || smooth(&gaussian, true)])?;
        let case = format!("n = {period}, counts of about {mean}");
        table::ratio(&case, runs.map(|run| per_step(run.seconds, steps)), Target::AtMost(10.0), None);
    }
    Ok(())
}
