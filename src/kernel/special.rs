//! Special functions that densities need, accurate far into the tails.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

/// ln √(2π)
pub(crate) const LN_ROOT_TAU: f64 = 0.918_938_533_204_672_8;

/// From here on erfc would soon underflow, and four terms of an asymptotic series are exact to rounding.
const FAR_TAIL: f64 = 25.0;
/// Less than a rounding error of a normal's mass lies beyond this.
const WHOLE: f64 = 8.5;

/// The logarithm of a mass, with the mean and the variance of what it covers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mass {
    pub log: f64,
    pub mean: f64,
    pub variance: f64,
}

/// That of exp(−a u − u²/2) over u ≥ 0: a normal's tail beyond `a`, as seen from its edge.
pub(crate) fn normal_tail(a: f64) -> Mass {
    if a > FAR_TAIL {
        let r = (a * a).recip();
        let mean = (1.0 - r * (2.0 - r * (10.0 - r * (74.0 - r * 706.0)))) / a;
        return Mass { log: -(a + mean).ln(), mean, variance: r * (1.0 - r * (6.0 - r * (50.0 - r * 518.0))) };
    }
    if a < -WHOLE {
        return Mass { log: 0.5 * a * a + LN_ROOT_TAU, mean: -a, variance: 1.0 };
    }
    let hazard = (-0.5 * a * a - LN_ROOT_TAU).exp() / (0.5 * libm::erfc(a * FRAC_1_SQRT_2));
    Mass { log: -hazard.ln(), mean: hazard - a, variance: 1.0 - hazard * (hazard - a) }
}

/// That of a standard normal from `low` to `high`, of which either may be infinite.
pub(crate) fn normal_between(low: f64, high: f64) -> Mass {
    if low < -WHOLE && high > WHOLE {
        return Mass { log: 0.0, mean: 0.0, variance: 1.0 };
    }
    if low + high < 0.0 {
        let mirrored = normal_between(-high, -low);
        return Mass { mean: -mirrored.mean, ..mirrored };
    }
    let (width, middle) = (high - low, low.midpoint(high));
    if width * middle.max(1.0) < 1e-2 {
        let variance = width * width / 12.0;
        let log = width.ln() - 0.5 * middle * middle - LN_ROOT_TAU + 0.5 * variance * (middle * middle - 1.0);
        return Mass { log, mean: middle * (1.0 - variance), variance };
    }
    let near = normal_tail(low);
    let log = near.log - 0.5 * low * low - LN_ROOT_TAU;
    if width * middle > 50.0 && high > WHOLE {
        return Mass { log, mean: low + near.mean, ..near };
    }
    let far = normal_tail(high);
    let (share, gap) = ((far.log - near.log - width * middle).exp(), far.mean + width - near.mean);
    let odds = share / (1.0 - share);
    Mass {
        log: log + (-share).ln_1p(),
        mean: low + near.mean - odds * gap,
        variance: near.variance + odds * (near.variance - far.variance - (1.0 + odds) * gap * gap),
    }
}

/// The logarithm of the standard normal's distribution function.
pub(crate) fn log_ndtr(x: f64) -> f64 {
    match x {
        _ if x > 0.0 => (-0.5 * libm::erfc(x * FRAC_1_SQRT_2)).ln_1p(),
        _ => normal_tail(-x).log - 0.5 * x * x - LN_ROOT_TAU,
    }
}

pub(crate) fn logistic(x: f64) -> f64 {
    if x < 0.0 { x.exp() / (1.0 + x.exp()) } else { (1.0 + (-x).exp()).recip() }
}

/// ln x! less Stirling's formula for it. Differences of large factorials cancel, and differences of these do not.
pub(crate) fn stirling_error(x: f64) -> f64 {
    if x < 15.0 {
        return libm::lgamma(x + 1.0) - (x + 0.5) * x.ln() + x - LN_ROOT_TAU;
    }
    let r = (x * x).recip();
    (1.0 / 12.0 - r * (1.0 / 360.0 - r * (1.0 / 1260.0 - r * (1.0 / 1680.0 - r / 1188.0)))) / x
}

/// Minus the logarithm of Student's density at its peak.
pub(crate) fn student_normalizer(dof: f64) -> f64 {
    let half = 0.5 * dof;
    let rise = half * (0.5 / half).ln_1p() - 0.5 + stirling_error(half + 0.5) - stirling_error(half);
    0.5 * (2.0 * PI).ln() - rise
}

/// The derivative of ln Γ of the order `order + 1`, for positive `x`.
pub(crate) fn polygamma(order: f64, mut x: f64) -> f64 {
    const BERNOULLI: [f64; 6] = [1. / 6., -1. / 30., 1. / 42., -1. / 30., 5. / 66., -691. / 2730.];
    if !(x > 0.0 && (0.0..=20.0).contains(&order) && order.fract() == 0.0) {
        return f64::NAN;
    }
    let (n, factorial, mut sum) = (order as i32, libm::tgamma(order + 1.0), 0.0);
    while x < 15.0 + order {
        (sum, x) = (sum + factorial * x.powi(-n - 1), x + 1.0);
    }
    sum += if n == 0 { -x.ln() } else { factorial / order * x.powi(-n) } + 0.5 * factorial * x.powi(-n - 1);
    let mut term = 0.5 * factorial * (order + 1.0) * x.powi(-n - 2);
    for (bernoulli, k) in BERNOULLI.into_iter().zip((1..).map(|k| f64::from(2 * k))) {
        sum += bernoulli * term;
        term *= (k + order) * (k + order + 1.0) / ((k + 1.0) * (k + 2.0) * x * x);
    }
    if n % 2 == 0 { -sum } else { sum }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn normal_masses_match_quadrature() {
        let edges = [-40.0, -9.0, -3.0, -0.2, 0.0, 1e-3, 0.7, 4.0, 4.001, 24.0, 26.0, 300.0, f64::INFINITY];
        for (at, &low) in edges.iter().enumerate() {
            for &high in &edges[at + 1..] {
                let peak = 0.0_f64.clamp(low, high);
                let reach = 40.0 / peak.abs().max(4.0);
                let (from, to) = (low.max(peak - reach), high.min(peak + reach));
                let (step, mut sums) = ((to - from) / 20_000.0, [0.0; 3]);
                for k in 0..=20_000 {
                    let simpson = if k % 20_000 == 0 { 1.0 } else { f64::from(2 + 2 * (k % 2)) };
                    let u = from + step * f64::from(k) - peak;
                    (0..3).for_each(|i| sums[i] += simpson * (-u * (peak + 0.5 * u)).exp() * u.powi(i as i32));
                }
                let (found, mean) = (normal_between(low, high), sums[1] / sums[0]);
                let log = (sums[0] * step / 3.0).ln() - 0.5 * peak * peak - LN_ROOT_TAU;
                assert_relative_eq!(found.log, log, epsilon = 1e-9);
                assert_relative_eq!(found.mean, peak + mean, epsilon = 1e-9);
                assert_relative_eq!(found.variance, sums[2] / sums[0] - mean * mean, max_relative = 1e-5);
            }
        }
    }

    #[test]
    fn gamma_functions_match_their_definitions() {
        for x in [0.05, 0.9, 3.0, 14.9, 15.1, 200.0] {
            let slope = |function: &dyn Fn(f64) -> f64| (function(x * 1.00001) - function(x * 0.99999)) / (2e-5 * x);
            assert_relative_eq!(polygamma(0.0, x), slope(&libm::lgamma), max_relative = 1e-8);
            for order in [0.0, 1.0, 2.0] {
                assert_relative_eq!(polygamma(order + 1.0, x), slope(&|x| polygamma(order, x)), max_relative = 1e-8);
            }
            let direct = libm::lgamma(0.5 * x) - libm::lgamma(0.5 * x + 0.5) + 0.5 * (PI * x).ln();
            assert_relative_eq!(student_normalizer(x), direct, max_relative = 1e-11);
        }
    }
}
