//! Bounds on components of the state, and inequalities on functions of it.

use std::sync::Arc;

use super::{Covariance, Problem, Sensor};
use crate::error::{Error, Item, Result};
use crate::model::{Bounds, MatrixMut, Reading, SensorModel, confined};

/// A way into the bounds for a component that has no noise to give it a scale. A wrong one costs only iterations.
const SMALL_WAY: f64 = 1e-6;

/// A number that has to stay within `range` at every step.
#[derive(Clone)]
pub(crate) struct Limit {
    pub subject: Subject,
    pub range: [f64; 2],
}

#[derive(Clone)]
pub(crate) enum Subject {
    /// Of the tangent.
    Component(usize),
    /// One `output` of the model of the inequality with this `index`, and the components that it reads.
    Function { index: usize, model: Arc<dyn SensorModel>, output: usize, reads: Vec<usize> },
}

/// Pairs up the bounds that were given, for a state of which sensors see the `visible` components, and the motion its `own`.
pub(super) fn paired([lower, upper]: [Option<Vec<f64>>; 2], own: usize, visible: usize) -> Result<Bounds> {
    let mut pairs = vec![[f64::NEG_INFINITY, f64::INFINITY]; visible];
    for (side, given) in [lower, upper].iter().enumerate().filter_map(|(side, given)| Some((side, given.as_ref()?))) {
        Error::check_size(Item::Bounds, if given.len() == own { own } else { visible }, given.len())?;
        pairs.iter_mut().zip(given).for_each(|(pair, &bound)| pair[side] = bound);
    }
    match pairs.iter().position(|[low, high]| low.partial_cmp(high) != Some(std::cmp::Ordering::Less)) {
        Some(i) => {
            let [low, high] = pairs[i];
            let reason =
                format!("the lower bound of component {i} is {low}, but must be below its upper bound, {high}");
            Err(Error::InvalidModel { item: Item::Bounds, reason })
        }
        None => Ok(Bounds(pairs)),
    }
}

impl Problem {
    pub(super) fn limits_of(&self, bounds: &Bounds, inequalities: Vec<Arc<dyn SensorModel>>) -> Result<Vec<Limit>> {
        let mut limits = Vec::new();
        for (place, &range) in bounds.0.iter().enumerate().filter(|(_, range)| range.iter().any(|own| own.is_finite()))
        {
            let is_plain = |&i: &usize| self.space.rotation_of(i).is_none() && !self.space.angles().contains(&i);
            let component = (0..self.n).find(|&i| self.space.stored_index(i) == place).filter(is_plain);
            let refusal = Error::Unsupported { what: "a bound", with: "an angle or a rotation, which has no ends" };
            limits.push(Limit { subject: Subject::Component(component.ok_or(refusal)?), range });
        }
        for (index, model) in inequalities.into_iter().enumerate() {
            let noise = Covariance::std(vec![1.0; model.size()]);
            let named = |error| match error {
                Error::InvalidModel { reason, .. } => Error::InvalidModel { item: Item::Inequality { index }, reason },
                other => other,
            };
            let sensor = Sensor::new(confined::sensor(model, bounds), noise);
            let Sensor { model, size, .. } = sensor.unmeasured(&self.times, self).map_err(named)?;
            let pattern = model.lane_pattern(self.n);
            for output in 0..size {
                let reads =
                    (0..self.n).filter(|&i| pattern.as_ref().is_none_or(|own| own.contains(output, i))).collect();
                let subject = Subject::Function { index, model: model.clone(), output, reads };
                limits.push(Limit { subject, range: [0.0, f64::INFINITY] });
            }
        }
        Ok(limits)
    }

    /// The value of an inequality at step `k`, whose `slopes` it writes.
    pub(crate) fn margin(
        &self,
        limit: &Limit,
        k: usize,
        state: &[f64],
        slopes: &mut [f64],
        scratch: &mut Vec<f64>,
    ) -> f64 {
        let Subject::Function { model, output, .. } = &limit.subject else { return f64::NAN };
        scratch.clear();
        scratch.resize(model.size() * (self.n + 1), 0.0);
        let (values, matrix) = scratch.split_at_mut(model.size());
        let reading = Reading::new(self.step_number(k), self.times[k]);
        model.linearize(reading, state, values, &mut MatrixMut::from_rows(matrix, self.n));
        slopes.copy_from_slice(&matrix[output * self.n..][..self.n]);
        values[*output]
    }

    /// Whether `state` keeps within all limits at step `k`.
    pub(crate) fn allows_state(&self, k: usize, state: &[f64]) -> bool {
        self.limits.iter().all(|limit| {
            let value = match limit.subject {
                Subject::Component(i) => state[i],
                Subject::Function { .. } => self.margin(limit, k, state, &mut vec![0.0; self.n], &mut Vec::new()),
            };
            (limit.range[0]..=limit.range[1]).contains(&value)
        })
    }

    /// Moves each of `states` to the nearest that keeps within the bounds on components.
    pub(crate) fn confine(&self, states: &mut [f64]) {
        for Limit { subject, range: [low, high] } in self.limits.iter() {
            if let Subject::Component(i) = *subject {
                states[i..].iter_mut().step_by(self.n).for_each(|x| *x = x.clamp(*low, *high));
            }
        }
    }

    /// The same for a start. On a bound a model that is not linear may be too steep to leave it in few steps, so what is
    /// there or beyond goes a little way in: by the noise of one step, if it has any.
    pub(crate) fn confine_start(&self, states: &mut [f64]) {
        for Limit { subject, range: [low, high] } in self.limits.iter() {
            let Subject::Component(i) = *subject else { continue };
            let noise = Some(self.process_noise.largest[i].sqrt()).filter(|&std| std > 0.0);
            let way = if self.has_linear_models() { 0.0 } else { noise.unwrap_or(SMALL_WAY).min(0.25 * (high - low)) };
            for x in states[i..].iter_mut().step_by(self.n) {
                *x = if *x <= *low {
                    low + way
                } else if *x >= *high {
                    high - way
                } else {
                    *x
                };
            }
        }
    }

    /// The bounds on a component of the tangent.
    pub(crate) fn range_of(&self, component: usize) -> [f64; 2] {
        let own = self.limits.iter().find(|limit| matches!(limit.subject, Subject::Component(i) if i == component));
        own.map_or([f64::NEG_INFINITY, f64::INFINITY], |limit| limit.range)
    }

    /// Those of the state as sensors see it.
    pub(super) fn bounds(&self) -> Bounds {
        let mut bounds = vec![[f64::NEG_INFINITY, f64::INFINITY]; self.state_size()];
        (0..self.n).for_each(|i| bounds[self.space.stored_index(i)] = self.range_of(i));
        Bounds(bounds[..self.extras.visible].to_vec())
    }
}
