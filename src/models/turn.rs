//! The coordinated turn.

use super::check_density;
use super::kinematic::Integrators;
use crate::kernel::lanes::Vector;
use crate::kernel::lanes::elementary::{inverse_factorials, polynomial, sin_cos};
use crate::model::{Equations, MotionModel, Site, motion_from_equations};

/// Motion in a plane at a steady speed and turn rate. The state is `x y vx vy ω`.
///
/// As in the paper, a positive ω turns clockwise. It is exact at and near ω = 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CoordinatedTurn {
    noise: f64,
    turn_noise: f64,
}

impl CoordinatedTurn {
    /// `noise` and `turn_noise` are the variances that each velocity component, and ω, gain in a unit of time.
    pub fn new(noise: f64, turn_noise: f64) -> Self {
        Self { noise, turn_noise }
    }
}

/// For an angle a: sin a, cos a, sin(a)/a, (1 − cos a)/a, and the slopes of the last two.
#[derive(Clone, Copy)]
pub(super) struct Arc<V> {
    pub sin: V,
    pub cos: V,
    pub along: V,
    pub across: V,
    pub along_slope: V,
    pub across_slope: V,
}

impl<V: Vector> Arc<V> {
    #[inline(always)]
    pub fn new(a: V) -> Self {
        let (one, square) = (a.splat(1.0), a * a);
        // (a − sin a)/a³ and (1 − cos a)/a². Below ½ the closed forms cancel, and these series are exact to rounding.
        let mut odd = polynomial(-square, const { inverse_factorials::<7>(3, 2) });
        let mut even = polynomial(-square, const { inverse_factorials::<7>(2, 2) });
        let is_wide = a.splat(0.25).is_at_most(square);
        if a.any(is_wide) {
            let (sin, cos) = sin_cos(a);
            odd = ((a - sin) / (a * square)).where_or(is_wide, odd);
            even = ((one - cos) / square).where_or(is_wide, even);
        }
        let (along, across) = (one.minus_product(square, odd), a * even);
        Self {
            sin: a * along,
            cos: one.minus_product(square, even),
            along,
            across,
            along_slope: a * (odd - even),
            across_slope: along - even,
        }
    }
}

impl Equations for CoordinatedTurn {
    const SIZE: Option<usize> = Some(5);

    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        let (dt, vx, vy, rate) = (site.dt(), site.state(2), site.state(3), site.state(4));
        let Arc { sin, cos, along, across, along_slope, across_slope } = Arc::new(rate * dt);
        let (along, across, one) = (dt * along, dt * across, site.number(1.0));
        let (next_vx, next_vy) = ((cos * vx).plus_product(sin, vy), (cos * vy).minus_product(sin, vx));
        site.set_value(0, site.state(0) + (along * vx).plus_product(across, vy));
        site.set_value(1, site.state(1) + (along * vy).minus_product(across, vx));
        site.set_value(2, next_vx);
        site.set_value(3, next_vy);
        site.set_value(4, rate);
        if !site.wants_slopes() {
            return;
        }
        for (row, [by_vx, by_vy, by_rate]) in [
            (0, [along, across, dt * dt * (along_slope * vx).plus_product(across_slope, vy)]),
            (1, [-across, along, dt * dt * (along_slope * vy).minus_product(across_slope, vx)]),
            (2, [cos, sin, dt * next_vy]),
            (3, [-sin, cos, -(dt * next_vx)]),
        ] {
            site.set_slope(row, 2, by_vx);
            site.set_slope(row, 3, by_vy);
            site.set_slope(row, 4, by_rate);
        }
        for kept in [0, 1, 4] {
            site.set_slope(kept, kept, one);
        }
    }

    #[inline(always)]
    fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
        Integrators::<2> { dimensions: 2, noise: self.noise }.process_noise(site);
        site.set_noise(4, 4, site.dt() * self.turn_noise);
    }
}

impl MotionModel for CoordinatedTurn {
    motion_from_equations!();

    fn state_size(&self) -> usize {
        5
    }

    fn validate(&self) -> Result<(), String> {
        check_density("noise", self.noise).and(check_density("turn_noise", self.turn_noise))
    }
}
