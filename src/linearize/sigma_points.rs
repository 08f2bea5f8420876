//! Rules that stand in for a Gaussian with a few weighted points.

use nalgebra::DMatrix;

use crate::error::{Error, Result};

/// The square root of a covariance, whose columns the sigma points follow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum MatrixRoot {
    /// The lower Cholesky factor: fast, and independent of the components' units.
    #[default]
    Cholesky,
    /// The symmetric root, as in the paper: independent of the components' order.
    Symmetric,
}

/// The sigma points of statistical linear regression (SLR).
///
/// The default is the cubature rule from three states up. Below that it adds a centre point, as the
/// unscented rule with κ = 3 − n: on two points alone, every function looks affine.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SigmaPoints {
    rule: Rule,
    root: MatrixRoot,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Rule {
    #[default]
    Standard,
    Cubature,
    Unscented {
        alpha: f64,
        beta: f64,
        kappa: f64,
    },
    GaussHermite {
        order: usize,
    },
}

const MOST_POINTS: f64 = 1e6;

impl SigmaPoints {
    /// The spherical cubature rule: 2n points, exact to degree 3.
    pub fn cubature() -> Self {
        Self { rule: Rule::Cubature, ..Self::default() }
    }

    /// The scaled unscented transform: 2n + 1 points. It needs `alpha > 0` and `kappa > −n`.
    pub fn unscented(alpha: f64, beta: f64, kappa: f64) -> Self {
        Self { rule: Rule::Unscented { alpha, beta, kappa }, ..Self::default() }
    }

    /// The Gauss–Hermite product rule: `order`ⁿ points, exact to degree 2 `order` − 1. The order
    /// runs from 2 to 64, and there may be a million points at most.
    pub fn gauss_hermite(order: usize) -> Self {
        Self { rule: Rule::GaussHermite { order }, ..Self::default() }
    }

    /// Sets the matrix root.
    #[must_use]
    pub fn root(self, root: MatrixRoot) -> Self {
        Self { root, ..self }
    }
}

/// A rule's points for a standard normal: the centre, and pairs at ± `offsets`.
#[derive(Clone)]
pub(crate) struct UnitPoints {
    pub(super) root: MatrixRoot,
    /// `n` numbers for each pair.
    pub(super) offsets: Vec<f64>,
    /// The weight of each pair's two points together.
    pub(super) pair_weights: Vec<f64>,
    /// Their square roots.
    pub(super) pair_roots: Vec<f64>,
    /// The centre's weight in covariances. In the mean it has what the pairs leave.
    pub(super) centre_weight: f64,
    /// Whether pair `j` lies on axis `j`.
    pub(super) on_axes: bool,
}

impl UnitPoints {
    pub fn new(points: SigmaPoints, n: usize) -> Result<Self> {
        let (root, size) = (points.root, n as f64);
        let on_axes = |radius_squared, centre_weight| Self::on_axes(root, n, radius_squared, centre_weight);
        match points.rule {
            Rule::Standard if n < 3 => Ok(on_axes(3.0, 1.0 - size / 3.0)),
            Rule::Standard | Rule::Cubature => Ok(on_axes(size, 0.0)),
            Rule::Unscented { alpha, beta, kappa } => {
                Error::check_option(alpha > 0.0, "alpha", alpha, "positive")?;
                Error::check_option(true, "beta", beta, "finite")?;
                Error::check_option(kappa > -size, "kappa", kappa, "above minus the state size")?;
                let radius_squared = alpha * alpha * (size + kappa);
                Ok(on_axes(radius_squared, 2.0 - size / radius_squared - alpha * alpha + beta))
            }
            Rule::GaussHermite { order } => {
                let valid = (2..=64).contains(&order) && (order as f64).powf(size) <= MOST_POINTS;
                Error::check_option(valid, "order", order as f64, "from 2 to 64, and give a million points at most")?;
                Ok(Self::product_rule(root, &hermite_nodes(order), n))
            }
        }
    }

    fn on_axes(root: MatrixRoot, n: usize, radius_squared: f64, centre_weight: f64) -> Self {
        let offsets = (0..n * n).map(|at| if at % (n + 1) == 0 { radius_squared.sqrt() } else { 0.0 }).collect();
        let (pair_weights, pair_roots) = (vec![1.0 / radius_squared; n], vec![radius_squared.sqrt().recip(); n]);
        Self { root, offsets, pair_weights, pair_roots, centre_weight, on_axes: true }
    }

    /// Counting through the grid, the second half mirrors the first.
    fn product_rule(root: MatrixRoot, nodes: &[(f64, f64)], n: usize) -> Self {
        let count = nodes.len().pow(n as u32);
        let (mut offsets, mut pair_weights) = (Vec::new(), Vec::new());
        for mut index in 0..count / 2 {
            let mut weight = 2.0;
            for _ in 0..n {
                offsets.push(nodes[index % nodes.len()].0);
                weight *= nodes[index % nodes.len()].1;
                index /= nodes.len();
            }
            pair_weights.push(weight);
        }
        let centre_weight = if count % 2 == 1 { nodes[nodes.len() / 2].1.powi(n as i32) } else { 0.0 };
        let pair_roots = pair_weights.iter().map(|weight| weight.sqrt()).collect();
        Self { root, offsets, pair_weights, pair_roots, centre_weight, on_axes: false }
    }
}

/// Nodes and weights in increasing order, from the eigenvectors of the Jacobi matrix (Golub–Welsch).
fn hermite_nodes(order: usize) -> Vec<(f64, f64)> {
    let jacobi = DMatrix::from_fn(order, order, |i, j| if i.abs_diff(j) == 1 { (i.max(j) as f64).sqrt() } else { 0.0 });
    let eigen = jacobi.symmetric_eigen();
    let mut nodes: Vec<_> = (0..order).map(|i| (eigen.eigenvalues[i], eigen.eigenvectors[(0, i)].powi(2))).collect();
    nodes.sort_by(|a, b| a.0.total_cmp(&b.0));
    nodes
}
