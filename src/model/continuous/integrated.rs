//! A differential equation as a motion model.

use std::cell::Cell;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nalgebra::DMatrix;

use super::flow::{Breakdown, Flow, Form, Transition};
use super::integrator::{Task, integrate};
use crate::error::Item;
use crate::kernel::{dot, interrupt};
use crate::model::confined::Confined;
use crate::model::differences::jacobian;
use crate::model::rank::{rank_of, semidefinite_root};
use crate::model::{Bounds, MatrixMut, MotionModel, Step};

/// How many tolerances the error of a whole step may be.
const OVERSHOOT: f64 = 1e3;
/// A slope, times the length of a step, that is as good as infinite.
const STEEP: f64 = 1e6;

/// A differential equation that is integrated from each step to the next, together with its Jacobian and its noise.
///
/// [`ContinuousMotion::integrated`](super::ContinuousMotion::integrated) and
/// [`Formulas::continuous`](crate::formula::Formulas::continuous) make one.
#[derive(Clone)]
pub struct Integrated {
    flow: Arc<dyn Flow>,
    form: Form,
    density: DMatrix<f64>,
    /// The columns of the density's root that are not zero.
    sources: Vec<f64>,
    angles: Vec<usize>,
    tolerance: f64,
    bounds: Bounds,
    /// Tells models apart in [`Last`].
    identity: u64,
}

/// The solver asks for the Jacobian and the noise in two calls, which one integration serves.
#[derive(Default)]
struct Last {
    /// The model, the time, the interval and the tolerance.
    key: Option<(u64, f64, f64, f64)>,
    state: Vec<f64>,
    found: Transition,
    breakdown: Option<Breakdown>,
    scratch: Vec<f64>,
}

fn with_last<T>(work: impl FnOnce(&mut Last) -> T) -> T {
    thread_local!(static LAST: Cell<Option<Box<Last>>> = const { Cell::new(None) });
    // It is taken out, since the rates may call another model.
    let mut last = LAST.take().unwrap_or_default();
    let result = work(&mut last);
    LAST.set(Some(last));
    result
}

fn new_identity() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Integrated {
    pub(crate) fn new(flow: impl Flow, density: DMatrix<f64>, form: Form) -> Self {
        let n = flow.size();
        let root = if density.shape() == (n, n) { semidefinite_root(density.as_slice(), n) } else { vec![0.0; n * n] };
        let column = |j: usize| root[j..].iter().step_by(n).copied();
        let sources = (0..n).filter(|&j| root[j * (n + 1)] > 0.0).flat_map(column).collect();
        let (angles, identity) = (Vec::new(), new_identity());
        Self {
            flow: Arc::new(flow),
            form,
            density,
            sources,
            angles,
            tolerance: 1e-8,
            bounds: Bounds::default(),
            identity,
        }
    }

    /// Declares components of the state to be angles in radians.
    #[must_use]
    pub fn with_angles(self, components: impl IntoIterator<Item = usize>) -> Self {
        Self { angles: components.into_iter().collect(), ..self }
    }

    /// Declares the rates to be affine in the state; see [`MotionModel::is_linear`]. Formulas find that out themselves.
    #[must_use]
    pub fn linear(self) -> Self {
        let form = if self.form == Form::Nonlinear { Form::Affine } else { self.form };
        Self { form, flow: self.flow.as_affine().unwrap_or(self.flow), identity: new_identity(), ..self }
    }

    /// Sets the error allowed in a sub-step, relative to how far the state moves. The default is 10⁻⁸. A hundred
    /// times that takes two fifths of the sub-steps.
    #[must_use]
    pub fn with_tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, identity: new_identity(), ..self }
    }

    fn tolerance(&self) -> f64 {
        self.tolerance.max(interrupt::least_tolerance())
    }

    fn task<'a>(&'a self, step: Step, state: &'a [f64]) -> Task<'a> {
        let (flow, tolerance) = (&*self.flow, self.tolerance());
        Task { flow, tolerance, from: step.time, dt: step.dt, state, sources: Some(&self.sources) }
    }

    /// Shows the move from `state`. That of an affine model is from zero, so that it is the same for every state.
    fn with_transition<T>(&self, step: Step, state: &[f64], visit: impl FnOnce(&Last) -> T) -> T {
        let (n, is_affine) = (self.flow.size(), self.form != Form::Nonlinear);
        let key =
            Some((self.identity, if self.form == Form::Constant { 0.0 } else { step.time }, step.dt, self.tolerance()));
        with_last(|last| {
            if last.key != key || (!is_affine && last.state != state) {
                last.state.clear();
                last.state.extend((0..n).map(|i| if is_affine { 0.0 } else { state[i] }));
                let halvings = if self.form == Form::Constant { self.halvings(step.dt, &last.state) } else { 0 };
                let task = Task { dt: step.dt / 2_f64.powi(halvings), ..self.task(step, &last.state) };
                last.breakdown = integrate(task, &mut last.found, &mut last.scratch).err();
                if !self.bounds.0.is_empty() && last.breakdown != Some(Breakdown::Abandoned) {
                    self.mend_at_bounds(step, state, last);
                }
                (0..halvings).for_each(|_| last.found.double());
                let Transition { state, jacobian, noise } = &mut last.found;
                if last.breakdown.is_some() || !state.iter().chain(&*jacobian).chain(&*noise).sum::<f64>().is_finite() {
                    last.breakdown.get_or_insert(Breakdown::Explodes);
                    [state, jacobian, noise].into_iter().for_each(|part| part.fill(f64::NAN));
                }
                last.key = key.filter(|_| last.breakdown != Some(Breakdown::Abandoned));
            }
            visit(last)
        })
    }

    /// Puts a component on its bound if it has passed that by no more than the integrator's error.
    fn snap(&self, state: &[f64], next: &mut [f64]) {
        for ((next, state), &[low, high]) in next.iter_mut().zip(state).zip(&self.bounds.0) {
            let within = next.clamp(low, high);
            *next = if (within - *next).abs() <= OVERSHOOT * self.tolerance() * (*next - state).abs() {
                within
            } else {
                *next
            };
        }
    }

    /// A rate may have no finite slope at a bound, as a tank's outflow has none when it runs empty. The state can be
    /// integrated to there although its Jacobian cannot, so that is then found by differences.
    fn mend_at_bounds(&self, step: Step, state: &[f64], last: &mut Last) {
        let (n, found) = (state.len(), &mut last.found);
        match last.breakdown {
            None => self.snap(state, &mut found.state),
            Some(_) => self.predict(step, state, &mut found.state),
        }
        let is_steep_at_bound = |i: usize| {
            let (next, [low, high]) = (found.state[i], self.bounds.0[i]);
            let margin = |x: f64| (x - low).min(high - x);
            margin(next).min(margin(state[i])) <= 1e-6 * (next - state[i]).abs() && {
                let (mut end, mut rates, mut slopes) = (found.state.clone(), vec![0.0; n], vec![0.0; n * n]);
                end[i] = if next - low < high - next { low } else { high };
                self.flow.slopes(step.time, &end, &mut rates, &mut slopes);
                slopes[i * (n + 1)].abs() * step.dt > STEEP
            }
        };
        if (0..n.min(self.bounds.0.len())).any(is_steep_at_bound) {
            let mut slopes = MatrixMut::from_rows(&mut found.jacobian, n);
            self.bounds.at(state, |state| jacobian(|x, y| self.predict(step, x, y), state, n, &[], &mut slopes));
            let carried = DMatrix::from_row_slice(n, n, &found.jacobian);
            let noise = (&carried * &self.density * carried.transpose() + &self.density) * (0.5 * step.dt);
            found.noise.copy_from_slice(noise.as_slice());
            last.breakdown = None;
        }
    }

    /// With constant coefficients, a short move is doubled until it spans `dt`, however stiff the model.
    fn halvings(&self, dt: f64, zero: &[f64]) -> i32 {
        let (mut rates, mut slopes) = (zero.to_vec(), vec![0.0; zero.len() * zero.len()]);
        self.flow.slopes(0.0, zero, &mut rates, &mut slopes);
        (32.0 * dt * slopes.iter().map(|slope| slope.abs()).sum::<f64>()).log2().clamp(0.0, 200.0) as i32
    }

    fn write_next(&self, found: &Transition, state: &[f64], next: &mut [f64]) {
        next.copy_from_slice(&found.state);
        if self.form != Form::Nonlinear {
            next.iter_mut().zip(found.jacobian.chunks(state.len())).for_each(|(next, row)| *next += dot(row, state));
        }
    }
}

fn write(matrix: &[f64], n: usize, out: &mut MatrixMut<'_>) {
    matrix.chunks(n).enumerate().for_each(|(i, row)| out.row_mut(i)[..n].copy_from_slice(row));
}

impl MotionModel for Integrated {
    fn state_size(&self) -> usize {
        self.flow.size()
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        if self.form != Form::Nonlinear {
            return self.with_transition(step, state, |last| self.write_next(&last.found, state, next));
        }
        with_last(|last| {
            last.key = None;
            match integrate(Task { sources: None, ..self.task(step, state) }, &mut last.found, &mut last.scratch) {
                Ok(()) => {
                    next.copy_from_slice(&last.found.state);
                    self.snap(state, next);
                }
                Err(_) => next.fill(f64::NAN),
            }
        });
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.with_transition(step, state, |last| {
            self.write_next(&last.found, state, next);
            write(&last.found.jacobian, state.len(), jacobian);
        });
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        if self.form != Form::Nonlinear {
            self.with_transition(step, &[], |last| write(&last.found.noise, self.flow.size(), covariance));
        }
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        let depends_on_state = self.form == Form::Nonlinear && !self.sources.is_empty();
        if depends_on_state {
            self.with_transition(step, state, |last| write(&last.found.noise, state.len(), covariance));
        }
        depends_on_state
    }

    fn angles(&self) -> &[usize] {
        &self.angles
    }

    fn is_linear(&self) -> bool {
        self.form != Form::Nonlinear
    }

    fn linear_part(&self, step: Step, state: &[f64], out: &mut [f64]) {
        self.flow.rates(step.time + 0.5 * step.dt, state, out);
    }

    fn confined(&self, bounds: &Bounds) -> Option<Arc<dyn MotionModel>> {
        let flow = Arc::new(Confined { model: self.flow.clone(), bounds: bounds.clone() });
        Some(Arc::new(Self { flow, bounds: bounds.clone(), identity: new_identity(), ..self.clone() }))
    }

    fn diagnose(&self, step: Step, state: &[f64]) -> Option<String> {
        self.with_transition(step, state, |last| last.breakdown.map(|breakdown| breakdown.to_string()))
    }

    fn validate(&self) -> Result<(), String> {
        let (n, (rows, columns)) = (self.flow.size(), self.density.shape());
        if (rows, columns) != (n, n) {
            return Err(format!("its density is {rows} × {columns}, but the state has {n} components"));
        }
        if rank_of(self.density.as_slice(), n, Item::MotionModel, &mut Vec::new()).is_err() {
            return Err("its density is not symmetric, finite and positive semi-definite".to_owned());
        }
        if !(1e-13..=0.1).contains(&self.tolerance) {
            return Err(format!("its tolerance is {}, but must be from 1e-13 to 0.1", self.tolerance));
        }
        self.flow.validate()
    }
}

impl fmt::Debug for Integrated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Integrated").field("state_size", &self.flow.size()).finish_non_exhaustive()
    }
}
