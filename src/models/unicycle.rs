//! A wheeled vehicle driven by its odometry.

use super::check_density;
use super::turn::Arc;
use crate::model::{MatrixMut, MotionModel, Step};

/// A vehicle that moves along its heading, at a measured speed and turn rate. The state is
/// `x y heading`, and a positive turn rate is counter-clockwise.
///
/// Each step goes straight along the heading at its start and then turns, as odometry is usually
/// logged; see [`along_arcs`](Self::along_arcs).
#[derive(Clone, Debug, PartialEq)]
pub struct Unicycle {
    times: Vec<f64>,
    controls: Vec<[f64; 2]>,
    noise: f64,
    turn_noise: f64,
    odometry_std: Option<[f64; 2]>,
    arcs: bool,
}

impl Unicycle {
    /// `odometry` holds times, each with a speed and a turn rate, in any order. Each holds until
    /// the next, and each time becomes a step. Before the first, the vehicle stands still.
    ///
    /// `noise` and `turn_noise` are the variances that each coordinate, and the heading, gain in a unit of time.
    pub fn new(odometry: impl IntoIterator<Item = (f64, [f64; 2])>, noise: f64, turn_noise: f64) -> Self {
        let mut odometry: Vec<_> = odometry.into_iter().collect();
        odometry.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (times, controls) = odometry.into_iter().unzip();
        Self { times, controls, noise, turn_noise, odometry_std: None, arcs: false }
    }

    /// Moves along circular arcs, which is exact for a held speed and turn rate.
    #[must_use]
    pub fn along_arcs(self) -> Self {
        Self { arcs: true, ..self }
    }

    /// Adds noise that enters through the odometry: the standard deviations of each logged speed
    /// and turn rate. It moves the vehicle along its heading only, so it depends on the state and
    /// has rank two.
    #[must_use]
    pub fn with_odometry_noise(self, speed_std: f64, turn_rate_std: f64) -> Self {
        Self { odometry_std: Some([speed_std, turn_rate_std]), ..self }
    }

    /// How many odometry readings there are up to `step`.
    fn readings_until(&self, step: Step) -> usize {
        // Where every step has a reading, no search is needed.
        let is_last_one =
            self.times.get(step.index) == Some(&step.time) && self.times.get(step.index + 1) != Some(&step.time);
        if is_last_one { step.index + 1 } else { self.times.partition_point(|&time| time <= step.time) }
    }

    /// Writes the next state, and returns the displacement.
    fn advance(&self, step: Step, state: &[f64], next: &mut [f64]) -> [f64; 2] {
        let [speed, rate] = self.readings_until(step).checked_sub(1).map_or([0.0; 2], |last| self.controls[last]);
        let (distance, turn, (sin, cos)) = (speed * step.dt, rate * step.dt, state[2].sin_cos());
        let arc = Arc::new(if self.arcs { turn } else { 0.0 });
        let moved = [distance * (arc.along * cos - arc.across * sin), distance * (arc.along * sin + arc.across * cos)];
        next.copy_from_slice(&[state[0] + moved[0], state[1] + moved[1], state[2] + turn]);
        moved
    }
}

impl MotionModel for Unicycle {
    fn state_size(&self) -> usize {
        3
    }

    #[inline(always)]
    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.advance(step, state, next);
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        let [dx, dy] = self.advance(step, state, next);
        jacobian.set_rows([[1.0, 0.0, -dy], [0.0, 1.0, dx], [0.0, 0.0, 1.0]]);
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        for (i, density) in [self.noise, self.noise, self.turn_noise].into_iter().enumerate() {
            covariance[(i, i)] = density * step.dt;
        }
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        let Some([speed_std, rate_std]) = self.odometry_std else { return false };
        // Steps that split one reading's interval share its variance between them.
        let count = self.readings_until(step);
        let held =
            count.checked_sub(1).zip(self.times.get(count)).map_or(step.dt, |(last, next)| next - self.times[last]);
        let (along, turn) = (speed_std * speed_std * held * step.dt, rate_std * rate_std * held * step.dt);
        let (sin, cos) = state[2].sin_cos();
        let across = along * sin * cos;
        covariance.set_rows([[along * cos * cos, across, 0.0], [across, along * sin * sin, 0.0], [0.0, 0.0, turn]]);
        true
    }

    fn angles(&self) -> &[usize] {
        &[2]
    }

    fn times(&self) -> Vec<f64> {
        self.times.clone()
    }

    fn validate(&self) -> Result<(), String> {
        let is_finite =
            |(time, control): &(&f64, &[f64; 2])| time.is_finite() && control.iter().all(|value| value.is_finite());
        if let Some((time, _)) = self.times.iter().zip(&self.controls).find(|reading| !is_finite(reading)) {
            return Err(format!("the odometry at time {time} is not finite"));
        }
        let [speed_std, rate_std] = self.odometry_std.unwrap_or_default();
        let levels = [
            ("noise", self.noise),
            ("turn_noise", self.turn_noise),
            ("speed_std", speed_std),
            ("turn_rate_std", rate_std),
        ];
        levels.into_iter().try_for_each(|(name, level)| check_density(name, level))
    }
}
