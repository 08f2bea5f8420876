//! Maximum-likelihood fitting of noise levels.

mod certainty;
mod climb;
mod offset;
mod opening;
mod stencil;
mod surface;
mod track;
mod wild;

use std::ops::ControlFlow;

pub use certainty::Certainty;
use climb::{Summit, approach, climb};
pub use offset::OffsetFit;
use stencil::Role;
use surface::{Station, Surface};

use super::Smoother;
use crate::error::{Error, Result};
use crate::problem::Problem;

/// The result of [`Smoother::fit_noise`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NoiseFit {
    /// The parameters with the highest likelihood.
    pub parameters: Vec<f64>,
    /// How well the data fix each of them.
    pub certainties: Vec<Certainty>,
    /// The log-likelihood there, summed over the problems. Under a robust loss it is the Gaussian one of the
    /// measurements that were not left out.
    pub log_likelihood: f64,
    /// How many measurements were left out as wild. Only those under a robust loss can be.
    pub left_out: usize,
    /// Whether the search settled, with every parameter within 10¹⁰ times its first value or
    /// 10⁻¹⁰ times it.
    pub converged: bool,
    /// How many sets of parameters were tried.
    pub evaluations: usize,
}

/// What a callback sees after each solve of a fit.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FitProgress<'a> {
    /// The parameters of that solve.
    pub parameters: &'a [f64],
    /// The log-likelihood there.
    pub log_likelihood: f64,
    /// How many sets of parameters have been tried.
    pub evaluations: usize,
}

/// How often the wild measurements are chosen anew.
const MOST_SIFTINGS: usize = 10;
/// How often a climb may begin again, from a better track or beyond a plateau.
const MOST_CLIMBS: usize = 6;

impl Smoother {
    /// Finds the positive parameters that maximise [`Solution::log_likelihood`](crate::Solution::log_likelihood).
    ///
    /// `build` makes the problem for any parameters, so they can stand for whatever you choose:
    /// variances, standard deviations, spectral densities or time constants. It must be smooth in them.
    ///
    /// A sensor with a robust loss is fitted as a Gaussian one without its wild measurements, so its
    /// noise is that of the good ones, under any loss.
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
    /// println!("the variance is {:.2} ({})", fit.parameters[1], fit.certainties[1]);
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
        build: impl FnMut(&[f64]) -> Result<Vec<Problem>>,
    ) -> Result<NoiseFit> {
        self.fit_shared_noise_with_callback(initial, build, |_| ControlFlow::Continue(()))
    }

    /// Like [`fit_shared_noise`](Self::fit_shared_noise), and calls `callback` after each solve. `Break` ends
    /// the search with the best parameters so far.
    ///
    /// # Errors
    /// As [`fit_noise`](Self::fit_noise).
    pub fn fit_shared_noise_with_callback(
        &self,
        initial: &[f64],
        mut build: impl FnMut(&[f64]) -> Result<Vec<Problem>>,
        mut callback: impl FnMut(&FitProgress<'_>) -> ControlFlow<()>,
    ) -> Result<NoiseFit> {
        Error::check_option(!initial.is_empty(), "number of parameters", 0.0, "at least 1")?;
        for &value in initial {
            Error::check_option(value > 0.0, "initial parameter", value, "positive")?;
        }
        let mut surface = Surface::new(self, initial, &mut build, &mut callback);
        let first = fit(&mut surface)?;
        if !surface.is_disputed || surface.was_stopped() {
            return Ok(first);
        }
        // The levels may have been fitted to a poor track that the first values led to.
        let mut counting_on = |progress: &FitProgress<'_>| {
            callback(&FitProgress { evaluations: first.evaluations + progress.evaluations, ..*progress })
        };
        let Ok(second) = fit(&mut Surface::new(self, &first.parameters, &mut build, &mut counting_on)) else {
            return Ok(first);
        };
        let evaluations = first.evaluations + second.evaluations;
        Ok(NoiseFit { evaluations, ..if second.log_likelihood > first.log_likelihood { second } else { first } })
    }
}

fn fit(surface: &mut Surface<'_>) -> Result<NoiseFit> {
    let ((mut here, roles), mut climbs) = (surface.first_station()?, 0);
    let (summit, certainties, is_last) = loop {
        let summit = sift_and_climb(surface, here, &roles, climbs == 0);
        let (certainties, beyond) = certainty::assess(surface, &summit, &roles);
        climbs += 1;
        // The best minimum can change with the noise.
        match beyond.or_else(|| surface.better_from_afresh(&summit.station)) {
            Some(better) if climbs < MOST_CLIMBS => here = better,
            better => break (summit, certainties, better.is_none()),
        }
    };
    let Summit { station, has_settled, .. } = summit;
    Ok(NoiseFit {
        parameters: surface.parameters(&station.offsets),
        certainties,
        log_likelihood: -station.deviance.total(),
        left_out: station.left_out(),
        converged: has_settled && is_last && !surface.was_stopped() && !station.is_at_limit(),
        evaluations: surface.evaluations(),
    })
}

/// Which measurements are wild depends on the noise, and the noise on which are left out, so the two take turns.
fn sift_and_climb(surface: &mut Surface<'_>, mut here: Station, roles: &[Role], is_first: bool) -> Summit {
    if !here.is_robust() {
        return climb(surface, here, roles);
    }
    for round in 0..MOST_SIFTINGS {
        here = approach(surface, here, roles);
        let Some(sifted) = surface.sift(&here, is_first && round < 2) else { break };
        here = sifted;
    }
    let summit = climb(surface, here, roles);
    surface.sift(&summit.station, false).map_or(summit, |sifted| climb(surface, sifted, roles))
}
