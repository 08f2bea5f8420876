//! Maximum-likelihood fitting of noise levels.

use std::cell::RefCell;

use argmin::core::{CostFunction, Executor, State, TerminationReason};
use argmin::solver::neldermead::NelderMead;
use rayon::prelude::*;

use super::{Method, Smoother, Solution};
use crate::error::{Error, Result};
use crate::problem::{Problem, Trajectory};
use crate::start::Start;

/// The result of [`Smoother::fit_noise`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NoiseFit {
    /// The parameters with the highest likelihood.
    pub parameters: Vec<f64>,
    /// The log-likelihood there, summed over the problems.
    pub log_likelihood: f64,
    /// Whether the search settled, with every parameter within 10¹⁰ times its first value or
    /// 10⁻¹⁰ times it.
    pub converged: bool,
    /// How many sets of parameters were tried.
    pub evaluations: usize,
}

/// The furthest that a parameter's logarithm may move.
const REACH: f64 = 23.0;

const MOST_SEARCHES: usize = 8;

impl Smoother {
    /// Finds the positive parameters that maximise [`Solution::log_likelihood`].
    ///
    /// `build` makes the problem for any parameters, so they can stand for whatever you choose:
    /// variances, spectral densities or scales. The search is by Nelder–Mead on their logarithms,
    /// and each solve starts from the best before it.
    ///
    /// ```
    /// use retrodict::prelude::*;
    ///
    /// let readings = [0.3, -0.4, 1.1, 0.6, 2.0, 1.4, 2.9, 2.2, 3.1, 4.4, 3.5, 4.1];
    /// let fit = Smoother::new().fit_noise(&[1.0, 1.0], |p| {
    ///     let timed = (0..).map(f64::from).zip(readings.map(|y| [y]));
    ///     let sensor = Sensor::new(Position::new(1), Covariance::variances([p[1]])).measurements(timed);
    ///     Problem::builder(RandomWalk::new(1, p[0])).sensor(sensor).build()
    /// })?;
    /// assert!(fit.converged && fit.parameters[1] < 1.0);
    /// # Ok::<(), retrodict::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a first value is not positive, or the problem cannot be built or solved at the first
    /// values. Later failures only steer the search away.
    pub fn fit_noise(&self, initial: &[f64], mut build: impl FnMut(&[f64]) -> Result<Problem>) -> Result<NoiseFit> {
        self.fit_shared_noise(initial, |parameters| Ok(vec![build(parameters)?]))
    }

    /// Like [`fit_noise`](Self::fit_noise), for several tracks that share the parameters.
    ///
    /// # Errors
    /// As [`fit_noise`](Self::fit_noise).
    pub fn fit_shared_noise(
        &self,
        initial: &[f64],
        mut build: impl FnMut(&[f64]) -> Result<Vec<Problem>>,
    ) -> Result<NoiseFit> {
        Error::check_option(!initial.is_empty(), "number of parameters", 0.0, "at least 1")?;
        for &value in initial {
            Error::check_option(value > 0.0, "initial parameter", value, "positive")?;
        }
        let search = RefCell::new(Search { smoother: self, initial, build: &mut build, best: None, evaluations: 0 });
        let mut centre = vec![0.0; initial.len()];
        let (mut log_likelihood, mut converged) = (search.borrow_mut().evaluate(&centre, true)?, false);
        // A simplex can collapse early, and the best minimum can change with the noise. So the
        // search begins again from its own end, with a fresh start, until that gains nothing.
        for round in 0..MOST_SEARCHES {
            // An iterated solve gives a large log-likelihood only to so many digits.
            let tolerance = 1e-6 + 1e-8 * log_likelihood.abs().min(1e6);
            let settled = climb(&search, &mut centre, if round == 0 { 1.0 } else { 0.3 }, tolerance);
            let before = log_likelihood;
            log_likelihood = search.borrow_mut().evaluate(&centre, true)?;
            // A variance that is far too small has no effect, so the likelihood is flat about it.
            let leapt = search.borrow_mut().leap(&mut centre, log_likelihood + 1e-3 + 10.0 * tolerance);
            if !leapt && round > 0 && log_likelihood <= before + 1e-3 + 10.0 * tolerance {
                converged = settled && centre.iter().all(|offset| offset.abs() < REACH - 0.5);
                break;
            }
            if leapt {
                log_likelihood = search.borrow_mut().evaluate(&centre, false)?;
            }
        }
        let search = search.into_inner();
        Ok(NoiseFit {
            parameters: search.parameters(&centre),
            log_likelihood,
            converged,
            evaluations: search.evaluations,
        })
    }
}

/// One Nelder–Mead search, which moves `centre` to its best point and returns whether it settled.
fn climb(search: &RefCell<Search<'_>>, centre: &mut Vec<f64>, size: f64, tolerance: f64) -> bool {
    let vertex = |corner: usize| {
        centre
            .iter()
            .enumerate()
            .map(|(i, offset)| offset + if i + 1 == corner { size } else { 0.0 })
            .collect::<Vec<f64>>()
    };
    let solver = NelderMead::new((0..=centre.len()).map(vertex).collect()).with_sd_tolerance(tolerance);
    let limit = 150 * centre.len() as u64;
    let Ok(result) = solver.and_then(|solver| {
        Executor::new(Deviance(search), solver).configure(|state| state.max_iters(limit)).timer(false).run()
    }) else {
        return false;
    };
    if let Some(best) = result.state.get_best_param() {
        centre.clone_from(best);
    }
    result.state.get_termination_reason() == Some(&TerminationReason::SolverConverged)
}

struct Search<'a> {
    smoother: &'a Smoother,
    initial: &'a [f64],
    build: &'a mut dyn FnMut(&[f64]) -> Result<Vec<Problem>>,
    /// The highest log-likelihood so far, with each track's method and trajectory.
    best: Option<(f64, Vec<(Method, Trajectory)>)>,
    evaluations: usize,
}

impl Search<'_> {
    fn parameters(&self, offsets: &[f64]) -> Vec<f64> {
        self.initial.iter().zip(offsets).map(|(initial, offset)| initial * offset.clamp(-REACH, REACH).exp()).collect()
    }

    /// Moves one parameter by several decades, if that lifts the log-likelihood above `bar`.
    fn leap(&mut self, centre: &mut Vec<f64>, bar: f64) -> bool {
        let mut best = (bar, None);
        for (i, distance) in (0..centre.len()).flat_map(|i| (1..=10).map(move |jump| (i, 4.0 * f64::from(jump)))) {
            let mut offsets = centre.clone();
            offsets[i] += distance;
            if offsets[i] < REACH
                && let Ok(found) = self.evaluate(&offsets, false)
                && found > best.0
            {
                best = (found, Some(offsets));
            }
        }
        best.1.map(|offsets| *centre = offsets).is_some()
    }

    fn evaluate(&mut self, offsets: &[f64], afresh: bool) -> Result<f64> {
        self.evaluations += 1;
        let parameters = self.parameters(offsets);
        let problems = (self.build)(&parameters)?;
        if problems.is_empty() {
            return Err(Error::NoSteps);
        }
        let (smoother, best) = (self.smoother, self.best.as_ref().filter(|_| !afresh));
        let solve = |(track, problem): (usize, &Problem)| -> Result<Solution> {
            let smoother = smoother.clone().covariances(!problem.has_linear_models());
            match best.and_then(|(_, tracks)| tracks.get(track)).filter(|_| !problem.is_quadratic()) {
                // The method is held too, since a change of method would be a jump in the likelihood.
                Some((method, start)) => smoother.method(*method).start(Start::Given(start.clone())).smooth(problem),
                None => smoother.smooth(problem),
            }
        };
        let solutions: Vec<Solution> = if smoother.parallel {
            problems.par_iter().enumerate().map(solve).collect::<Result<_>>()?
        } else {
            problems.iter().enumerate().map(solve).collect::<Result<_>>()?
        };
        let total = solutions.iter().map(Solution::log_likelihood).sum();
        if best.is_none_or(|(best, _)| total > *best) {
            self.best =
                Some((total, solutions.into_iter().map(|solution| (solution.method, solution.trajectory)).collect()));
        }
        Ok(total)
    }
}

/// The negative log-likelihood, for argmin to minimise.
struct Deviance<'a, 'b>(&'a RefCell<Search<'b>>);

impl CostFunction for Deviance<'_, '_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, offsets: &Vec<f64>) -> Result<f64, argmin::core::Error> {
        Ok(self.0.borrow_mut().evaluate(offsets, false).map_or(f64::INFINITY, |log_likelihood| -log_likelihood))
    }
}
