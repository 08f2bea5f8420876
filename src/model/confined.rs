//! Keeps a model from being evaluated outside the bounds on its state.

use std::ops::Range;
use std::sync::Arc;

use super::{Adaptation, Batch, Flow, MatrixMut, MotionModel, NoiseRequest, Pattern, Reading, SensorModel, Step};
use crate::kernel::lanes::Lanes;

/// Far below any scale, yet with an inverse whose powers are finite.
const HAIR: f64 = 1e-30;

scoped_tls_hkt::scoped_thread_local!(static IN_FORCE: for<'a> &'a [[f64; 2]]);

/// The least and the greatest value of the leading components of a state. Users cannot name this type, so the trait
/// method that takes it is not theirs to override.
#[derive(Clone, Debug, Default)]
pub struct Bounds(pub(crate) Vec<[f64; 2]>);

impl Bounds {
    pub(crate) fn part(&self, components: Range<usize>) -> Self {
        Self(self.0.iter().take(components.end).skip(components.start).copied().collect())
    }

    fn is_open(&self) -> bool {
        self.0.as_flattened().iter().all(|bound| bound.is_infinite())
    }

    /// Whether `state` lies within them.
    pub(crate) fn allow(&self, state: &[f64]) -> bool {
        allow(&self.0, state)
    }

    /// Calls `work` with the nearest state that lies within them, and has finite differences keep within them too.
    pub(crate) fn at<T>(&self, state: &[f64], work: impl FnOnce(&[f64]) -> T) -> T {
        IN_FORCE.set(&self.0, || {
            if state.iter().zip(&self.0).all(|(&x, &range)| inside(x, range) == x) {
                return work(state);
            }
            let mut nearest = state.to_vec();
            nearest.iter_mut().zip(&self.0).for_each(|(x, &range)| *x = inside(*x, range));
            work(&nearest)
        })
    }

    /// The same for all the states of a batch.
    fn in_lanes(&self, mut batch: Batch<'_>, evaluate: impl FnOnce(Batch<'_>)) {
        let (n, count) = (batch.state_size, batch.state_size * batch.points);
        let (lent, scratch) = batch.scratch.nested(count + n);
        let (states, anchors) = lent.split_at_mut(count);
        let nearest = |out: &mut [Lanes], states: &[Lanes]| {
            for (at, (out, state)) in out.iter_mut().zip(states).enumerate() {
                *out = self.0.get(at % n).map_or(*state, |&range| state.map(|x| inside(x, range)));
            }
        };
        nearest(states, batch.states);
        batch.noise.iter().flat_map(|noise| noise.states).for_each(|own| nearest(anchors, own));
        let noise = batch.noise.as_mut().map(|noise| NoiseRequest {
            covariance: noise.covariance,
            is_begun: noise.is_begun,
            states: noise.states.and(Some(anchors)),
        });
        let slopes = batch.slopes.as_deref_mut();
        IN_FORCE.set(&self.0, || evaluate(Batch { states, values: batch.values, slopes, noise, scratch, ..batch }));
    }
}

/// The nearest number that is strictly within a range, where a root has a slope and a logarithm a value.
#[inline(always)]
fn inside(x: f64, [low, high]: [f64; 2]) -> f64 {
    match x {
        _ if x < low + HAIR || x == low => low.next_up().max(low + HAIR).min(high),
        _ if x > high - HAIR || x == high => high.next_down().min(high - HAIR).max(low),
        _ => x,
    }
}

fn allow(bounds: &[[f64; 2]], state: &[f64]) -> bool {
    !state.iter().zip(bounds).any(|(x, [low, high])| x < low || x > high)
}

/// Whether the bounds of the model that is being evaluated, if it has any, allow `state`.
pub(super) fn is_allowed(state: &[f64]) -> bool {
    !IN_FORCE.is_set() || IN_FORCE.with(|bounds| allow(bounds, state))
}

/// Beyond the bounds it has the value and the slopes of the nearest state within them. Only a start ever goes there.
pub(super) struct Confined<M: ?Sized> {
    pub model: Arc<M>,
    pub bounds: Bounds,
}

/// An affine model is defined everywhere.
pub(crate) fn motion(model: Arc<dyn MotionModel>, bounds: &Bounds) -> Arc<dyn MotionModel> {
    let has_state_noise = || {
        let (n, step) = (model.state_size(), Step::new(0, 0.0, 1.0));
        bounds.at(&vec![0.0; n], |state| {
            model.state_noise(step, state, &mut MatrixMut::from_rows(&mut vec![0.0; n * n], n))
        })
    };
    if bounds.is_open() || (model.is_linear() && !has_state_noise()) {
        return model;
    }
    model.confined(bounds).unwrap_or_else(|| Arc::new(Confined { model, bounds: bounds.clone() }))
}

pub(crate) fn sensor(model: Arc<dyn SensorModel>, bounds: &Bounds) -> Arc<dyn SensorModel> {
    if model.is_linear() { model } else { always(model, bounds) }
}

pub(crate) fn always(model: Arc<dyn SensorModel>, bounds: &Bounds) -> Arc<dyn SensorModel> {
    if bounds.is_open() { model } else { Arc::new(Confined { model, bounds: bounds.clone() }) }
}

macro_rules! forwarded {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $output:ty)?;)*) => {
        $(fn $name(&self, $($argument: $type),*) $(-> $output)? { self.model.$name($($argument),*) })*
    };
}

impl MotionModel for Confined<dyn MotionModel> {
    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.bounds.at(state, |state| self.model.predict(step, state, next));
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.bounds.at(state, |state| self.model.linearize(step, state, next, jacobian));
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        self.bounds.at(state, |state| self.model.state_noise(step, state, covariance))
    }

    fn evaluate_lanes(&self, batch: Batch<'_>) {
        self.bounds.in_lanes(batch, |batch| self.model.evaluate_lanes(batch));
    }

    fn adapted(&self, adaptation: Adaptation<'_>) -> Option<Arc<dyn MotionModel>> {
        Some(motion(self.model.adapted(adaptation)?, &self.bounds))
    }

    fn diagnose(&self, step: Step, state: &[f64]) -> Option<String> {
        self.bounds.at(state, |state| self.model.diagnose(step, state))
    }

    forwarded! {
        fn state_size() -> usize;
        fn noise(step: Step, covariance: &mut MatrixMut<'_>);
        fn angles() -> &[usize];
        fn rotations() -> &[usize];
        fn first_variance(component: usize) -> Option<f64>;
        fn first_guesses(time: f64) -> Vec<Vec<f64>>;
        fn longest_step() -> f64;
        fn input_gaps(from: f64, to: f64) -> Vec<Range<f64>>;
        fn times() -> Vec<f64>;
        fn lane_pattern() -> Option<Pattern>;
    }
}

impl SensorModel for Confined<dyn SensorModel> {
    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        self.bounds.at(state, |state| self.model.predict(reading, state, value));
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.bounds.at(state, |state| self.model.linearize(reading, state, value, jacobian));
    }

    fn evaluate_lanes(&self, batch: Batch<'_>) {
        self.bounds.in_lanes(batch, |batch| self.model.evaluate_lanes(batch));
    }

    forwarded! {
        fn size() -> usize;
        fn angles() -> &[usize];
        fn rotations() -> &[usize];
        fn leading_inputs() -> Option<usize>;
        fn validate(state_size: usize, readings: usize) -> Result<(), String>;
        fn beacon(index: usize) -> &[f64];
        fn lane_pattern(state_size: usize) -> Option<Pattern>;
    }
}

/// An integrator's stages can leave the bounds although both ends of its step lie within them.
impl Flow for Confined<dyn Flow> {
    fn rates(&self, time: f64, state: &[f64], rates: &mut [f64]) {
        self.bounds.at(state, |state| self.model.rates(time, state, rates));
    }

    fn slopes(&self, time: f64, state: &[f64], rates: &mut [f64], slopes: &mut [f64]) {
        self.bounds.at(state, |nearest| {
            self.model.slopes(time, nearest, rates, slopes);
            for held in
                (0..state.len().min(self.bounds.0.len())).filter(|&j| !allow(&self.bounds.0[j..=j], &state[j..]))
            {
                slopes[held..].iter_mut().step_by(state.len()).for_each(|slope| *slope = 0.0);
            }
        });
    }

    forwarded! {
        fn size() -> usize;
        fn next_change(time: f64) -> f64;
        fn validate() -> Result<(), String>;
    }
}
