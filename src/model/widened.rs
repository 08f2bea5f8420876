//! A sensor of a state that has biases after the components which the sensor was written for.

use std::sync::Arc;

use super::{Batch, MatrixMut, Pattern, Reading, SensorModel};
use crate::kernel::lanes::ZEROS;

pub(crate) struct Widened {
    pub model: Arc<dyn SensorModel>,
    /// The size of the state that the model is given.
    pub visible: usize,
    /// For each measurement, where its biases begin in the state. It is empty if the sensor has none.
    pub biases: Vec<u32>,
}

impl Widened {
    fn add_biases(&self, reading: Reading, state: &[f64], value: &mut [f64]) -> Option<usize> {
        let first = *self.biases.get(reading.index)? as usize;
        value.iter_mut().zip(&state[first..]).for_each(|(value, bias)| *value += bias);
        Some(first)
    }
}

impl SensorModel for Widened {
    fn size(&self) -> usize {
        self.model.size()
    }

    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        self.model.predict(reading, &state[..self.visible], value);
        self.add_biases(reading, state, value);
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.model.linearize(reading, &state[..self.visible], value, &mut jacobian.block(0, 0..self.visible));
        if let Some(first) = self.add_biases(reading, state, value) {
            (0..value.len()).for_each(|i| jacobian[(i, first + i)] = 1.0);
        }
    }

    fn evaluate_lanes(&self, mut batch: Batch<'_>) {
        let (n, size, visible, points) = (batch.state_size, self.size(), self.visible, batch.points);
        let (lent, scratch) = batch.scratch.nested(visible * (points + size));
        let (states, slopes) = lent.split_at_mut(visible * points);
        for (state, whole) in states.chunks_exact_mut(visible).zip(batch.states.chunks(n)) {
            state.copy_from_slice(&whole[..visible]);
        }
        self.model.evaluate_lanes(Batch {
            state_size: visible,
            states,
            values: batch.values,
            slopes: batch.slopes.is_some().then_some(slopes),
            noise: None,
            scratch,
            ..batch
        });
        for (whole, row) in batch.slopes.iter_mut().flat_map(|all| all.chunks_mut(n)).zip(slopes.chunks_exact(visible))
        {
            whole[..visible].copy_from_slice(row);
            whole[visible..].fill(ZEROS);
        }
        for lane in batch.lanes.iter() {
            let Some(&first) = self.biases.get(batch.moments.index[lane]) else { continue };
            for (i, bias) in (0..size).zip(first as usize..) {
                (0..points).for_each(|at| {
                    batch.values[at * batch.values_apart + i][lane] += batch.states[at * n + bias][lane]
                });
                batch.slopes.iter_mut().for_each(|slopes| slopes[i * n + bias][lane] = 1.0);
            }
        }
    }

    fn lane_pattern(&self, state_size: usize) -> Option<Pattern> {
        let mut whole = Pattern::empty(self.size(), state_size);
        whole.place(&self.model.lane_pattern(self.visible)?, [0, 0]);
        self.biases.iter().for_each(|&first| (0..self.size()).for_each(|i| whole.insert(i, first as usize + i)));
        Some(whole)
    }

    fn angles(&self) -> &[usize] {
        self.model.angles()
    }

    fn rotations(&self) -> &[usize] {
        self.model.rotations()
    }

    fn is_linear(&self) -> bool {
        self.model.is_linear()
    }

    fn leading_inputs(&self) -> Option<usize> {
        self.biases.is_empty().then(|| self.model.leading_inputs().unwrap_or(self.visible))
    }

    fn validate(&self, _: usize, readings: usize) -> Result<(), String> {
        self.model.validate(self.visible, readings)
    }
}
