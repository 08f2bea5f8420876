//! A velocity that decays.

use super::check_density;
use crate::kernel::lanes::Vector;
use crate::kernel::lanes::elementary::{exp, exp_m1, polynomial};
use crate::model::{Equations, MotionModel, Site, motion_from_equations};

/// A velocity that wanders and decays: the integrated Ornstein–Uhlenbeck process, dv = −v dt / τ + dW.
///
/// The state is the position, then the velocity. Over steps much shorter than τ it is
/// [`ConstantVelocity`](super::ConstantVelocity), and over much longer ones a random walk, so it invents no
/// swing across a gap. Each velocity's standard deviation settles at √(noise · τ / 2), which is also
/// what the first velocity gets in a problem without a prior.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DampedVelocity {
    dimensions: usize,
    noise: f64,
    time_constant: f64,
}

impl DampedVelocity {
    /// `noise` is the spectral density of dW on each axis, as for constant velocity. `time_constant` is τ,
    /// the time in which a velocity falls by a factor of e.
    pub fn new(dimensions: usize, noise: f64, time_constant: f64) -> Self {
        Self { dimensions, noise, time_constant }
    }
}

/// The damped velocity over one step, whose parameters may differ from lane to lane.
#[derive(Clone, Copy)]
pub(crate) struct Decay<V> {
    dt: V,
    /// The step in time constants.
    x: V,
    /// (1 − e⁻ˣ) / x
    mean: V,
}

impl<V: Vector> Decay<V> {
    #[inline(always)]
    pub fn new(dt: V, time_constant: V) -> Self {
        let (x, one) = (dt / time_constant, dt.splat(1.0));
        // Nothing is left long before that limit, beyond which vectors are slow.
        let mean = (-exp_m1(-x.at_most(x.splat(100.0))) / x).where_or(x.splat(0.0).is_below(x), one);
        Self { dt, x, mean }
    }

    /// How much of the velocity goes into the position, and how much of it is left.
    #[inline(always)]
    pub fn transition(self) -> [V; 2] {
        let (Self { dt, x, mean }, one) = (self, self.x.splat(1.0));
        let (carry, mut left, is_long) = (dt * mean, one.minus_product(x, mean), x.splat(0.5).is_at_most(x));
        if x.any(is_long) {
            left = exp(-x).where_or(is_long, left);
        }
        [carry, left]
    }

    #[inline(always)]
    pub fn advance(self, site: &mut impl Site<V>, dimensions: usize) {
        let ([carry, left], one) = (self.transition(), site.number(1.0));
        for (position, velocity) in (0..dimensions).zip(dimensions..) {
            site.set_value(position, site.state(position).plus_product(carry, site.state(velocity)));
            site.set_value(velocity, left * site.state(velocity));
            site.set_slope(position, position, one);
            site.set_slope(position, velocity, carry);
            site.set_slope(velocity, velocity, left);
        }
    }

    /// On each axis: the position's variance, the covariance, and the velocity's variance.
    #[inline(always)]
    pub fn noise(self, density: V) -> [V; 3] {
        let (Self { dt, x, mean }, one) = (self, density.splat(1.0));
        // The mean decay over twice the step.
        let twice = mean * one.minus_product(x * 0.5, mean);
        // The closed form cancels for a short step.
        let is_short = x.is_at_most(x.splat(0.5));
        let spread = polynomial(-x, SPREAD_SERIES).where_or(is_short, (one - mean * 2.0 + twice) / (x * x));
        [density * (dt * dt * dt) * spread, density * 0.5 * (dt * mean) * (dt * mean), density * dt * twice]
    }

    /// Sets what [`noise`](Self::noise) gives on every axis.
    #[inline(always)]
    pub fn set_noise(site: &mut impl Site<V>, dimensions: usize, entries: [V; 3]) {
        for (position, velocity) in (0..dimensions).zip(dimensions..) {
            site.set_noise(position, position, entries[0]);
            site.set_noise(velocity, position, entries[1]);
            site.set_noise(velocity, velocity, entries[2]);
        }
    }
}

/// The coefficients (2ᵏ − 2) / (k + 1)! from k = 2 on.
const SPREAD_SERIES: [f64; 18] = {
    let (mut terms, mut factorial, mut k) = ([0.0; 18], 2.0, 2);
    while k < 20 {
        factorial *= (k + 1) as f64;
        terms[k - 2] = ((1 << k) - 2) as f64 / factorial;
        k += 1;
    }
    terms
};

impl Equations for DampedVelocity {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        Decay::new(site.dt(), site.number(self.time_constant)).advance(site, self.dimensions);
    }

    #[inline(always)]
    fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
        let entries = Decay::new(site.dt(), site.number(self.time_constant)).noise(site.number(self.noise));
        Decay::set_noise(site, self.dimensions, entries);
    }
}

impl MotionModel for DampedVelocity {
    motion_from_equations!();

    fn state_size(&self) -> usize {
        self.dimensions.saturating_mul(2)
    }

    fn first_variance(&self, component: usize) -> Option<f64> {
        (component >= self.dimensions).then_some(0.5 * self.noise * self.time_constant)
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn validate(&self) -> Result<(), String> {
        check_density("noise", self.noise)?;
        match self.time_constant > 0.0 {
            true => Ok(()),
            false => Err(format!("`time_constant` is {}, but must be positive", self.time_constant)),
        }
    }
}
