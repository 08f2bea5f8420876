//! Process noise with heavy tails.

use super::Problem;
use crate::error::{Error, Item, Result};
use crate::kernel::lanes::Vector;
use crate::kernel::lanes::elementary::ln_1p;
use crate::kernel::special::student_normalizer;

/// What is left of a variance, beside the whole of it, where the components before explain all but rounding.
pub(crate) const EXHAUSTED: f64 = 1e-12;

/// The density of one component's process noise, in units `s` of the standard deviation that the motion states.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum MotionLoss {
    /// Student's t with so many degrees of freedom: mostly small changes, with a rare manoeuvre or break of any size.
    StudentT(f64),
    /// The cost |s|, which is Laplace's density. Most changes are then exactly zero, so a level is piecewise constant.
    Absolute,
}

impl MotionLoss {
    /// Student's t with four degrees of freedom, the usual choice where the data are not to decide.
    pub const STUDENT_T: Self = Self::StudentT(4.0);

    /// The cost at `s`, and the weight of a square that stands in for it. That has the same gradient, except within one
    /// unit of a kink.
    #[inline(always)]
    pub(crate) fn cost_and_weight<V: Vector>(self, s: V) -> (V, V) {
        match self {
            Self::StudentT(dof) => student(s * s, s.splat(dof)),
            Self::Absolute => (s.abs(), s.abs().at_least(s.splat(1.0)).recip()),
        }
    }

    /// In units of its scale, if it has one.
    pub(crate) fn variance(self) -> Option<f64> {
        if let Self::StudentT(dof) = self { (dof > 2.0).then_some(dof / (dof - 2.0)) } else { Some(2.0) }
    }

    /// What the negative log-density has beyond the cost.
    pub(crate) fn normalizer(self) -> f64 {
        if let Self::StudentT(dof) = self { student_normalizer(dof) } else { std::f64::consts::LN_2 }
    }
}

/// Student's cost at `s² = square`, and the weight that gives a square the same gradient.
#[inline(always)]
pub(crate) fn student<V: Vector>(square: V, dof: V) -> (V, V) {
    (ln_1p(square / dof) * (dof + 1.0) * 0.5, (dof + 1.0) / (dof + square))
}

/// A component of the tangent that has a loss.
#[derive(Clone, Copy)]
pub(crate) struct HeavyTail {
    pub component: usize,
    pub loss: MotionLoss,
    pub normalizer: f64,
}

impl Problem {
    /// Takes each noise variable that has a loss out of a step's `noise`, which is left with the covariance of the rest
    /// given those. `take` gets the loss, and how one unit of that variable moves the state.
    pub(crate) fn take_heavy_tails(&self, noise: &mut [f64], mut take: impl FnMut(MotionLoss, &[f64])) {
        let (n, whole) = (self.n, Vec::from_iter(noise.iter().step_by(self.n + 1).copied()));
        for &HeavyTail { component: c, loss, .. } in self.heavy_tails.iter() {
            let spread = Vec::from_iter(noise[c * n..][..n].iter().map(|entry| entry / noise[c * (n + 1)].sqrt()));
            if spread[c] > 0.0 {
                take(loss, &spread);
                (0..n * n).for_each(|at| noise[at] -= spread[at / n] * spread[at % n]);
            }
            for i in (0..n).filter(|&i| noise[i * (n + 1)] <= EXHAUSTED * whole[i]).collect::<Vec<_>>() {
                (0..n).for_each(|j| (noise[i * n + j], noise[j * n + i]) = (0.0, 0.0));
            }
        }
    }

    /// Checks the losses that were asked for, and puts them in the order in which their noise is decorrelated.
    pub(super) fn heavy_tails_of(&self, asked: &[(MotionLoss, Vec<usize>)]) -> Result<Vec<HeavyTail>> {
        let (mut tails, noise) = (Vec::<HeavyTail>::new(), &self.process_noise);
        let refusal = |reason: String| Err(Error::InvalidModel { item: Item::MotionModel, reason });
        for (loss, components) in asked {
            if let MotionLoss::StudentT(dof) = *loss {
                Error::check_option(dof > 0.0, "dof", dof, "positive")?;
            }
            let before = tails.len();
            for &component in components {
                if component >= self.extras.own - self.space.rotations().len() {
                    return refusal(format!("its loss is on component {component}, which it does not have"));
                } else if self.space.rotation_of(component).is_some() {
                    return Err(Error::Unsupported { what: "a loss on the motion", with: "a rotation" });
                } else if tails.iter().any(|tail| tail.component == component) {
                    return refusal(format!("component {component} has two losses"));
                } else if noise.largest[component] > 0.0 || self.steps() == 1 || noise.depends_on_state {
                    tails.push(HeavyTail { component, loss: *loss, normalizer: loss.normalizer() });
                }
            }
            if tails.len() == before {
                return refusal("its loss is on no component that has noise".to_owned());
            }
        }
        tails.sort_by_key(|tail| noise.order.iter().position(|&i| i == tail.component));
        Ok(tails)
    }
}
