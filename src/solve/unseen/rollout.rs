//! The directions of the first state that no measurement sees along a track without process noise.

use nalgebra::{DMatrix, DVector};

use crate::kernel::stride;
use crate::linearize::{Chunk, Linearized, Weights};

/// With each component's information scaled to one, a direction with less than this is unseen. It is above
/// the rounding of a long sum, and the squared error of numerical derivatives.
const UNSEEN: f64 = 1e-11;
/// A sum this small beside its terms has cancelled, as far as such a direction is known.
const CANCELLED: f64 = 1e-5;

pub(in crate::solve) struct Unseen {
    /// The track's first state.
    first: Vec<f64>,
    /// A component for each direction. Holding them all leaves none.
    pub held: Vec<usize>,
    /// By columns, each with one at its own held component and zero at the others'.
    directions: DMatrix<f64>,
    /// For each held component, a change that the sensors would see as a unit of the state, if the rest stayed.
    pub resolutions: Vec<f64>,
    /// For each held component, the variance that the prior alone leaves it, which may be infinite.
    pub prior_variances: Vec<f64>,
}

impl Unseen {
    /// Nothing, if every direction is seen.
    pub fn from(weights: &Weights<'_>, first: &[f64]) -> Option<Self> {
        let (problem, n) = (weights.problem, weights.problem.n);
        // A special state, such as one at rest or on an axis, would hide more than the problem does.
        let (mut first, nudge) =
            (first.to_vec(), Vec::from_iter(first.iter().zip(2..).map(|(x, i)| (1.0 + x.abs()) * f64::from(i).sqrt())));
        problem.space.add(&mut first, 1e-4, &nudge);
        let (mut information, mut rows, mut next_check) = (DMatrix::zeros(n, n), 0, n);
        // What the prior fixes exactly is no more open than what is measured.
        let (soft, exact): (Vec<_>, Vec<_>) = prior_rows(weights).into_iter().partition(|row| row.1.is_finite());
        exact.iter().for_each(|(row, _)| information.ger(row.norm_squared().recip(), row, row, 1.0));
        let is_whole = roll(weights, &first, |k, sensitivity, chunk| {
            for row in chunk.measurement_rows(weights, k).map(|index| chunk.row(stride(n), index)) {
                let slope = sensitivity.tr_mul(&DVector::from_column_slice(&row.jacobian[..n]));
                // Rows count alike: a robust weight means nothing on this track, and an exact row would drown the rest.
                let size: f64 = row.jacobian.iter().map(|slope| slope * slope).sum();
                information.ger(if size == 0.0 { 0.0 } else { size.recip() }, &slope, &slope, 1.0);
                rows += 1;
            }
            if rows < next_check {
                return true;
            }
            next_check = 2 * rows;
            null_space(&information).is_some_and(|(null, _)| null.ncols() > 0)
        });
        let (mut directions, scales) =
            is_whole.then(|| null_space(&information))?.filter(|(null, _)| null.ncols() > 0)?;
        let held = reduce(&mut directions);
        directions.apply(|entry| *entry = if entry.abs() < CANCELLED { 0.0 } else { *entry });
        let directions = DMatrix::from_fn(n, held.len(), |i, j| directions[(i, j)] * scales[i] / scales[held[j]]);
        let resolutions = held.iter().map(|&i| scales[i]).collect();
        let prior_variances = prior_variances(&soft, &directions);
        Some(Self { first, held, directions, resolutions, prior_variances })
    }

    /// Whether the prior, too, leaves some direction open.
    pub fn is_unbounded(&self) -> bool {
        self.prior_variances.contains(&f64::INFINITY)
    }

    /// The directions that the prior leaves open.
    pub fn open(&self) -> Vec<usize> {
        (0..self.held.len()).filter(|&j| self.prior_variances[j].is_infinite()).collect()
    }

    /// For every component at every step, whether a direction that the prior leaves open moves it.
    pub fn mask(&self, weights: &Weights<'_>) -> Vec<bool> {
        let (directions, mut mask) = (self.directions.select_columns(&self.open()), Vec::new());
        roll(weights, &self.first, |_, sensitivity, _| {
            let (moved, terms) = (sensitivity * &directions, sensitivity.abs() * directions.abs());
            mask.extend(
                (0..moved.nrows()).map(|i| (0..moved.ncols()).any(|j| moved[(i, j)].abs() > CANCELLED * terms[(i, j)])),
            );
            true
        });
        mask.resize(weights.problem.steps() * weights.problem.n, true);
        mask
    }
}

/// Follows the motion from `first`, and shows each step with the derivative of its state with respect to the
/// first. Returns whether it reached the end, which `visit` can prevent.
fn roll(weights: &Weights<'_>, first: &[f64], mut visit: impl FnMut(usize, &DMatrix<f64>, &Chunk) -> bool) -> bool {
    let (problem, n, mut chunk) = (weights.problem, weights.problem.n, Chunk::default());
    let (mut pair, mut sensitivity) = (first.repeat(2), DMatrix::identity(n, n));
    for k in 0..problem.steps() {
        let links = k..(k + 1).min(problem.steps() - 1);
        if !links.is_empty() {
            let (state, next) = pair.split_at_mut(n);
            problem.motion.predict(problem.step(k), state, next);
        }
        Linearized { first: k, ..Linearized::taylor(weights, &pair) }.fill(&mut chunk, k..k + 1);
        if !visit(k, &sensitivity, &chunk) {
            return false;
        }
        if !links.is_empty() {
            let transition = chunk.link(n, k).transition;
            sensitivity = DMatrix::from_fn(n, n, |i, j| transition[i * stride(n) + j]) * sensitivity;
            pair.copy_within(n.., 0);
        }
    }
    true
}

/// The unseen directions, in units of the scales that come with them. Nothing, if the track has overflowed.
fn null_space(information: &DMatrix<f64>) -> Option<(DMatrix<f64>, DVector<f64>)> {
    let scales = information.diagonal().map(|entry| if entry > 0.0 { entry.sqrt().recip() } else { 1.0 });
    let scaled = information.component_mul(&(&scales * scales.transpose()));
    let eigen = scaled.iter().all(|entry| entry.is_finite()).then(|| scaled.symmetric_eigen())?;
    let unseen = Vec::from_iter((0..scales.len()).filter(|&j| eigen.eigenvalues[j] < UNSEEN));
    Some((eigen.eigenvectors.select_columns(&unseen), scales))
}

/// Gauss–Jordan elimination on the columns. Returns each one's pivot.
fn reduce(directions: &mut DMatrix<f64>) -> Vec<usize> {
    let count = directions.ncols();
    let pivot = |j: usize| {
        let pivot = directions.column(j).iamax();
        let unit = directions.column(j) / directions[(pivot, j)];
        *directions -= &unit * directions.row(pivot).clone_owned();
        directions.set_column(j, &unit);
        pivot
    };
    (0..count).map(pivot).collect()
}

/// The independent equations of the prior, each with its weight.
fn prior_rows(weights: &Weights<'_>) -> Vec<(DVector<f64>, f64)> {
    let (n, mut chunk) = (weights.problem.n, Chunk::default());
    chunk.fill(&Linearized::taylor(weights, &weights.prior.mean.repeat(2)), 0..1, 0..0);
    let rows = chunk.rows_of(n, 0).take(weights.prior.known.len());
    rows.map(|row| (DVector::from_column_slice(&row.jacobian[..n]), row.weight)).collect()
}

/// The variance of each direction's coefficient under the `rows` of a prior alone.
fn prior_variances(rows: &[(DVector<f64>, f64)], directions: &DMatrix<f64>) -> Vec<f64> {
    let (count, mut information) = (directions.ncols(), DMatrix::zeros(directions.ncols(), directions.ncols()));
    for (row, weight) in rows {
        information.ger(*weight, &directions.tr_mul(row), &directions.tr_mul(row), 1.0);
    }
    let scales = information.diagonal().map(|entry| if entry > 0.0 { entry.sqrt().recip() } else { 1.0 });
    let eigen = information.component_mul(&(&scales * scales.transpose())).symmetric_eigen();
    let share = |(entry, &value): (&f64, &f64)| match value > UNSEEN {
        true => entry * entry / value,
        false if entry.abs() > CANCELLED => f64::INFINITY,
        false => 0.0,
    };
    (0..count)
        .map(|j| scales[j].powi(2) * eigen.eigenvectors.row(j).iter().zip(&eigen.eigenvalues).map(share).sum::<f64>())
        .collect()
}
