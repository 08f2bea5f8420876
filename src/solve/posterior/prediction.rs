//! What a sensor would read, at a solution's steps or after the last.

use std::borrow::Cow;
use std::f64::consts::SQRT_2;

use nalgebra::DMatrix;

use crate::backend::{Backend, LinearSolver};
use crate::error::{Error, Item, Result};
use crate::kernel::stride;
use crate::linearize::{Linearized, Weights};
use crate::model::{MatrixMut, Reading, Space};
use crate::problem::{Blocks, Means, Problem, Sensor};
use crate::solve::Solution;
use crate::solve::basis::open_up;

/// What a sensor would read at one time.
#[derive(Clone, Debug, PartialEq)]
pub struct Prediction {
    space: Space,
    mean: Vec<f64>,
    covariance: DMatrix<f64>,
    noise: DMatrix<f64>,
}

impl Prediction {
    /// The values, as the sensor gives them.
    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// The covariance of a new measurement about the mean, with three components for a rotation. A value that depends
    /// on an undetermined component has an infinite variance.
    pub fn covariance(&self) -> DMatrix<f64> {
        &self.covariance + &self.noise
    }

    /// The prediction of the true values, which leaves out the sensor's noise.
    #[must_use]
    pub fn without_noise(mut self) -> Self {
        self.noise.fill(0.0);
        self
    }

    /// For each component of the covariance, the bounds between which it lies with `probability`. An angle's are not
    /// wrapped, and a rotation's are those of the turn from its mean.
    ///
    /// # Errors
    /// Unless `probability` is between zero and one.
    pub fn interval(&self, probability: f64) -> Result<Vec<[f64; 2]>> {
        Error::check_option(probability > 0.0 && probability < 1.0, "probability", probability, "between 0 and 1")?;
        let (reach, variances) = (normal_reach(probability), self.covariance().diagonal());
        let bounds = |(i, variance): (usize, &f64)| {
            let centre = if self.space.rotation_of(i).is_some() { 0.0 } else { self.mean[self.space.stored_index(i)] };
            [-1.0, 1.0].map(|sign| centre + sign * reach * variance.sqrt())
        };
        Ok(variances.iter().enumerate().map(bounds).collect())
    }
}

/// The standard deviations within which a normal variable lies with `probability`.
fn normal_reach(probability: f64) -> f64 {
    // The logarithm of the tail is concave, so Newton's method converges from above.
    let (tail, mut z) = ((-probability).ln_1p(), (-2.0 * (-probability).ln_1p()).sqrt());
    for _ in 0..8 {
        let (beyond, density) = (libm::erfc(z / SQRT_2), (-0.5 * z * z).exp() / std::f64::consts::FRAC_PI_2.sqrt());
        z += (beyond.ln() - tail) * beyond / density;
    }
    z
}

impl Solution {
    /// What `sensor` would read at each of `times`, to first order in the state's error.
    ///
    /// The sensor need not be one of the problem's. Its model's readings are numbered as `times` are. Its measurements
    /// are ignored, but if `times` are theirs, each has its own noise.
    ///
    /// A time is that of a step, or lies after the last. Each of the latter becomes one more step of the motion model,
    /// which must be able to take it. For a time between two steps, [add it](crate::ProblemBuilder::times) to the problem.
    ///
    /// # Errors
    /// If a time is neither, the motion's input has a gap before it, the sensor does not suit the state, or a model is not finite there.
    pub fn predict(&self, sensor: &Sensor, times: &[f64]) -> Result<Vec<Prediction>> {
        let (problem, n) = (&self.basis.problem, self.basis.problem.n);
        let (sensor, last) = (sensor.unmeasured(times, problem)?, problem.steps() - 1);
        let (mut means, covariances) = (problem.charted(&self.trajectory), self.marginals()?);
        let longer = problem.extended(times)?;
        if !problem.motion.input_gaps(problem.times[last], longer.times[longer.steps() - 1]).is_empty() {
            let reason = "its input has a gap before the last time that is to be predicted".to_owned();
            return Err(Error::InvalidModel { item: Item::MotionModel, reason });
        }
        // At a bound itself a model's slope may be infinite, so it is taken at the posterior's mean.
        if let Some(shift) =
            self.posterior()?.shift.as_ref().filter(|_| !problem.limits.is_empty() && !sensor.model.is_linear())
        {
            problem.space.add(means.to_mut().flat_mut(), 1.0, shift.flat());
        }
        let (later_means, later_covariances) = forecast(&longer, last, &means[last], &covariances[last])?;
        let predict = |(index, &time): (usize, &f64)| {
            let rule = "that of a step, or after the last; add it to the problem's times";
            let step = longer.step_at(time).ok_or(Error::InvalidOption { option: "time", value: time, rule })?;
            let (state, covariance) = match step.checked_sub(last) {
                Some(ahead) => (&later_means[ahead], &later_covariances[ahead]),
                None => (&means[step], &covariances[step]),
            };
            let (size, space, item) = (sensor.size, &sensor.space, Item::Prediction { sensor: 0, index, step });
            let (mut value, mut slopes) = (vec![0.0; size], vec![0.0; size * n]);
            sensor.model.linearize(
                Reading::new(index, time),
                state,
                &mut value,
                &mut MatrixMut::from_rows(&mut slopes, n),
            );
            Error::check_finite(item, &value).and(Error::check_finite(item, &slopes))?;
            space.normalize(&mut value);
            let mut slopes = DMatrix::from_row_slice(size, n, &slopes);
            let (mut space, mut noise) = (space.clone(), DMatrix::from_column_slice(size, size, sensor.noise(index)));
            if let Some(density) = &sensor.density {
                let spread = carried(&slopes, covariance, &(0.0 * &noise));
                let of = |i: usize| {
                    density.moments((index, i), &value, noise[(i, i)]).over(density, (index, i), spread[(i, i)])
                };
                let moments = Vec::from_iter((0..density.columns).map(of));
                slopes = DMatrix::from_fn(moments.len(), n, |i, j| moments[i].slope * slopes[(i, j)]);
                noise = DMatrix::from_fn(moments.len(), moments.len(), |i, j| {
                    if i == j { moments[i].variance.max(0.0) } else { 0.0 }
                });
                (value, space) = (moments.iter().map(|own| own.mean).collect(), Space::flat(moments.len()));
            }
            let covariance = carried(&slopes, covariance, &(0.0 * &noise));
            Ok(Prediction { mean: space.stored(&value), space, covariance, noise })
        };
        times.iter().enumerate().map(predict).collect()
    }

    /// The solution's own, or else those that it skipped.
    pub(in crate::solve) fn marginals(&self) -> Result<Cow<'_, Blocks>> {
        if let Some(own) = &self.trajectory.covariances {
            return Ok(Cow::Borrowed(own));
        }
        let mut solver = LinearSolver::default();
        solver.select(Backend::Qr, false);
        self.with_gaussian(&self.basis.problem, |model| {
            let model = &Linearized { pins: &[], ..*model };
            solver.solve(model, None, &mut Vec::new())?;
            solver.marginals(model, None).map(drop)
        })?;
        let mut covariances = solver.take_marginals().0;
        self.basis
            .spreads
            .iter()
            .chain(&self.posterior()?.shift)
            .for_each(|spread| super::add_products(&mut covariances, spread, 0));
        if !self.basis.open.is_empty() {
            open_up(&self.basis.open, [&mut covariances].into_iter());
        }
        Ok(Cow::Owned(covariances))
    }
}

/// The means and the covariances from step `first` on, by the motion alone.
fn forecast(problem: &Problem, first: usize, mean: &[f64], covariance: &[f64]) -> Result<(Means, Blocks)> {
    let (n, mut means) = (problem.n, Means::repeated(mean, problem.steps() - first));
    let (mut next, mut covariances) = (mean.to_vec(), Blocks::repeated(n, covariance, means.steps()));
    for ahead in 1..means.steps() {
        problem.motion.predict(problem.step(first + ahead - 1), &means[ahead - 1], &mut next);
        problem.space.normalize(&mut next);
        problem.confine(&mut next);
        if !problem.allows_state(first + ahead, &next) {
            return Err(Error::Unsupported {
                what: "a forecast",
                with: "an inequality that it breaks; add its times to the problem",
            });
        }
        means[ahead].copy_from_slice(&next);
    }
    if means.steps() > 1 && problem.heavy_tails.iter().any(|tail| tail.loss.variance().is_none()) {
        return Err(Error::Unsupported {
            what: "a forecast",
            with: "Student's t that has no variance, as up to two degrees of freedom",
        });
    }
    let plain = problem.without_heavy_tails();
    let weights = Weights::new(&plain);
    let (model, links) =
        (Linearized { first, ..Linearized::taylor(&weights, means.flat()) }, first..problem.steps() - 1);
    model.find_fault(links.clone()).map_or(Ok(()), Err)?;
    let unpadded = |block: &[f64]| DMatrix::from_fn(n, n, |i, j| block[i * stride(n) + j]);
    model.for_chunks(links, |chunk| {
        for (link, ahead) in chunk.links.clone().map(|k| (chunk.link(n, k), k - first)) {
            let (mut noise, mut tails) = (unpadded(link.noise.covariance), DMatrix::zeros(n, n));
            problem.take_heavy_tails(noise.as_mut_slice(), |loss, spread| {
                tails += DMatrix::from_fn(n, n, |i, j| spread[i] * spread[j] * loss.variance().unwrap_or(0.0));
            });
            let next = carried(&unpadded(link.transition), &covariances[ahead], &(noise + tails));
            covariances[ahead + 1].copy_from_slice(next.as_slice());
        }
    });
    Ok((means, covariances))
}

/// `slopes covariance slopesᵀ + noise`. Whatever depends on a component of infinite variance has that too.
fn carried(slopes: &DMatrix<f64>, covariance: &[f64], noise: &DMatrix<f64>) -> DMatrix<f64> {
    let covariance = DMatrix::from_column_slice(slopes.ncols(), slopes.ncols(), covariance);
    let is_open = |i: usize| (0..slopes.ncols()).any(|j| slopes[(i, j)] != 0.0 && covariance[(j, j)].is_infinite());
    let finite =
        slopes * covariance.map(|entry| if entry.is_finite() { entry } else { 0.0 }) * slopes.transpose() + noise;
    DMatrix::from_fn(slopes.nrows(), slopes.nrows(), |a, b| match is_open(a) || is_open(b) {
        true if a == b => f64::INFINITY,
        true => 0.0,
        false if a == b => finite[(a, a)].max(0.0),
        false => finite[(a.max(b), a.min(b))],
    })
}
