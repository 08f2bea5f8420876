//! Finds the size of a component that no sensor reads, such as a constant in the user's own units.
//!
//! No descent does that, since a constant of the wrong size has no effect, or makes the track fly off.

use rand::RngExt;

use super::inversion::Root;
use super::mixture::{self, Generator};
use super::thresholds::{
    DECADES, FILTER_TOLERANCE, FILTERS, GROWTH, HYPOTHESES, PLAINLY, SAMPLE, SHORT_DESCENT, SUB_STEPS, UNUSUAL,
};
use super::{filtered, is_gross, loosened};
use crate::iterate::{Buffers, Plan, minimize};
use crate::kernel::interrupt::{with_least_tolerance, with_most_sub_steps};
use crate::linearize::{Linearized, Weights};
use crate::problem::{Means, Problem};

/// The first state that best explains the head of the log. Unless the guess does, mixture filters begin at each of the
/// `roots` in turn, with other sizes for whatever is not `read`, until the head fits.
pub(super) fn sized(problem: &Problem, roots: &[Root], read: &[usize]) -> Option<Vec<f64>> {
    let head = problem.stretch(0..problem.ahead(0, GROWTH * SAMPLE), problem.prior.clone());
    let (mut loose, mut buffers) = (loosened(&head).into_owned(), Buffers::default());
    let search = || {
        let mut best = rated(&head, filtered(&Weights::new(&loose)), &mut buffers);
        // Loose noise would be of a size that is yet to be found.
        loose.process_noise.added.clear();
        for (run, root) in roots.iter().cycle().take(FILTERS * roots.len()).enumerate() {
            if best.as_ref().is_some_and(|(cost, _)| !is_gross(*cost, &head)) {
                break;
            }
            let guess = best.as_ref().filter(|_| run > 0);
            let draw = |generator: &mut Generator| {
                let draws = Vec::from_iter((0..head.n).map(|i| {
                    let kept =
                        guess.map(|(_, state)| state[i]).filter(|&own| own != 0.0 && generator.random_bool(UNUSUAL));
                    let size = 10_f64.powf(generator.random_range(-DECADES..DECADES));
                    match (read.iter().position(|&j| j == i), kept) {
                        (Some(at), _) => (root.state[i], root.variance(at)),
                        (_, Some(own)) => (own, own * own / PLAINLY),
                        _ => (if generator.random_bool(UNUSUAL) { 0.0 } else { size }, size * size),
                    }
                }));
                loose.prior.completed(|i| draws[i])
            };
            let count = HYPOTHESES << (1 + run / roots.len()).min(FILTERS / 2);
            let Some(found) = mixture::filter(&Weights::unfactored(&loose), None, (count, run as u64), &draw) else {
                continue;
            };
            best = best.into_iter().chain(rated(&head, found, &mut buffers)).min_by(|a, b| a.0.total_cmp(&b.0));
        }
        best.map(|(_, state)| state)
    };
    with_most_sub_steps(SUB_STEPS, || with_least_tolerance(FILTER_TOLERANCE, search))
}

/// The cost and the first state that `start` leads to. A descent to no purpose is the slowest kind, so a start without
/// promise stays as it is, at the cost that its first step predicts.
fn rated(problem: &Problem, start: Means, buffers: &mut Buffers) -> Option<(f64, Vec<f64>)> {
    let weights = Weights::new(problem);
    let predicted = buffers.sweep(&Linearized::taylor(&weights, start.flat())).ok()?.predicted_cost();
    if is_gross(predicted / PLAINLY, problem) {
        return Some((predicted, start[0].to_vec()));
    }
    let found = minimize(&weights, Plan::rough(SHORT_DESCENT, false), start.into(), buffers, None).ok()?;
    Some((found.cost, found.estimate.means[0].to_vec()))
}
