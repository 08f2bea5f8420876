//! Tries a model that says it is linear, since the solver would believe a false claim and be silently wrong.

use super::{Means, Problem, Sensor};
use crate::error::{Error, Item, Result};
use crate::model::{Reading, wrap_angle};

/// The steps that are tried, spread over the log.
const SAMPLES: usize = 5;
/// The sizes of the states that are tried. Differences of a linear model reach as far as the last.
const SCALES: [f64; 3] = [1.0, 1e3, 1e6];
/// It passes a model that computes in single precision.
const TOLERANCE: f64 = 1e-6;
/// How many times further a line through a solved state reaches ahead than behind.
const REACH: f64 = 1e3;

fn refusal(item: Item) -> Error {
    Error::InvalidModel { item, reason: "it says that it is linear, but it is not; take that claim away".to_owned() }
}

impl Problem {
    /// Ready-made models and formulas need no trial.
    fn motion_claims_linearity(&self) -> bool {
        self.space.rotations().is_empty() && self.motion.is_linear() && self.motion.lane_pattern().is_none()
    }

    fn sensors_claiming_linearity(&self) -> impl Iterator<Item = (usize, &Sensor)> {
        let claims = |sensor: &Sensor| sensor.model.is_linear() && sensor.model.lane_pattern(self.n).is_none();
        self.sensors.iter().enumerate().filter(move |(_, sensor)| self.space.rotations().is_empty() && claims(sensor))
    }

    /// Tries the claims at a few steps, before anything is known of the track.
    pub(super) fn check_linearity(&self) -> Result<()> {
        let samples =
            |count: usize| (0..count.min(SAMPLES)).map(move |at| at * (count - 1) / (count.clamp(2, SAMPLES) - 1));
        if self.motion_claims_linearity() {
            let is_affine_at = |k: usize| {
                let function = &|state: &[f64], out: &mut [f64]| self.motion.linear_part(self.step(k), state, out);
                is_affine(function, self.n, self.n, self.space.angles())
            };
            samples(self.steps() - 1).all(is_affine_at).then_some(()).ok_or_else(|| refusal(Item::MotionModel))?;
        }
        for (number, sensor) in self.sensors_claiming_linearity() {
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

    /// Tries them at every step of a solved track, where a model may bend although it does nowhere else.
    pub(crate) fn confirm_linearity(&self, means: &Means) -> Result<()> {
        if self.motion_claims_linearity() {
            let mut bends = Bends::new(self.n, self.n);
            for k in 0..self.steps() - 1 {
                let step = self.step(k);
                bends.add(&means[k], |state, out| self.motion.linear_part(step, state, out));
            }
            bends.are_slight(self.space.angles()).then_some(()).ok_or_else(|| refusal(Item::MotionModel))?;
        }
        for (number, sensor) in self.sensors_claiming_linearity() {
            let mut bends = Bends::new(self.n, sensor.size);
            for k in 0..self.steps() {
                for &slot in self.slots(k..k + 1).iter().filter(|slot| slot.sensor as usize == number) {
                    let reading = self.reading(slot, k).1;
                    bends.add(&means[k], |state, out| sensor.model.predict(reading, state, out));
                }
            }
            let item = Item::SensorModel { sensor: number };
            bends.are_slight(sensor.space.angles()).then_some(()).ok_or_else(|| refusal(item))?;
        }
        Ok(())
    }
}

/// How far a function departs from straight lines through some states.
struct Bends {
    /// It has no two entries alike, and leads to where wide differences are taken.
    direction: Vec<f64>,
    point: Vec<f64>,
    /// Behind the state, at it, and far ahead.
    values: [Vec<f64>; 3],
    /// For each output, its largest departure and its largest size. One line alone may show too little of the size.
    largest: Vec<(f64, f64)>,
}

impl Bends {
    fn new(n: usize, outputs: usize) -> Self {
        let direction = (0..n).map(|j| 1.0 + (j as f64 * 0.618 + 0.3).fract()).collect();
        let values = std::array::from_fn(|_| vec![0.0; outputs]);
        Self { direction, point: vec![0.0; n], values, largest: vec![(0.0, 0.0); outputs] }
    }

    fn add(&mut self, state: &[f64], function: impl Fn(&[f64], &mut [f64])) {
        let length = SCALES[1] + state.iter().map(|entry| entry.abs()).sum::<f64>();
        for (values, along) in self.values.iter_mut().zip([-length, 0.0, REACH * length]) {
            for ((entry, centre), slope) in self.point.iter_mut().zip(state).zip(&self.direction) {
                *entry = centre + along * slope;
            }
            function(&self.point, values);
        }
        for (i, (bend, size)) in self.largest.iter_mut().enumerate() {
            let [behind, at, ahead] = self.values.each_ref().map(|values| values[i]);
            *bend = bend.max((at - behind - (ahead - at) / REACH).abs());
            *size = size.max(behind.abs() + at.abs());
        }
    }

    /// A wrapped angle says nothing of its slope over so long a line.
    fn are_slight(&self, angles: &[usize]) -> bool {
        self.largest.iter().enumerate().all(|(i, (bend, size))| angles.contains(&i) || *bend <= TOLERANCE * size)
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
