//! What a parameter stands for.
//!
//! A parameter's *level* is the power of it that a variance is proportional to. A covariance is linear in the levels, so
//! a step in them may be long.

use crate::problem::Fingerprint;

#[derive(Clone, Copy)]
pub(super) struct Role {
    /// The power of it that is its level: 1 for a variance, 2 for a standard deviation.
    pub power: f64,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    MotionNoise,
    OtherNoise,
    /// It changes more than noise, as a time constant does.
    Shape,
}

impl Role {
    pub const SHAPE: Self = Self { power: 1.0, kind: Kind::Shape };

    /// That of a parameter whose logarithm has grown by `step`.
    pub fn between(before: &Fingerprint, after: &Fingerprint, step: f64) -> Self {
        let power = |before: &[f64], after: &[f64]| {
            let powers = before.iter().zip(after).map(|(before, after)| (after / before).ln() / step);
            powers.filter(|power| power.is_finite() && power.abs() > 0.4).max_by(|a, b| a.abs().total_cmp(&b.abs()))
        };
        let level = |power: Option<f64>, kind: Kind| Some(Self { power: power?, kind });
        level(power(&before.motion_variances, &after.motion_variances), Kind::MotionNoise)
            .or(level(power(&before.other_variances, &after.other_variances), Kind::OtherNoise))
            .filter(|_| !before.predictions.iter().zip(&after.predictions).any(|(a, b)| (a - b).abs() > 0.0))
            .unwrap_or(Self::SHAPE)
    }

    pub fn is_level(self) -> bool {
        self.kind != Kind::Shape
    }
}
