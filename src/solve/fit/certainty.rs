//! How well the data fix each parameter.

use std::fmt;

use nalgebra::DVector;

use super::climb::{Maximum, approach_by_levels};
use super::surface::{Station, Surface};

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
    /// The standard deviation of a parameter that need not be positive, with the others unknown too.
    Deviation(f64),
    /// It has ended at one of its bounds, and would fit better beyond that.
    AtBound,
    /// It was held fixed.
    Fixed,
}

impl Certainty {
    pub(super) fn is_finite(self) -> bool {
        matches!(self, Self::Within(_) | Self::Deviation(_) | Self::AtBound | Self::Fixed)
    }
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
            Self::Deviation(std) => write!(f, "± {std:.1e}"),
            Self::AtBound => f.write_str("at its bound"),
            Self::Fixed => f.write_str("fixed"),
        }
    }
}

/// A loss of log-likelihood that rules a value out at the 5% level.
const RULED_OUT: f64 = 1.92;
/// A level whose logarithm has a larger standard deviation is probed far off, where the curvature says nothing.
const VAGUE: f64 = 0.5;
const VAGUE_SHAPE: f64 = 0.3;
/// Beyond this one, it is not determined.
const FLAT: f64 = 4.0;
/// The stride of the probes, in the logarithm of a level, and how many are taken.
const STRIDE: f64 = 3.0;
const STRIDES: u32 = 8;
/// That in the logarithm of a shape, and how many are taken.
const RIDGE_STRIDE: f64 = 2.0;
const RIDGE_STRIDES: usize = 4;

/// What lies to one side of a maximum.
enum Side {
    Slope,
    Plateau,
    /// A level that is far too small has no effect, so a plateau may end in a rise.
    Rise(Station),
}

/// The certainty of each parameter that is not fixed, and a better station if one turns up.
pub(super) fn assess(surface: &mut Surface<'_>, maximum: &Maximum) -> (Vec<Certainty>, Option<Station>) {
    let mut certainties = vec![Certainty::Unknown; maximum.station.offsets.len()];
    let Some(uncertainty) = &maximum.uncertainty else { return (certainties, None) };
    for (i, &offset) in maximum.station.offsets.iter().enumerate() {
        let (std, power, parameter) = (uncertainty.std(i), surface.roles[i].power, surface.free[i]);
        let within = match parameter.is_positive {
            _ if parameter.is_at_bound(offset) && std.is_finite() => Certainty::AtBound,
            true if std < FLAT => Certainty::Within(std / power.abs()),
            false if std.is_finite() => Certainty::Deviation(std),
            _ => Certainty::Flat,
        };
        // Along a ridge that bends, the least slope of the levels shows as curvature.
        let is_vague =
            if surface.roles[i].is_level() { std > VAGUE } else { std.max(uncertainty.expected[i]) > VAGUE_SHAPE };
        let mut side = |sign: f64| match is_vague && parameter.is_positive && within != Certainty::AtBound {
            true if maximum.is_spent[i] && sign * power < 0.0 => Side::Plateau,
            true if !surface.roles[i].is_level() => probe_ridge(surface, &maximum.station, &maximum.ridges[i] * sign),
            true => probe(surface, &maximum.station, i, sign * STRIDE / power.abs()),
            false => Side::Slope,
        };
        certainties[i] = match (side(-1.0), side(1.0)) {
            (Side::Rise(better), _) | (_, Side::Rise(better)) => return (certainties, Some(better)),
            _ if surface.was_stopped => Certainty::Unknown,
            (Side::Slope, Side::Slope) => within,
            (Side::Plateau, Side::Slope) => Certainty::MayBeZero,
            (Side::Slope, Side::Plateau) => Certainty::MayBeInfinite,
            (Side::Plateau, Side::Plateau) => Certainty::Flat,
        };
    }
    (certainties, None)
}

/// Moves one level in strides, until the likelihood changes.
fn probe(surface: &mut Surface<'_>, station: &Station, parameter: usize, stride: f64) -> Side {
    let (mut offsets, top, mut last) = (station.offsets.clone(), station.deviance.total(), (f64::NAN, 0.0));
    let mut best: Option<(f64, Vec<f64>)> = None;
    let [low, high] = surface.free[parameter].limits();
    for _ in (1..=STRIDES)
        .take_while(|&count| (low..=high).contains(&(station.offsets[parameter] + f64::from(count) * stride)))
    {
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

/// Moves a shape in strides along its `ridge` with the levels, until the likelihood that those can reach changes.
fn probe_ridge(surface: &mut Surface<'_>, station: &Station, ridge: DVector<f64>) -> Side {
    let (top, mut last, mut loss) = (station.deviance.total(), None, 0.0);
    for _ in 0..RIDGE_STRIDES {
        let from: &Station = last.as_ref().unwrap_or(station);
        let mut offsets = Vec::from_iter(from.offsets.iter().zip(&ridge).map(|(at, by)| at + RIDGE_STRIDE * by));
        surface.clamp(&mut offsets);
        let Some(next) = (offsets != from.offsets).then(|| surface.settle(from, &offsets)).flatten() else { break };
        let next = approach_by_levels(surface, next, 0.5);
        let before = std::mem::replace(&mut loss, next.deviance.total() - top);
        if loss < -0.05 {
            return Side::Rise(next);
        } else if loss > RULED_OUT + 0.5 {
            return Side::Slope;
        } else if (loss - before).abs() < 1e-3 && before != 0.0 {
            break;
        }
        last = Some(next);
    }
    Side::Plateau
}
