//! Finds the directions that neither the prior nor the data determine.
//!
//! Such a direction satisfies every link exactly and is invisible to every row, whatever their
//! weights. So it is enough to carry the prior's free directions through the transitions, and to
//! drop one whenever a row sees them. That usually ends within a few steps.

use crate::kernel::stride;
use crate::linearize::{Chunk, Linearized};

/// A sum this small beside its terms is taken to have cancelled.
const CANCELLED: f64 = 1e-11;

struct Direction {
    /// The free component that is one in this direction and zero in all others.
    component: usize,
    at_start: Vec<f64>,
    /// Where the transitions have taken it, times e to the `log_scale`.
    here: Vec<f64>,
    log_scale: f64,
}

fn dot_or_zero(terms: impl Iterator<Item = f64>) -> f64 {
    let (sum, size) = terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
    if sum.abs() <= CANCELLED * size { 0.0 } else { sum }
}

fn project(row: &[f64], direction: &[f64]) -> f64 {
    dot_or_zero(row.iter().zip(direction).map(|(a, b)| a * b))
}

fn subtract(direction: &mut [f64], factor: f64, other: &[f64]) {
    direction
        .iter_mut()
        .zip(other)
        .for_each(|(entry, other)| *entry = dot_or_zero([*entry, -factor * other].into_iter()));
}

/// Carries `direction` across a link, and returns the factor that kept it within range.
fn advance(transition: &[f64], direction: &mut Vec<f64>) -> f64 {
    *direction = transition.chunks(stride(direction.len())).map(|row| project(row, direction)).collect();
    let size = direction.iter().fold(0.0_f64, |size, entry| size.max(entry.abs()));
    let factor = if size > 1e100 || (size < 1e-100 && size > 0.0) { 1.0 / size } else { 1.0 };
    direction.iter_mut().for_each(|entry| *entry *= factor);
    factor
}

fn directions(model: &Linearized<'_>) -> Vec<Direction> {
    let n = model.problem().n;
    let unit = |component| (0..n).map(|i| f64::from(i == component)).collect::<Vec<_>>();
    let free = model.weights.prior.free().map(|component| Direction {
        component,
        at_start: unit(component),
        here: unit(component),
        log_scale: 0.0,
    });
    let (mut directions, mut chunk): (Vec<_>, _) = (free.collect(), Chunk::default());
    for k in 0..model.steps() {
        if directions.is_empty() {
            break;
        }
        model.fill(&mut chunk, k..k + 1, k..(k + 1).min(model.steps() - 1));
        for row in chunk.rows_at(k).map(|index| chunk.row(stride(n), index)).filter(|row| row.weight != 0.0) {
            let mut seen: Vec<f64> =
                directions.iter().map(|direction| project(row.jacobian, &direction.here)).collect();
            let Some(best) =
                (0..seen.len()).filter(|&i| seen[i] != 0.0).max_by(|&a, &b| seen[a].abs().total_cmp(&seen[b].abs()))
            else {
                continue;
            };
            let (pivot, size) = (directions.remove(best), seen.remove(best));
            for (direction, seen) in directions.iter_mut().zip(seen) {
                subtract(&mut direction.here, seen / size, &pivot.here);
                subtract(
                    &mut direction.at_start,
                    seen / size * (pivot.log_scale - direction.log_scale).min(500.0).exp(),
                    &pivot.at_start,
                );
            }
        }
        for direction in directions.iter_mut().filter(|_| !chunk.links.is_empty()) {
            direction.log_scale += advance(chunk.link(model.weights, n, k).transition, &mut direction.here).ln();
        }
    }
    directions
}

/// Components of the first state which, once held, leave nothing undetermined.
pub(crate) fn components(model: &Linearized<'_>) -> Vec<usize> {
    if model.weights.prior.is_complete() {
        return Vec::new();
    }
    directions(model).into_iter().map(|direction| direction.component).collect()
}

/// For every component at every step, whether it is undetermined.
pub(crate) fn mask(model: &Linearized<'_>) -> Vec<bool> {
    let mut mask = first_order_mask(model);
    // A component may depend on an open one only to second order here, which shows a little way off.
    if !model.problem().has_linear_models() {
        let moved: Vec<f64> =
            model.x.iter().zip(&mask).map(|(x, &open)| if open { x + 1e-3 * (1.0 + x.abs()) } else { *x }).collect();
        mask.iter_mut().zip(first_order_mask(&model.moved_to(&moved))).for_each(|(open, nearby)| *open |= nearby);
    }
    mask
}

fn first_order_mask(model: &Linearized<'_>) -> Vec<bool> {
    let n = model.problem().n;
    let mut directions: Vec<_> = directions(model).into_iter().map(|direction| direction.at_start).collect();
    let mut mask = Vec::with_capacity(model.x.len());
    model.for_chunks(0..model.steps(), |chunk| {
        for k in chunk.rows.clone() {
            mask.extend((0..n).map(|i| directions.iter().any(|direction| direction[i] != 0.0)));
            for direction in directions.iter_mut().filter(|_| chunk.links.contains(&k)) {
                advance(chunk.link(model.weights, n, k).transition, direction);
            }
        }
    });
    mask
}
