//! Sensors of a body whose state begins with its position and has an attitude.

use crate::model::{MatrixMut, Reading, Real, Rotation, SensorModel, differentiate};
use crate::models::check_state_holds;

/// Writes `vector` turned by the quaternion at `attitude`, or by its inverse, and the slopes of that.
fn turn(
    vector: [f64; 3],
    is_inverse: bool,
    attitude: usize,
    state: &[f64],
    value: &mut [f64],
    jacobian: Option<&mut MatrixMut<'_>>,
) {
    fn turned<T: Real>(quaternion: [T; 4], vector: [f64; 3], is_inverse: bool) -> [T; 3] {
        let rotation = Rotation::new(quaternion);
        if is_inverse { rotation.inverse() } else { rotation }.apply(vector.map(T::from))
    }
    let Some(jacobian) = jacobian else {
        return value.copy_from_slice(&turned(
            Rotation::of_stored(&state[attitude..]).to_quaternion(),
            vector,
            is_inverse,
        ));
    };
    let mut slopes = [0.0; 12];
    differentiate(
        |q| turned(q, vector, is_inverse),
        &state[attitude..],
        value,
        &mut MatrixMut::from_rows(&mut slopes, 4),
    );
    slopes.chunks(4).enumerate().for_each(|(i, row)| jacobian.row_mut(i)[attitude..attitude + 4].copy_from_slice(row));
}

fn check(name: &str, vector: [f64; 3], attitude: usize, state_size: usize) -> Result<(), String> {
    if !vector.iter().all(|entry| entry.is_finite()) {
        return Err(format!("its {name} is not finite"));
    }
    check_state_holds(attitude.saturating_add(4), state_size)
}

/// Measures the position of a point on the body, such as a GNSS antenna.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Antenna {
    lever_arm: [f64; 3],
    attitude: usize,
}

impl Antenna {
    /// `lever_arm` is that point in the body's axes, and `attitude` is where the quaternion begins in the state.
    pub fn new(lever_arm: [f64; 3], attitude: usize) -> Self {
        Self { lever_arm, attitude }
    }
}

impl SensorModel for Antenna {
    fn size(&self) -> usize {
        3
    }

    fn predict(&self, _: Reading, state: &[f64], value: &mut [f64]) {
        turn(self.lever_arm, false, self.attitude, state, value, None);
        (0..3).for_each(|i| value[i] += state[i]);
    }

    fn linearize(&self, _: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        turn(self.lever_arm, false, self.attitude, state, value, Some(jacobian));
        (0..3).for_each(|i| (value[i], jacobian[(i, i)]) = (value[i] + state[i], 1.0));
    }

    fn validate(&self, state_size: usize, _: usize) -> Result<(), String> {
        check("lever arm", self.lever_arm, self.attitude, state_size)
    }
}

/// Measures a field that is the same everywhere, in the body's axes. It must be calibrated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Magnetometer {
    field: [f64; 3],
    attitude: usize,
}

impl Magnetometer {
    /// `field` is in the world's axes, and `attitude` is where the quaternion begins in the state.
    pub fn new(field: [f64; 3], attitude: usize) -> Self {
        Self { field, attitude }
    }
}

impl SensorModel for Magnetometer {
    fn size(&self) -> usize {
        3
    }

    fn predict(&self, _: Reading, state: &[f64], value: &mut [f64]) {
        turn(self.field, true, self.attitude, state, value, None);
    }

    fn linearize(&self, _: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        turn(self.field, true, self.attitude, state, value, Some(jacobian));
    }

    fn validate(&self, state_size: usize, _: usize) -> Result<(), String> {
        check("field", self.field, self.attitude, state_size)
    }
}

/// Measures the attitude, as a quaternion of either sign. Its noise has three components, about the world's axes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attitude {
    attitude: usize,
}

impl Attitude {
    /// `attitude` is where the quaternion begins in the state.
    pub fn new(attitude: usize) -> Self {
        Self { attitude }
    }
}

impl SensorModel for Attitude {
    fn size(&self) -> usize {
        4
    }

    fn predict(&self, _: Reading, state: &[f64], value: &mut [f64]) {
        value.copy_from_slice(&state[self.attitude..][..4]);
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.predict(reading, state, value);
        (0..4).for_each(|i| jacobian[(i, self.attitude + i)] = 1.0);
    }

    fn rotations(&self) -> &[usize] {
        &[0]
    }

    fn validate(&self, state_size: usize, _: usize) -> Result<(), String> {
        check_state_holds(self.attitude.saturating_add(4), state_size)
    }
}
