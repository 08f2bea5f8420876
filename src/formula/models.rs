//! Formulas behind the model traits.

use std::sync::Arc;

use super::graph::{Degree, Given, Graph, Logged, Term};
use super::tape::{Moment, Tape};
use crate::kernel::lanes::ZEROS;
use crate::model::{
    Batch, Factored, Flow, Form, LinkFunction, MatrixMut, MotionModel, Pattern, Reading, SensorModel, Step, differences,
};

/// Some terms as a function of the state, with its Jacobian.
#[derive(Clone, Debug)]
pub(super) struct Compiled {
    size: usize,
    values: Tape,
    /// The values and the Jacobian.
    both: Tape,
    is_affine: bool,
}

impl Compiled {
    pub fn new(graph: &Graph, outputs: &[Term]) -> Self {
        let (mut graph, values) = (graph.clone(), Tape::new(graph, outputs, &[], 1));
        let jacobian = graph.jacobian(outputs, values.states);
        Self {
            size: outputs.len(),
            both: Tape::new(&graph, outputs, &jacobian, values.states),
            is_affine: outputs.iter().all(|&term| graph.degree(term) != Degree::Nonlinear),
            values,
        }
    }

    /// For terms whose own slopes are never asked for.
    fn without_slopes(graph: &Graph, outputs: &[Term]) -> Self {
        let values = Tape::new(graph, outputs, &[], 1);
        Self { size: outputs.len(), both: values.clone(), values, is_affine: false }
    }

    /// `jacobian` is zero to begin with.
    #[inline]
    fn linearize(
        &self,
        moment: Moment,
        state: &[f64],
        value: &mut [f64],
        jacobian: &mut MatrixMut<'_>,
        angles: &[usize],
    ) {
        let sum = self.both.run(moment, state, value, Some(jacobian));
        // A slope can be infinite where the value is not, as for √0.
        if !sum.is_finite() && value.iter().all(|value| value.is_finite()) {
            differences::jacobian(
                |x, out| _ = self.values.run(moment, x, out, None),
                state,
                self.size,
                angles,
                jacobian,
            );
        }
    }

    /// All that is wanted, but for the noise.
    fn evaluate_lanes(&self, batch: &mut Batch<'_>, angles: &[usize]) {
        let (n, tape) = (batch.state_size, if batch.slopes.is_some() { &self.both } else { &self.values });
        let (registers, mut failed) = (batch.scratch.lanes.first(tape.registers()), Default::default());
        tape.prepare_lanes(batch.moments, registers);
        for point in 0..batch.points {
            let values = &mut batch.values[point * batch.values_apart..][..self.size];
            if self.values.values.len() < self.size {
                values.fill(ZEROS);
            }
            let (state, slopes) = (&batch.states[point * n..], batch.slopes.as_deref_mut().unwrap_or_default());
            failed = tape.run_lanes(batch.lanes, state, registers, values, (slopes, n));
        }
        for lane in failed.iter() {
            let moment = batch.moments.step(lane).into();
            batch.evaluate_lane::<0, 0>(lane, self.size, |state, value, slopes| {
                slopes.into_iter().for_each(|slopes| self.linearize(moment, state, value, slopes, angles));
            });
        }
    }

    fn pattern(&self, state_size: usize) -> Pattern {
        let mut pattern = Pattern::empty(self.size, state_size);
        self.both.entries.iter().for_each(|&(row, column, _)| pattern.insert(row, column));
        pattern
    }

    pub fn form(&self) -> Form {
        match (self.is_affine, self.values.given.is_empty()) {
            (false, _) => Form::Nonlinear,
            (true, false) => Form::Affine,
            (true, true) => Form::Constant,
        }
    }
}

/// Checks what `tape` reads. `values` is how many there must be of any that are logged by index.
fn validate(tape: &Tape, state_size: usize, values: Option<usize>) -> Result<(), String> {
    if tape.states > state_size {
        return Err(format!("it reads component {} of a state that has {state_size}", tape.states - 1));
    }
    tape.logged().try_for_each(|logged| match (logged, values) {
        (Logged::ByTime(input), _) => input.validate(),
        (Logged::ByIndex(own), Some(count)) if own.len() != count => {
            Err(format!("it has {} values of a kind, for {count} measurements", own.len()))
        }
        (Logged::ByIndex(_), _) => Ok(()),
    })
}

fn refuse_interval(tape: &Tape, what: &str) -> Result<(), String> {
    if tape.given.contains(&Given::Interval) { Err(format!("`dt` has no meaning in {what}")) } else { Ok(()) }
}

impl Flow for Compiled {
    fn size(&self) -> usize {
        self.size
    }

    fn rates(&self, time: f64, state: &[f64], rates: &mut [f64]) {
        self.values.run(Moment { index: 0, time, dt: 0.0 }, state, rates, None);
    }

    fn slopes(&self, time: f64, state: &[f64], rates: &mut [f64], slopes: &mut [f64]) {
        slopes.fill(0.0);
        let moment = Moment { index: 0, time, dt: 0.0 };
        self.linearize(moment, state, rates, &mut MatrixMut::from_rows(slopes, self.size), &[]);
    }

    fn next_change(&self, time: f64) -> f64 {
        let change =
            |logged: &Logged| if let Logged::ByTime(input) = logged { Some(input.next_change(time)) } else { None };
        self.values.logged().filter_map(change).fold(f64::INFINITY, f64::min)
    }

    fn validate(&self) -> Result<(), String> {
        refuse_interval(&self.values, "a rate")?;
        if self.values.logged().any(|logged| matches!(logged, Logged::ByIndex(_))) {
            return Err("a rate cannot read values by step; give them as an input in time".to_owned());
        }
        validate(&self.values, self.size, None)
    }
}

/// A discrete step written as formulas; see [`Formulas::discrete`](super::Formulas::discrete).
#[derive(Clone, Debug)]
pub struct FormulaMotion {
    next: Compiled,
    noise: Tape,
    noise_entries: usize,
    angles: Vec<usize>,
}

impl FormulaMotion {
    pub(super) fn new(graph: &Graph, next: &[Term], noise: &[Term]) -> Self {
        let next = Compiled::new(graph, next);
        Self { noise: Tape::new(graph, &[], noise, next.size), next, noise_entries: noise.len(), angles: Vec::new() }
    }

    /// Declares components of the state to be angles in radians.
    #[must_use]
    pub fn with_angles(self, components: impl IntoIterator<Item = usize>) -> Self {
        Self { angles: components.into_iter().collect(), ..self }
    }

    fn write_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) {
        self.noise.run(step.into(), state, &mut [], Some(covariance));
    }
}

impl From<Step> for Moment {
    fn from(Step { index, time, dt }: Step) -> Self {
        Self { index, time, dt }
    }
}

impl MotionModel for FormulaMotion {
    fn state_size(&self) -> usize {
        self.next.size
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.next.values.run(step.into(), state, next, None);
    }

    fn evaluate_lanes(&self, mut batch: Batch<'_>) {
        self.next.evaluate_lanes(&mut batch, &self.angles);
        if let Some(noise) = batch.noise.as_mut().filter(|noise| !noise.is_begun && self.noise.states == 0) {
            let registers = batch.scratch.lanes.first(self.noise.registers());
            self.noise.prepare_lanes(batch.moments, registers);
            self.noise.run_lanes(batch.lanes, &[], registers, &mut [], (noise.covariance, self.next.size));
        }
        batch.add_all_state_noise(self);
    }

    fn lane_pattern(&self) -> Option<Pattern> {
        Some(self.next.pattern(self.next.size))
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.next.linearize(step.into(), state, next, jacobian, &self.angles);
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        if self.noise.states == 0 {
            self.write_noise(step, &[], covariance);
        }
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        if self.noise.states > 0 {
            self.write_noise(step, state, covariance);
        }
        self.noise.states > 0
    }

    fn angles(&self) -> &[usize] {
        &self.angles
    }

    fn is_linear(&self) -> bool {
        self.next.is_affine
    }

    fn validate(&self) -> Result<(), String> {
        let n = self.next.size;
        if self.noise_entries != n * n {
            return Err(format!("its noise has {} entries, but {n} × {n} are needed", self.noise_entries));
        }
        validate(&self.next.values, n, None).and(validate(&self.noise, n, None))
    }
}

/// A measurement written as formulas; see [`Formulas::sensor`](super::Formulas::sensor).
#[derive(Clone, Debug)]
pub struct FormulaSensor {
    predict: Compiled,
    angles: Vec<usize>,
    /// What it was compiled from, which a density may write in another way.
    source: Arc<(Graph, Vec<Term>)>,
}

impl FormulaSensor {
    pub(super) fn new(graph: &Graph, predict: &[Term]) -> Self {
        let source = Arc::new((graph.clone(), predict.to_vec()));
        Self { predict: Compiled::new(graph, predict), angles: Vec::new(), source }
    }

    /// Declares components of a measurement to be angles in radians.
    #[must_use]
    pub fn with_angles(self, components: impl IntoIterator<Item = usize>) -> Self {
        Self { angles: components.into_iter().collect(), ..self }
    }
}

impl From<Reading> for Moment {
    fn from(Reading { index, time }: Reading) -> Self {
        Self { index, time, dt: 0.0 }
    }
}

impl SensorModel for FormulaSensor {
    fn size(&self) -> usize {
        self.predict.size
    }

    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        self.predict.values.run(reading.into(), state, value, None);
    }

    fn evaluate_lanes(&self, mut batch: Batch<'_>) {
        self.predict.evaluate_lanes(&mut batch, &self.angles);
    }

    fn lane_pattern(&self, state_size: usize) -> Option<Pattern> {
        Some(self.predict.pattern(state_size))
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.predict.linearize(reading.into(), state, value, jacobian, &self.angles);
    }

    fn angles(&self) -> &[usize] {
        &self.angles
    }

    fn is_linear(&self) -> bool {
        self.predict.is_affine
    }

    fn linked(&self, link: LinkFunction, first: usize) -> Option<Arc<dyn SensorModel>> {
        let (mut graph, mut terms) = (*self.source).clone();
        for term in terms.iter_mut().skip(first) {
            *term = graph.linked(*term, link)?;
        }
        Some(Arc::new(Self { angles: self.angles.clone(), ..Self::new(&graph, &terms) }))
    }

    fn factored(&self, size: usize) -> Option<Factored> {
        let mut graph = self.source.0.clone();
        let (predictors, density) = graph.factored(*self.source.1.first()?, size);
        let gradient = graph.jacobian(&[density], predictors.len());
        let hessian = graph.jacobian(&gradient, predictors.len());
        let predict = Compiled::without_slopes(&graph, &[vec![density], gradient, hessian].concat());
        Some(Factored {
            predictors: Arc::new(Self::new(&graph, &predictors)),
            expansion: Arc::new(Self { predict, angles: Vec::new(), source: self.source.clone() }),
        })
    }

    fn leading_inputs(&self) -> Option<usize> {
        Some(self.predict.values.states.max(1))
    }

    fn validate(&self, state_size: usize, readings: usize) -> Result<(), String> {
        refuse_interval(&self.predict.values, "a measurement")?;
        validate(&self.predict.values, state_size, Some(readings))
    }
}
