//! A quadratic model of the deviance about a station, and the step to its least value.
//!
//! Its coordinates are the shapes' offsets, and the share by which each level grows. To first order that is the change
//! in the level's logarithm, but a level that is a hundred times off comes right in a step or two.

use nalgebra::{DMatrix, DVector};

use super::Deviance;
use super::surface::{Station, Surface};

/// A level that could gain no more than this by vanishing.
const SPENT: f64 = 2e-3;
/// How far the logarithm of a level that would become negative falls below what its own balance asks for.
const SHRINK: f64 = 3.0;
/// The longest step in the logarithm of a level, and of a shape.
const LONGEST: f64 = 12.0;
const LONGEST_SHAPE: f64 = 2.0;
/// A step in the latter is shortened beyond this.
const SHORT_SHAPE: f64 = 0.3;

pub(super) struct Quadratic {
    pub gradient: DVector<f64>,
    pub curvature: DMatrix<f64>,
    /// The part of the gradient that comes from the volume: half the degrees of freedom that a level has.
    freedom: DVector<f64>,
    /// Whether each parameter changes nothing but noise.
    is_noise: Vec<bool>,
}

pub(super) struct Step {
    /// The change that a level makes by itself, or a shape's.
    own: DVector<f64>,
    /// The change in a level's logarithm that makes up for the shapes'. Such a ridge is straight in the logarithms.
    following: DVector<f64>,
    /// The gain in log-likelihood that the model expects.
    pub promised: f64,
}

impl Step {
    /// The change in the offsets by a `share` of it.
    pub fn change(&self, surface: &Surface<'_>, share: f64) -> DVector<f64> {
        self.own.map_with_location(|i, _, own| match surface.roles[i] {
            role if role.is_level() => {
                ((share * own).ln_1p() + share * self.following[i].clamp(-LONGEST, LONGEST)) / role.power
            }
            _ => share * own,
        })
    }
}

/// That of the nudged parameters, in the coordinates of a [`Quadratic`].
pub(super) fn gradient(surface: &Surface<'_>, station: &Station, part: fn(Deviance) -> f64) -> DVector<f64> {
    station.gradient(part).map_with_location(|j, _, slope| slope / surface.roles[station.nudges[j].0].power)
}

impl Quadratic {
    /// With the average information as its curvature. `station` must have all slopes.
    pub fn at(surface: &Surface<'_>, station: &Station) -> Self {
        let [gradient, freedom] =
            [Deviance::total, |own: Deviance| own.volume].map(|part| gradient(surface, station, part));
        // The products grow with the squares that a level explains, and the information with its degrees of freedom.
        let scales = DVector::from_fn(gradient.len(), |i, _| {
            let (role, share) = (surface.roles[i], freedom[i] / (freedom[i] - gradient[i]));
            (0.5 * if role.is_level() && share.is_normal() { share.abs() } else { 1.0 }).sqrt() / role.power
        });
        let mut curvature = station.products().component_mul(&(&scales * scales.transpose()));
        // Counting a change of the mean twice is right for what it shares with the levels, and too much for the rest.
        let levels = Vec::from_iter((0..gradient.len()).filter(|&i| surface.roles[i].is_level()));
        let shared = curvature.select_columns(&levels) * solve_definite(&curvature, &levels, &curvature);
        let kept = |i: usize| if station.moves_mean(i) && !surface.roles[i].is_level() { 0.5_f64.sqrt() } else { 1.0 };
        curvature = (curvature - &shared).map_with_location(|i, j, rest| rest * kept(i) * kept(j)) + shared;
        for (i, freedom) in freedom.iter().enumerate() {
            // Residuals that are too small hide some information, but it is at least this.
            curvature[(i, i)] = curvature[(i, i)].max(2.0 * freedom.powi(2) / station.measured.max(1) as f64);
        }
        Self { is_noise: (0..gradient.len()).map(|i| !station.moves_mean(i)).collect(), gradient, curvature, freedom }
    }

    /// The update of Broyden, Fletcher, Goldfarb and Shanno, with Powell's damping, for a `step` that made this `change`
    /// in the gradient.
    pub fn learn(&mut self, step: &DVector<f64>, change: &DVector<f64>) {
        let expected = &self.curvature * step;
        let (along, found) = (expected.dot(step), change.dot(step));
        if along > 0.0 && found.is_finite() {
            let share = if found < 0.05 * along { 0.95 * along / (along - found) } else { 1.0 };
            let change = change * share + &expected * (1.0 - share);
            self.curvature.ger(-1.0 / along, &expected, &expected, 1.0);
            self.curvature.ger(1.0 / change.dot(step), &change, &change, 1.0);
        }
    }

    /// Whether a `step` has made the `change` in the gradient that the curvature expects, as nearly as its length allows.
    pub fn explains(&self, step: &DVector<f64>, change: &DVector<f64>) -> bool {
        (change.dot(step) / step.dot(&(&self.curvature * step)) - 1.0).abs() < 0.15 + step.amax().min(0.5)
    }

    /// Whether a level is as good as zero already. Smaller still, it would only cost digits.
    pub fn is_spent(&self, i: usize) -> bool {
        self.gradient[i].abs().max(self.curvature[(i, i)]) < SPENT
    }

    /// How far parameter `i` may move down and up from `offset`.
    fn room(&self, surface: &Surface<'_>, i: usize, offset: f64) -> [f64; 2] {
        let (role, [down, up]) = (surface.roles[i], surface.free[i].limits().map(|limit| limit - offset));
        if !role.is_level() {
            let longest = if surface.free[i].is_positive { LONGEST_SHAPE } else { f64::INFINITY };
            // Noise that shrinks has ever less effect, so the parameter would never find its way back from afar.
            let fall = if self.is_noise[i] { 2.0 * surface.free[i].scale(offset) } else { f64::INFINITY };
            let [below, above] = if self.freedom[i] > 0.0 { [fall, f64::INFINITY] } else { [f64::INFINITY, fall] };
            return [down.max(-longest.min(below)), up.min(longest.min(above))];
        }
        // The squares that it explains, over its degrees of freedom.
        let balance = (1.0 - self.gradient[i] / self.freedom[i]).abs().ln();
        // One that still has many degrees of freedom is more likely to have been judged by noise than to be zero.
        let shrink = if self.gradient[i].abs() > SHRINK { 0.5 * SHRINK } else { SHRINK };
        let fall = if self.is_spent(i) { 0.0 } else { (balance - shrink).clamp(-LONGEST, LONGEST - SHRINK) };
        let (a, b) = (down * role.power, up * role.power);
        [a.min(b).max(fall), a.max(b).min(LONGEST)].map(f64::exp_m1)
    }

    /// How far each level's offset moves with that of the shape `i`, along their ridge.
    pub fn ridge(&self, surface: &Surface<'_>, i: usize) -> DVector<f64> {
        let levels =
            Vec::from_iter((0..self.gradient.len()).filter(|&j| surface.roles[j].is_level() && !self.is_spent(j)));
        let (found, mut ridge) =
            (solve_definite(&self.curvature, &levels, &self.curvature.select_columns(&[i])), 0.0 * &self.gradient);
        levels.iter().zip(&found).for_each(|(&j, share)| ridge[j] = -share / surface.roles[j].power);
        ridge[i] = 1.0;
        ridge
    }

    /// The step of the levels alone.
    pub fn step_of_levels(&self, surface: &Surface<'_>, offsets: &[f64]) -> Step {
        self.step(surface, offsets, (0..offsets.len()).filter(|&i| surface.roles[i].is_level()).collect())
    }

    /// Whether the slope that is left for parameter `i` after the step of the `levels` is more than that step's error,
    /// which grows with its length.
    pub fn is_clear(&self, i: usize, levels: &Step) -> bool {
        let pulls = self.curvature.row(i).transpose().component_mul(&levels.own);
        let error = pulls.abs().dot(&levels.own.map(|share| 0.05 + 0.5 * share.ln_1p().abs()));
        (self.gradient[i] + pulls.sum()).abs() >= error
    }

    /// The step of the parameters in `free`. One that runs out of room stays there, and the others make up for it.
    pub fn step(&self, surface: &Surface<'_>, offsets: &[f64], mut free: Vec<usize>) -> Step {
        let (Self { gradient, curvature, .. }, mut change) = (self, DVector::zeros(offsets.len()));
        let (is_level, mut following) = (|i: usize| surface.roles[i].is_level(), change.clone());
        while !free.is_empty() {
            free.iter().for_each(|&i| change[i] = 0.0);
            let slope = gradient + curvature * &change;
            let solved = -solve_definite(curvature, &free, &DMatrix::from_columns(&[slope]));
            free.iter().zip(&solved).for_each(|(&i, &wanted)| change[i] = wanted);
            let (levels, shapes): (Vec<_>, Vec<_>) = free.iter().partition(|&&i| is_level(i));
            // The part of the levels' change that makes up for the shapes'.
            let pull = curvature * change.map_with_location(|i, _, own| if is_level(i) { 0.0 } else { own });
            following.fill(0.0);
            let found = -solve_definite(curvature, &levels, &DMatrix::from_columns(&[pull]));
            levels.iter().zip(&found).for_each(|(&i, &share)| following[i] = share);
            let overrun = |&i: &usize| {
                let ([down, up], wanted) = (self.room(surface, i, offsets[i]), change[i] - following[i]);
                // The deviance levels off to one side of a scale, where a step in its logarithm would be far too long.
                let is_long = surface.free[i].is_positive && !is_level(i) && wanted.abs() > SHORT_SHAPE;
                let allowed = if is_long {
                    (SHORT_SHAPE + (wanted.abs() - SHORT_SHAPE).ln_1p()).copysign(wanted)
                } else {
                    wanted
                }
                .max(down)
                .min(up);
                (allowed != wanted).then_some((i, allowed, allowed / wanted))
            };
            let worst = |chosen: &[usize]| chosen.iter().filter_map(overrun).min_by(|a, b| a.2.total_cmp(&b.2));
            let Some((i, allowed, _)) = worst(&shapes).or_else(|| worst(&levels)) else { break };
            (change[i], following[i]) = (allowed, 0.0);
            free.retain(|&other| other != i);
        }
        let promised = -change.dot(&(gradient + curvature * &change * 0.5));
        Step { own: change - &following, following, promised }
    }
}

/// Solves the `chosen` equations for those unknowns, with the nearest positive definite matrix, whatever its scales.
pub(super) fn solve_definite(matrix: &DMatrix<f64>, chosen: &[usize], right: &DMatrix<f64>) -> DMatrix<f64> {
    let (matrix, right) = (matrix.select_rows(chosen).select_columns(chosen), right.select_rows(chosen));
    if chosen.is_empty() {
        return right;
    }
    let scales = matrix.diagonal().map(|entry| if entry.is_normal() { entry.abs().sqrt().recip() } else { 0.0 });
    let eigen = matrix.component_mul(&(&scales * scales.transpose())).symmetric_eigen();
    let vectors = eigen.eigenvectors.map_with_location(|i, _, entry| entry * scales[i]);
    let along = vectors.tr_mul(&right).map_with_location(|i, _, entry| entry / eigen.eigenvalues[i].abs().max(1e-7));
    vectors * along
}
