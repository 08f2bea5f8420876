//! A damped velocity that carries no velocity into a long gap, or out of one.

use std::ops::Range;

use crate::kernel::lanes::Vector;
use crate::model::{Equations, MotionModel, Site, motion_from_equations};
use crate::models::{DampedVelocity, Decay};

/// Within a gap the time constant is this share of the shortest one.
const FORGETTING: f64 = 1e-3;

pub struct AcrossGaps {
    dimensions: usize,
    usual: DampedVelocity,
    /// The noise and the time constant.
    parameters: [f64; 2],
    /// In order, each with parameters of its own.
    gaps: Vec<(Range<f64>, [f64; 2])>,
}

impl AcrossGaps {
    /// Between `measured` times that are more than `longest_gap` apart, the object goes as far as it would have,
    /// but as a random walk, whose mean is a straight line.
    pub fn new(dimensions: usize, noise: f64, time_constant: f64, longest_gap: f64, measured: &[f64]) -> Self {
        let short = time_constant.min(FORGETTING * longest_gap);
        let gap = |pair: &[f64]| {
            let long = time_constant.min(pair[1] - pair[0]);
            (pair[0]..pair[1], [noise * (long / short).powi(2), short])
        };
        let gaps = measured.windows(2).filter(|pair| pair[1] - pair[0] > longest_gap).map(gap).collect();
        let usual = DampedVelocity::new(dimensions, noise, time_constant);
        Self { dimensions, usual, parameters: [noise, time_constant], gaps }
    }

    fn parameters_at(&self, time: f64) -> [f64; 2] {
        let next = self.gaps.get(self.gaps.partition_point(|(gap, _)| gap.end <= time));
        next.filter(|(gap, _)| gap.contains(&time)).map_or(self.parameters, |(_, parameters)| *parameters)
    }
}

impl Equations for AcrossGaps {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        let [_, time_constant] = site.look_up(|_, time| self.parameters_at(time));
        Decay::new(site.dt(), time_constant).advance(site, self.dimensions);
    }

    #[inline(always)]
    fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
        let [noise, time_constant] = site.look_up(|_, time| self.parameters_at(time));
        let [position, both, velocity] = Decay::new(site.dt(), time_constant).noise(noise);
        // Such a walk's velocity has no meaning, so it is given its usual spread and no bearing on the position.
        let is_usual = time_constant.equals(site.number(self.parameters[1]));
        let usual_spread = site.number(self.usual.first_variance(self.dimensions).unwrap_or(0.0));
        let entries = [position, both.where_or(is_usual, site.number(0.0)), velocity.where_or(is_usual, usual_spread)];
        Decay::set_noise(site, self.dimensions, entries);
    }
}

impl MotionModel for AcrossGaps {
    motion_from_equations!();

    fn state_size(&self) -> usize {
        self.usual.state_size()
    }

    fn first_variance(&self, component: usize) -> Option<f64> {
        self.usual.first_variance(component)
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn validate(&self) -> Result<(), String> {
        self.usual.validate()
    }
}
