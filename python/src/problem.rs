//! A problem from its parts.

use std::sync::Arc;

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use retrodict::{Constant, Covariance, Error, MotionLoss, Objective, Prediction, Simulator};

use crate::arrays::{Array, Numbers, array, check_memory, refusal};
use crate::callback::{Callback, checked};
use crate::models::{Motion, SensorModel};
use crate::posterior::Weighted;
use crate::sensor::Measured;
use crate::solution::Solution;
use crate::waiting::{attend_to, wait_for};
use crate::{options, posterior, solve};

/// Its name, guess and standard deviation, whether it is shared and varying, and any place in the motion's state.
type GivenConstant = (String, f64, f64, bool, bool, Option<usize>);

/// Its name, any degrees of freedom, and its components.
type GivenLoss = (String, Option<f64>, Vec<usize>);
/// The lower and the upper bounds, and the margins of the inequalities.
type GivenLimits = (Numbers, Numbers, Vec<Py<SensorModel>>);

/// How often a first state is drawn from the prior before its limits are taken not to hold.
const MOST_FIRST_STATES: usize = 1000;

/// The motion, the sensors, the prior's mean and covariance, further times, a first guess, the constants, the motion's
/// losses and the limits.
#[derive(FromPyObject)]
pub struct Parts(
    Py<Motion>,
    pub Vec<Measured>,
    pub Option<(Numbers, Numbers)>,
    Option<Numbers>,
    pub Option<Numbers>,
    Vec<GivenConstant>,
    Vec<GivenLoss>,
    Option<GivenLimits>,
);

impl Parts {
    pub fn motion(&self) -> &Motion {
        self.0.get()
    }

    pub fn callbacks(&self) -> Vec<Arc<Callback>> {
        self.motion()
            .callbacks
            .iter()
            .chain(self.1.iter().filter_map(|sensor| sensor.model().callback.as_ref()))
            .cloned()
            .collect()
    }

    pub fn check_memory(&self, tracks: usize) -> PyResult<()> {
        let stamps = self.1.iter().map(|sensor| &sensor.1).chain(&self.3).map(|times| times.values.len());
        let widest = self.1.iter().map(|sensor| sensor.2.side(0)).max().unwrap_or(0);
        check_memory(0, widest).and(check_memory(tracks * stamps.sum::<usize>(), self.motion().model.state_size()))
    }

    pub fn build(&self, track: usize) -> retrodict::Result<retrodict::Problem> {
        let Self(_, sensors, prior, times, guess, constants, losses, limits) = self;
        let mut builder = retrodict::Problem::builder(self.motion().model.clone());
        for (name, dof, components) in losses {
            let student = dof.map_or(MotionLoss::STUDENT_T, MotionLoss::StudentT);
            builder = builder
                .motion_loss(if name == "absolute" { MotionLoss::Absolute } else { student }, components.clone());
        }
        if let Some((lower, upper, margins)) = limits {
            builder = builder.lower(&lower.values).upper(&upper.values);
            builder = margins.iter().fold(builder, |builder, margin| builder.inequality(margin.get().model.clone()));
        }
        let builder = prior
            .iter()
            .fold(builder, |builder, (mean, covariance)| builder.prior(&mean.values, covariance.covariance()));
        let builder = guess.iter().fold(builder, |builder, guess| builder.first_guess(&guess.values));
        let builder = builder.times(times.iter().flat_map(|times| times.values.iter().copied()));
        let builder = constants.iter().fold(builder, |builder, (name, guess, std, is_shared, is_varying, place)| {
            let constant = place.iter().copied().fold(Constant::new(name, *guess, *std), Constant::at);
            builder.constant(match (is_shared, is_varying) {
                (true, _) => constant.shared(),
                (_, true) => constant.varying(),
                _ => constant,
            })
        });
        sensors.iter().fold(builder, |builder, sensor| builder.sensor(sensor.sensor(track))).build()
    }
}

#[pyclass(frozen)]
pub struct Problem {
    pub inner: retrodict::Problem,
    pub parts: Parts,
}

/// The values, the column of each, and where each row begins.
type SparseRows<'py> = (Array<'py>, Bound<'py, PyArray1<usize>>, Bound<'py, PyArray1<usize>>);

impl Problem {
    /// Runs `work`, which may call this problem's models, with the interpreter free.
    fn run<T: Send>(&self, py: Python<'_>, work: impl FnOnce() -> retrodict::Result<T> + Send) -> PyResult<T> {
        checked(&self.parts.callbacks(), attend_to(py, None, |_| work()))
    }
}

#[pymethods]
impl Problem {
    #[new]
    fn new(py: Python<'_>, parts: Parts) -> PyResult<Self> {
        parts.check_memory(1)?;
        Ok(Self { inner: checked(&parts.callbacks(), attend_to(py, None, |_| parts.build(0)))?, parts })
    }

    fn steps(&self) -> usize {
        self.inner.steps()
    }

    /// How many components the biases of a sensor are.
    fn biases(&self, sensor: usize) -> usize {
        self.inner.biases(sensor).len()
    }

    fn times<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, self.inner.times())
    }

    fn smooth(&self, options: &Bound<'_, PyDict>, show: Option<Py<PyAny>>) -> PyResult<Solution> {
        solve::one(options.py(), self, options::smoother(options)?, show).map(Solution)
    }

    /// The largest differences in a mean, in a covariance and in the cost.
    fn cross_check(&self, options: &Bound<'_, PyDict>) -> PyResult<(f64, f64, f64)> {
        let smoother = options::smoother(options)?;
        let check =
            checked(&self.parts.callbacks(), wait_for(options.py(), None, |_| smoother.cross_check(&self.inner)))?;
        Ok((check.mean_difference, check.covariance_difference, check.cost_difference))
    }

    /// The cost, the whitened residual, and its Jacobian with the number of its columns.
    fn least_squares<'py>(
        &self,
        py: Python<'py>,
        states: Numbers,
    ) -> PyResult<(f64, Array<'py>, SparseRows<'py>, usize)> {
        let states = states.trajectory()?;
        let found = self.run(py, || Objective::taylor(&self.inner).at(&states))?;
        let (jacobian, flat) = (found.jacobian(), |values: &[f64]| array(py, values.to_vec(), &[values.len()]));
        let rows = (
            flat(jacobian.data())?,
            PyArray1::from_slice(py, jacobian.indices()),
            PyArray1::from_slice(py, &jacobian.proper_indptr()),
        );
        Ok((found.cost(), flat(found.residual().as_slice())?, rows, jacobian.cols()))
    }

    /// The true states, and each sensor's values. `first` is the first state, or the mean of it where there is a prior.
    fn simulate<'py>(&self, py: Python<'py>, seed: u64, first: Numbers) -> PyResult<(Array<'py>, Vec<Array<'py>>)> {
        let (truth, drawn) = self.run(py, || {
            let mut simulator = Simulator::new(seed);
            let Some((_, covariance)) = &self.parts.2 else { return simulator.problem(&self.inner, &first.values) };
            let spread =
                Covariance::matrix(&covariance.matrix().map(|entry| if entry.is_finite() { entry } else { 0.0 }));
            let mut tries = 1..MOST_FIRST_STATES;
            loop {
                let first = simulator.draw_state(&*self.parts.motion().model, &first.values, &spread)?;
                match simulator.problem(&self.inner, first) {
                    Err(Error::Infeasible { step: 0, .. }) if tries.next().is_some() => {}
                    outcome => return outcome,
                }
            }
        })?;
        let values =
            drawn.into_iter().zip(&self.parts.1).map(|(values, sensor)| array(py, values.concat(), &sensor.2.shape));
        Ok((crate::arrays::means(py, &truth)?, values.collect::<PyResult<_>>()?))
    }

    fn log_likelihood(&self, py: Python<'_>, solution: &Solution) -> PyResult<f64> {
        self.run(py, || Ok(solution.0.log_likelihood()))
    }

    fn sample<'py>(&self, py: Python<'py>, solution: &Solution, count: usize, seed: u64) -> PyResult<Array<'py>> {
        let (like, found) = (solution.0.trajectory(), &solution.0);
        posterior::check_room(count, like)?;
        posterior::samples(py, &self.run(py, || found.sample(count, seed))?, like)
    }

    fn weighted_samples<'py>(
        &self,
        py: Python<'py>,
        solution: &Solution,
        count: usize,
        seed: u64,
    ) -> PyResult<Weighted<'py>> {
        posterior::check_room(count, solution.0.trajectory())?;
        posterior::weighted(py, &self.run(py, || solution.0.weighted_samples(count, seed))?)
    }

    fn covariance_between<'py>(
        &self,
        py: Python<'py>,
        solution: &Solution,
        i: usize,
        j: usize,
    ) -> PyResult<Array<'py>> {
        let found = self.run(py, || solution.0.covariance_between(i, j))?;
        array(py, found.transpose().data.into(), &[found.nrows(), found.ncols()])
    }

    /// The covariances and the means.
    fn filtered<'py>(&self, py: Python<'py>, solution: &Solution) -> PyResult<(Array<'py>, Array<'py>)> {
        let found = self.run(py, || solution.0.filtered())?;
        Ok((posterior::covariances(py, &found)?, crate::arrays::means(py, &found)?))
    }

    fn innovations<'py>(&self, py: Python<'py>, solution: &Solution) -> PyResult<Vec<[Array<'py>; 3]>> {
        posterior::by_sensor(py, &self.run(py, || solution.0.innovations())?, self.parts.1.iter().map(Measured::shape))
    }

    fn leave_one_out<'py>(&self, py: Python<'py>, solution: &Solution) -> PyResult<Vec<[Array<'py>; 3]>> {
        posterior::by_sensor(
            py,
            &self.run(py, || solution.0.leave_one_out())?,
            self.parts.1.iter().map(Measured::shape),
        )
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        solution: &Solution,
        sensor: Measured,
        times: Numbers,
        noise: bool,
    ) -> PyResult<[Array<'py>; 2]> {
        let callbacks = Vec::from_iter(self.parts.callbacks().into_iter().chain(sensor.model().callback.clone()));
        let all = checked(&callbacks, Ok(py.detach(|| solution.0.predict(&sensor.sensor(0), &times.values))))?;
        let all = if noise { all } else { all.into_iter().map(Prediction::without_noise).collect() };
        posterior::predictions(py, &all, (sensor.shape().1, sensor.columns()))
    }

    /// An inertial solution's means and covariances at other times.
    fn between<'py>(&self, py: Python<'py>, solution: &Solution, times: Numbers) -> PyResult<(Array<'py>, Array<'py>)> {
        let motion = self.parts.motion().inertial.as_ref();
        let motion = motion.ok_or_else(|| {
            refusal("only an inertial motion has states between its steps; pass times= to the problem")
        })?;
        let (count, mut means, mut covariances) = (times.values.len(), Vec::new(), Vec::new());
        check_memory(count, 15)?;
        let mut keep = |found: retrodict::models::Navigation| {
            means.extend(found.state);
            covariances.extend_from_slice(found.covariance.as_slice());
        };
        py.detach(|| motion.between(&self.inner, &solution.0, &times.values).map(|states| states.for_each(&mut keep)))
            .map_err(refusal)?;
        Ok((array(py, means, &[count, 16])?, array(py, covariances, &[count, 15, 15])?))
    }
}
