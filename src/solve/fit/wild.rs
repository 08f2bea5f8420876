//! Chooses the measurements that a fit leaves out: those that all the others rule out.
//!
//! A robust loss is no density of the good measurements, and with many columns no density at all. So its
//! own likelihood would give a scale that is not their standard deviation.

use crate::kernel::stride;
use crate::linearize::{Linearized, RowSpan, Weights};
use crate::problem::{Blocks, Loss, Means, Problem, Slot, chi_squared, semidefinite_root};

/// A squared residual this many times the limit of the wild is so beyond doubt, however rough the noise levels.
const GROSS: f64 = 100.0;
/// Wild measurements inflate a fitted variance until they hide in it. So for a while the limit may follow
/// the typical residual down to this share.
const UNMASKED: f64 = 0.25;

pub(super) fn robust_sensors(problem: &Problem) -> Vec<bool> {
    problem.sensors.iter().map(|sensor| sensor.loss != Loss::Squared).collect()
}

/// For each measurement, whether a robust solve has left it grossly far off. Empty without a robust loss.
pub(super) fn gross(weights: &Weights<'_>, means: &Means) -> Vec<bool> {
    let (problem, mut squares) = (weights.problem, Vec::new());
    if !problem.has_robust_loss() {
        return Vec::new();
    }
    Linearized::taylor(weights, means.flat()).for_chunks(0..problem.steps(), |chunk| squares.extend(&chunk.squares));
    let excesses = excesses(problem, &robust_sensors(problem), &squares, 1.0);
    excesses.into_iter().map(|excess| excess > GROSS).collect()
}

pub(super) struct Sieve<'a> {
    /// For each sensor.
    pub is_robust: &'a [bool],
    pub unmasks: bool,
}

impl Sieve<'_> {
    /// The measurements of `weights` to leave out, given the posterior without `left_out`.
    pub fn sift(&self, weights: &Weights<'_>, means: &Means, covariances: &Blocks, left_out: &[bool]) -> Vec<bool> {
        let (problem, mut squares, mut scratch) = (weights.problem, Vec::with_capacity(left_out.len()), Vec::new());
        Linearized::taylor(weights, means.flat()).for_chunks(0..problem.steps(), |chunk| {
            for (k, _, rows) in chunk.measurements(problem) {
                squares.push(square_against_others(
                    rows,
                    &covariances[k],
                    problem.n,
                    left_out[squares.len()],
                    &mut scratch,
                ));
            }
        });
        let excesses = excesses(problem, self.is_robust, &squares, if self.unmasks { UNMASKED } else { 1.0 });
        // A wild measurement drags the track off its neighbours, which are judged again once it has gone.
        let (mut sifted, kept) = (left_out.to_vec(), Vec::from_iter((0..left_out.len()).filter(|&at| !left_out[at])));
        let reach = 2 * problem.sensors.len().min(8);
        for (place, &at) in kept.iter().enumerate().filter(|(_, at)| excesses[**at] > 1.0) {
            let neighbours = &kept[place.saturating_sub(reach)..kept.len().min(place + reach + 1)];
            sifted[at] = neighbours.iter().all(|&other| excesses[other] <= excesses[at]);
        }
        (0..left_out.len()).filter(|&at| excesses[at] <= 1.0).for_each(|at| sifted[at] = false);
        sifted
    }
}

/// Each square over the limit of the wild, or zero under a squared loss. The limit grows with its sensor's
/// typical residual, and falls with it no further than to the share `least`.
fn excesses(problem: &Problem, is_robust: &[bool], squares: &[f64], least: f64) -> Vec<f64> {
    let (slots, mut ratios) = (problem.slots(0..problem.steps()), vec![Vec::new(); is_robust.len()]);
    let largest = problem.sensors.iter().map(|sensor| sensor.size).max().unwrap_or(0);
    // Two thirds of the way up, where neither a third of wild ones nor a long standstill decides it.
    let limits = Vec::from_iter(
        (0..=largest).map(|m| [0.43, chi_squared::WILD].map(|z| chi_squared::quantile(m.max(1) as f64, z))),
    );
    let measured = || {
        slots
            .iter()
            .zip(squares)
            .map(|(&slot, &square): (&Slot, &f64)| (slot.sensor as usize, square, limits[problem.components(slot)]))
    };
    measured().for_each(|(sensor, square, [typical, _])| ratios[sensor].push(square / typical));
    let level = |mut ratios: Vec<f64>| match 2 * ratios.len() / 3 {
        _ if ratios.is_empty() => 1.0,
        at => ratios.select_nth_unstable_by(at, f64::total_cmp).1.max(least),
    };
    let levels: Vec<f64> = ratios.into_iter().map(level).collect();
    measured()
        .map(|(sensor, square, [_, wild])| if is_robust[sensor] { square / (wild * levels[sensor]) } else { 0.0 })
        .collect()
}

/// The squared residual of a measurement against what all the others predict: rᵀ (R ± H P Hᵀ)⁻¹ r, with a minus
/// where `covariance` includes the measurement itself. It is χ² for a good one.
fn square_against_others(
    rows: RowSpan<'_>,
    covariance: &[f64],
    n: usize,
    is_left_out: bool,
    scratch: &mut Vec<f64>,
) -> f64 {
    let (m, sign) = (rows.residuals.len(), if is_left_out { 1.0 } else { -1.0 });
    let slopes = |i: usize| &rows.jacobians[i * stride(n)..][..n];
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    scratch.clear();
    scratch.extend((0..m * m).map(|at| {
        let (i, j) = (at / m, at % m);
        let read = covariance.chunks_exact(n).zip(slopes(i)).filter(|(_, slope)| **slope != 0.0);
        let spread: f64 = read.map(|(column, slope)| slope * dot(column, slopes(j))).sum();
        f64::from(i == j) + sign * spread * (rows.weights[i] * rows.weights[j]).sqrt()
    }));
    let root = semidefinite_root(scratch, m);
    scratch.clear();
    for i in 0..m {
        let left = rows.residuals[i] * rows.weights[i].sqrt() - dot(&root[i * m..][..i], scratch);
        // The others say nothing of what this measurement alone determines.
        scratch.push(if root[i * (m + 1)] > 1e-5 { left / root[i * (m + 1)] } else { 0.0 });
    }
    dot(scratch, scratch)
}
