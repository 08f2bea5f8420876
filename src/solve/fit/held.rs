//! Fits constants that are components of one problem's state, by holding them at each trial's values.

use std::f64::consts::TAU;
use std::ops::ControlFlow;

use nalgebra::DMatrix;

use super::climb::{approach, climb, correct_for_curvature};
use super::surface::{Callback, Station, Surface};
use super::track::{Solver, Track};
use super::{FitProgress, Parameter};
use crate::error::Result;
use crate::problem::Problem;
use crate::solve::Smoother;
use crate::solve::constants::screen::{self, Doubts};

/// Constants that are estimated within another fit must come this near to their greatest log-likelihood.
const INNER_GAIN: f64 = 2e-6;

/// Some of a problem's constants, at their greatest likelihood.
#[derive(Clone)]
pub(in crate::solve) struct Estimated {
    pub components: Vec<usize>,
    pub values: Vec<f64>,
    /// A root of their covariance.
    pub root: DMatrix<f64>,
    pub has_settled: bool,
    /// What the data added to each one's precision, when they were first estimated.
    information: Vec<f64>,
}

fn unwatched(_: &FitProgress<'_>) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

/// Calls `work` with the surface of the `components` of `problem`, and its station at `values`.
fn with_surface<T>(
    (settings, problem): (&Smoother, &Problem),
    (components, values, units): (&[usize], &[f64], &[f64]),
    (track, callback): (&Track, Callback<'_>),
    work: impl FnOnce(&mut Surface<'_>, Station) -> T,
) -> Result<T> {
    let parameter = |(&value, &unit): (&f64, &f64)| Parameter::new("", value).with_unit(unit);
    let parameters = Vec::from_iter(values.iter().zip(units).map(parameter));
    let mut build = |values: &[f64]| Ok(vec![problem.clone().holding(components, values)]);
    let mut surface = Surface::new(Solver::new(settings, true), &parameters, &mut build, callback);
    let station = surface.station_on(&Track { left_out: Vec::new(), estimated: None, ..track.clone() })?;
    Ok(work(&mut surface, station))
}

impl Estimated {
    /// Climbs from the values in `track`, or from their guesses if those prove likelier. There is no estimate unless the
    /// data fix them all.
    pub fn new(
        settings: &Smoother,
        problem: &Problem,
        doubts: &Doubts,
        track: &Track,
        callback: Callback<'_>,
    ) -> Option<(Self, Track)> {
        let Doubts { components, stds, .. } = doubts;
        let values = Vec::from_iter(components.iter().map(|&i| track.means[0][i]));
        let found =
            with_surface((settings, problem), (components, &values, stds), (track, callback), |surface, mut here| {
                let guesses =
                    Vec::from_iter(components.iter().zip(&values).map(|(&i, value)| problem.prior.mean[i] - value));
                if doubts.is_far {
                    // The slopes at the joint mode say nothing of a place so far off.
                    let slopes =
                        Vec::from_iter(here.parts.iter_mut().map(|part| std::mem::take(&mut part.slopes.minima)));
                    let other = surface.settle(&here, &guesses);
                    here.parts.iter_mut().zip(slopes).for_each(|(part, minima)| part.slopes.minima = minima);
                    here = other.filter(|other| other.deviance.total() < here.deviance.total()).unwrap_or(here);
                }
                let mut summit = climb(surface, here);
                if doubts.is_curved {
                    correct_for_curvature(surface, &mut summit);
                }
                (surface.values(&summit.station.offsets), summit)
            });
        let (values, mut summit) = found.ok()?;
        let root = summit.uncertainty.filter(|found| !found.is_flat.contains(&true))?.root;
        let added =
            |(at, &i): (usize, &usize)| (root.row(at).norm_squared().recip() - problem.prior.precision(i)).max(0.0);
        let information = components.iter().enumerate().map(added).collect();
        let estimated =
            Self { components: components.to_vec(), values, root, has_settled: summit.has_settled, information };
        Some((estimated, Track { left_out: track.left_out.clone(), ..summit.station.parts.pop()?.track }))
    }

    /// `track` with those constants estimated that its joint mode has wrong, if there are any.
    pub(super) fn where_needed(settings: &Smoother, problem: &Problem, track: &Track) -> Option<Track> {
        let doubts = screen::of_track(settings, problem, &track.means)?;
        let (estimated, track) = Self::new(settings, problem, &doubts, track, &mut unwatched)?;
        Some(Track { estimated: Some(estimated), ..track })
    }

    /// `track` with these constants estimated for `problem`, which is near the one that they are of.
    pub(super) fn renewed(self, settings: &Smoother, problem: &Problem, track: Track) -> Result<Track> {
        let stds = Vec::from_iter(self.root.row_iter().map(|row| row.norm()));
        let (values, mut station) = with_surface(
            (settings, problem),
            (&self.components, &self.values, &stds),
            (&track, &mut unwatched),
            |surface, here| {
                let station = approach(surface, here, INNER_GAIN);
                (surface.values(&station.offsets), station)
            },
        )?;
        let estimated = Some(Self { values, ..self });
        Ok(Track { left_out: track.left_out, estimated, ..station.parts.swap_remove(0).track })
    }

    /// What integrating over them adds to a deviance at their values. It follows their prior in `problem`, without which
    /// the spread of constants that vary between tracks would be fitted too small.
    pub(super) fn volume(&self, problem: &Problem) -> f64 {
        let precisions =
            self.components.iter().zip(&self.information).map(|(&i, own)| own + problem.prior.precision(i));
        precisions.map(|precision| 0.5 * (precision / TAU).ln()).sum()
    }
}
