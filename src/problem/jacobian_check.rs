//! Compares the models' Jacobians with finite differences.

use super::{Problem, Trajectory};
use crate::error::{Item, Result};
use crate::model::{MatrixMut, Space, differences};

/// The Jacobian entry that agrees worst with finite differences.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct JacobianCheck {
    /// The model and the step.
    pub item: Item,
    /// The output that is differentiated.
    pub row: usize,
    /// The component of the state that it is differentiated by.
    pub column: usize,
    /// What the model gave.
    pub supplied: f64,
    /// What finite differences gave.
    pub numerical: f64,
    /// Their difference beyond rounding, relative to the larger; infinite if either is not finite.
    /// A right Jacobian stays below about 1e-5.
    pub error: f64,
}

impl Problem {
    /// Compares every model's Jacobian with finite differences along `trajectory`, and returns the
    /// worst entry, or `None` for one step without measurements.
    ///
    /// # Errors
    /// If the trajectory does not fit the problem.
    pub fn check_jacobians(&self, trajectory: &Trajectory) -> Result<Option<JacobianCheck>> {
        self.check_fits(trajectory)?;
        let mut worst = None;
        for (k, state) in self.charted(trajectory).iter().enumerate() {
            if k + 1 < self.steps() {
                let (motion, step) = (&self.motion, self.step(k));
                let linearize = |value: &mut [f64], out: &mut MatrixMut<'_>| motion.linearize(step, state, value, out);
                let outputs = (&self.space, &self.space);
                compare(
                    Item::Motion { step: k },
                    state,
                    outputs,
                    linearize,
                    |x, y| motion.predict(step, x, y),
                    &mut worst,
                );
            }
            for &slot in self.slots(k..k + 1) {
                let (sensor, reading) = self.reading(slot, k);
                let linearize =
                    |value: &mut [f64], out: &mut MatrixMut<'_>| sensor.model.linearize(reading, state, value, out);
                let outputs = (&self.space, &sensor.space);
                compare(
                    slot.prediction(k),
                    state,
                    outputs,
                    linearize,
                    |x, y| sensor.model.predict(reading, x, y),
                    &mut worst,
                );
            }
        }
        Ok(worst)
    }
}

fn compare(
    item: Item,
    state: &[f64],
    (input, output): (&Space, &Space),
    linearize: impl Fn(&mut [f64], &mut MatrixMut<'_>),
    predict: impl Fn(&[f64], &mut [f64]),
    worst: &mut Option<JacobianCheck>,
) {
    let (n, size) = (state.len(), output.size());
    let (mut value, mut supplied, mut numerical) = (vec![0.0; size], vec![0.0; size * n], vec![0.0; size * n]);
    linearize(&mut value, &mut MatrixMut::from_rows(&mut supplied, n));
    // A quaternion's parts are rounded beside one, however small the value or the slope that comes of them.
    let turns = f64::from(!input.rotations().is_empty());
    let scale =
        |(value, row): (&f64, &[f64])| value.abs() + turns * row.iter().fold(1.0, |sum, slope| sum + slope.abs());
    let scales = Vec::from_iter(value.iter().zip(supplied.chunks(n)).map(scale));
    let out = &mut MatrixMut::from_rows(&mut numerical, n);
    if input.rotations().is_empty() && output.rotations().is_empty() {
        differences::jacobian(predict, state, size, output.angles(), out);
    } else {
        // Steps are taken on the group, but from the state itself and from the scale of the value, which set the rounding.
        let moved = |point: &[f64], change: &mut [f64]| {
            let (mut moved, mut there) = (state.to_vec(), vec![0.0; size]);
            input.add(&mut moved, 1.0, &Vec::from_iter(point.iter().zip(state).map(|(a, b)| a - b)));
            predict(&moved, &mut there);
            change
                .iter_mut()
                .zip(output.difference(&there, &value))
                .zip(&scales)
                .for_each(|((out, step), scale)| *out = scale + step);
        };
        differences::jacobian(moved, state, size, &[], out);
    }
    for (at, (&supplied, &numerical)) in supplied.iter().zip(&numerical).enumerate() {
        let (row, column) = (at / n, at % n);
        let rounding = 1e-10 * scales[row] / state[column].abs().max(1.0);
        let error = match (supplied - numerical).abs() - rounding {
            excess if !excess.is_finite() => f64::INFINITY,
            excess if excess <= 0.0 => 0.0,
            excess => excess / supplied.abs().max(numerical.abs()),
        };
        if worst.is_none_or(|worst| error > worst.error) {
            *worst = Some(JacobianCheck { item, row, column, supplied, numerical, error });
        }
    }
}
