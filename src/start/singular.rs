//! Singular noise, as the limit of noise that is small beside the posterior.
//!
//! A variance of zero is raised to a floor. The floors begin loose, where a nonlinear problem is
//! easy, and tighten in stages until they are negligible beside the posterior variances that the
//! last stage found. The error that they leave is of the order of that ratio.

use crate::error::{Error, Result};
use crate::iterate::{Buffers, Estimate, Plan, minimize};
use crate::linearize::{Floors, Linearized, Weights};
use crate::model::MatrixMut;
use crate::problem::Problem;

/// Summed over all steps, a floor aims at this fraction of its component's least posterior variance.
const AIM: f64 = 1e-10;
/// A floor within this factor of its aim is left alone.
const LEEWAY: f64 = 100.0;
/// The most that a floor falls in one stage of a nonlinear problem.
const FALL: f64 = 1e3;
const MOST_STAGES: usize = 12;

/// The floors of the first stage, from whatever scale the problem gives each component.
pub(crate) fn loose_floors(problem: &Problem) -> Floors {
    if !problem.has_singular_noise() {
        return Floors::none(problem);
    }
    let prior = problem.prior.completed(|_| (0.0, f64::INFINITY));
    let floor = |i: usize| {
        let variances =
            [problem.process_noise.largest[i], prior.covariance[i * (problem.n + 1)] / problem.steps() as f64];
        let scale = variances.into_iter().filter(|&variance| variance > 0.0 && variance.is_finite()).reduce(f64::min);
        1e-2 * scale.unwrap_or(1e-4)
    };
    with_sensors(problem, (0..problem.n).map(floor).collect(), |_| &problem.prior.mean)
}

/// An exact measurement's floor is the state's, as seen through the sensor.
fn with_sensors<'a>(problem: &Problem, state: Vec<f64>, x: impl Fn(usize) -> &'a [f64]) -> Floors {
    let mut sums: Vec<Vec<(f64, f64)>> =
        problem.sensors.iter().map(|sensor| vec![(0.0, 0.0); if sensor.singular { sensor.size } else { 0 }]).collect();
    for k in 0..problem.steps() {
        for &slot in problem.slots(k..k + 1).iter().filter(|slot| problem.sensors[slot.sensor as usize].singular) {
            let (sensor, reading) = problem.reading(slot, k);
            let (mut value, mut jacobian) = (vec![0.0; sensor.size], vec![0.0; sensor.size * problem.n]);
            sensor.model.linearize(reading, x(k), &mut value, &mut MatrixMut::from_rows(&mut jacobian, problem.n));
            for (((sum, count), row), value) in
                sums[slot.sensor as usize].iter_mut().zip(jacobian.chunks(problem.n)).zip(value)
            {
                let variance = row.iter().zip(&state).map(|(slope, floor)| slope * slope * floor).sum::<f64>()
                    + rounding_floor(value);
                if variance > 0.0 && variance.is_finite() {
                    (*sum, *count) = (*sum + variance.ln(), *count + 1.0);
                }
            }
        }
    }
    let least = state.iter().copied().fold(f64::INFINITY, f64::min);
    let geometric_mean = |&(sum, count): &(f64, f64)| if count > 0.0 { (sum / count).exp() } else { least };
    Floors { sensors: sums.iter().map(|sums| sums.iter().map(geometric_mean).collect()).collect(), state }
}

/// Finer noise than this would only measure the rounding of `value`.
fn rounding_floor(value: f64) -> f64 {
    (16.0 * f64::EPSILON * value).powi(2)
}

/// Solves with ever tighter floors. Returns the final ones, and the estimate under them.
pub(crate) fn tighten<'a>(
    mut weights: Weights<'a>,
    mut estimate: Estimate,
    buffers: &mut Buffers,
) -> Result<(Weights<'a>, Estimate)> {
    let (problem, n) = (weights.problem, weights.problem.n);
    let (mut loosest, mut first_cost) = (weights.floors.state.clone(), None);
    // While the floors are loose, a wild value bends what should be exact too, so only the last stage decides.
    let mut contradiction = None;
    for stage in 0..MOST_STAGES {
        let outcome = minimize(&weights, Plan { tolerance: 1e-3, ..Plan::rough(30, true) }, estimate, buffers, None)
            .map_err(|error| contradiction.clone().unwrap_or(error))?;
        estimate = outcome.estimate;
        // Constraints that can all hold cost no more when tight; others cost without bound.
        let cost = outcome.sweep.predicted_cost();
        let has_soared = cost > 1e6 * (*first_cost.get_or_insert(cost) + problem.steps() as f64);
        contradiction = (has_soared && rests_on_floors(&weights, &estimate)).then(|| {
            let model = Linearized::taylor(&weights, estimate.means.flat());
            let costs: Vec<f64> = model.map_steps(0..model.steps(), |k, chunk| chunk.cost_at(k)).collect();
            Error::Contradiction { step: (0..costs.len()).max_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0) }
        });
        // A very wide prior gives no scale, but the first stages' posterior does.
        for (i, scale) in loosest.iter_mut().enumerate().filter(|_| stage < 2) {
            *scale = scale.min(estimate.marginals().variances(i).fold(0.0, f64::max));
        }
        let aim = |i: usize| {
            let variance = estimate.marginals().variances(i).fold(f64::INFINITY, f64::min);
            let size = estimate.means.iter().fold(0.0_f64, |size, state| size.max(state[i].abs()));
            // A component that is known exactly has no variance but the floor's, and would fall forever.
            (AIM * variance / problem.steps() as f64).max(rounding_floor(size)).max(1e-24 * loosest[i])
        };
        let aims: Vec<f64> = (0..n).map(aim).collect();
        if aims.iter().zip(&weights.floors.state).all(|(aim, floor)| *floor <= LEEWAY * aim) {
            break;
        }
        let fall = if problem.has_linear_models() { f64::INFINITY } else { FALL };
        let floors = aims.iter().zip(&weights.floors.state).map(|(aim, floor)| aim.max(floor / fall)).collect();
        weights = Weights::new(problem, with_sensors(problem, floors, |k| &estimate.means[k]));
    }
    contradiction.map_or(Ok((weights, estimate)), Err)
}

/// Whether most of the cost comes from what should be exact, and not from a wild value that has some noise.
fn rests_on_floors(weights: &Weights<'_>, estimate: &Estimate) -> bool {
    let (problem, mut floors) = (weights.problem, weights.floors.clone());
    floors.state.iter_mut().chain(floors.sensors.iter_mut().flatten()).for_each(|floor| *floor *= 10.0);
    let cost = |weights: &Weights<'_>| Linearized::taylor(weights, estimate.means.flat()).cost();
    // The motion and the prior can always be met together.
    problem.sensors.iter().any(|sensor| sensor.singular) && cost(&Weights::new(problem, floors)) < 0.5 * cost(weights)
}
