//! The regimes as motions.

use super::fixes::Fixes;
use crate::files::model::Levels;
use crate::kernel::lanes::Vector;
use crate::model::{Equations, MotionModel, Site, motion_from_equations};
use crate::models::Decay;

/// What is left to move at rest in a usual interval, beside a fix's noise. It keeps the noise regular.
const CREEP: f64 = 0.01;
/// A time constant of this share of an interval forgets the velocity at once.
const INSTANT: f64 = 1e-9;

/// What follows from the levels for one track.
#[derive(Clone, Copy)]
pub struct Scales {
    pub interval: f64,
    /// The variance that the position gains in a second without any velocity.
    pub wander: f64,
    /// Those of a velocity at rest, and of one that is not known.
    pub resting_variance: f64,
    pub open_variance: f64,
}

impl Scales {
    pub fn new(fixes: &Fixes, levels: &Levels) -> Self {
        let accuracy = fixes.list.get(fixes.list.len() / 2).map_or(1.0, |fix| fix.usual_accuracy);
        let (interval, std) = (fixes.interval, levels.std * accuracy);
        Self {
            interval,
            wander: levels.drift_noise.max((CREEP * std).powi(2) / interval),
            resting_variance: (CREEP * std / interval).powi(2),
            open_variance: levels.sustained_speed.max(std / interval).powi(2),
        }
    }
}

/// A damped velocity, whose position also wanders by itself.
#[derive(Clone, Copy)]
pub struct Dynamics {
    noise: f64,
    time_constant: f64,
    wander: f64,
}

impl Dynamics {
    /// Zero is rest, and the levels of travel follow.
    pub fn of(regime: u8, scales: &Scales, levels: &Levels) -> Self {
        let Some(level) = regime.checked_sub(1) else {
            let time_constant = INSTANT * scales.interval;
            return Self { noise: 2.0 * scales.resting_variance / time_constant, time_constant, wander: scales.wander };
        };
        let noise = levels.noise * levels.factors[usize::from(level)];
        Self { noise, time_constant: levels.time_constant, wander: scales.wander + noise * levels.roughness.powi(2) }
    }

    /// A random walk, whose mean is a straight line at an even speed. The position gains `diffusion` in a second.
    pub fn crossing(scales: &Scales, time: f64, diffusion: f64) -> Self {
        // The velocity at its end is to be as good as unknown.
        let time_constant = (1e-3 * time).min(0.5 * diffusion / scales.open_variance);
        Self { noise: diffusion / time_constant.powi(2), time_constant, wander: scales.wander }
    }

    /// With a further `variance` of the position over this `time`.
    pub fn shifted(self, variance: f64, time: f64) -> Self {
        Self { wander: self.wander + variance / time, ..self }
    }
}

pub struct Regime {
    axes: usize,
    /// Times, each with the dynamics from then on.
    dynamics: Vec<(f64, Dynamics)>,
}

impl Regime {
    pub fn new(axes: usize, first: Dynamics, later: impl IntoIterator<Item = (f64, Dynamics)>) -> Self {
        Self { axes, dynamics: [(f64::NEG_INFINITY, first)].into_iter().chain(later).collect() }
    }

    fn at(&self, time: f64) -> [f64; 3] {
        let own = self.dynamics[self.dynamics.partition_point(|&(start, _)| start <= time).max(1) - 1].1;
        [own.noise, own.time_constant, own.wander]
    }
}

impl Equations for Regime {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        let [_, time_constant, _] = site.look_up(|_, time| self.at(time));
        Decay::new(site.dt(), time_constant).advance(site, self.axes);
    }

    #[inline(always)]
    fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
        let [noise, time_constant, wander] = site.look_up(|_, time| self.at(time));
        let [position, both, velocity] = Decay::new(site.dt(), time_constant).noise(noise);
        Decay::set_noise(site, self.axes, [position.plus_product(site.dt(), wander), both, velocity]);
    }
}

impl MotionModel for Regime {
    motion_from_equations!();

    fn state_size(&self) -> usize {
        2 * self.axes
    }

    fn is_linear(&self) -> bool {
        true
    }
}
