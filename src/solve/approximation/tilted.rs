//! The mass and the moments of a site's true term times its *cavity*, which is what all other terms say of it.

use crate::kernel::special::{LN_ROOT_TAU, Mass, normal_between, normal_tail};
use crate::linearize::Cost;
use crate::problem::MotionLoss;

/// exp(pull e − precision e² / 2), where e is the distance from `centre`.
#[derive(Clone, Copy)]
pub(super) struct Cavity {
    pub centre: f64,
    pub pull: f64,
    pub precision: f64,
}

/// A term that can be multiplied with a cavity.
pub(super) enum Factor {
    Within([f64; 2]),
    Between([f64; 2]),
    Laplace,
    /// Gaussians about zero, from the narrowest on. Each has its precision, and the logarithm of its height.
    Mixture(Vec<[f64; 2]>),
}

impl Factor {
    pub fn of(cost: Cost) -> Self {
        match cost {
            Cost::Within(range) => Self::Within(range),
            Cost::Between(range) => Self::Between(range),
            Cost::Loss(MotionLoss::StudentT(dof)) => Self::student(dof),
            _ => Self::Laplace,
        }
    }

    /// Student's t is a Gaussian whose precision is gamma-distributed. The trapezium rule in the logarithm of that is
    /// accurate to about 1e-4 at this spacing.
    fn student(dof: f64) -> Self {
        let (half, width) = (0.5 * dof, (2.0 / (dof + 1.0)).sqrt());
        let (spacing, top) = ((1.2 * width).min(0.9), (1.0 + 5.0 * width + 12.0 / dof).ln());
        let logs = Vec::from_iter((0..400).map(|node| top - spacing * f64::from(node)));
        let constant =
            spacing.ln() + 0.5 * half.ln() - crate::kernel::special::stirling_error(half) - 2.0 * LN_ROOT_TAU;
        Self::Mixture(
            logs.into_iter().map(|log| [log.exp(), constant + half * (log - log.exp_m1()) + 0.5 * log]).collect(),
        )
    }

    /// Its mean is a distance from the cavity's centre.
    pub fn times(&self, Cavity { centre, pull, precision }: Cavity) -> Mass {
        let (std, mean) = (precision.sqrt().recip(), pull / precision);
        // The cavity about zero, where a loss has its peak.
        let (pull_at_zero, log_at_zero) = (pull + precision * centre, -centre * (pull + 0.5 * precision * centre));
        match self {
            Self::Within(range) | Self::Between(range) => {
                let noise = f64::from(matches!(self, Self::Between(_)));
                let whole = (std * std + noise).sqrt();
                let ([low, high], gain) = (range.map(|end| (end - centre - mean) / whole), std * std / whole);
                let own = normal_between(low, high);
                let log = own.log + 0.5 * pull * mean + LN_ROOT_TAU + std.ln();
                Mass { log, mean: mean + gain * own.mean, variance: gain * (own.variance * gain + noise / whole) }
            }
            Self::Laplace => {
                let [up, down] = [1.0 - pull_at_zero, 1.0 + pull_at_zero].map(|slope| normal_tail(slope * std));
                let odds = (-(up.log - down.log).abs()).exp();
                let share = if up.log > down.log { 1.0 } else { odds } / (1.0 + odds);
                let (apart, mean) = (up.mean + down.mean, share * up.mean - (1.0 - share) * down.mean);
                let variance = share * up.variance + (1.0 - share) * (down.variance + share * apart * apart);
                let log = log_at_zero + up.log.max(down.log) + (0.5 * std * (1.0 + odds)).ln();
                Mass { log, mean: std * mean - centre, variance: variance * std * std }
            }
            Self::Mixture(nodes) => {
                // Beyond the precision that suits the cavity's own mean, the heights only fall.
                let (least, exponent) = (0.01 / (1.0 + (centre + mean).powi(2)), 0.5 * pull_at_zero * pull_at_zero);
                let (mut top, mut sums) = (f64::NEG_INFINITY, [0.0; 3]);
                for &[own, height] in nodes {
                    let variance = (precision + own).recip();
                    let log = height + exponent * variance;
                    if log > top {
                        (sums, top) = (sums.map(|sum| sum * (top - log).exp()), log);
                    }
                    let (mass, mean) = (
                        if log > top - 30.0 { (log - top).exp() * variance.sqrt() } else { 0.0 },
                        pull_at_zero * variance - centre,
                    );
                    (sums[0], sums[1]) = (sums[0] + mass, sums[1] + mass * mean);
                    sums[2] += mass * (variance + mean * mean);
                    let is_past = own < least || height + exponent / precision + std.ln() < top + sums[0].ln() - 12.0;
                    if is_past && mass * variance <= 1e-5 * sums[2] {
                        break;
                    }
                }
                let mean = sums[1] / sums[0];
                Mass {
                    log: log_at_zero + top + sums[0].ln() + LN_ROOT_TAU,
                    mean,
                    variance: sums[2] / sums[0] - mean * mean,
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn the_moments_match_quadrature() {
        let losses =
            [MotionLoss::Absolute, MotionLoss::StudentT(1.0), MotionLoss::StudentT(4.0), MotionLoss::StudentT(300.0)];
        for loss in losses {
            for (centre, pull, precision) in [(0.0, 0.0, 1.0), (0.3, 0.5, 0.01), (40.0, -0.2, 0.02), (-2.0, 3.0, 50.0)]
            {
                let (mut sums, normalizer) = ([0.0; 3], loss.normalizer());
                for e in (-60_000..60_000).map(|k| f64::from(k) / 400.0) {
                    let log = pull * e - 0.5 * precision * e * e - loss.cost_and_weight(centre + e).0 - normalizer;
                    (0..3).for_each(|i| sums[i] += log.exp() * e.powi(i as i32) / 400.0);
                }
                let (found, mean) =
                    (Factor::of(Cost::Loss(loss)).times(Cavity { centre, pull, precision }), sums[1] / sums[0]);
                assert_relative_eq!(found.log, sums[0].ln(), epsilon = 1e-3);
                assert_relative_eq!(found.mean, mean, epsilon = 2e-3 * found.variance.sqrt());
                assert_relative_eq!(found.variance, sums[2] / sums[0] - mean * mean, max_relative = 5e-3);
            }
        }
    }
}
