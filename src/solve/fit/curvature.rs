//! The observed information, by differences of the gradient, and the covariance that follows from it.
//!
//! The differences go along directions that the average information makes independent, so a narrow ridge is measured as
//! well as any other direction. Each involves only the parameters before it, which halves the slopes that are needed.

use nalgebra::{DMatrix, DVector};

use super::Deviance;
use super::scoring::{Quadratic, gradient};
use super::surface::{Station, Surface};

/// The length of a difference in standard deviations, and its most in any logarithm.
const STRIDE: f64 = 0.1;
const LONGEST: f64 = 0.05;
/// The two informations on a level differ by about its relative standard deviation, which is of no account below this.
const WELL_FIXED: f64 = 0.1;
/// Below this information on its logarithm, a parameter has no effect, and says nothing of the others.
const IDLE: f64 = 0.02;
/// A parameter that keeps less than this share of its information, given those before it, is confounded with them.
const CONFOUNDED: f64 = 1e-7;
/// So is a direction that turns out to have less than this share of the average information.
const FLAT: f64 = 1e-3;

/// In the coordinates of a [`Quadratic`].
pub(super) struct Uncertainty {
    /// Of the covariance, with a column for each direction that the data fix.
    pub root: DMatrix<f64>,
    /// Whether each parameter is free to move in some other direction.
    pub is_flat: Vec<bool>,
    /// Whether the deviance rises in every direction that was measured.
    pub is_bowl: bool,
    /// Each parameter's standard deviation by the average information.
    pub expected: Vec<f64>,
}

impl Uncertainty {
    pub fn std(&self, i: usize) -> f64 {
        if self.is_flat[i] { f64::INFINITY } else { self.root.row(i).norm() }
    }

    /// Marks the parameters that have a share in `direction`.
    fn note_flat(&mut self, direction: &DVector<f64>, information: &DMatrix<f64>) {
        let shares = direction.zip_map(&information.diagonal(), |entry, own| entry.abs() * own.sqrt());
        self.is_flat.iter_mut().zip(&shares).for_each(|(is_flat, share)| *is_flat |= *share > 0.1 * shares.max());
    }
}

/// Gives `model`, which has the average information at `station`, the observed one instead. If the climb has
/// borne the former out, it stands for the levels that are fixed well.
pub(super) fn measure(
    surface: &mut Surface<'_>,
    station: &Station,
    model: &mut Quadratic,
    is_borne_out: bool,
) -> Option<Uncertainty> {
    let (count, information) = (station.offsets.len(), model.curvature.clone());
    let mut found = Uncertainty {
        root: DMatrix::zeros(count, 0),
        is_flat: vec![false; count],
        is_bowl: true,
        expected: Vec::new(),
    };
    let (mut measured, mut directions, mut at_bounds) = (Vec::new(), Vec::<DVector<f64>>::new(), Vec::new());
    let mut order = Vec::from_iter(0..count);
    order.sort_by(|&a, &b| {
        let key = |i: usize| if surface.roles[i].is_level() { information[(i, i)] } else { -1.0 };
        key(b).total_cmp(&key(a))
    });
    for (i, parameter) in order.into_iter().map(|i| (i, surface.free[i])) {
        let (own, unit) = (information[(i, i)], DVector::from_fn(count, |j, _| f64::from(i == j)));
        let direction =
            directions.iter().fold(unit.clone(), |sum, other| &sum - other * other.dot(&(&information * &sum)));
        let left = direction.dot(&(&information * &direction));
        if own <= if parameter.is_positive { IDLE } else { 0.0 } {
            found.is_flat[i] = true;
        } else if parameter.is_at_bound(station.offsets[i]) {
            at_bounds.push(unit / own.sqrt());
        } else if left <= CONFOUNDED * own {
            found.note_flat(&direction, &information);
        } else {
            measured.push(i);
            directions.push(direction / left.sqrt());
        }
    }
    found.expected = (0..count).map(|i| directions.iter().map(|own| own[i] * own[i]).sum::<f64>().sqrt()).collect();
    let mut whitened = DMatrix::identity(measured.len(), measured.len());
    let is_known = |&(at, direction): &(usize, &DVector<f64>)| {
        is_borne_out
            && surface.roles[measured[at]].is_level()
            && !station.moves_mean(measured[at])
            && direction.amax() < WELL_FIXED
    };
    for (at, direction) in Vec::from_iter(directions.iter().enumerate().skip_while(is_known)) {
        let change = gradient_change(surface, (station, model), direction, &measured[..=at])?;
        for (before, other) in directions[..=at].iter().enumerate() {
            (whitened[(at, before)], whitened[(before, at)]) = (other.dot(&change), other.dot(&change));
        }
    }
    let mut columns = at_bounds;
    if !measured.is_empty() {
        let (basis, eigen) = (DMatrix::from_columns(&directions), whitened.symmetric_eigen());
        for (vector, &value) in eigen.eigenvectors.column_iter().zip(&eigen.eigenvalues) {
            let direction = &basis * vector;
            let pull = &information * &direction;
            model.curvature.ger(value.abs().max(FLAT) - 1.0, &pull, &pull, 1.0);
            found.is_bowl &= value > -0.1;
            match value > FLAT {
                true => columns.push(direction / value.sqrt()),
                false => found.note_flat(&direction, &information),
            }
        }
    }
    Some(Uncertainty { root: DMatrix::from_fn(count, columns.len(), |i, j| columns[j][i]), ..found })
}

/// The curvature times `direction`, in the rows of the parameters `wanted`.
fn gradient_change(
    surface: &mut Surface<'_>,
    (station, model): (&Station, &Quadratic),
    direction: &DVector<f64>,
    wanted: &[usize],
) -> Option<DVector<f64>> {
    let mut stride = STRIDE;
    for &i in wanted {
        let (parameter, size) = (surface.free[i], direction[i].abs());
        stride =
            if parameter.is_positive { stride.min(LONGEST / size) } else { stride.max(parameter.resolution / size) };
    }
    let nudges = Vec::from_iter(wanted.iter().map(|&i| station.nudges[i]));
    [stride, -stride, 0.1 * stride].into_iter().find_map(|stride| {
        let moved = |(i, offset): (usize, &f64)| offset + stride * direction[i] / surface.roles[i].power;
        let offsets = Vec::from_iter(station.offsets.iter().enumerate().map(moved));
        let mut allowed = offsets.clone();
        surface.clamp(&mut allowed);
        let there = (allowed == offsets).then(|| surface.glance(station, &offsets, &nudges))??;
        let mut change = DVector::zeros(direction.len());
        for (&i, slope) in wanted.iter().zip(&gradient(surface, &there, Deviance::total)) {
            // The slope there is by a share of the level there.
            let slope = if surface.roles[i].is_level() { slope * (-stride * direction[i]).exp() } else { *slope };
            change[i] = (slope - model.gradient[i]) / stride;
        }
        change.iter().all(|entry| entry.is_finite()).then_some(change)
    })
}
