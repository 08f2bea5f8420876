//! Finds the directions that neither the prior nor the data determine.
//!
//! Such a direction satisfies every link exactly and is invisible to every row, whatever their
//! weights. So it is enough to carry the prior's free directions through the transitions, and to
//! drop one whenever a row sees them. That usually ends within a few steps.

use nalgebra::{DMatrix, DVector};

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
    /// The covariance of the rounding errors in `here`, over that of one rounding. It is kept once a row
    /// has missed this direction only because its terms cancel.
    drift: Option<DMatrix<f64>>,
}

/// Where an unseen direction decays faster than a seen one, its rounding errors outgrow it and would in time
/// be seen. So each row that misses it is used to remove them, as a Kalman filter would.
impl Direction {
    /// What `row` sees of it.
    fn seen_by(&mut self, row: &[f64]) -> f64 {
        let (n, terms) = (self.here.len(), row.iter().zip(&self.here).map(|(a, b)| a * b));
        let (sum, size) = terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
        if self.drift.is_none() && (size == 0.0 || sum.abs() > CANCELLED * size) {
            return sum;
        }
        let rounding =
            || DMatrix::from_diagonal(&DVector::from_iterator(n, self.here.iter().map(|entry| entry * entry)));
        let (drift, row) = (self.drift.get_or_insert_with(rounding), DVector::from_column_slice(&row[..n]));
        let spread = &*drift * &row;
        let variance = spread.dot(&row).max(0.0) + size * size;
        if sum.abs() > CANCELLED * variance.sqrt() {
            return sum;
        }
        if variance > 0.0 && variance.is_finite() {
            self.here.iter_mut().zip(&spread).for_each(|(entry, spread)| *entry -= spread * sum / variance);
            drift.ger(-1.0 / variance, &spread, &spread, 1.0);
        }
        0.0
    }

    fn cross(&mut self, transition: &[f64]) {
        let (n, factor) = (self.here.len(), advance(transition, &mut self.here));
        self.log_scale += factor.ln();
        if let Some(drift) = &mut self.drift {
            let transition = DMatrix::from_fn(n, n, |i, j| factor * transition[i * stride(n) + j]);
            // Any asymmetry would grow as the errors do, and no row would remove it.
            let carried = &transition * &*drift * transition.transpose();
            *drift = (&carried + carried.transpose()) / 2.0;
            self.here.iter().enumerate().for_each(|(i, entry)| drift[(i, i)] += entry * entry);
        }
    }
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
        drift: None,
    });
    let (mut directions, mut chunk): (Vec<_>, _) = (free.collect(), Chunk::default());
    let mut spans = Chunk::spans(0..model.steps());
    for k in 0..model.steps() {
        if directions.is_empty() {
            break;
        }
        if !chunk.rows.contains(&k) {
            model.fill(&mut chunk, spans.next().unwrap_or(k..k + 1));
        }
        for row in chunk.rows_at(k).map(|index| chunk.row(stride(n), index)).filter(|row| row.weight != 0.0) {
            let mut seen: Vec<f64> = directions.iter_mut().map(|direction| direction.seen_by(row.jacobian)).collect();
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
        for direction in directions.iter_mut().filter(|_| chunk.links.contains(&k)) {
            direction.cross(chunk.link(n, k).transition);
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
        mask.iter_mut()
            .zip(first_order_mask(&Linearized { pins: &[], ..model.moved_to(&moved) }))
            .for_each(|(open, nearby)| *open |= nearby);
    }
    mask
}

fn first_order_mask(model: &Linearized<'_>) -> Vec<bool> {
    let n = model.problem().n;
    let found = directions(&Linearized { pins: &[], ..*model });
    // The solve may have pinned a component that is seen here, by a hair. Its weight is still no error bar.
    let missed = model.pins.iter().skip(found.len()).map(|&pin| (0..n).map(|i| f64::from(i == pin)).collect());
    let mut directions: Vec<Vec<f64>> = found.into_iter().map(|direction| direction.at_start).chain(missed).collect();
    let mut mask = Vec::with_capacity(model.x.len());
    model.for_chunks(0..model.steps(), |chunk| {
        for k in chunk.rows.clone() {
            mask.extend((0..n).map(|i| directions.iter().any(|direction| direction[i] != 0.0)));
            for direction in directions.iter_mut().filter(|_| chunk.links.contains(&k)) {
                advance(chunk.link(n, k).transition, direction);
            }
        }
    });
    mask
}
