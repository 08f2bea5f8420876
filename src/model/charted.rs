//! Presents models that store quaternions to the solver, which works in the [chart](super::space).

use std::sync::Arc;

use super::{Adaptation, MatrixMut, MotionModel, Reading, Rotation, SensorModel, Space, Step};

/// A function between two stored forms.
struct Charts {
    input: Space,
    output: Space,
}

impl Charts {
    fn predict(&self, state: &[f64], value: &mut [f64], predict: impl FnOnce(&[f64], &mut [f64])) {
        let mut scratch = vec![0.0; self.input.stored_size() + self.output.stored_size()];
        let (input, output) = scratch.split_at_mut(self.input.stored_size());
        self.input.store(state, input);
        predict(input, output);
        self.output.chart(output, value);
    }

    fn linearize(
        &self,
        state: &[f64],
        (value, jacobian): (&mut [f64], &mut MatrixMut<'_>),
        linearize: impl FnOnce(&[f64], &mut [f64], &mut MatrixMut<'_>),
    ) {
        let (columns, rows) = (self.input.stored_size(), self.output.stored_size());
        let mut scratch = vec![0.0; columns + rows + rows * columns];
        let (input, rest) = scratch.split_at_mut(columns);
        let (output, slopes) = rest.split_at_mut(rows);
        self.input.store(state, input);
        linearize(input, output, &mut MatrixMut::from_rows(slopes, columns));
        self.output.chart(output, value);
        // A step δ changes q by (0, δ / 2) q. Three of each four rows and columns take the result, and one is left out.
        for at in self.output.rotations().iter().map(|&first| self.output.stored_index(first)) {
            let square: f64 = output[at..at + 4].iter().map(|part| part * part).sum();
            for j in 0..columns {
                let turn = axis_part([0, 1, 2, 3].map(|i| slopes[(at + i) * columns + j]), &output[at..]);
                (0..3).for_each(|i| slopes[(at + i) * columns + j] = 2.0 * turn[i] / square);
            }
        }
        for i in 0..self.output.size() {
            let (row, out) = (&mut slopes[kept_index(&self.output, i) * columns..][..columns], jacobian.row_mut(i));
            for at in self.input.rotations().iter().map(|&first| self.input.stored_index(first)) {
                let turn = axis_part([0, 1, 2, 3].map(|i| 0.5 * row[at + i]), &input[at..]);
                row[at..at + 3].copy_from_slice(&turn);
            }
            let mut from = 0;
            for (count, end) in
                self.input.rotations().iter().map(|first| first + 3).chain([self.input.size()]).enumerate()
            {
                out[from..end].copy_from_slice(&row[from + count..end + count]);
                from = end;
            }
        }
    }
}

/// Where `component` lies among stored numbers, if each rotation uses the first three of its four.
fn kept_index(space: &Space, component: usize) -> usize {
    component + space.rotations().partition_point(|&first| first + 3 <= component)
}

/// The vector part of `change` times the conjugate of `quaternion`.
fn axis_part(change: [f64; 4], quaternion: &[f64]) -> [f64; 3] {
    let [_, x, y, z] = (Rotation::new(change) * Rotation::of_stored(quaternion).inverse()).to_quaternion();
    [x, y, z]
}

struct Charted<M: ?Sized> {
    charts: Charts,
    model: Arc<M>,
}

pub(crate) fn motion(model: Arc<dyn MotionModel>, space: &Space) -> Arc<dyn MotionModel> {
    match space.rotations() {
        [] => model,
        _ => Arc::new(Charted { charts: Charts { input: space.clone(), output: space.clone() }, model }),
    }
}

pub(crate) fn sensor(model: Arc<dyn SensorModel>, state: &Space, measured: &Space) -> Arc<dyn SensorModel> {
    match (state.rotations(), measured.rotations()) {
        ([], []) => model,
        _ => Arc::new(Charted { charts: Charts { input: state.clone(), output: measured.clone() }, model }),
    }
}

impl MotionModel for Charted<dyn MotionModel> {
    fn state_size(&self) -> usize {
        self.charts.input.size()
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.charts.predict(state, next, |state, next| self.model.predict(step, state, next));
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.charts
            .linearize(state, (next, jacobian), |state, next, slopes| self.model.linearize(step, state, next, slopes));
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        self.model.noise(step, covariance);
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        self.model.state_noise(step, &self.charts.input.stored(state), covariance)
    }

    fn first_guesses(&self, time: f64) -> Vec<Vec<f64>> {
        let (space, guesses) = (&self.charts.input, self.model.first_guesses(time));
        guesses.iter().filter(|guess| guess.len() == space.stored_size()).map(|guess| space.charted(guess)).collect()
    }

    fn input_gaps(&self, from: f64, to: f64) -> Vec<std::ops::Range<f64>> {
        self.model.input_gaps(from, to)
    }

    fn adapted(&self, adaptation: Adaptation<'_>) -> Option<Arc<dyn MotionModel>> {
        Some(motion(self.model.adapted(adaptation)?, &self.charts.input))
    }
}

impl SensorModel for Charted<dyn SensorModel> {
    fn size(&self) -> usize {
        self.charts.output.size()
    }

    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        self.charts.predict(state, value, |state, value| self.model.predict(reading, state, value));
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.charts.linearize(state, (value, jacobian), |state, value, slopes| {
            self.model.linearize(reading, state, value, slopes)
        });
    }

    fn is_linear(&self) -> bool {
        self.model.is_linear() && self.charts.output.rotations().is_empty() && self.leading_inputs().is_some()
    }

    fn leading_inputs(&self) -> Option<usize> {
        self.model.leading_inputs().filter(|&count| self.charts.input.rotations().iter().all(|&first| count <= first))
    }
}
