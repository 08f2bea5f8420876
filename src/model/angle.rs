//! Angles.

use std::f64::consts::{PI, TAU};

/// Brings an angle in radians into [−π, π]. An angle already there is returned unchanged.
#[inline]
pub fn wrap_angle(angle: f64) -> f64 {
    if angle.abs() <= PI { angle } else { (angle - TAU * (angle / TAU).round()).clamp(-PI, PI) }
}
