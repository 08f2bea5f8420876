//! The two-filter smoother: at each step, what came before combined with what comes after.
//!
//! No error passes from one step's result to the next, so it holds where the chain does not. It is several times slower.

use std::ops::Range;

use super::belief::Crossing;
use super::{Belief, Messages};
use crate::backend::chain::Chain;
use crate::backend::{Breakdown, Sweep, System};
use crate::linearize::{Chunk, Linearized, Tally};

/// Carries `belief` through `steps`. At each, `visit` gets the belief before that step's rows and a chunk that holds
/// them, and has to observe them. Returns the last belief.
pub(crate) fn filter(
    model: &Linearized<'_>,
    steps: Range<usize>,
    mut belief: Belief,
    mut visit: impl FnMut(usize, &Chunk, &mut Belief),
) -> Result<Belief, Breakdown> {
    let (n, end) = (model.problem().n, steps.end);
    let (mut chunk, mut crossing) = (Chunk::default(), Crossing::new(n));
    for span in Chunk::spans(steps) {
        model.fill(&mut chunk, span.clone());
        for k in span {
            visit(k, &chunk, &mut belief);
            let is_valid = k + 1 == end || belief.cross(chunk.link(n, k), &model.x[k * n..][..n], &mut crossing);
            if !is_valid || !belief.mean().iter().all(|entry| entry.is_finite()) {
                return Err(Breakdown(k));
            }
        }
    }
    Ok(belief)
}

/// Gives `take` each step's posterior, `with_lag` jointly with that of the step before.
fn smooth(system: System<'_>, with_lag: bool, mut take: impl FnMut(usize, &Belief)) -> Result<Sweep, Breakdown> {
    let ((model, damping), messages) = (system, Messages::of(system)?);
    let (n, mut tally, mut open) = (model.problem().n, Tally::default(), None);
    let last = filter(model, 0..model.steps(), Belief::before(model), |k, chunk, belief| {
        if k == chunk.rows.start {
            tally += chunk.tally();
        }
        belief.observe_all(chunk.rows_of(n, k).chain(damping.iter().flat_map(|damping| damping.rows(n, k))));
        let posterior = belief.combined(messages.after(k));
        open = open.or((!posterior.is_proper()).then_some(k));
        take(k, &posterior);
        if with_lag {
            belief.remember();
        }
    })?;
    let log_determinant = last.volume.ln() - if model.weights.is_singular { 0.0 } else { last.noise_volume.ln() };
    let sweep =
        Sweep { tally, decrement: 0.0, minimum: 0.5 * last.squares, log_determinant, redundant: last.redundant };
    open.map_or(Ok(sweep), |step| Err(Breakdown(step)))
}

/// Under regular noise, the log-determinant of each step's covariance given the next.
pub(in crate::backend) fn log_volumes(model: &Linearized<'_>) -> Result<Vec<f64>, Breakdown> {
    let (n, mut totals) = (model.problem().n, Vec::new());
    // Each total is minus the sum of those of the steps so far. A predicted belief's columns are a unit triangle.
    let spent = |belief: &Belief| belief.volume.ln() - belief.noise_volume.ln();
    let last = filter(model, 0..model.steps(), Belief::before(model), |k, chunk, belief| {
        let own = belief.columns().filter(|_| belief.is_proper()).map(|(_, variance)| variance.ln());
        totals.push(spent(belief) + own.sum::<f64>());
        belief.observe_all(chunk.rows_of(n, k));
    })?;
    totals.push(spent(&last));
    Ok(totals.windows(2).map(|pair| pair[0] - pair[1]).collect())
}

/// The sweep still lacks its [length](super::measure).
pub(super) fn find_step(system: System<'_>, step: &mut [f64]) -> Result<Sweep, Breakdown> {
    let n = system.0.problem().n;
    smooth(system, false, |k, posterior| step[k * n..][..n].copy_from_slice(posterior.mean()))
}

pub(super) fn marginalize(system: System<'_>, chain: &mut Chain) -> Result<(), Breakdown> {
    let (n, area) = (chain.n, chain.n * chain.n);
    smooth(system, true, |k, posterior| {
        for (at, (column, row)) in (0..area).map(|at| (at, (at / n, at % n))) {
            chain.blocks[k * area + at] = posterior.covariance(row, column);
            if k > 0 {
                chain.couplings[(k - 1) * area + at] = posterior.covariance(n + row, column);
            }
        }
    })?;
    chain.blocks.iter().position(|entry| !entry.is_finite()).map_or(Ok(()), |at| Err(Breakdown(at / area)))
}
