//! Solves one problem, or many on all cores.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::prelude::*;
use retrodict::{Fit, Progress, Smoother};

use crate::arrays::{Array, array, refusal};
use crate::callback::checked;
use crate::problem::{Parts, Problem};
use crate::solution::{Solution, append};
use crate::waiting::{Status, attend_to, wait_for};
use crate::{fitting, options};

/// Below this many steps, a solve stays on its caller's thread.
const SHORT: usize = 2000;

fn report(status: &Status, state: &Progress<'_>) -> ControlFlow<()> {
    let retrodict::Iteration { number, cost, .. } = state.iteration();
    status.report(
        state.searched(),
        &state.searched().map_or_else(|| format!("iteration {number}, cost {cost:.6e}"), |_| "searching".to_owned()),
    )
}

pub fn one(
    py: Python<'_>,
    problem: &Problem,
    smoother: Smoother,
    show: Option<Py<PyAny>>,
) -> PyResult<retrodict::Solution> {
    let (callbacks, problem) = (problem.parts.callbacks(), &problem.inner);
    if problem.steps() >= SHORT && callbacks.is_empty() {
        return wait_for(py, show, |status| smoother.smooth_with_callback(problem, |state| report(status, state)))?
            .map_err(refusal);
    }
    let smooth =
        |status: &Status| smoother.parallel(false).smooth_with_callback(problem, |state| report(status, state));
    checked(&callbacks, attend_to(py, show, smooth))
}

/// Maps the numbers below `count` on all cores, until the work is stopped.
fn each<T: Send>(status: &Status, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let done = AtomicUsize::new(0);
    let work = |number: usize| {
        let share = done.fetch_add(1, Ordering::Relaxed) as f64 / count as f64;
        status.report(Some(share), "").continue_value()?;
        status.unless_stopped(|| work(number))
    };
    (0..count).into_par_iter().filter_map(work).collect()
}

/// The fit of the constants that some of `problems` share, if any do.
fn fit_shared(
    smoother: &Smoother,
    status: &Status,
    problems: impl Iterator<Item = retrodict::Problem>,
) -> retrodict::Result<Option<Fit>> {
    let sharing = Vec::from_iter(problems.filter(retrodict::Problem::shares_constants));
    let fit =
        |problems: &[_]| smoother.fit_shared(&[], |_| Ok(problems.to_vec()), |state| fitting::report(status, state));
    // One that cannot be solved fails by itself later.
    let rest = || Vec::from_iter(sharing.iter().filter(|problem| smoother.smooth(problem).is_ok()).cloned());
    (!sharing.is_empty()).then(|| fit(&sharing).or_else(|error| fit(&rest()).map_err(|_| error))).transpose()
}

/// Smooths `problem` with any constants that it shares as `fit` has them.
fn smooth(
    smoother: &Smoother,
    problem: &retrodict::Problem,
    fit: Option<&Fit>,
) -> retrodict::Result<retrodict::Solution> {
    let given = fit.filter(|_| problem.shares_constants()).map(|fit| problem.with_constants(fit)).transpose()?;
    smoother.smooth(given.as_ref().unwrap_or(problem))
}

/// For each problem, its solution or the exception.
#[pyfunction]
pub fn smooth_many(
    problems: Vec<Py<Problem>>,
    options: &Bound<'_, PyDict>,
    show: Option<Py<PyAny>>,
) -> PyResult<Vec<Py<PyAny>>> {
    let (py, smoother) = (options.py(), options::smoother(options)?);
    let results = wait_for(py, show, |status| {
        let fit = fit_shared(&smoother, status, problems.iter().map(|problem| problem.get().inner.clone()))?;
        Ok(each(status, problems.len(), |number| smooth(&smoother, &problems[number].get().inner, fit.as_ref())))
    });
    let callbacks = Vec::from_iter(problems.iter().flat_map(|problem| problem.get().parts.callbacks()));
    let wrap = |result: retrodict::Result<_>| match result {
        Ok(solution) => Py::new(py, Solution(solution)).map(Py::into_any),
        Err(error) => Ok(refusal(error).into_value(py).into_any()),
    };
    checked(&callbacks, results)?.into_iter().map(wrap).collect()
}

/// The times, the means, the covariances, the log-likelihoods, and for some tracks a warning with its kind, or an error.
type Stack<'py> = (Array<'py>, Array<'py>, Array<'py>, Array<'py>, Vec<(usize, Option<&'static str>, String)>);

/// A track that fails has NaN throughout. Covariances that are skipped have no steps.
#[pyfunction]
pub fn smooth_stack<'py>(
    parts: Parts,
    tracks: usize,
    options: &Bound<'py, PyDict>,
    show: Option<Py<PyAny>>,
) -> PyResult<Stack<'py>> {
    let (py, smoother) = (options.py(), options::smoother(options)?);
    parts.check_memory(tracks)?;
    let first = checked(&parts.callbacks(), Ok(parts.build(0)))?;
    let (steps, n, side) = (first.steps(), first.state_size(), first.tangent_size());
    let blocks = if options::wants_covariances(options)? { steps } else { 0 };
    let (mut means, mut covariances) = (vec![0.0; tracks * steps * n], vec![0.0; tracks * blocks * side * side]);
    let done = AtomicUsize::new(0);
    let solve = |status: &Status, fit: Option<&Fit>, track: usize, means: &mut [f64], covariances: &mut [f64]| {
        status.report(Some(done.fetch_add(1, Ordering::Relaxed) as f64 / tracks as f64), "").continue_value()?;
        let solution =
            status.unless_stopped(|| parts.build(track).and_then(|problem| smooth(&smoother, &problem, fit)))?;
        let Ok(found) = &solution else {
            [means, covariances].into_iter().for_each(|part| part.fill(f64::NAN));
            return solution.err().map(|error| (f64::NAN, vec![(track, None, error.to_string())]));
        };
        let mut blocks = Vec::with_capacity(covariances.len());
        (0..steps).filter_map(|k| found.covariance(k)).for_each(|block| append(&mut blocks, block, true));
        covariances.copy_from_slice(&blocks);
        means.chunks_exact_mut(n).zip(found.trajectory().means()).for_each(|(out, mean)| out.copy_from_slice(mean));
        Some((
            found.log_likelihood(),
            found.warnings().iter().map(|warning| (track, Some(warning.kind()), warning.to_string())).collect(),
        ))
    };
    let accounts = wait_for(py, show, |status| {
        let all = (0..tracks).take_while(|_| first.shares_constants()).filter_map(|track| parts.build(track).ok());
        let fit = fit_shared(&smoother, status, all)?;
        let mut shares = Vec::from_iter(covariances.chunks_mut(steps * side * side));
        shares.resize_with(tracks, Default::default);
        let rows = means.par_chunks_mut(steps * n).zip(shares).enumerate();
        Ok(rows
            .filter_map(|(track, (means, covariances))| solve(status, fit.as_ref(), track, means, covariances))
            .unzip())
    });
    let (likelihoods, notes): (Vec<f64>, Vec<Vec<_>>) = checked(&parts.callbacks(), accounts)?;
    let (times, likelihoods) = (array(py, first.times().to_vec(), &[steps])?, array(py, likelihoods, &[tracks])?);
    Ok((
        times,
        array(py, means, &[tracks, steps, n])?,
        array(py, covariances, &[tracks, blocks, side, side])?,
        likelihoods,
        notes.concat(),
    ))
}
