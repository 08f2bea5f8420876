//! Rotations in three dimensions, for plain and for dual numbers.

use std::ops::Mul;

use nalgebra::{Matrix3, Vector3};

use super::Real;

/// A rotation as a unit quaternion, to compute with in a model. Unlike nalgebra's, it works with any [`Real`].
///
/// Quaternions are Hamilton's, with the scalar first. An attitude turns body axes into world axes.
///
/// ```
/// use retrodict::model::Rotation;
///
/// let quarter_turn = Rotation::from_vector([0.0, 0.0, std::f64::consts::FRAC_PI_2]);
/// let [x, y, _] = quarter_turn.apply([1.0, 0.0, 0.0]);
/// assert!(x.abs() < 1e-15 && (y - 1.0).abs() < 1e-15);
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rotation<T = f64>([T; 4]);

/// Below this squared angle, series take over from functions whose slopes are 0/0 at zero.
const SMALL: f64 = 1e-2;

#[inline(always)]
fn cross<T: Real>([a, b, c]: [T; 3], [x, y, z]: [T; 3]) -> [T; 3] {
    [b * z - c * y, c * x - a * z, a * y - b * x]
}

impl<T: Real> Rotation<T> {
    /// Takes `[w, x, y, z]`, which should have unit length.
    #[inline]
    pub fn new(quaternion: [T; 4]) -> Self {
        Self(quaternion)
    }

    /// The rotation about `vector`, by its length in radians.
    #[inline]
    pub fn from_vector(vector: [T; 3]) -> Self {
        let [x, y, z] = vector;
        let square = x * x + y * y + z * z;
        let (cosine, sine_over_angle) = if square.re() < SMALL {
            let series = |terms: [f64; 5]| terms.into_iter().rev().fold(T::from(0.0), |sum, term| sum * square + term);
            (
                series([1.0, -1.0 / 8.0, 1.0 / 384.0, -1.0 / 46_080.0, 1.0 / 10_321_920.0]),
                series([0.5, -1.0 / 48.0, 1.0 / 3840.0, -1.0 / 645_120.0, 1.0 / 185_794_560.0]),
            )
        } else {
            let angle = square.sqrt();
            let (sine, cosine) = (angle * 0.5).sin_cos();
            (cosine, sine / angle)
        };
        Self([cosine, x * sine_over_angle, y * sine_over_angle, z * sine_over_angle])
    }

    /// `[w, x, y, z]`
    #[inline]
    pub fn to_quaternion(self) -> [T; 4] {
        self.0
    }

    /// Its axis times its angle, which is at most π.
    #[inline]
    pub fn to_vector(self) -> [T; 3] {
        let [w, x, y, z] = if self.0[0].re() < 0.0 { self.0.map(|part| -part) } else { self.0 };
        let square = x * x + y * y + z * z;
        let scale = if square.re() < 1e-6 * w.re() * w.re() {
            let tangent = square / (w * w);
            (tangent * (tangent * 0.2 - 1.0 / 3.0) + 1.0) * 2.0 / w
        } else {
            let sine = square.sqrt();
            sine.atan2(w) * 2.0 / sine
        };
        [x * scale, y * scale, z * scale]
    }

    /// The rotation that undoes this one.
    #[inline]
    #[must_use]
    pub fn inverse(self) -> Self {
        let [w, x, y, z] = self.0;
        Self([w, -x, -y, -z])
    }

    /// Turns `vector`.
    #[inline]
    pub fn apply(self, vector: [T; 3]) -> [T; 3] {
        let [w, x, y, z] = self.0;
        let once = cross([x, y, z], vector).map(|part| part * 2.0);
        let twice = cross([x, y, z], once);
        std::array::from_fn(|i| vector[i] + once[i] * w + twice[i])
    }
}

/// `a * b` is the rotation `b` followed by `a`.
impl<T: Real> Mul for Rotation<T> {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        let ([a, b, c, d], [w, x, y, z]) = (self.0, other.0);
        Self([
            a * w - b * x - c * y - d * z,
            a * x + b * w + c * z - d * y,
            a * y - b * z + c * w + d * x,
            a * z + b * y - c * x + d * w,
        ])
    }
}

impl Rotation {
    /// No rotation.
    pub const IDENTITY: Self = Self([1.0, 0.0, 0.0, 0.0]);

    /// A roll about x, then a pitch about the fixed y, then a yaw about the fixed z, in radians.
    pub fn from_roll_pitch_yaw([roll, pitch, yaw]: [f64; 3]) -> Self {
        Self::from_vector([0.0, 0.0, yaw]) * Self::from_vector([0.0, pitch, 0.0]) * Self::from_vector([roll, 0.0, 0.0])
    }

    /// The inverse of [`from_roll_pitch_yaw`](Self::from_roll_pitch_yaw). At a pitch of ±π/2 the roll is zero.
    pub fn to_roll_pitch_yaw(self) -> [f64; 3] {
        let matrix = self.to_matrix();
        let level = matrix.m32.hypot(matrix.m33);
        let pitch = (-matrix.m31).atan2(level);
        match level > 1e-9 {
            true => [matrix.m32.atan2(matrix.m33), pitch, matrix.m21.atan2(matrix.m11)],
            false => [0.0, pitch, (-matrix.m12).atan2(matrix.m22)],
        }
    }

    /// The matrix that turns vectors as this does.
    #[inline]
    pub fn to_matrix(self) -> Matrix3<f64> {
        let [w, x, y, z] = self.0;
        let halves = [
            [0.5 - y * y - z * z, x * y + w * z, x * z - w * y],
            [x * y - w * z, 0.5 - x * x - z * z, y * z + w * x],
            [x * z + w * y, y * z - w * x, 0.5 - x * x - y * y],
        ];
        Matrix3::from(halves) * 2.0
    }

    /// The first four of `stored`.
    #[inline]
    pub(crate) fn of_stored(stored: &[f64]) -> Self {
        Self([stored[0], stored[1], stored[2], stored[3]])
    }

    /// The first three of `chart`, as a rotation vector.
    #[inline]
    pub(crate) fn of_chart(chart: &[f64]) -> Self {
        Self::from_vector([chart[0], chart[1], chart[2]])
    }
}

/// The matrix J with Exp(r + ε) = Exp(J ε) Exp(r) for small ε, where r is the first three of `vector`.
pub(crate) fn left_jacobian(vector: &[f64]) -> Matrix3<f64> {
    let vector = Vector3::from_column_slice(&vector[..3]);
    let (square, angle, skew) = (vector.norm_squared(), vector.norm(), vector.cross_matrix());
    let (first, second) = match square < 1e-6 {
        true => (0.5 - square / 24.0, 1.0 / 6.0 - square / 120.0),
        false => (2.0 * (0.5 * angle).sin().powi(2) / square, (angle - angle.sin()) / (square * angle)),
    };
    Matrix3::identity() + skew * first + skew * skew * second
}

/// Multiplies the three rows from `first` by `factor`, in a matrix whose rows are `stride` apart.
pub(crate) fn transform_rows(matrix: &mut [f64], stride: usize, first: usize, factor: &Matrix3<f64>) {
    let rows = &mut matrix[first * stride..][..3 * stride];
    for column in 0..stride {
        let turned = factor * Vector3::from_fn(|i, _| rows[i * stride + column]);
        (0..3).for_each(|i| rows[i * stride + column] = turned[i]);
    }
}

/// Makes a covariance of `size` components that of the variable whose three from `first` are multiplied by `factor`.
pub(crate) fn transform_covariance(
    covariance: &mut [f64],
    (size, stride): (usize, usize),
    first: usize,
    factor: &Matrix3<f64>,
) {
    transform_rows(covariance, stride, first, factor);
    for row in covariance.chunks_mut(stride).take(size) {
        let turned = factor * Vector3::from_column_slice(&row[first..first + 3]);
        row[first..first + 3].copy_from_slice(turned.as_slice());
    }
}
