//! Integrates the samples between two steps once, in the IMU's axes at the first (Forster et al., 2017).
//!
//! A change of the biases is then corrected for to first order. Errors are kept in those first axes too, where
//! the gyroscope's noise at each moment reaches the end through the change in velocity and position after it.

use nalgebra::{Matrix3, SMatrix, Vector3};

use super::samples::{Piece, Samples};
use crate::model::rotation::left_jacobian;
use crate::model::{MatrixMut, Rotation};

/// The share of the gyroscope's noise that is added on its own, so that the even part is not singular.
const TRACE: f64 = 1e-4;
/// In standard deviations of the velocity's noise, what the first-order correction may leave.
const NEGLIGIBLE: f64 = 0.05;

#[derive(Clone, Copy, Default)]
pub(super) struct Bias {
    force: Vector3<f64>,
    rate: Vector3<f64>,
}

impl Bias {
    pub fn of(state: &[f64]) -> Self {
        Self { force: Vector3::from_column_slice(&state[10..13]), rate: Vector3::from_column_slice(&state[13..16]) }
    }
}

/// What the specific force and the angular rate have done so far.
#[derive(Clone)]
pub(super) struct Strapdown {
    bias: Bias,
    pub elapsed: f64,
    turn: Rotation,
    /// That of `turn`.
    matrix: Matrix3<f64>,
    velocity: Vector3<f64>,
    position: Vector3<f64>,
}

impl Strapdown {
    pub fn new(bias: Bias) -> Self {
        let zero = Vector3::zeros();
        Self {
            bias,
            elapsed: 0.0,
            turn: Rotation::IDENTITY,
            matrix: Matrix3::identity(),
            velocity: zero,
            position: zero,
        }
    }

    #[inline(always)]
    pub fn advance(&mut self, &Piece { length, ends: [from, to], .. }: &Piece) {
        let (early, late) = (from[1] - self.bias.rate, to[1] - self.bias.rate);
        let before = self.matrix * (from[0] - self.bias.force);
        // The second term is the coning of a rate whose axis moves.
        let angle = (early + late) * (0.5 * length) + early.cross(&late) * (length * length / 12.0);
        self.turn = self.turn * Rotation::from_vector(angle.into());
        self.matrix = self.turn.to_matrix();
        let after = self.matrix * (to[0] - self.bias.force);
        self.position += self.velocity * length + (before * 2.0 + after) * (length * length / 6.0);
        self.velocity += (before + after) * (0.5 * length);
        self.elapsed += length;
    }

    pub fn apply(&self, state: [f64; 16], gravity: f64) -> [f64; 16] {
        carry(state, self.elapsed, gravity, (self.turn, self.velocity.into(), self.position.into()))
    }
}

/// The turn, and the changes of velocity and position, in the axes of the state before.
type Change = (Rotation, [f64; 3], [f64; 3]);

/// The state after `dt`.
fn carry(state: [f64; 16], dt: f64, gravity: f64, (turn, velocity, position): Change) -> [f64; 16] {
    let (attitude, mut next) = (Rotation::new([state[6], state[7], state[8], state[9]]), state);
    let (velocity, position) = (attitude.apply(velocity), attitude.apply(position));
    for (i, fall) in [0.0, 0.0, gravity * dt].into_iter().enumerate() {
        next[i] = state[i] + (state[3 + i] * dt + position[i] - 0.5 * fall * dt);
        next[3 + i] = state[3 + i] + (velocity[i] - fall);
    }
    next[6..10].copy_from_slice(&(attitude * turn).to_quaternion());
    next
}

pub(super) struct Increment {
    /// Its start and its length, on the problem's clock.
    pub span: (f64, f64),
    bias: Bias,
    turn: Rotation,
    pub velocity: Vector3<f64>,
    position: Vector3<f64>,
    /// Minus the slope of the turn with respect to the gyroscope's bias, and of the velocity to the accelerometer's.
    exposure: Matrix3<f64>,
    /// Minus the slope of the position with respect to the accelerometer's bias.
    twice_exposed: Matrix3<f64>,
    velocity_by_rate: Matrix3<f64>,
    position_by_rate: Matrix3<f64>,
    /// From the accelerometer's noise, on each axis: the variances of position and velocity, and their covariance.
    even: [f64; 3],
    /// From the gyroscope's noise: the covariance of position, velocity and attitude.
    tilt: SMatrix<f64, 9, 9>,
}

impl Increment {
    pub fn new(samples: &Samples, span: (f64, f64), clock_offset: f64, bias: Bias, densities: [f64; 2]) -> Self {
        let (mut body, dt, zero) = (Strapdown::new(bias), span.1, Matrix3::zeros());
        let (mut exposure, mut twice_exposed, mut velocity_by_rate, mut position_by_rate) = (zero, zero, zero, zero);
        // Moments of one, of the velocity so far, and of the position that it would lead to by the end.
        let (mut even, mut moments) = ([0.0; 3], SMatrix::<f64, 7, 7>::zeros());
        for piece in samples.pieces(span.0 - clock_offset, span.0 - clock_offset + dt) {
            let (length, matrix, velocity, position) = (piece.length, body.matrix, body.velocity, body.position);
            body.advance(&piece);
            let (exposed, pushed) = ((matrix + body.matrix) * (0.5 * length), body.velocity - velocity);
            let middle = exposure + exposed * 0.5;
            let tilted = Matrix3::from_columns(&[0, 1, 2].map(|j| pushed.cross(&middle.column(j))));
            position_by_rate += (velocity_by_rate + tilted * 0.5) * length;
            velocity_by_rate += tilted;
            twice_exposed += middle * length;
            exposure += exposed;

            let [force, rate] = [0, 1].map(|i| (densities[i] * densities[i] + piece.lost[i]) * length);
            let left = dt - body.elapsed + 0.5 * length;
            even = [even[0] + force * (left * left + length * length / 12.0), even[1] + force, even[2] + force * left];
            let v = velocity + pushed * 0.5;
            let p = (position + body.position) * 0.5 - pushed * (length / 8.0) + v * left;
            let reached = SMatrix::<f64, 7, 1>::from([1.0, v.x, v.y, v.z, p.x, p.y, p.z]);
            moments += reached * (reached.transpose() * rate);
        }
        let Strapdown { turn, velocity, position, .. } = body;
        let tilt = tilt_covariance(&moments, velocity, position);
        Self {
            span,
            bias,
            turn,
            velocity,
            position,
            exposure,
            twice_exposed,
            velocity_by_rate,
            position_by_rate,
            even,
            tilt,
        }
    }

    /// The change at the biases of `state`, and the turn that corrects for them.
    fn corrected(&self, state: &[f64]) -> (Change, Vector3<f64>) {
        let Bias { force, rate } = Bias::of(state);
        let (force, rate) = (force - self.bias.force, rate - self.bias.rate);
        let velocity = self.velocity + self.velocity_by_rate * rate - self.exposure * force;
        let position = self.position + self.position_by_rate * rate - self.twice_exposed * force;
        let correction = -(self.exposure * rate);
        ((Rotation::from_vector(correction.into()) * self.turn, velocity.into(), position.into()), correction)
    }

    pub fn apply(&self, state: &[f64], gravity: f64) -> [f64; 16] {
        carry(std::array::from_fn(|i| state[i]), self.span.1, gravity, self.corrected(state).0)
    }

    /// The slopes of [`apply`](Self::apply), for changes of the quaternion that keep its length.
    pub fn write_slopes(&self, state: &[f64], jacobian: &mut MatrixMut<'_>) {
        let (((turn, velocity, position), correction), attitude) =
            (self.corrected(state), Rotation::of_stored(&state[6..]));
        let matrix = attitude.to_matrix();
        let pushes = [position, velocity].map(|change| matrix * Vector3::from(change));
        let mut write = |row: usize, column: usize, slopes: &[f64]| {
            slopes.iter().enumerate().for_each(|(i, &slope)| jacobian[(row + i, column)] = slope);
        };
        (0..6).chain(10..16).for_each(|i| write(i, i, &[1.0]));
        for part in 0..4 {
            let unit = Rotation::new(std::array::from_fn(|i| f64::from(i == part)));
            let [_, half @ ..] = (unit * attitude.inverse()).to_quaternion();
            (0..2).for_each(|i| write(3 * i, 6 + part, (Vector3::from(half) * 2.0).cross(&pushes[i]).as_slice()));
            write(6, 6 + part, &(unit * turn).to_quaternion());
        }
        let half_turns = left_jacobian(correction.as_slice()) * self.exposure * -0.5;
        let blocks = [
            (0, 10, -self.twice_exposed),
            (3, 10, -self.exposure),
            (0, 13, self.position_by_rate),
            (3, 13, self.velocity_by_rate),
        ];
        for axis in 0..3 {
            write(axis, 3 + axis, &[self.span.1]);
            blocks
                .iter()
                .for_each(|(row, first, block)| write(*row, first + axis, (matrix * block.column(axis)).as_slice()));
            let half = half_turns.column(axis);
            write(6, 13 + axis, &(attitude * Rotation::new([0.0, half[0], half[1], half[2]]) * turn).to_quaternion());
        }
    }

    /// Whether a first-order correction to `bias` is as good as integrating again.
    pub fn serves(&self, bias: Bias) -> bool {
        let (angle, push) =
            ((bias.rate - self.bias.rate).norm() * self.span.1, (bias.force - self.bias.force).norm() * self.span.1);
        angle * (angle * self.velocity.norm() / 6.0 + push / 2.0) <= NEGLIGIBLE * self.even[1].sqrt()
    }

    /// The noise that is the same along every axis.
    pub fn write_even_noise(&self, covariance: &mut MatrixMut<'_>) {
        let [position, velocity, both] = self.even;
        for i in 0..3 {
            (covariance[(i, i)], covariance[(3 + i, 3 + i)]) = (position, velocity);
            (covariance[(i, 3 + i)], covariance[(3 + i, i)]) = (both, both);
            covariance[(6 + i, 6 + i)] = TRACE * self.tilt[(6, 6)];
        }
    }

    /// The gyroscope's noise, in the world's axes.
    pub fn write_tilt_noise(&self, attitude: Rotation, covariance: &mut MatrixMut<'_>) {
        let matrix = attitude.to_matrix();
        for (a, b) in [(0, 0), (0, 3), (0, 6), (3, 3), (3, 6), (6, 6)] {
            let block = matrix * self.tilt.fixed_view::<3, 3>(a, b) * matrix.transpose();
            for (i, j) in (0..9).map(|at| (at / 3, at % 3)).filter(|(i, j)| a < b || i <= j) {
                (covariance[(a + i, b + j)], covariance[(b + j, a + i)]) = (block[(i, j)], block[(i, j)]);
            }
        }
    }
}

/// A tilt n at some moment adds n × u to the velocity and n × w to the position, where u and w are what the
/// specific force adds to them afterwards.
fn tilt_covariance(moments: &SMatrix<f64, 7, 7>, velocity: Vector3<f64>, position: Vector3<f64>) -> SMatrix<f64, 9, 9> {
    let remainder = |total: Vector3<f64>, first: usize| {
        SMatrix::<f64, 3, 7>::from_fn(|i, j| if j == 0 { total[i] } else { -f64::from(j == first + i) })
    };
    let (remainders, mut covariance) =
        ([remainder(position, 4), remainder(velocity, 1)], SMatrix::<f64, 9, 9>::zeros());
    for (a, first) in remainders.iter().enumerate() {
        let weighted = first * moments;
        for (b, second) in remainders.iter().enumerate() {
            let outer = weighted * second.transpose();
            covariance
                .fixed_view_mut::<3, 3>(3 * a, 3 * b)
                .copy_from(&(Matrix3::identity() * outer.trace() - outer.transpose()));
        }
        let with_attitude = weighted.column(0).cross_matrix();
        covariance.fixed_view_mut::<3, 3>(3 * a, 6).copy_from(&-with_attitude);
        covariance.fixed_view_mut::<3, 3>(6, 3 * a).copy_from(&with_attitude);
    }
    covariance.fixed_view_mut::<3, 3>(6, 6).fill_diagonal(moments[(0, 0)]);
    covariance
}
