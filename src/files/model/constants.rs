//! A ready-made motion with unknown constants after its state.

use std::sync::Arc;

use crate::model::{MatrixMut, MotionModel, Step};

pub struct WithConstants {
    motion: Arc<dyn MotionModel>,
    own: usize,
    size: usize,
}

impl WithConstants {
    pub fn new(motion: Arc<dyn MotionModel>, count: usize) -> Self {
        Self { own: motion.state_size(), size: motion.state_size() + count, motion }
    }
}

impl MotionModel for WithConstants {
    fn state_size(&self) -> usize {
        self.size
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        next.copy_from_slice(state);
        self.motion.predict(step, &state[..self.own], &mut next[..self.own]);
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        next.copy_from_slice(state);
        self.motion.linearize(step, &state[..self.own], &mut next[..self.own], jacobian);
        (self.own..self.size).for_each(|i| jacobian[(i, i)] = 1.0);
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        self.motion.noise(step, covariance);
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        self.motion.state_noise(step, &state[..self.own], covariance)
    }

    fn angles(&self) -> &[usize] {
        self.motion.angles()
    }

    fn is_linear(&self) -> bool {
        self.motion.is_linear()
    }

    fn first_variance(&self, component: usize) -> Option<f64> {
        self.motion.first_variance(component).filter(|_| component < self.own)
    }

    fn times(&self) -> Vec<f64> {
        self.motion.times()
    }

    fn validate(&self) -> Result<(), String> {
        self.motion.validate()
    }
}
