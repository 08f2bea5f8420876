//! Finds the states that explain a few measurements, as if the state stood still while they were made.

use nalgebra::{DMatrix, DVector};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::thresholds::{DESCENT, HOPELESS, INVERSIONS, MIRROR_IMAGES, PLAINLY, TIE, WIDENING};
use crate::model::MatrixMut;
use crate::problem::Problem;

/// The sensors at some steps, as a function of one state.
pub(super) struct Inversion<'a> {
    problem: &'a Problem,
    steps: Vec<usize>,
    /// The components that may change.
    pub unknowns: Vec<usize>,
}

/// A state, with the weighted sum of its squared residuals and their normal equations.
#[derive(Clone)]
pub(super) struct Root {
    pub state: Vec<f64>,
    pub squares: f64,
    /// The number of residuals, which is what `squares` should be.
    pub count: f64,
    pub curvature: DMatrix<f64>,
    gradient: DVector<f64>,
}

impl Root {
    /// Whether it fits not plainly worse than `other`.
    pub fn is_as_good_as(&self, other: &Self) -> bool {
        self.squares < PLAINLY * other.squares + HOPELESS
    }

    /// Generously, that of an unknown, by its place among the unknowns.
    pub fn variance(&self, at: usize) -> f64 {
        let variance = WIDENING * (self.squares / self.count).max(1.0) / self.curvature[(at, at)];
        if variance.is_finite() { variance } else { 1.0 }
    }

    /// Whether the measurements fix every unknown, so that the roots near it do not form a curve.
    pub fn is_isolated(&self) -> bool {
        let pivots = self.curvature.clone().cholesky().map(|factor| factor.l().diagonal());
        let is_own = |(pivot, whole): (&f64, &f64)| pivot * pivot > f64::EPSILON.sqrt() * whole;
        pivots.is_some_and(|pivots| pivots.iter().zip(&self.curvature.diagonal()).all(is_own))
    }
}

impl<'a> Inversion<'a> {
    /// Of the first measurements from step `first` on, and of the first nonlinear ones.
    pub fn new(problem: &'a Problem, first: usize, unknowns: Vec<usize>) -> Self {
        let (later, n) = (first..problem.steps(), problem.n);
        let mut steps = Vec::from_iter(problem.measured_steps(later.clone()).take(n));
        steps.extend(problem.curved_steps(later).take(if problem.has_linear_sensors() { 0 } else { n }));
        steps.sort_unstable();
        steps.dedup();
        Self { problem, steps, unknowns }
    }

    /// Nothing, where a sensor or its slope is not finite.
    pub fn at(&self, state: Vec<f64>) -> Option<Root> {
        let (problem, n, m) = (self.problem, self.problem.n, self.unknowns.len());
        let (curvature, gradient, mut row) = (DMatrix::zeros(m, m), DVector::zeros(m), DVector::zeros(m));
        let (mut root, mut scratch) = (Root { state, squares: 0.0, count: 0.0, curvature, gradient }, Vec::new());
        for (k, &slot) in self.steps.iter().flat_map(|&k| problem.slots(k..k + 1).iter().map(move |slot| (k, slot))) {
            let (sensor, reading) = problem.reading(slot, k);
            scratch.clear();
            scratch.resize(sensor.size * (n + 1), 0.0);
            let ((residuals, slopes), measured) = (scratch.split_at_mut(sensor.size), sensor.values(reading.index));
            sensor.model.linearize(reading, &root.state, residuals, &mut MatrixMut::from_rows(slopes, n));
            sensor.space.step_to(residuals, measured);
            for i in (0..sensor.size).filter(|&i| !measured[i].is_nan()) {
                let variance = sensor.variance(reading.index, i);
                let weight = if variance > 0.0 { variance.recip() } else { 1.0 };
                row.iter_mut().zip(&self.unknowns).for_each(|(entry, &j)| *entry = slopes[i * n + j]);
                root.curvature.ger(weight, &row, &row, 1.0);
                root.gradient.axpy(weight * residuals[i], &row, 1.0);
                (root.squares, root.count) = (root.squares + weight * residuals[i].powi(2), root.count + 1.0);
            }
        }
        (root.squares + root.curvature.trace()).is_finite().then_some(root)
    }

    fn moved(&self, state: &[f64], by: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let (mut moved, mut step) = (state.to_vec(), vec![0.0; state.len()]);
        self.unknowns.iter().zip(by).for_each(|(&i, by)| step[i] = by);
        self.problem.space.add(&mut moved, 1.0, &step);
        moved
    }

    /// Levenberg's method, whose damping leaves alone what the measurements hardly show. It ends once they fit, or once
    /// a long step gains little: the state does not really stand still, so the best fit may lie infinitely far away.
    pub fn descend(&self, start: Vec<f64>) -> Option<Root> {
        let (mut root, factor) = (self.at(start)?, PLAINLY * PLAINLY);
        let (mut damping, mut travelled) = (root.curvature.trace() / factor.powi(2), 0.0);
        for _ in 0..DESCENT {
            let mut damped = root.curvature.clone();
            (0..damped.nrows()).for_each(|i| damped[(i, i)] += damping);
            let Some(step) = damped.cholesky().map(|factor| factor.solve(&root.gradient)) else { break };
            let next = self.at(self.moved(&root.state, step.iter().copied()));
            match next.filter(|next| next.squares < root.squares) {
                Some(next) if root.squares - next.squares < 1.0 && 2.0 * step.norm() > travelled && travelled > 0.0 => {
                    break;
                }
                Some(next) => (root, damping, travelled) = (next, damping / factor, travelled + step.norm()),
                None if root.gradient.dot(&step) < TIE => break,
                None => damping *= factor,
            }
            if root.squares < root.count {
                break;
            }
        }
        Some(root)
    }

    /// The roots below random points about `centre`. Each is off by about its `units`, times the next of `radii`.
    /// Half of the pairs begin on the positive side, where most logarithms and roots are defined.
    pub fn roots(&self, centre: &[f64], units: &[f64], radii: &[f64]) -> impl Iterator<Item = Root> {
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(0);
        let mut last = Vec::new();
        (0..INVERSIONS).filter_map(move |at| {
            // Every other point is opposite the one before, so that no side is left out by chance.
            if at % 2 == 0 {
                let mut draw = || generator.sample::<f64, _>(StandardNormal);
                let sizes = self.unknowns.iter().map(|&i| radii[at / 2 % radii.len()] * units[i]);
                last = sizes.map(|size| size * draw()).map(|by| if at / 2 % 2 == 0 { by.abs() } else { by }).collect();
            }
            self.descend(self.moved(centre, last.iter().map(|by| if at % 2 == 0 { *by } else { -by })))
        })
    }

    /// `own`, and then a few of `others` that fit nearly as well and are other roots.
    pub fn distinct(&self, own: Root, others: impl Iterator<Item = Root>) -> Vec<Root> {
        let mut found = vec![own];
        for root in others {
            let fits = root.is_as_good_as(&found[0]);
            if fits && found.len() <= MIRROR_IMAGES && found.iter().all(|known| self.are_apart(known, &root)) {
                found.push(root);
            }
        }
        found
    }

    /// Whether the measurements fit worse somewhere between two roots than at either.
    fn are_apart(&self, a: &Root, b: &Root) -> bool {
        let difference = self.problem.space.difference(&b.state, &a.state);
        [0.5, 0.3].into_iter().any(|share| {
            let between = self.at(self.moved(&a.state, self.unknowns.iter().map(|&i| share * difference[i])));
            between.is_none_or(|between| between.squares > a.squares.max(b.squares) + between.count)
        })
    }
}
