//! Which limits count in the posterior, and what they do to the likelihood.
//!
//! Expectation propagation gives the probability of the measurements and of keeping within the limits. A fit of that would
//! favour noise too small to reach them. So, as in a truncated filter, each step's prediction is conditioned on its limits.

use super::Approximation;
use crate::backend::roots::{Belief, filter};
use crate::error::Result;
use crate::kernel::special::{Mass, normal_between};
use crate::kernel::stride;
use crate::linearize::{Cost, Linearized, Row, Site, Slopes};
use crate::problem::{Blocks, Problem, Subject};

/// The sum over the steps of the log-probability that each keeps within its limits, given all before it.
///
/// The filter matches the moments at each limit by itself. The sites' own terms are held in a fit's variants, where this
/// sum would not follow the parameters if it took those.
pub(super) fn log_probability(problem: &Problem, x: &[f64], approximation: &Approximation) -> Result<f64> {
    let (n, mut others, mut sum) = (problem.n, approximation.made_positive(), 0.0);
    let limits =
        Vec::from_iter(others.sites.drain(problem.heavy_tails.len()..problem.heavy_tails.len() + problem.limits.len()));
    let (weights, mut slopes) = (others.weights(problem), vec![0.0; stride(n)]);
    let model = Linearized { sites: &others.sites, ..Linearized::taylor(&weights, x) };
    filter(&model, 0..problem.steps(), Belief::before(&model), |k, chunk, belief| {
        let prior = chunk.measurement_rows(&weights, k).start - chunk.rows_at(k).start;
        belief.observe_all(chunk.rows_of(n, k).take(prior));
        for limit in &limits {
            sum += within(limit, k, belief, &mut slopes).map_or(0.0, |(mass, _)| mass.log);
        }
        // A limit cuts off what the step's measurements have left beyond it.
        belief.observe_all(chunk.rows_of(n, k).skip(prior));
        for limit in &limits {
            if let Some((Mass { mean, variance, .. }, [centre, std])) = within(limit, k, belief, &mut slopes) {
                let (weight, residual) =
                    ((variance.recip() - 1.0) / (std * std), centre + std * mean / (1.0 - variance));
                belief.observe_all([Row { jacobian: &slopes, residual, weight }]);
            }
        }
    })?;
    Ok(sum)
}

/// What a limit leaves of `belief`, in standard deviations, with the mean and the standard deviation of the number that it is
/// about. There is none if it leaves all. It writes that number's `slopes`.
fn within(limit: &Site, k: usize, belief: &Belief, slopes: &mut [f64]) -> Option<(Mass, [f64; 2])> {
    let (Cost::Within(range), n) = (limit.cost, belief.mean().len()) else { return None };
    match &limit.slopes {
        Slopes::Step(all) | Slopes::Link(all) => slopes[..n].copy_from_slice(&all[k * n..][..n]),
        Slopes::Unit(i) => (0..n).for_each(|j| slopes[j] = f64::from(j == *i)),
    }
    let seen = belief.seen_through(&slopes[..n]);
    let (mean, std) = (seen.mean()[0], seen.covariance(0, 0).sqrt());
    let [low, high] = range.map(|end| (end - limit.values[k] - mean) / std);
    let mass = normal_between(low, high);
    ((mass.log + std).is_finite() && mass.variance < 1.0 - 1e-12 && !seen.is_open(0)).then_some((mass, [mean, std]))
}

/// A nonlinear motion without noise often keeps a state within its limits by itself, as a decay keeps one positive. Its
/// linearisation does not, and the limits would seem to tell something. So after the first step they count only where the
/// mean without them, which is `step` away, is plainly outside.
pub(super) fn drop_implied(problem: &Problem, sites: &mut [Site], step: &[f64], band: [Blocks<&[f64]>; 2]) {
    for (limit, site) in problem.limits.iter().zip(&mut sites[problem.heavy_tails.len()..]) {
        let reads = match &limit.subject {
            Subject::Component(i) => std::slice::from_ref(i),
            Subject::Function { reads, .. } => reads,
        };
        if !problem.motion.is_linear() && reads.iter().all(|&i| problem.process_noise.largest[i] == 0.0) {
            let stds = Vec::from_iter((0..problem.steps()).map(|k| site.slopes.variance(k, band).sqrt()));
            let least = 1e-6 * stds.iter().copied().fold(0.0, f64::max);
            for (k, std) in stds.into_iter().enumerate().skip(1) {
                let mean = site.values[k] + site.slopes.along(problem.n, k, step);
                if (limit.range[0] - mean).max(mean - limit.range[1]) < least.max(0.5 * std) {
                    site.values[k] = f64::NAN;
                }
            }
        }
    }
}
