//! Linear problems whose cost has kinks: a track in a box, a level that jumps, and a trend that turns.

use retrodict::Result;
use retrodict::prelude::nalgebra::{DMatrix, dmatrix};
use retrodict::prelude::*;

/// The first component is measured at every step.
pub struct Kinked {
    pub transition: DMatrix<f64>,
    pub noise: DMatrix<f64>,
    /// Whether the last component's noise has the absolute value as its cost. The others then have none.
    pub is_absolute: bool,
    /// The most that each component can be either way, if there is any limit.
    pub bounds: Vec<f64>,
    /// About zero.
    pub prior_stds: Vec<f64>,
    pub std: f64,
    pub values: Vec<f64>,
}

impl Kinked {
    pub fn all(steps: usize) -> [(&'static str, Self); 3] {
        let (mut simulator, dt) = (Simulator::new(1), 0.1_f64);
        let mut measured = |std: f64, truth: &mut dyn FnMut(usize, f64) -> f64| {
            Vec::from_iter((0..steps).map(|k| truth(k, simulator.normal()) + std * simulator.normal()))
        };
        let in_box = Self {
            transition: dmatrix![1.0, dt; 0.0, 1.0],
            noise: 0.5 * dmatrix![dt.powi(3) / 3.0, dt * dt / 2.0; dt * dt / 2.0, dt],
            is_absolute: false,
            bounds: vec![1.0, 0.6],
            prior_stds: vec![1.0; 2],
            std: 0.3,
            values: measured(0.3, &mut |k, _| (1.2 * (0.05 * k as f64).sin()).clamp(-1.0, 1.0)),
        };
        let (mut height, mut slope) = (0.0, 0.0);
        let level = Self {
            transition: dmatrix![1.0],
            noise: dmatrix![0.05 * 0.05],
            is_absolute: true,
            bounds: Vec::new(),
            prior_stds: vec![10.0],
            std: 0.3,
            values: measured(0.3, &mut |k, draw| {
                height = if k % 70 == 0 { 2.0 * draw } else { height };
                height
            }),
        };
        let trend = Self {
            transition: dmatrix![1.0, 1.0; 0.0, 1.0],
            noise: dmatrix![0.0, 0.0; 0.0, 0.005 * 0.005],
            is_absolute: true,
            bounds: Vec::new(),
            prior_stds: vec![10.0, 1.0],
            std: 0.5,
            values: measured(0.5, &mut |k, draw| {
                slope = if k % 70 == 0 { 0.05 * draw - 0.005 * height } else { slope };
                height += slope;
                height
            }),
        };
        [("a box", in_box), ("a level that jumps", level), ("a trend that turns", trend)]
    }

    pub fn problem(&self) -> Result<Problem> {
        let (n, timed) = (self.prior_stds.len(), (0..).map(f64::from).zip(self.values.iter().map(|&value| [value])));
        let builder = Problem::builder(LinearMotion::new(&self.transition, Covariance::matrix(&self.noise)))
            .prior(vec![0.0; n], Covariance::std(&self.prior_stds))
            .sensor(Sensor::new(Position::new(1), Covariance::std([self.std])).measurements(timed));
        match self.is_absolute {
            true => builder.motion_loss(MotionLoss::Absolute, [n - 1]).build(),
            false => builder.lower(Vec::from_iter(self.bounds.iter().map(|most| -most))).upper(&self.bounds).build(),
        }
    }
}
