//! A wheeled vehicle driven by its odometry.

use super::check_density;
use super::turn::Arc;
use crate::kernel::lanes::Vector;
use crate::kernel::lanes::elementary::sin_cos;
use crate::model::{Equations, MatrixMut, MotionModel, Site, Step, motion_from_equations};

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

    /// How many odometry readings there are up to the step `index`, which is at `time`.
    fn readings_until(&self, index: usize, time: f64) -> usize {
        // Where every step has a reading, no search is needed.
        let is_last_one = self.times.get(index) == Some(&time) && self.times.get(index + 1) != Some(&time);
        if is_last_one { index + 1 } else { self.times.partition_point(|&logged| logged <= time) }
    }
}

impl Equations for Unicycle {
    const SIZE: Option<usize> = Some(3);

    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        let held = |index, time| self.readings_until(index, time).checked_sub(1).map(|last| self.controls[last]);
        let [speed, rate] = site.look_up(|index, time| held(index, time).unwrap_or_default());
        let (distance, turn, (sin, cos)) = (speed * site.dt(), rate * site.dt(), sin_cos(site.state(2)));
        let (mut dx, mut dy) = (distance * cos, distance * sin);
        if self.arcs {
            let Arc { along, across, .. } = Arc::new(turn);
            (dx, dy) = ((along * dx).minus_product(across, dy), (along * dy).plus_product(across, dx));
        }
        for (i, change) in [(0, dx), (1, dy), (2, turn)] {
            site.set_value(i, site.state(i) + change);
            site.set_slope(i, i, site.number(1.0));
        }
        site.set_slope(0, 2, -dy);
        site.set_slope(1, 2, dx);
    }

    #[inline(always)]
    fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
        for (i, density) in [(0, self.noise), (1, self.noise), (2, self.turn_noise)] {
            site.set_noise(i, i, site.dt() * density);
        }
    }
}

impl MotionModel for Unicycle {
    motion_from_equations!();

    fn state_size(&self) -> usize {
        3
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        let Some([speed_std, rate_std]) = self.odometry_std else { return false };
        // Steps that split one reading's interval share its variance between them.
        let count = self.readings_until(step.index, step.time);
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
