//! Gives the links a Gaussian noise that stands in for a loss on the motion.
//!
//! Each component with a loss is taken out of the covariance as a noise variable of its own, which leaves the others'
//! noise given that one. It is then put back with another variance.

use super::inputs::Inputs;
use super::tally::ROUNDING;
use super::{Linearized, Links, Tallies};
use crate::kernel::lanes::{Vector, ZEROS, each_lane, in_lanes};
use crate::kernel::special::LN_ROOT_TAU;
use crate::problem::EXHAUSTED;

/// The most that one noise counts for in a test of the residuals, since a jump is no misfit here.
const LARGEST_SQUARE: f64 = 2.0;

impl Links {
    #[inline(never)]
    pub(super) fn apply_losses(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, tallies: &mut Tallies) {
        let (n, tails) = (model.problem().n, &model.problem().heavy_tails[..]);
        let steps = each_lane(|lane| inputs.steps[lane].min(model.steps() - 2));
        let (covariance, residual) = (&mut self.noise.covariance[..n * n], &mut self.residual[..n]);
        // For each loss: how its noise spreads, its new variance and residual, and its whole variance.
        let taken = self.taken.first(tails.len() * (n + 3));
        tails
            .iter()
            .zip(taken.chunks_exact_mut(n + 3))
            .for_each(|(tail, own)| own[n + 2] = covariance[tail.component * (n + 1)]);
        in_lanes!(inputs.links, |part| {
            for (at, (tail, own)) in tails.iter().zip(taken.chunks_exact_mut(n + 3)).enumerate() {
                let (c, one) = (tail.component, part.splat(1.0));
                let (variance, noise) = (part.load(&covariance[c * (n + 1)]), part.load(&residual[c]));
                let lanes = inputs.links & part.lanes_where((part.load(&own[n + 2]) * EXHAUSTED).is_below(variance));
                let (mask, scale) = (part.mask(lanes), variance.sqrt());
                for i in 0..n {
                    let share = if i == c { one } else { part.load(&covariance[i.max(c) * n + i.min(c)]) / variance };
                    part.store(&mut own[i], part.keep(mask, share));
                }
                for i in (0..n).filter(|&i| own[i] != ZEROS) {
                    part.add(&mut residual[i], -(part.load(&own[i]) * noise));
                    for j in 0..=i {
                        let left =
                            part.load(&covariance[i * n + j]) - part.load(&own[i]) * part.load(&own[j]) * variance;
                        let is_own = i == c || j == c;
                        part.store_in(lanes, &mut covariance[i * n + j], if is_own { part.zero() } else { left });
                    }
                }
                let (weight, standard) = match model.sites.get(at) {
                    Some(site) => {
                        part.add(&mut tallies.normalizer, part.keep(mask, part.splat(-LN_ROOT_TAU)));
                        (
                            part.gather(|lane| site.weights[steps[lane]]),
                            -part.gather(|lane| site.residuals[steps[lane]]),
                        )
                    }
                    None => {
                        let standard = noise / scale;
                        let ((cost, weight), square) = (tail.loss.cost_and_weight(standard), standard * standard);
                        let excess = part.keep(mask, cost - weight * square * 0.5);
                        part.add(&mut tallies.cost, excess);
                        part.add(&mut tallies.robust_excess, excess);
                        let tested = (weight * square).at_most(part.splat(LARGEST_SQUARE)) * 0.5;
                        part.add(&mut tallies.untested, part.keep(mask, cost - tested));
                        part.add(&mut tallies.normalizer, part.keep(mask, part.splat(tail.normalizer - LN_ROOT_TAU)));
                        let error = part.load(&inputs.next_states[c]).abs() * ROUNDING / scale;
                        part.add(&mut tallies.rounding, part.keep(mask, error));
                        (weight, standard)
                    }
                };
                tallies.variances.times_vector(part, part.among(lanes), weight.abs());
                tallies.robust_weights.times_vector(part, part.among(lanes), weight.abs());
                part.store(&mut own[n], part.keep(mask, variance / weight));
                part.store(&mut own[n + 1], part.keep(mask, standard * scale));
            }
            for own in taken.chunks_exact(n + 3) {
                let [variance, noise] = part.load_all(&own[n..]);
                for i in (0..n).filter(|&i| own[i] != ZEROS) {
                    part.add(&mut residual[i], part.load(&own[i]) * noise);
                    for j in 0..=i {
                        part.add(&mut covariance[i * n + j], part.load(&own[i]) * part.load(&own[j]) * variance);
                    }
                }
            }
        });
    }
}
