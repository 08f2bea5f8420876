//! Tries a model that says it is linear, since the solver would believe a false claim and be silently wrong.

use super::Problem;
use crate::error::{Error, Item, Result};
use crate::model::{Reading, wrap_angle};

/// The steps that are tried, spread over the log.
const SAMPLES: usize = 5;
/// The sizes of the states that are tried. Differences of a linear model reach as far as the last.
const SCALES: [f64; 3] = [1.0, 1e3, 1e6];
/// It passes a model that computes in single precision.
const TOLERANCE: f64 = 1e-6;

impl Problem {
    /// Ready-made models and formulas need no trial.
    pub(super) fn check_linearity(&self) -> Result<()> {
        let refusal =
            |item| Error::InvalidModel { item, reason: "it says that it is linear, but it is not".to_owned() };
        let samples =
            |count: usize| (0..count.min(SAMPLES)).map(move |at| at * (count - 1) / (count.clamp(2, SAMPLES) - 1));
        if !self.space.rotations().is_empty() {
            return Ok(());
        }
        if self.motion.is_linear() && self.motion.lane_pattern().is_none() {
            let is_affine_at = |k: usize| {
                let function = &|state: &[f64], out: &mut [f64]| self.motion.linear_part(self.step(k), state, out);
                is_affine(function, self.n, self.n, self.space.angles())
            };
            samples(self.steps() - 1).all(is_affine_at).then_some(()).ok_or_else(|| refusal(Item::MotionModel))?;
        }
        for (number, sensor) in self.sensors.iter().enumerate() {
            if !sensor.model.is_linear() || sensor.model.lane_pattern(self.n).is_some() {
                continue;
            }
            let is_affine_from = |first: usize| {
                let own =
                    |k: usize| Some((k, self.slots(k..k + 1).iter().find(|slot| slot.sensor as usize == number)?));
                (first..self.steps()).find_map(own).is_none_or(|(k, slot)| {
                    let reading = Reading::new(slot.index as usize, self.times[k]);
                    let function = &|state: &[f64], out: &mut [f64]| sensor.model.predict(reading, state, out);
                    is_affine(function, self.n, sensor.size, sensor.space.angles())
                })
            };
            let item = Item::SensorModel { sensor: number };
            samples(self.steps()).all(is_affine_from).then_some(()).ok_or_else(|| refusal(item))?;
        }
        Ok(())
    }
}

/// Whether `function`, halfway between two states, is halfway between its values there. One that is nowhere finite
/// passes, and is left for the solver to explain.
fn is_affine(function: &dyn Fn(&[f64], &mut [f64]), n: usize, size: usize, angles: &[usize]) -> bool {
    let (mut state, mut values) = (vec![0.0; n], vec![0.0; 3 * size]);
    SCALES.into_iter().all(|scale| {
        for (value, share) in values.chunks_mut(size).zip([0.0, 0.5, 1.0]) {
            // Every component changes its sign on the way, and no two are alike.
            for (j, entry) in state.iter_mut().enumerate() {
                let (from, to) =
                    (1.0 + (j as f64 * 0.618 + 0.3).fract(), -0.2 - 0.5 * (j as f64 * 0.414 + 0.1).fract());
                *entry = scale * if j % 2 == 0 { from + share * (to - from) } else { to + share * (from - to) };
            }
            function(&state, value);
        }
        (0..size).all(|i| {
            let found = [0, 1, 2].map(|point| values[point * size + i]);
            let (bend, size) = (found[0] + found[2] - 2.0 * found[1], found[0].abs() + found[2].abs());
            match angles.contains(&i) {
                _ if !bend.is_finite() => !found.iter().any(|value| value.is_finite()),
                true => wrap_angle(bend).abs() <= TOLERANCE * (size + scale),
                false => bend.abs() <= TOLERANCE * size,
            }
        })
    })
}
