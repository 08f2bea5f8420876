//! A dense solve in 600-bit arithmetic.

use dashu_float::FBig;
use nalgebra::DMatrix;

type Big = Vec<Vec<FBig>>;

fn big(value: f64) -> FBig {
    FBig::try_from(value).unwrap().with_precision(600).value()
}

fn widen(matrix: &DMatrix<f64>) -> Big {
    matrix.row_iter().map(|row| row.iter().map(|&entry| big(entry)).collect()).collect()
}

/// Gauss–Jordan, which needs no pivoting on a positive definite matrix.
fn invert(mut matrix: Big) -> Big {
    for p in 0..matrix.len() {
        let pivot = std::mem::replace(&mut matrix[p][p], big(1.0));
        let pivot_row: Vec<_> = matrix[p].iter().map(|entry| entry / &pivot).collect();
        for row in &mut matrix {
            let factor = std::mem::replace(&mut row[p], big(0.0));
            if factor == FBig::<dashu_float::round::mode::Zero>::ZERO {
                continue;
            }
            row.iter_mut().zip(&pivot_row).for_each(|(entry, above)| *entry -= &factor * above);
        }
        matrix[p] = pivot_row;
    }
    matrix
}

/// Normal equations, built from terms `matrix x = target + N(0, noise)`.
pub struct Exact {
    normal: Big,
    right: Vec<FBig>,
}

impl Exact {
    pub fn new(size: usize) -> Self {
        // At this precision, a trace of information stands in for none.
        Self { normal: widen(&(DMatrix::identity(size, size) * 1e-50)), right: vec![big(0.0); size] }
    }

    /// The mean and the covariance. A variance above 10²⁵ stands for an infinite one, and one below 10⁻⁵⁰ for zero.
    pub fn solve(self) -> (Vec<f64>, DMatrix<f64>) {
        let (size, covariance) = (self.right.len(), invert(self.normal));
        let mean = covariance
            .iter()
            .map(|row| row.iter().zip(&self.right).fold(big(0.0), |sum, (a, b)| sum + a * b).to_f64().value());
        (mean.collect(), DMatrix::from_fn(size, size, |i, j| covariance[i][j].to_f64().value()))
    }

    pub fn add(&mut self, first: usize, matrix: &DMatrix<f64>, target: &[f64], noise: &DMatrix<f64>) {
        // At this precision, a trace of noise stands in for none.
        let mut noise = widen(noise);
        (0..noise.len()).for_each(|i| noise[i][i] += big(1e-90));
        let (precision, rows) = (invert(noise), widen(matrix));
        for (r, s) in (0..rows.len()).flat_map(|r| (0..rows.len()).map(move |s| (r, s))) {
            for i in 0..matrix.ncols() {
                let weighted = &rows[r][i] * &precision[r][s];
                self.right[first + i] += &weighted * big(target[s]);
                (0..matrix.ncols()).for_each(|j| self.normal[first + i][first + j] += &weighted * &rows[s][j]);
            }
        }
    }
}
