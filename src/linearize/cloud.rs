//! The sigma points of a frame.

use nalgebra::DMatrix;

use super::inputs::{Inputs, Purpose};
use super::{Linearized, MatrixRoot, UnitPoints, rotations};
use crate::kernel::lanes::blocks::{BlockJob, triangle};
use crate::kernel::lanes::decomposition::{Decomposition, SMALLEST_PIVOT};
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, Part, Vector, each_lane, in_lanes};
use crate::model::Space;

#[derive(Default)]
pub(super) struct Cloud {
    /// Row `j` is column `j` of the covariance's root.
    axes: LaneBuffer,
    /// By columns. Of a triangular one, only the lower triangle is written.
    pub inverse_root: LaneBuffer,
    /// The centre and then each pair, about the states and about the anchors.
    pub points: [LaneBuffer; 2],
    least_variances: LaneBuffer,
    scratch: LaneBuffer,
}

impl Cloud {
    /// Takes the roots of the covariances, which are at `places`, and sets out the points.
    pub fn spread(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, places: [usize; LANES], needs_anchor: bool) {
        let ((unit, covariances), space) = (model.spread.expect("a model with sigma points"), &model.problem().space);
        let (n, lanes) = (space.size(), inputs.regressed_rows | inputs.regressed_links);
        let starts = each_lane(|lane| (places[lane] * n * n).min(covariances.len() - n * n));
        self.axes.grow_to(n * n);
        self.inverse_root.grow_to(n * n);
        self.find_least_variances(model, lanes, inputs.states);
        if unit.root == MatrixRoot::Symmetric {
            lanes.iter().for_each(|lane| self.take_symmetric_root(lane, &covariances[starts[lane]..][..n * n], n));
        } else {
            self.take_triangular_root(lanes, (covariances, starts), n, inputs.purpose != Purpose::Cost);
        }
        self.place(unit, space, lanes, inputs.states, 0);
        if needs_anchor {
            self.place(unit, space, lanes, inputs.anchors, 1);
        }
    }

    /// For each component, the least variance that keeps the points apart from `mean`. One that is known exactly may
    /// be near zero, and must still show beside the others, as far as its noise says that it has their units.
    fn find_least_variances(&mut self, model: &Linearized<'_>, lanes: LaneSet, mean: &[Lanes]) {
        let (least, noises) = (self.least_variances.first(mean.len()), &model.problem().process_noise.largest);
        in_lanes!(lanes, |part| {
            let mut largest = part.zero();
            for mean in mean.iter().take_while(|_| model.weights.is_singular) {
                largest = largest.at_least(part.load(mean) * part.load(mean));
            }
            for ((least, mean), noise) in least.iter_mut().zip(mean).zip(noises) {
                let square = (part.load(mean) * part.load(mean)).at_least(largest.at_most(part.splat(1e6 * noise)));
                part.store(least, square * 1e-22 + 1e-200);
            }
        });
    }

    fn take_triangular_root(
        &mut self,
        lanes: LaneSet,
        (covariances, starts): (&[f64], [usize; LANES]),
        n: usize,
        wants_inverse: bool,
    ) {
        let (factor, rest) = self.scratch.first(2 * (triangle(n) + n)).split_at_mut(triangle(n));
        let (inverse, rest) = rest.split_at_mut(triangle(n));
        let (pivots, found) = rest.split_at_mut(n);
        gather_triangle(factor, n, covariances, starts);
        in_lanes!(lanes, |part| {
            for i in 0..n {
                part.add(&mut factor[triangle(i) + i], part.load(&self.least_variances[i]));
            }
        });
        Decomposition { matrix: factor, pivots, found, inverse: wants_inverse.then_some(inverse), precision: None }
            .dispatch(n, lanes);
        let (axes, inverse_root) = (&mut self.axes[..n * n], &mut self.inverse_root[..n * n]);
        in_lanes!(lanes, |part| {
            for i in 0..n {
                let (deviation, unit) = (part.load(&pivots[i]).sqrt(), &factor[triangle(i)..][..i + 1]);
                part.store(&mut pivots[i], deviation);
                part.store(&mut axes[i * n + i], deviation);
                for j in 0..i {
                    part.store(&mut axes[j * n + i], part.load(&unit[j]) * part.load(&pivots[j]));
                    part.store(&mut axes[i * n + j], part.zero());
                }
                let scale = deviation * part.load(&unit[i]);
                for (j, entry) in inverse[triangle(i)..][..if wants_inverse { i + 1 } else { 0 }].iter().enumerate() {
                    part.store(&mut inverse_root[j * n + i], part.load(entry) * scale);
                }
            }
        });
    }

    /// No eigenvalue is left below the least of the components' least variances.
    fn take_symmetric_root(&mut self, lane: usize, covariance: &[f64], n: usize) {
        let variances = (0..n).map(|i| SMALLEST_PIVOT * covariance[i * (n + 1)] + self.least_variances[i][lane]);
        let least = variances.fold(f64::INFINITY, f64::min);
        let eigen = DMatrix::from_column_slice(n, n, covariance).try_symmetric_eigen(f64::EPSILON, 100 * n);
        let roots =
            eigen.as_ref().map(|eigen| (&eigen.eigenvectors, eigen.eigenvalues.map(|value| value.max(least).sqrt())));
        for at in 0..n * n {
            let terms = |scale: fn(f64) -> f64| {
                let Some((vectors, roots)) = &roots else { return f64::NAN };
                (0..n).map(|l| vectors[(at / n, l)] * scale(roots[l]) * vectors[(at % n, l)]).sum()
            };
            (self.axes[at][lane], self.inverse_root[at][lane]) = (terms(|root| root), terms(f64::recip));
        }
    }

    fn place(&mut self, unit: &UnitPoints, space: &Space, lanes: LaneSet, centre: &[Lanes], which: usize) {
        let (n, pairs) = (centre.len(), unit.pair_weights.len());
        let (points, axes) = (self.points[which].first((2 * pairs + 1) * n), &self.axes[..n * n]);
        // Off the axes, each pair's direction is a combination of them.
        let mut directions = axes;
        if !unit.on_axes {
            let combined = self.scratch.zeroed(pairs * n);
            for (at, &offset) in unit.offsets.iter().enumerate() {
                let terms =
                    combined[at / n * n..].as_flattened_mut().iter_mut().zip(axes[at % n * n..][..n].as_flattened());
                terms.for_each(|(sum, entry)| *sum += offset * entry);
            }
            directions = combined;
        }
        let radius = if unit.on_axes { unit.offsets[0] } else { 1.0 };
        in_lanes!(lanes, |part| place_pairs(part, points, centre, directions, radius));
        for at in 0..if space.rotations().is_empty() { 0 } else { 2 * pairs } {
            let (point, direction) = (&mut points[(at + 1) * n..], &directions[at / 2 * n..]);
            rotations::place_point(space, lanes, point, centre, direction, [radius, -radius][at % 2]);
        }
    }
}

/// Fills each lane with the lower triangle of the block of size `n` at its start.
fn gather_triangle(entries: &mut [Lanes], n: usize, blocks: &[f64], starts: [usize; LANES]) {
    let (area, mut own, mut rest) = (n * n, [blocks; LANES], entries);
    for lane in 0..LANES {
        own[lane] = &blocks[starts[lane]..][..area];
    }
    for i in 0..n {
        for (at, entry) in (i * n..area).zip(rest.split_off_mut(..=i).unwrap_or_default()) {
            *entry = each_lane(|lane| own[lane][at]);
        }
    }
}

#[inline(always)]
fn place_pairs<V: Vector>(
    part: Part<V>,
    points: &mut [Lanes],
    centre: &[Lanes],
    mut directions: &[Lanes],
    radius: f64,
) {
    let (n, (first, mut rest)) = (centre.len(), points.split_at_mut(centre.len()));
    for i in 0..n {
        part.store(&mut first[i], part.load(&centre[i]));
    }
    while let Some(direction) = directions.split_off(..n) {
        let (Some(ahead), Some(behind)) = (rest.split_off_mut(..n), rest.split_off_mut(..n)) else { return };
        for i in 0..n {
            let (centre, step) = (part.load(&centre[i]), part.load(&direction[i]) * radius);
            part.store(&mut ahead[i], centre + step);
            part.store(&mut behind[i], centre - step);
        }
    }
}
