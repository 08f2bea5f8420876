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
pub struct Regime {
    axes: usize,
    wander: f64,
    /// Times, each with the noise and the time constant from then on.
    parameters: Vec<(f64, [f64; 2])>,
}

impl Regime {
    pub fn travel(axes: usize, scales: &Scales, levels: &Levels, factor: f64) -> Self {
        let noise = levels.noise * factor;
        let wander = scales.wander + noise * levels.roughness.powi(2);
        Self { axes, wander, parameters: vec![(0.0, [noise, levels.time_constant])] }
    }

    pub fn rest(axes: usize, scales: &Scales) -> Self {
        let time_constant = INSTANT * scales.interval;
        let noise = 2.0 * scales.resting_variance / time_constant;
        Self { axes, wander: scales.wander, parameters: vec![(0.0, [noise, time_constant])] }
    }

    /// A random walk, whose mean is a straight line at an even speed. Each of `gaps` has its start, its length, and the
    /// variance that the position gains in a second.
    pub fn crossing(axes: usize, scales: &Scales, gaps: impl Iterator<Item = [f64; 3]>) -> Self {
        let parameters = gaps.map(|[start, length, diffusion]| {
            // The velocity at its end is to be as good as unknown.
            let time_constant = (1e-3 * length).min(0.5 * diffusion / scales.open_variance);
            (start, [diffusion / time_constant.powi(2), time_constant])
        });
        Self {
            axes,
            wander: scales.wander,
            parameters: [(f64::NEG_INFINITY, [1.0; 2])].into_iter().chain(parameters).collect(),
        }
    }

    fn parameters_at(&self, time: f64) -> [f64; 2] {
        self.parameters[self.parameters.partition_point(|&(start, _)| start <= time).max(1) - 1].1
    }
}

impl Equations for Regime {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        let [_, time_constant] = site.look_up(|_, time| self.parameters_at(time));
        Decay::new(site.dt(), time_constant).advance(site, self.axes);
    }

    #[inline(always)]
    fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
        let [noise, time_constant] = site.look_up(|_, time| self.parameters_at(time));
        let [position, both, velocity] = Decay::new(site.dt(), time_constant).noise(noise);
        let position = position + site.dt() * self.wander;
        Decay::set_noise(site, self.axes, [position, both, velocity]);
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
