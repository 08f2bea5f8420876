//! Fits constants that are components of one problem's state, by holding them at each trial's values.

use std::f64::consts::TAU;
use std::ops::ControlFlow;

use nalgebra::DMatrix;

use super::climb::{approach, climb, correct_for_curvature};
use super::curvature::Uncertainty;
use super::scoring::solve_definite;
use super::slopes::Slopes;
use super::surface::{Callback, Station, Surface};
use super::track::{Solver, Track};
use super::{FitProgress, Parameter};
use crate::error::Result;
use crate::model::Space;
use crate::problem::{Means, Problem};
use crate::solve::Smoother;
use crate::solve::screen::{self, Doubts};

/// Constants that are estimated within another fit must come this near to their greatest log-likelihood.
const INNER_GAIN: f64 = 1e-4;
/// Their precision is found anew after each climb of that fit, until its logarithm changes by less than this.
const SAME_PRECISION: f64 = 0.1;

/// Some of a problem's constants, at their greatest likelihood.
#[derive(Clone)]
pub(in crate::solve) struct Estimated {
    pub components: Vec<usize>,
    pub values: Vec<f64>,
    /// A root of their covariance.
    pub root: DMatrix<f64>,
    pub has_settled: bool,
    /// What the data added to each one's precision.
    information: Vec<f64>,
}

fn unwatched(_: &FitProgress<'_>) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

/// Calls `work` with the surface of the `components` of `problem`, and its station at their values in `track`.
fn with_surface<T>(
    (settings, problem): (&Smoother, &Problem),
    (components, stds): (&[usize], &[f64]),
    (track, callback): (&Track, Callback<'_>),
    work: impl FnOnce(&mut Surface<'_>, Station) -> T,
) -> Result<T> {
    let parameter =
        |(&i, &std): (&usize, &f64)| Parameter::of_constant("", (track.means[0][i], std), problem.range_of(i));
    let parameters = Vec::from_iter(components.iter().zip(stds).map(parameter));
    let mut build = |values: &[f64]| Ok(vec![problem.clone().holding(components, values)]);
    let mut surface = Surface::new(Solver::new(settings, true), &parameters, &mut build, callback);
    let station = surface.station_on(&Track { left_out: Vec::new(), estimated: None, ..track.clone() })?;
    Ok(work(&mut surface, station))
}

impl Estimated {
    /// Climbs from the values in `track`, or from their guesses if those prove likelier. A constant that the data do
    /// not fix is left out.
    pub fn new(
        settings: &Smoother,
        problem: &Problem,
        doubts: &Doubts,
        track: &Track,
        callback: Callback<'_>,
    ) -> Option<(Self, Track)> {
        let Doubts { components, stds, .. } = doubts;
        let found = with_surface((settings, problem), (components, stds), (track, callback), |surface, mut here| {
            if doubts.is_far {
                let mut guesses = Vec::from_iter(components.iter().map(|&i| problem.prior.mean[i] - track.means[0][i]));
                surface.clamp(&mut guesses);
                // The slopes at the joint mode say nothing of a place so far off.
                let minima = std::mem::take(&mut here.parts[0].slopes.minima);
                let other = surface.settle(&here, &guesses);
                here.parts[0].slopes.minima = minima;
                here = other.filter(|other| other.deviance.total() < here.deviance.total()).unwrap_or(here);
            }
            let mut maximum = climb(surface, here);
            if doubts.is_curved {
                correct_for_curvature(surface, &mut maximum);
            }
            (surface.values(&maximum.station.offsets), maximum)
        });
        let (values, mut maximum) = found.ok()?;
        let Uncertainty { root, is_flat, expected, .. } = maximum.uncertainty?;
        if is_flat.contains(&true) {
            let fixed = components.iter().zip(stds).zip(is_flat).filter(|(_, is_flat)| !is_flat).map(|(own, _)| own);
            let (components, stds): (Vec<usize>, _) = fixed.unzip();
            let rest = (!components.is_empty()).then(|| Doubts { components, stds, ..doubts.clone() })?;
            return Self::new(settings, problem, &rest, track, callback);
        }
        let added = |(at, &i): (usize, &usize)| {
            let (prior, observed) = (problem.prior.precision(i), root.row(at).norm_squared().recip());
            // Beside a much tighter prior, the data's share is lost in the error of a difference.
            (if observed > 1.25 * prior { observed } else { expected[at].powi(-2) } - prior).max(0.0)
        };
        let (information, has_settled) = (components.iter().enumerate().map(added).collect(), maximum.has_settled);
        let estimated = Self { components: components.to_vec(), values, root, has_settled, information };
        Some((estimated, Track { left_out: track.left_out.clone(), ..maximum.station.parts.pop()?.track }))
    }

    /// `track` with those constants estimated that a joint mode has wrong, unless it has them so already.
    pub(super) fn where_needed(settings: &Smoother, problem: &Problem, track: &Track) -> Option<Track> {
        let found = screen::of_track(settings, problem, &track.means);
        let mut doubts = found.or_else(|| track.estimated.as_ref().map(|_| Doubts::default()))?;
        for (i, std) in track.estimated.iter().flat_map(|own| own.components.iter().copied().zip(own.stds())) {
            if !doubts.components.contains(&i) {
                doubts.components.push(i);
                doubts.stds.push(std);
            }
        }
        // The outer fit turns to sigma points by itself.
        (doubts.is_curved, doubts.is_far) = (false, doubts.is_far && track.estimated.is_none());
        let (new, found) = Self::new(settings, problem, &doubts, track, &mut unwatched)?;
        let is_same = |old: &Self| {
            let precision = |own: &Self, i: usize| {
                Some(own.information[own.components.iter().position(|&j| j == i)?] + problem.prior.precision(i))
            };
            let ratio = |i: usize| Some(precision(old, i)? / precision(&new, i)?);
            new.components.iter().all(|&i| ratio(i).is_some_and(|ratio| ratio.ln().abs() < SAME_PRECISION))
        };
        (!track.estimated.as_ref().is_some_and(is_same)).then_some(Track { estimated: Some(new), ..found })
    }

    fn stds(&self) -> Vec<f64> {
        self.root.row_iter().map(|row| row.norm()).collect()
    }

    /// `track` with these constants estimated for `problem`, which is near the one that they are of.
    pub(super) fn renewed(self, settings: &Smoother, problem: &Problem, track: Track) -> Result<Track> {
        let constants = (&self.components[..], &self.stds()[..]);
        let (values, mut station) =
            with_surface((settings, problem), constants, (&track, &mut unwatched), |surface, here| {
                let station = approach(surface, here, INNER_GAIN);
                (surface.values(&station.offsets), station)
            })?;
        let estimated = Some(Self { values, ..self });
        Ok(Track { left_out: track.left_out, estimated, ..station.parts.swap_remove(0).track })
    }

    /// Those of `problem`, which holds them, that each have one of them nudged.
    pub(super) fn variants(&self, problem: &Problem) -> Vec<Problem> {
        let variant = |(at, &i): (usize, &usize)| {
            let (value, std) = (self.values[at], (self.information[at] + problem.prior.precision(i)).sqrt().recip());
            problem.clone().holding(&[i], &[value + Parameter::new("", value).with_std(std).nudge(0.0, std)])
        };
        self.components.iter().enumerate().map(variant).collect()
    }

    /// Makes `slopes`, whose last are towards those variants, into the slopes along which these constants follow.
    pub(super) fn profile(&self, slopes: &mut Slopes, space: &Space, means: &Means) {
        let count = slopes.changes.len() - self.components.len();
        let own = Vec::from_iter(count..slopes.changes.len());
        let shares = solve_definite(&slopes.products, &own, &slopes.products);
        for (j, (at, &c)) in (0..count).flat_map(|j| own.iter().enumerate().map(move |own| (j, own))) {
            slopes.changes[j].misfit -= shares[(at, j)] * slopes.changes[c].total();
            let shift = slopes.minima[c].since(means, space);
            space.add(slopes.minima[j].flat_mut(), -shares[(at, j)], shift.flat());
        }
        slopes.products = (&slopes.products - slopes.products.select_columns(&own) * shares).resize(count, count, 0.0);
        slopes.changes.truncate(count);
        slopes.minima.truncate(count);
    }

    /// What integrating over them adds to a deviance at their values. It follows their prior in `problem`, without which
    /// the spread of constants that vary between tracks would be fitted too small.
    pub(super) fn volume(&self, problem: &Problem) -> f64 {
        let precisions =
            self.components.iter().zip(&self.information).map(|(&i, own)| own + problem.prior.precision(i));
        precisions.map(|precision| 0.5 * (precision / TAU).ln()).sum()
    }
}
