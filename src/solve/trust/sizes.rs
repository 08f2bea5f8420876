//! Tests whether residuals are too large: in the whole log, in a stretch of it, or many in a row.

use super::{Residual, Warning};
use crate::problem::{Problem, is_excessive};

/// Measured components in a stretch.
const WINDOW: usize = 50;
/// Under a robust loss, a stretch also has so many measurements, so that the wild are never most of it by chance.
const ROBUST_WINDOW: usize = 20;
/// Wild measurements in a row that chance does not explain, even if one in ten is wild.
const RUN: usize = 8;

pub(super) fn warnings(problem: &Problem, cost: f64, residuals: &[Residual]) -> Vec<Warning> {
    let runs = if problem.has_robust_loss() { rejected_runs(problem, residuals) } else { Vec::new() };
    // A burst of faults that the loss has silenced does no harm beyond itself.
    let is_burst = |step: usize| {
        runs.iter()
            .any(|run| matches!(run, Warning::RejectedRun { steps, is_gradual: false, .. } if steps.contains(&step)))
    };
    let large = whole_log(problem, cost, residuals).or_else(|| worst_stretch(problem, residuals, is_burst));
    large.into_iter().chain(runs).collect()
}

/// Sums over some measurements.
#[derive(Default)]
struct Squares {
    measurements: usize,
    components: usize,
    /// Of those that are not wild.
    tame: f64,
    /// For each wild one, its square and its components.
    wild: Vec<(f64, usize)>,
}

impl Squares {
    fn add(&mut self, residual: &Residual) {
        (self.measurements, self.components) = (self.measurements + 1, self.components + residual.components());
        match residual.is_wild() {
            true => self.wild.push((residual.normalized().powi(2), residual.components())),
            false => self.tame += residual.normalized().powi(2),
        }
    }

    /// A loss is there to silence a few wild measurements, so they count as usual ones. More than one in
    /// `tolerated` speak against the stated noise, and count as the median of them does.
    fn total(&mut self, tolerated: usize) -> f64 {
        let (count, components) = (self.wild.len(), self.wild.iter().map(|wild| wild.1).sum::<usize>());
        if count * tolerated <= self.measurements || count < 3 {
            return self.tame + components as f64;
        }
        self.tame + count as f64 * self.wild.select_nth_unstable_by(count / 2, |a, b| a.0.total_cmp(&b.0)).1.0
    }
}

/// Tests twice the cost against χ².
fn whole_log(problem: &Problem, cost: f64, residuals: &[Residual]) -> Option<Warning> {
    let (freedom, mut squares) = (problem.degrees_of_freedom(), 2.0 * cost);
    if problem.has_robust_loss() {
        let mut measured = Squares::default();
        for residual in residuals {
            squares -= 2.0 * problem.sensors[residual.sensor()].loss.cost_and_weight(residual.normalized().powi(2)).0;
            measured.add(residual);
        }
        squares += measured.total(3);
    }
    is_excessive(squares, freedom, 3.5)
        .then(|| Warning::LargeResiduals { steps: 0..problem.steps(), ratio: squares / freedom })
}

fn worst_stretch(problem: &Problem, residuals: &[Residual], is_burst: impl Fn(usize) -> bool) -> Option<Warning> {
    // The more stretches there are, the larger the worst is by chance.
    let z = (2.0 * (1e3 * (1.0 + (problem.measured / WINDOW) as f64)).ln()).sqrt();
    let least = if problem.has_robust_loss() { ROBUST_WINDOW } else { 0 };
    let (mut worst, mut first, mut squares) = (None, 0, Squares::default());
    for (at, residual) in residuals.iter().enumerate() {
        if !(residual.is_wild() && is_burst(residual.step())) {
            squares.add(residual);
        }
        if (squares.components >= WINDOW && squares.measurements >= least) || at + 1 == residuals.len() {
            let (total, count) = (squares.total(2), squares.components as f64);
            if is_excessive(total, count, z) && worst.as_ref().is_none_or(|(_, worst)| total / count > *worst) {
                worst = Some((residuals[first].step()..residual.step() + 1, total / count));
            }
            (first, squares) = (at + 1, Squares::default());
        }
    }
    worst.map(|(steps, ratio)| Warning::LargeResiduals { steps, ratio })
}

/// Each sensor's longest run of wild measurements. One that is gradual comes before any that is not.
fn rejected_runs(problem: &Problem, residuals: &[Residual]) -> Vec<Warning> {
    let mut by_sensor = vec![Vec::new(); problem.sensors.len()];
    residuals
        .iter()
        .filter(|residual| residual.components() > 0)
        .for_each(|residual| by_sensor[residual.sensor()].push(residual));
    let longest = |(sensor, own): (usize, &Vec<&Residual>)| {
        let runs = own.chunk_by(|a, b| a.is_wild() == b.is_wild()).filter(|run| run.len() >= RUN && run[0].is_wild());
        let (is_gradual, run) =
            runs.map(|run| (is_gradual(run), run)).max_by_key(|(is_gradual, run)| (*is_gradual, run.len()))?;
        let steps = run[0].step()..run[run.len() - 1].step() + 1;
        // A log that is wild throughout has the wrong noise, and no runs.
        (run.len() < own.len()).then_some(Warning::RejectedRun { sensor, steps, count: run.len(), is_gradual })
    };
    by_sensor.iter().enumerate().filter_map(longest).collect()
}

/// Whether the residuals of `run` grow from an edge to one peak, apart from their noise.
fn is_gradual(run: &[&Residual]) -> bool {
    let (sizes, count) = (run.iter().map(|residual| residual.normalized()), run.len());
    let (peak, edge) = (sizes.fold(0.0, f64::max), run[0].normalized().min(run[count - 1].normalized()));
    let variation: f64 = run.windows(2).map(|pair| (pair[1].normalized() - pair[0].normalized()).abs()).sum();
    let typical = (run[0].components() as f64).sqrt();
    (edge < 0.5 * peak || edge < typical + 4.5) && variation < 2.5 * peak + 1.5 * count as f64
}
