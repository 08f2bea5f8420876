//! The course of a fit: climbs, with new choices of the wild measurements and of the tracks between them.

use nalgebra::DMatrix;

use super::climb::{Maximum, approach, climb, correct_for_curvature};
use super::surface::{Callback, Station, Surface};
use super::{Certainty, Fit, FitProgress, Parameter, Solver, Values, certainty, shared};
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::solve::Smoother;

/// How often the wild measurements are chosen anew.
const MOST_SIFTINGS: usize = 10;
/// How often a climb may begin again, from a better track or beyond a plateau.
const MOST_CLIMBS: usize = 8;
/// The parameters are near enough to choose by, once a step promises less than this for each measured component.
const NEAR: f64 = 0.01;

pub(super) fn run(
    settings: &Smoother,
    own: &[Parameter],
    build: &mut dyn FnMut(Values<'_>) -> Result<Vec<Problem>>,
    callback: Callback<'_>,
) -> Result<Fit> {
    let names_of = |parameters: &[Parameter]| Vec::from_iter(parameters.iter().map(|own| own.name.clone()));
    let validate = |all: &[Parameter]| (0..all.len()).try_for_each(|at| all[at].validate(&all[..at]));
    validate(own)?;
    let initial = Vec::from_iter(own.iter().map(|parameter| parameter.value));
    let mut built = (initial.clone(), build(Values { names: &names_of(own), values: &initial })?);
    let mut parameters =
        Vec::from_iter(own.iter().cloned().chain(shared::parameters(&shared::constants(&built.1)?, &built.1)));
    Error::check_option(
        !parameters.is_empty(),
        "number of parameters",
        0.0,
        "at least 1, unless the problems share a constant",
    )?;
    validate(&parameters)?;
    let names = names_of(&parameters);
    let (own_names, shared_names) = names.split_at(own.len());
    let mut build = |values: &[f64]| {
        let (values, shared) = values.split_at(own.len());
        if values != built.0 || built.1.is_empty() {
            built = (values.to_vec(), build(Values { names: own_names, values })?);
        }
        if shared.is_empty() {
            return Ok(std::mem::take(&mut built.1));
        }
        Ok(shared::at(built.1.clone(), shared_names, shared))
    };
    // No noise of a sensor depends on a constant.
    let solver = || Solver::new(settings, own.is_empty());

    let mut surface = Surface::new(solver(), &parameters, &mut build, callback);
    let first = fit(&mut surface, &parameters)?;
    if !surface.is_disputed || surface.was_stopped {
        return Ok(first);
    }
    // The levels may have been fitted to a poor track that the first values led to.
    parameters.iter_mut().zip(&first.parameters).for_each(|(parameter, &value)| parameter.value = value);
    let mut counting_on = |progress: &FitProgress<'_>| {
        callback(&FitProgress { evaluations: first.evaluations + progress.evaluations, ..*progress })
    };
    let Ok(second) = fit(&mut Surface::new(solver(), &parameters, &mut build, &mut counting_on), &parameters) else {
        return Ok(first);
    };
    let evaluations = first.evaluations + second.evaluations;
    Ok(Fit { evaluations, ..if second.log_likelihood > first.log_likelihood { second } else { first } })
}

fn fit(surface: &mut Surface<'_>, all: &[Parameter]) -> Result<Fit> {
    let (mut here, mut climbs) = (surface.first_station()?, 0);
    // A joint mode can run away with the levels, so constants are taken out of it from the start.
    here = surface.with_own_constants(&here).unwrap_or(here);
    let (mut maximum, certainties, is_last) = loop {
        let maximum = sift_and_climb(surface, here, climbs == 0);
        let (certainties, beyond) = certainty::assess(surface, &maximum);
        climbs += 1;
        // The best minimum can change with the noise.
        let better = beyond.or_else(|| surface.with_own_constants(&maximum.station));
        match better.or_else(|| surface.better_from_afresh(&maximum.station)) {
            Some(better) if climbs < MOST_CLIMBS => here = better,
            better => break (maximum, certainties, better.is_none()),
        }
    };
    if surface.roles.iter().any(|role| !role.is_level()) {
        correct_for_curvature(surface, &mut maximum);
    }
    let (station, mut found) = (&maximum.station, certainties.into_iter());
    let certainty = |own: &Parameter| (!own.is_fixed).then(|| found.next()).flatten().unwrap_or(Certainty::Fixed);
    let (parameters, certainties) = (surface.values(&station.offsets), Vec::from_iter(all.iter().map(certainty)));
    Ok(Fit {
        names: all.iter().map(|parameter| parameter.name.clone()).collect(),
        covariance: covariance(surface, &maximum, all, &certainties),
        parameters,
        certainties,
        log_likelihood: -station.deviance.total(),
        left_out: station.left_out(),
        converged: maximum.has_settled && is_last && !surface.was_stopped && !surface.is_beyond_reach(station),
        evaluations: surface.evaluations,
    })
}

fn covariance(surface: &Surface<'_>, maximum: &Maximum, all: &[Parameter], certainties: &[Certainty]) -> DMatrix<f64> {
    let found = maximum.uncertainty.as_ref().map(|found| &found.root);
    let (mut root, mut open) = (DMatrix::zeros(all.len(), found.map_or(0, DMatrix::ncols)), Vec::new());
    for (i, place) in (0..all.len()).filter(|&place| !all[place].is_fixed).enumerate() {
        let scale = if all[place].is_positive { all[place].at(maximum.station.offsets[i]) } else { 1.0 };
        match found.filter(|_| certainties[place].is_finite()) {
            Some(found) => root.set_row(place, &(found.row(i) * (scale / surface.roles[i].power))),
            None => open.push(place),
        }
    }
    let mut covariance = &root * root.transpose();
    open.into_iter().for_each(|place| covariance[(place, place)] = f64::INFINITY);
    covariance
}

/// Which measurements are wild depends on the noise, and the noise on which are left out, so the two take turns.
fn sift_and_climb(surface: &mut Surface<'_>, mut here: Station, is_first: bool) -> Maximum {
    if !here.is_robust() {
        return climb(surface, here);
    }
    for round in 0..MOST_SIFTINGS {
        let gain = NEAR * here.measured as f64;
        here = approach(surface, here, gain);
        let Some(sifted) = surface.sift(&here, is_first && round < 2) else { break };
        here = sifted;
    }
    let maximum = climb(surface, here);
    surface.sift(&maximum.station, false).map_or(maximum, |sifted| climb(surface, sifted))
}
