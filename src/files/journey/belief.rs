//! A Kalman filter of a position and a velocity. Both axes have the same covariance, which makes a step a few dozen operations.

use nalgebra::Vector2;

#[derive(Clone, Copy, Default)]
pub struct Belief {
    pub position: Vector2<f64>,
    pub velocity: Vector2<f64>,
    /// On each axis: the position's variance, the covariance, and the velocity's variance.
    pub covariance: [f64; 3],
}

impl Belief {
    #[inline]
    pub fn moved(&self, [carry, left]: [f64; 2], wander: f64) -> Self {
        let [own, both, velocity] = self.covariance;
        let mixed = both + carry * velocity;
        Self {
            position: self.position + self.velocity * carry,
            velocity: self.velocity * left,
            covariance: [own + carry * (both + mixed) + wander, left * mixed, left * left * velocity],
        }
    }

    #[inline]
    pub fn widened(self, noise: [f64; 3]) -> Self {
        Self { covariance: [0, 1, 2].map(|i| self.covariance[i] + noise[i]), ..self }
    }

    /// Given a measurement of the first of the two, with this `variance`.
    fn update(
        [first, second]: [&mut Vector2<f64>; 2],
        [own, both, other]: [&mut f64; 3],
        value: Vector2<f64>,
        variance: f64,
    ) {
        let (error, inverse) = (value - *first, (*own + variance).recip());
        (*first, *second) = (*first + error * (*own * inverse), *second + error * (*both * inverse));
        *other = (*other - *both * *both * inverse).max(0.0);
        (*own, *both) = (*own * variance * inverse, *both * variance * inverse);
    }

    #[inline]
    pub fn take_fix(&mut self, point: Vector2<f64>, variance: f64) {
        Self::update([&mut self.position, &mut self.velocity], self.covariance.each_mut(), point, variance);
    }

    #[inline]
    pub fn take_velocity(&mut self, value: Vector2<f64>, variance: f64) {
        let [position, both, velocity] = self.covariance.each_mut();
        Self::update([&mut self.velocity, &mut self.position], [velocity, both, position], value, variance);
    }
}
