//! The coordinated turn.

use super::check_density;
use super::kinematic::Integrators;
use crate::model::{MatrixMut, MotionModel, Step};

/// Motion in a plane at a steady speed and turn rate. The state is `x y vx vy ω`.
///
/// As in the paper, a positive ω turns clockwise. It is exact at and near ω = 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CoordinatedTurn {
    velocity: Integrators<2>,
    turn_noise: f64,
}

impl CoordinatedTurn {
    /// `noise` and `turn_noise` are the variances that each velocity component, and ω, gain in a unit of time.
    pub fn new(noise: f64, turn_noise: f64) -> Self {
        Self { velocity: Integrators { dimensions: 2, noise }, turn_noise }
    }
}

/// For an angle a: sin a, cos a, sin(a)/a, (1 − cos a)/a, and the slopes of the last two.
#[derive(Clone, Copy)]
pub(super) struct Arc {
    pub sin: f64,
    pub cos: f64,
    pub along: f64,
    pub across: f64,
    pub along_slope: f64,
    pub across_slope: f64,
}

/// 1/`first`!, 1/(`first` + 2)!, and so on.
const fn inverse_factorials(first: usize) -> [f64; 7] {
    let (mut terms, mut factorial, mut k) = ([0.0; 7], 1.0, 1);
    while k <= first + 12 {
        factorial *= k as f64;
        if k >= first && (k - first).is_multiple_of(2) {
            terms[(k - first) / 2] = 1.0 / factorial;
        }
        k += 1;
    }
    terms
}

impl Arc {
    #[inline(always)]
    pub fn new(a: f64) -> Self {
        let square = a * a;
        // (a − sin a)/a³ and (1 − cos a)/a². Below ½ the closed forms cancel, and these series are exact to rounding.
        let (odd, even) = if square < 0.25 {
            let series = |c: [f64; 7]| {
                let fourth = square * square;
                (c[0] - c[1] * square)
                    + fourth * ((c[2] - c[3] * square) + fourth * ((c[4] - c[5] * square) + fourth * c[6]))
            };
            (series(const { inverse_factorials(3) }), series(const { inverse_factorials(2) }))
        } else {
            let (sin, cos) = a.sin_cos();
            ((a - sin) / (a * square), (1.0 - cos) / square)
        };
        let (along, across) = (1.0 - square * odd, a * even);
        Self {
            sin: a * along,
            cos: 1.0 - square * even,
            along,
            across,
            along_slope: a * (odd - even),
            across_slope: along - even,
        }
    }
}

#[inline(always)]
fn advance(dt: f64, state: &[f64], next: &mut [f64]) -> Arc {
    let (x, y, vx, vy, rate) = (state[0], state[1], state[2], state[3], state[4]);
    let arc = Arc::new(rate * dt);
    next.copy_from_slice(&[
        x + dt * (arc.along * vx + arc.across * vy),
        y + dt * (arc.along * vy - arc.across * vx),
        arc.cos * vx + arc.sin * vy,
        arc.cos * vy - arc.sin * vx,
        rate,
    ]);
    arc
}

impl MotionModel for CoordinatedTurn {
    fn state_size(&self) -> usize {
        5
    }

    #[inline(always)]
    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        advance(step.dt, state, next);
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        let (arc, dt, vx, vy) = (advance(step.dt, state, next), step.dt, state[2], state[3]);
        let (along, across) = (dt * arc.along, dt * arc.across);
        jacobian.set_rows([
            [1.0, 0.0, along, across, dt * dt * (arc.along_slope * vx + arc.across_slope * vy)],
            [0.0, 1.0, -across, along, dt * dt * (arc.along_slope * vy - arc.across_slope * vx)],
            [0.0, 0.0, arc.cos, arc.sin, dt * next[3]],
            [0.0, 0.0, -arc.sin, arc.cos, -dt * next[2]],
            [0.0, 0.0, 0.0, 0.0, 1.0],
        ]);
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        self.velocity.write_noise(step.dt, covariance);
        covariance[(4, 4)] = self.turn_noise * step.dt;
    }

    fn validate(&self) -> Result<(), String> {
        check_density("noise", self.velocity.noise).and(check_density("turn_noise", self.turn_noise))
    }
}
