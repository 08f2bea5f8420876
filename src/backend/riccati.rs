//! The solves of an interior-point method for a small state, by the Riccati recursion of optimal control.
//!
//! Dozens of solves differ only in their sites. This linearises once, and reuses each factor for a second set of forces,
//! which is several times quicker than a back end. Each noise is a variable of its own, so a singular one costs nothing,
//! and neither does a weight on one that grows without limit.

use nalgebra::{SMatrix, SVector};

use super::System;
use crate::kernel::stride;
use crate::linearize::{Linearized, Site, Slopes};
use crate::model::rank::semidefinite_root;
use crate::problem::EXHAUSTED;

/// The share of a curvature below which a plain subtraction leaves too few digits.
const CANCELLED: f64 = 1e-9;
/// A problem in which less than this is left from the outset needs a back end, which can turn to QR.
const STIFF: f64 = 1e-10;

/// The largest size that has code of its own. A larger state is padded with zeros.
const UNPADDED: usize = 6;

pub(super) trait Recursion {
    /// Writes the step from the present iterate, about which `sites` are posed. Their weights are as in the last solve
    /// unless they `are_new`. Returns the step's squared length, if it found one.
    fn solve(&mut self, sites: &[Site], are_new: bool, direction: &mut [f64]) -> Option<f64>;

    /// Moves the iterate by a `share` of the last direction.
    fn advance(&mut self, share: f64, direction: &[f64]);
}

/// That of a model from the iterate `step`, unless its state is large or it has exact rows after its first step.
pub(super) fn of(system: System<'_>, sites: &[Site], step: &[f64]) -> Option<Box<dyn Recursion>> {
    match system.0.problem().n {
        1 => Riccati::<1>::boxed(system, sites, step),
        2 => Riccati::<2>::boxed(system, sites, step),
        3 => Riccati::<3>::boxed(system, sites, step),
        4 => Riccati::<4>::boxed(system, sites, step),
        5 => Riccati::<5>::boxed(system, sites, step),
        6 => Riccati::<6>::boxed(system, sites, step),
        7..=8 => Riccati::<8>::boxed(system, sites, step),
        // Beyond that a back end's arithmetic is the quicker, but not its many passes through a model.
        9..=16 if !system.0.problem().motion.is_linear() => Riccati::<16>::boxed(system, sites, step),
        _ => None,
    }
}

type Vector<const N: usize> = SVector<f64, N>;
type Matrix<const N: usize> = SMatrix<f64, N, N>;

/// What successive links often have in common.
#[derive(PartialEq)]
struct Shape<const N: usize> {
    transition: Matrix<N>,
    /// How each of `noises` variables moves the next state. The sites' come first, and the rest are standard normal.
    spreads: [Vector<N>; N],
    noises: usize,
}

/// The terms of a step, and of the link that leads to it, at the present iterate.
struct Terms<const N: usize> {
    curvature: Matrix<N>,
    force: Vector<N>,
    /// The part of the link's residual that its noise variables do not yet account for.
    defect: Vector<N>,
    noises: Vector<N>,
}

/// Each noise variable changes by its `offset`, less its `gain` times the change in the state before it.
struct Feedback<const N: usize> {
    gains: [Vector<N>; N],
    variances: Vector<N>,
    /// The force that the link's defect has on the state before it.
    strain: Vector<N>,
}

struct Riccati<const N: usize> {
    n: usize,
    /// The slopes of the first step's rows that have no noise, which the iterate meets already.
    exact: Vec<Vector<N>>,
    /// The sites that are a link's.
    losses: usize,
    shapes: Vec<Shape<N>>,
    /// For each step, that of the link before it.
    shape_of: Vec<u32>,
    terms: Vec<Terms<N>>,
    feedback: Vec<Feedback<N>>,
    /// The offsets, and after a solve the changes.
    changes: Vec<Vector<N>>,
    first_covariance: Matrix<N>,
}

#[inline(always)]
fn vector<const N: usize>(n: usize, all: &[f64], k: usize) -> Vector<N> {
    if N <= UNPADDED {
        all.as_chunks::<N>().0[k].into()
    } else {
        Vector::from_fn(|i, _| if i < n { all[k * n + i] } else { 0.0 })
    }
}

impl<const N: usize> Shape<N> {
    /// Takes the sites' noise variables out of `covariance`. `mixings` give those from the link's residual.
    fn new(transition: Matrix<N>, whole: Matrix<N>, mixings: &[Vector<N>]) -> Self {
        let (mut rest, mut spreads, mut noises) = (whole, [Vector::zeros(); N], mixings.len());
        for (spread, mixing) in spreads.iter_mut().zip(mixings) {
            *spread = whole * mixing;
            rest -= *spread * spread.transpose();
        }
        let is_left = |i: usize| rest[(i, i)] > EXHAUSTED * whole[(i, i)];
        let rest = rest.map_with_location(|i, j, entry| if is_left(i) && is_left(j) { entry } else { 0.0 });
        let root = Matrix::<N>::from_row_slice(&semidefinite_root(rest.as_slice(), N));
        for (spread, column) in
            spreads[noises..].iter_mut().zip(root.column_iter().filter(|column| column.amax() > 0.0))
        {
            (*spread, noises) = (column.into(), noises + 1);
        }
        Self { transition, spreads, noises }
    }
}

impl<const N: usize> Riccati<N> {
    fn boxed((model, damping): System<'_>, sites: &[Site], step: &[f64]) -> Option<Box<dyn Recursion>> {
        let (problem, steps, mut exact) = (model.problem(), model.steps(), Vec::new());
        let (n, losses, plain) = (problem.n, problem.heavy_tails.len(), problem.without_heavy_tails());
        let weights = model.weights.unfactored_for(&plain);
        let (mut shapes, mut shape_of, mut terms) =
            (Vec::<Shape<N>>::new(), vec![0; steps], Vec::<Terms<N>>::with_capacity(steps));
        let (mut defect, mut last, mut mixings) = (Vector::zeros(), None, [Vector::<N>::zeros(); N]);
        Linearized { weights: &weights, sites: &[], ..*model }.for_chunks(0..steps, |chunk| {
            for k in chunk.rows.clone() {
                let mut own =
                    Terms { curvature: Matrix::zeros(), force: Vector::zeros(), defect, noises: Vector::zeros() };
                let mut add = |jacobian: &[f64], weight: f64, residual: f64| {
                    let slopes = vector::<N>(n, jacobian, 0);
                    if k == 0 && weight.is_infinite() {
                        return exact.push(slopes);
                    }
                    own.curvature += slopes * weight * slopes.transpose();
                    own.force += slopes * (weight * (residual - slopes.dot(&vector(n, step, k))));
                };
                chunk.rows_of(n, k).for_each(|row| add(row.jacobian, row.weight, row.residual));
                damping
                    .iter()
                    .flat_map(|damping| damping.rows(n, k))
                    .for_each(|row| add(row.jacobian, row.weight, 0.0));
                terms.push(own);
                if k + 1 == steps {
                    break;
                }
                let (link, matrix) = (chunk.link(n, k), |rows: &[f64]| {
                    Matrix::from_fn(|i, j| if i.max(j) < n { rows[i * stride(n) + j] } else { 0.0 })
                });
                for (mixing, site) in mixings.iter_mut().zip(&sites[..losses]) {
                    if let Slopes::Link(all) = &site.slopes {
                        *mixing = vector(n, all, 2 * k + 1);
                    }
                }
                let parts = (matrix(link.transition), matrix(link.noise.covariance));
                if last.replace(parts) != Some(parts) {
                    shapes.push(Shape::new(parts.0, parts.1, &mixings[..losses]));
                }
                shape_of[k + 1] = shapes.len() as u32 - 1;
                defect = vector(n, link.residual, 0) + vector(n, step, k + 1) - parts.0 * vector(n, step, k);
                for (spread, mixing) in shapes[shapes.len() - 1].spreads.iter().zip(&mixings[..losses]) {
                    defect -= spread * mixing.dot(&defect);
                }
            }
        });
        let feedback =
            |_| Feedback { gains: [Vector::zeros(); N], variances: Vector::zeros(), strain: Vector::zeros() };
        terms.iter().all(|own| own.curvature.trace().is_finite()).then(|| {
            let (feedback, changes) = ((0..steps).map(feedback).collect(), vec![Vector::zeros(); steps]);
            Box::new(Self {
                n,
                exact,
                losses,
                shapes,
                shape_of,
                terms,
                feedback,
                changes,
                first_covariance: Matrix::zeros(),
            }) as _
        })
    }

    /// Returns the force on the first state, and the squared length of all later changes.
    #[inline(always)]
    fn backward(&mut self, sites: &[Site], factors: bool) -> Option<(Vector<N>, f64)> {
        let (mut curvature, mut force, mut square) = (Matrix::<N>::zeros(), Vector::<N>::zeros(), 0.0);
        let ((losses, limits), mut strain) = (sites.split_at(self.losses), force);
        let (n, identity, mut is_stiff) = (self.n, Matrix::<N>::identity(), false);
        for (k, (terms, feedback)) in self.terms.iter().zip(&mut self.feedback).enumerate().rev() {
            let (mut own_curvature, mut own_force) = (terms.curvature, terms.force);
            for site in limits {
                let slopes = match &site.slopes {
                    Slopes::Unit(i) => vector(N, identity.as_slice(), *i),
                    Slopes::Step(all) | Slopes::Link(all) => vector(n, all, k),
                };
                own_force += slopes * (site.weights[k] * site.residuals[k]);
                if factors {
                    own_curvature += slopes * site.weights[k] * slopes.transpose();
                }
            }
            // The sums that need not wait for the recursion are made apart from it.
            (curvature, force) = (curvature + own_curvature, force + (own_force + strain));
            if k == 0 {
                break;
            }
            let shape = &self.shapes[self.shape_of[k] as usize];
            for (j, spread) in shape.spreads.iter().enumerate().filter(|&(j, _)| j < shape.noises) {
                let (weight, residual) = match losses.get(j) {
                    Some(site) if site.values[k - 1].is_nan() => (1.0, 0.0),
                    Some(site) => (site.weights[k - 1], site.residuals[k - 1]),
                    None => (1.0, -terms.noises[j]),
                };
                if factors {
                    let coupling = curvature * spread;
                    feedback.variances[j] = (weight + spread.dot(&coupling)).recip();
                    feedback.gains[j] = coupling * feedback.variances[j];
                    let rest = curvature - coupling * coupling.transpose() * feedback.variances[j];
                    curvature = if (0..N).all(|i| rest[(i, i)] >= CANCELLED * curvature[(i, i)]) {
                        rest
                    } else {
                        // Joseph's form, which subtracts nothing that is large.
                        let (gain, before) = (feedback.gains[j], curvature.diagonal());
                        let closed = Matrix::identity() - spread * gain.transpose();
                        let rest = closed.tr_mul(&curvature) * closed + gain * weight * gain.transpose();
                        is_stiff |= (0..N).any(|i| rest[(i, i)] < STIFF * before[i] * weight.min(1.0));
                        rest
                    };
                }
                let pull = weight * residual + spread.dot(&force);
                force -= feedback.gains[j] * pull;
                self.changes[k][j] = feedback.variances[j] * pull;
                square += (feedback.variances[j] * pull * pull).abs();
            }
            if factors {
                feedback.strain = shape.transition.tr_mul(&(curvature * terms.defect));
                curvature = shape.transition.tr_mul(&curvature) * shape.transition;
                curvature.fill_upper_triangle_with_lower_triangle();
            }
            (force, strain) = (shape.transition.tr_mul(&force), feedback.strain);
        }
        if factors {
            // Later weights are far larger, but only along the sites.
            let is_first = self.first_covariance == Matrix::<N>::zeros();
            (n..N).for_each(|i| curvature[(i, i)] = 1.0);
            for row in &self.exact {
                let own = row.dot(&(curvature * row)) / row.norm_squared().powi(2);
                curvature += row * row.transpose() * if own.is_normal() { own } else { 1.0 };
            }
            let free = curvature.cholesky().filter(|_| !(is_first && is_stiff))?.inverse();
            self.first_covariance = self.exact.iter().fold(free, |covariance, row| {
                let (spread, is_new) =
                    (covariance * row, row.dot(&(covariance * row)) > EXHAUSTED * row.dot(&(free * row)));
                if is_new { covariance - spread * spread.transpose() / row.dot(&spread) } else { covariance }
            });
        }
        Some((force, square))
    }
}

impl<const N: usize> Recursion for Riccati<N> {
    fn solve(&mut self, sites: &[Site], are_new: bool, direction: &mut [f64]) -> Option<f64> {
        let (force, square) = if are_new { self.backward(sites, true) } else { self.backward(sites, false) }?;
        let (mut change, n) = (self.first_covariance * force, if N <= UNPADDED { N } else { self.n });
        let square = square + change.dot(&force);
        direction[..n].copy_from_slice(&change.as_slice()[..n]);
        for (k, (changes, feedback)) in self.changes.iter_mut().zip(&self.feedback).enumerate().skip(1) {
            let shape = &self.shapes[self.shape_of[k] as usize];
            change = shape.transition * change - self.terms[k].defect;
            for j in (0..N).rev().filter(|&j| j < shape.noises) {
                changes[j] -= feedback.gains[j].dot(&change);
                change += shape.spreads[j] * changes[j];
            }
            direction[k * n..][..n].copy_from_slice(&change.as_slice()[..n]);
        }
        (square + change.sum()).is_finite().then_some(square)
    }

    fn advance(&mut self, share: f64, direction: &[f64]) {
        for (k, (terms, changes)) in self.terms.iter_mut().zip(&self.changes).enumerate() {
            terms.force -= terms.curvature * vector(self.n, direction, k) * share;
            terms.noises += changes * share;
            terms.defect *= 1.0 - share;
        }
    }
}
