//! The test of what is a covariance, and the root of one.

use crate::error::{Error, Item, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rank {
    Full,
    Singular,
}

/// Relative to the variances, what rounding may do to a valid covariance.
const SLACK: f64 = 1e-11;

/// Checks that the `n` × `n` `matrix` is a covariance. No test depends on the components' units.
pub(crate) fn rank_of(matrix: &[f64], n: usize, item: Item, scratch: &mut Vec<f64>) -> Result<Rank> {
    let refuse = |reason| Err(Error::NotCovariance { item, reason });
    Error::check_finite(item, matrix)?;
    if (0..n).any(|i| matrix[i * n + i] < 0.0) {
        return refuse("a variance is negative");
    }
    for i in 0..n {
        for j in 0..i {
            let (lower, upper) = (matrix[i * n + j], matrix[j * n + i]);
            if lower != upper && (lower - upper).abs() > 1e-9 * matrix[i * n + i].sqrt() * matrix[j * n + j].sqrt() {
                return refuse("it is not symmetric");
            }
        }
    }
    scratch.clear();
    scratch.extend_from_slice(matrix);
    let mut rank = Rank::Full;
    for i in 0..n {
        let variance = matrix[i * n + i];
        let pivot = scratch[i * n + i] + SLACK * variance;
        if variance == 0.0 && matrix[i * n..][..n].iter().all(|&entry| entry == 0.0) {
            rank = Rank::Singular;
            continue;
        }
        if pivot <= 0.0 {
            return refuse("it is not positive semi-definite");
        }
        // The slack in earlier pivots inflates this one, so the margin is wide.
        if pivot < 1e3 * SLACK * variance {
            rank = Rank::Singular;
        }
        for j in i + 1..n {
            let factor = scratch[i * n + j] / pivot;
            if factor != 0.0 {
                for k in j..n {
                    scratch[j * n + k] -= factor * scratch[i * n + k];
                }
            }
        }
    }
    Ok(rank)
}

/// The lower Cholesky factor, with a column of zeros for each pivot that is only rounding.
pub(crate) fn semidefinite_root(covariance: &[f64], n: usize) -> Vec<f64> {
    let mut root = vec![0.0; n * n];
    for j in 0..n {
        let reduced = |root: &[f64], i: usize| {
            covariance[i * n + j] - (0..j).map(|l| root[i * n + l] * root[j * n + l]).sum::<f64>()
        };
        let pivot = reduced(&root, j);
        if pivot > 1e-13 * covariance[j * (n + 1)] {
            (j..n).for_each(|i| root[i * n + j] = reduced(&root, i) / pivot.sqrt());
        }
    }
    root
}
