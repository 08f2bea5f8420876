//! A problem with a little noise wherever it had none, which is where a start is looked for.
//!
//! A track can then bend towards its measurements, so that far fewer minima are poor ones, and every track has a cost.
//! The loose noise shapes the start, and never the result.

use std::borrow::Cow;
use std::cell::LazyCell;
use std::sync::Arc;

use super::guess::components_read;
use super::inversion::Inversion;
use super::thresholds::LOOSENESS;
use crate::model::MatrixMut;
use crate::problem::Problem;

pub(crate) fn loosened(problem: &Problem) -> Cow<'_, Problem> {
    if !problem.has_singular_noise() {
        return Cow::Borrowed(problem);
    }
    let mut loose = problem.clone();
    std::mem::take(&mut loose.prior.held).into_iter().for_each(|(i, value)| loose.prior.replace(i, value, 0.0));
    let prior = loose.prior.completed(|_| (0.0, f64::INFINITY));
    // Noise whose direction turns with the state makes a narrow valley that moves at every iteration, so it is filled in.
    let looseness = if problem.process_noise.depends_on_state { 1.0 } else { LOOSENESS };
    let (guess, read) = (&problem.prior.mean, components_read(problem, |_| true));
    let at_guess = LazyCell::new(|| Inversion::new(problem, 0, (0..problem.n).collect()).at(guess.clone()));
    // A guess shows the size of a constant. That of a measured component may be only how far away its origin is,
    // so there the sensors' precision stands in.
    let stand_in = |i: usize| {
        let own = match read[i] {
            true => at_guess.as_ref().map_or(0.0, |root| (root.curvature[(i, i)] * problem.steps() as f64).recip()),
            false => (LOOSENESS * guess[i]).powi(2),
        };
        if own.is_normal() { own } else { LOOSENESS.powi(2) }
    };
    let added = |i: usize| {
        let scales = [problem.process_noise.largest[i], prior.covariance[i * (problem.n + 1)] / problem.steps() as f64];
        let scale = scales.into_iter().filter(|&variance| variance > 0.0 && variance.is_finite()).reduce(f64::min);
        looseness * scale.unwrap_or_else(|| stand_in(i))
    };
    let added = Vec::from_iter((0..problem.n).map(added));
    if std::mem::take(&mut loose.prior.singular) {
        let variances = loose.prior.covariance.iter_mut().step_by(loose.prior.known.len() + 1);
        variances.zip(&loose.prior.known).for_each(|(variance, &i)| *variance += added[i]);
    }
    for number in (0..problem.sensors.len()).filter(|&number| problem.sensors[number].singular) {
        Arc::make_mut(&mut loose.sensors)[number].loosen(&seen_by(problem, number, &added));
    }
    if std::mem::take(&mut loose.process_noise.singular) {
        loose.process_noise.added = added;
    }
    Cow::Owned(loose)
}

/// For each value of a sensor, the typical variance that it sees of a state with these `variances`.
fn seen_by(problem: &Problem, number: usize, variances: &[f64]) -> Vec<f64> {
    let (n, size) = (problem.n, problem.sensors[number].size);
    let (mut logarithms, mut values, mut jacobian) = (vec![(0.0, 0.0); size], vec![0.0; size], vec![0.0; size * n]);
    for k in 0..problem.steps() {
        for &slot in problem.slots(k..k + 1).iter().filter(|slot| slot.sensor as usize == number) {
            let (sensor, reading) = problem.reading(slot, k);
            jacobian.fill(0.0);
            sensor.model.linearize(
                reading,
                &problem.prior.mean,
                &mut values,
                &mut MatrixMut::from_rows(&mut jacobian, n),
            );
            for ((sum, count), row) in logarithms.iter_mut().zip(jacobian.chunks(n)) {
                let seen: f64 = row.iter().zip(variances).map(|(slope, variance)| slope * slope * variance).sum();
                if seen.is_normal() {
                    (*sum, *count) = (*sum + seen.ln(), *count + 1.0);
                }
            }
        }
    }
    let least = variances.iter().copied().fold(f64::INFINITY, f64::min);
    logarithms
        .into_iter()
        .map(|(sum, count): (f64, f64)| if count > 0.0 { (sum / count).exp() } else { least })
        .collect()
}
