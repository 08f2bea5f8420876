//! How well the data fix each parameter.

use std::fmt;

use nalgebra::DMatrix;

use super::climb::Summit;
use super::stencil::{Derivatives, Role};
use super::surface::{REACH, Station, Surface};

/// How well the data fix a fitted parameter.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Certainty {
    /// The standard deviation of its natural logarithm, with the other parameters unknown too. Where
    /// that is small, it is the parameter's relative error.
    Within(f64),
    /// Any smaller value fits about as well.
    MayBeZero,
    /// Any larger value fits about as well.
    MayBeInfinite,
    /// The likelihood is flat: the parameter has no effect, or another can make up for it.
    Flat,
    /// The search ended early.
    Unknown,
}

impl fmt::Display for Certainty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Within(std) if std < 0.01 => write!(f, "± {:.2}%", 100.0 * std),
            Self::Within(std) if std < 0.3 => write!(f, "± {:.0}%", 100.0 * std),
            Self::Within(std) => write!(f, "within a factor of {:.1}", std.exp()),
            Self::MayBeZero => f.write_str("may be zero"),
            Self::MayBeInfinite => f.write_str("may be infinite"),
            Self::Flat => f.write_str("not determined"),
            Self::Unknown => f.write_str("uncertainty unknown"),
        }
    }
}

/// A loss of log-likelihood that rules a value out at the 5% level.
const RULED_OUT: f64 = 1.92;
/// A level whose logarithm has a larger standard deviation is probed far off, where the curvature says nothing.
const VAGUE: f64 = 0.5;
/// Beyond this one, it is not determined.
const FLAT: f64 = 4.0;
/// The stride of the probes, in the logarithm of a level.
const STRIDE: f64 = 3.0;
/// Below this curvature a level has no effect, and says nothing of the others.
const IDLE: f64 = 0.02;
/// The factor by which the other parameters may widen the uncertainty of one, before it is found again.
const ENTANGLED: f64 = 1.3;
/// Levels whose correlation is within this of one can make up for each other, as far as differences can tell.
const CONFOUNDED: f64 = 2e-3;

/// What lies to one side of a summit.
enum Side {
    Slope,
    Plateau,
    /// A level that is far too small has no effect, so a plateau may end in a rise.
    Rise(Station),
}

/// Each parameter's certainty, and a better station if one turns up.
pub(super) fn assess(surface: &mut Surface<'_>, summit: &Summit, roles: &[Role]) -> (Vec<Certainty>, Option<Station>) {
    let mut certainties = vec![Certainty::Unknown; summit.station.offsets.len()];
    let Some(derivatives) = &summit.derivatives else { return (certainties, None) };
    let mut stds = deviations(&derivatives.hessian);
    // Where parameters nearly make up for each other, the last step's curvature is too rough to tell how nearly.
    if stds.iter().zip(&derivatives.hessian.diagonal()).any(|(std, &own)| own > IDLE && std * own.sqrt() > ENTANGLED)
        && let Some(precise) = Derivatives::at(surface, &summit.station, roles, derivatives.parameters.clone(), true)
    {
        stds = deviations(&precise.hessian);
    }
    for (i, std) in stds.into_iter().enumerate() {
        let power = roles[i].power;
        let within = if std < FLAT { Certainty::Within(std / power.abs()) } else { Certainty::Flat };
        let mut side = |sign: f64| {
            if std > VAGUE { probe(surface, &summit.station, i, sign * STRIDE / power.abs()) } else { Side::Slope }
        };
        certainties[i] = match (side(-1.0), side(1.0)) {
            (Side::Rise(better), _) | (_, Side::Rise(better)) => return (certainties, Some(better)),
            _ if surface.was_stopped() => Certainty::Unknown,
            (Side::Slope, Side::Slope) => within,
            (Side::Plateau, Side::Slope) => Certainty::MayBeZero,
            (Side::Slope, Side::Plateau) => Certainty::MayBeInfinite,
            (Side::Plateau, Side::Plateau) => Certainty::Flat,
        };
    }
    (certainties, None)
}

/// The marginal standard deviation of each level's logarithm.
fn deviations(hessian: &DMatrix<f64>) -> Vec<f64> {
    let mut deviations = vec![f64::INFINITY; hessian.nrows()];
    let active: Vec<usize> = (0..hessian.nrows()).filter(|&i| hessian[(i, i)] > IDLE).collect();
    if active.is_empty() {
        return deviations;
    }
    let scales = hessian.diagonal().select_rows(&active).map(|entry| entry.sqrt().recip());
    let eigen = hessian
        .select_rows(&active)
        .select_columns(&active)
        .component_mul(&(&scales * scales.transpose()))
        .symmetric_eigen();
    for (row, &i) in active.iter().enumerate() {
        let share = |(entry, &value): (&f64, &f64)| match value > CONFOUNDED {
            true => entry * entry / value,
            false if entry.abs() > 0.1 => f64::INFINITY,
            false => 0.0,
        };
        deviations[i] =
            scales[row] * eigen.eigenvectors.row(row).iter().zip(&eigen.eigenvalues).map(share).sum::<f64>().sqrt();
    }
    deviations
}

/// Moves one parameter in strides, until the likelihood changes.
fn probe(surface: &mut Surface<'_>, station: &Station, parameter: usize, stride: f64) -> Side {
    let (mut offsets, top, mut last) = (station.offsets.clone(), station.deviance.total(), (f64::NAN, 0.0));
    let mut best: Option<(f64, Vec<f64>)> = None;
    while (offsets[parameter] + stride).abs() < REACH {
        offsets[parameter] += stride;
        let Some(deviance) = surface.near(station, &offsets) else { break };
        let loss = deviance.total() - top;
        if loss < best.as_ref().map_or(-0.05, |best| best.0) {
            best = Some((loss, offsets.clone()));
        } else if best.is_some() {
            break;
        } else if loss > RULED_OUT {
            return Side::Slope;
        }
        // Where the changes die out, nothing lies further on. Where they grow, however small, something does.
        let change = (loss - last.1).abs();
        if change < 0.5 * last.0 && last.0 > 1e-6 && change < 0.1 {
            break;
        }
        last = (change, loss);
    }
    let better = best.and_then(|(_, offsets)| surface.settle(station, &offsets));
    better.filter(|better| better.deviance.total() < top - 0.02).map_or(Side::Plateau, Side::Rise)
}
