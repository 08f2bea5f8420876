//! An error that wanders and decays.

use super::{Equations, MotionModel, Site, motion_from_equations};
use crate::kernel::lanes::Vector;
use crate::kernel::lanes::elementary::{exp, exp_m1};

/// Independent values that wander about zero: the first-order Gauss–Markov, or Ornstein–Uhlenbeck, process.
///
/// In a problem without a prior, each begins in its steady state.
#[derive(Clone, Debug, PartialEq)]
pub struct Drift {
    stds: Vec<f64>,
    time_constant: f64,
}

impl Drift {
    /// Each value has one of `stds` in the long run, and its correlation falls by a factor of e in `time_constant`. If
    /// that is infinite, the values are constant.
    pub fn new(stds: impl AsRef<[f64]>, time_constant: f64) -> Self {
        Self { stds: stds.as_ref().to_vec(), time_constant }
    }

    /// The step in time constants. Nothing is left long before its limit, beyond which vectors are slow.
    #[inline(always)]
    fn elapsed<V: Vector>(&self, site: &impl Site<V>) -> V {
        (site.dt() * self.time_constant.recip()).at_most(site.number(100.0))
    }
}

impl Equations for Drift {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        let left = exp(-self.elapsed(site));
        for i in 0..self.stds.len() {
            site.set_value(i, left * site.state(i));
            site.set_slope(i, i, left);
        }
    }

    #[inline(always)]
    fn process_noise<V: Vector>(&self, site: &mut impl Site<V>) {
        let share = -exp_m1(self.elapsed(site) * -2.0);
        for (i, std) in self.stds.iter().enumerate() {
            site.set_noise(i, i, if self.time_constant.is_finite() { share * (std * std) } else { site.number(0.0) });
        }
    }
}

impl MotionModel for Drift {
    motion_from_equations!();

    fn state_size(&self) -> usize {
        self.stds.len()
    }

    fn first_variance(&self, component: usize) -> Option<f64> {
        self.stds.get(component).map(|std| std * std)
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn validate(&self) -> Result<(), String> {
        let is_valid = |std: f64| std > 0.0 && (std.is_finite() || self.time_constant.is_infinite());
        match self.stds.iter().find(|&&std| !is_valid(std)) {
            _ if self.time_constant.is_nan() || self.time_constant <= 0.0 => {
                Err(format!("`time_constant` is {}, but must be positive", self.time_constant))
            }
            Some(std) => Err(format!("`std` is {std}, but must be positive, and finite if there is a time constant")),
            None => Ok(()),
        }
    }
}
