//! The turn and bearing models as a user would write them. Each serves with analytic Jacobians as
//! it is, and with automatic ones after `autodiff()`.

use retrodict::model::{
    DifferentiableMotion, DifferentiableSensor, MatrixMut, MotionModel, Reading, Real, SensorModel, Step,
};
use retrodict::nalgebra::Matrix5;

use crate::problems::turn::process_noise;

pub struct Turn;

/// (a − sin a)/a³ and (1 − cos a)/a², by series where the closed forms cancel.
fn arc_terms<T: Real>(a: T) -> (T, T) {
    let square = a * a;
    if square.re() < 0.01 {
        let series = |c: [f64; 4]| ((square * -c[3] + c[2]) * square - c[1]) * square + c[0];
        (series([6.0, 120.0, 5040.0, 362_880.0].map(f64::recip)), series([2.0, 24.0, 720.0, 40_320.0].map(f64::recip)))
    } else {
        let (sin, cos) = a.sin_cos();
        ((a - sin) / (a * square), (-cos + 1.0) / square)
    }
}

impl Turn {
    /// The state after `dt`.
    pub fn advance<T: Real>(dt: f64, [x, y, vx, vy, rate]: [T; 5]) -> [T; 5] {
        let a = rate * dt;
        let (odd, even) = arc_terms(a);
        let (along, across) = (-a * a * odd + 1.0, a * even);
        let (sin, cos) = (a * along, -a * across + 1.0);
        [
            x + (along * vx + across * vy) * dt,
            y + (along * vy - across * vx) * dt,
            cos * vx + sin * vy,
            cos * vy - sin * vx,
            rate,
        ]
    }

    /// The rows of the Jacobian of [`advance`](Self::advance).
    pub fn transition(dt: f64, [_, _, vx, vy, rate]: [f64; 5]) -> [[f64; 5]; 5] {
        let a = rate * dt;
        let (odd, even) = arc_terms(a);
        let (along, across) = (1.0 - a * a * odd, a * even);
        let (sin, cos) = (a * along, 1.0 - a * across);
        let (along_slope, across_slope) = (a * (odd - even), along - even);
        [
            [1.0, 0.0, dt * along, dt * across, dt * dt * (along_slope * vx + across_slope * vy)],
            [0.0, 1.0, -dt * across, dt * along, dt * dt * (along_slope * vy - across_slope * vx)],
            [0.0, 0.0, cos, sin, dt * (cos * vy - sin * vx)],
            [0.0, 0.0, -sin, cos, -dt * (cos * vx + sin * vy)],
            [0.0, 0.0, 0.0, 0.0, 1.0],
        ]
    }
}

impl DifferentiableMotion<5> for Turn {
    fn predict<T: Real>(&self, step: Step, state: [T; 5]) -> [T; 5] {
        Self::advance(step.dt, state)
    }

    fn noise(&self, step: Step) -> Matrix5<f64> {
        process_noise(step)
    }
}

impl MotionModel for Turn {
    fn state_size(&self) -> usize {
        5
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        next.copy_from_slice(&Self::advance(step.dt, std::array::from_fn(|i| state[i])));
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        MotionModel::predict(self, step, state, next);
        jacobian.set_rows(Self::transition(step.dt, std::array::from_fn(|i| state[i])));
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        covariance.copy_from(&process_noise(step));
    }
}

/// The bearing from a station.
pub struct BearingFrom(pub [f64; 2]);

impl BearingFrom {
    pub fn angle<T: Real>(&self, x: T, y: T) -> T {
        (y - self.0[1]).atan2(x - self.0[0])
    }

    /// The gradient of [`angle`](Self::angle).
    pub fn gradient(&self, x: f64, y: f64) -> [f64; 2] {
        let (dx, dy) = (x - self.0[0], y - self.0[1]);
        let inverse = (dx * dx + dy * dy).recip();
        [-dy * inverse, dx * inverse]
    }
}

impl DifferentiableSensor<5, 1> for BearingFrom {
    const ANGLES: &'static [usize] = &[0];

    fn predict<T: Real>(&self, _: Reading, [x, y, ..]: [T; 5]) -> [T; 1] {
        [self.angle(x, y)]
    }
}

impl SensorModel for BearingFrom {
    fn size(&self) -> usize {
        1
    }

    fn predict(&self, _: Reading, state: &[f64], value: &mut [f64]) {
        value[0] = self.angle(state[0], state[1]);
    }

    fn linearize(&self, _: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        value[0] = self.angle(state[0], state[1]);
        jacobian.set_rows([self.gradient(state[0], state[1])]);
    }

    fn angles(&self) -> &[usize] {
        &[0]
    }
}
