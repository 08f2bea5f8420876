//! One iteration by the paper's formulas and a dense solve. It shares no code with the library.

use nalgebra::{DMatrix, DVector};

use crate::random::Case;

pub struct Dense {
    pub normal: DMatrix<f64>,
    pub gradient: DVector<f64>,
    pub cost: f64,
    log_noise: f64,
    rows: usize,
}

type Affine = (DVector<f64>, DMatrix<f64>, DMatrix<f64>);

/// Regression by the cubature rule, from the moments.
fn regress(function: impl Fn(&DVector<f64>) -> DVector<f64>, mean: &DVector<f64>, covariance: &DMatrix<f64>) -> Affine {
    let (n, root) = (mean.len(), covariance.clone().cholesky().unwrap().unpack());
    let offsets = DMatrix::from_fn(n, 2 * n, |i, j| root[(i, j / 2)] * (n as f64).sqrt() * [1.0, -1.0][j % 2]);
    let mut values =
        DMatrix::from_columns(&offsets.column_iter().map(|offset| function(&(mean + offset))).collect::<Vec<_>>());
    let centre = values.column_mean();
    values.column_iter_mut().for_each(|mut value| value -= &centre);
    let matrix = &values * offsets.transpose() / (2 * n) as f64 * covariance.clone().try_inverse().unwrap();
    let error = &values * values.transpose() / (2 * n) as f64 - &matrix * covariance * matrix.transpose();
    (centre, matrix, error)
}

impl Dense {
    pub fn new(case: &Case, sigma_points: bool) -> Self {
        let (n, size) = (case.n, case.n * case.means.len());
        let mut dense = Self {
            normal: DMatrix::zeros(size, size),
            gradient: DVector::zeros(size),
            cost: 0.0,
            log_noise: 0.0,
            rows: 0,
        };
        dense.add(&case.means[0] - &case.prior.0, &[(0, DMatrix::identity(n, n))], case.prior.1.clone());
        for (k, (mean, covariance)) in case.means.iter().zip(&case.covariances).enumerate() {
            if let Some(motion) = case.motions.get(k) {
                let taylor = (motion.value(mean), motion.jacobian(mean), DMatrix::zeros(n, n));
                let (value, matrix, error) =
                    if sigma_points { regress(|x| motion.value(x), mean, covariance) } else { taylor };
                dense.add(
                    &case.means[k + 1] - value,
                    &[(k * n, -matrix), ((k + 1) * n, DMatrix::identity(n, n))],
                    &motion.noise + error,
                );
            }
            let measurements = &case.measurements[k];
            let rows: Vec<_> = (0..measurements.len())
                .flat_map(|m| {
                    measurements[m].1.iter().enumerate().filter_map(move |(i, value)| value.map(|value| (m, i, value)))
                })
                .collect();
            let count = rows.len();
            if count == 0 {
                continue;
            }
            let stacked =
                |x: &DVector<f64>| DVector::from_fn(count, |r, _| measurements[rows[r].0].0.value(x)[rows[r].1]);
            let jacobian = DMatrix::from_fn(count, n, |r, j| measurements[rows[r].0].0.jacobian(mean)[(rows[r].1, j)]);
            let (value, matrix, error) = if sigma_points {
                regress(stacked, mean, covariance)
            } else {
                (stacked(mean), jacobian, DMatrix::zeros(count, count))
            };
            let noise = DMatrix::from_fn(count, count, |r, s| {
                if rows[r].0 == rows[s].0 { measurements[rows[r].0].0.noise[(rows[r].1, rows[s].1)] } else { 0.0 }
            });
            dense.add(DVector::from_fn(count, |r, _| rows[r].2) - value, &[(k * n, -matrix)], noise + error);
        }
        dense
    }

    fn add(&mut self, residual: DVector<f64>, blocks: &[(usize, DMatrix<f64>)], noise: DMatrix<f64>) {
        self.log_noise += noise.determinant().ln();
        self.rows += residual.len();
        let precision = noise.try_inverse().unwrap();
        self.cost += 0.5 * residual.dot(&(&precision * &residual));
        for (row, left) in blocks {
            let mut gradient = self.gradient.rows_mut(*row, left.ncols());
            gradient += left.transpose() * &precision * &residual;
            for (column, right) in blocks {
                let mut normal = self.normal.view_mut((*row, *column), (left.ncols(), right.ncols()));
                normal += left.transpose() * &precision * right;
            }
        }
    }

    /// The step and the joint covariance, with λS⁻¹ added to the diagonal blocks.
    pub fn solve(&self, lambda: f64, scaling: &[DMatrix<f64>]) -> (DVector<f64>, DMatrix<f64>) {
        let mut normal = self.normal.clone();
        for (k, matrix) in scaling.iter().enumerate() {
            let mut block = normal.view_mut((k * matrix.nrows(), k * matrix.nrows()), matrix.shape());
            block += matrix.clone().try_inverse().unwrap() * lambda;
        }
        let covariance = normal.try_inverse().unwrap();
        (-&covariance * &self.gradient, covariance)
    }

    pub fn log_likelihood(&self) -> f64 {
        let minimum = self.cost + 0.5 * self.gradient.dot(&self.solve(0.0, &[]).0);
        let measured = (self.rows - self.gradient.len()) as f64;
        -minimum
            - 0.5
                * (self.normal.clone().cholesky().unwrap().ln_determinant()
                    + self.log_noise
                    + measured * std::f64::consts::TAU.ln())
    }
}
