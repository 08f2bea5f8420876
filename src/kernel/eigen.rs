//! Splits a tiny symmetric matrix into squares, in place. nalgebra's would allocate at every step of a track.

/// Jacobi's method converges quadratically, so this is never reached by a matrix that is finite.
const MOST_SWEEPS: usize = 20;

/// Finds `rows` and `weights` with `matrix = Σ weight · row rowᵀ`, where the weights may have either sign. They are the
/// eigenpairs of the matrix with its diagonal scaled to one, so that they do not depend on units. `matrix` is used up.
pub(crate) fn split_symmetric(matrix: &mut [f64], rows: &mut [f64], weights: &mut [f64]) {
    let m = weights.len();
    rows.fill(0.0);
    for i in 0..m {
        rows[i * (m + 1)] = Some(matrix[i * (m + 1)].abs().sqrt()).filter(|scale| scale.is_normal()).unwrap_or(1.0);
    }
    (0..m * m).for_each(|at| matrix[at] /= rows[at / m * (m + 1)] * rows[at % m * (m + 1)]);
    for _ in 0..MOST_SWEEPS {
        let mut has_turned = false;
        for (p, q) in (0..m).flat_map(|p| (0..p).map(move |q| (p, q))) {
            let (a, b, coupling) = (matrix[p * (m + 1)], matrix[q * (m + 1)], matrix[p * m + q]);
            if coupling.abs() > f64::EPSILON * (a.abs() + b.abs()) {
                let ratio = (b - a) / (2.0 * coupling);
                let tangent = ratio.signum() / (ratio.abs() + ratio.hypot(1.0));
                let cos = (1.0 + tangent * tangent).sqrt().recip();
                let turn = |entries: &mut [f64], i: usize, j: usize| {
                    let (x, y) = (entries[i], entries[j]);
                    (entries[i], entries[j]) = (cos * (x - tangent * y), cos * (y + tangent * x));
                };
                (0..m).for_each(|j| turn(matrix, p * m + j, q * m + j));
                (0..m).for_each(|i| turn(matrix, i * m + p, i * m + q));
                (0..m).for_each(|j| turn(rows, p * m + j, q * m + j));
                (matrix[p * m + q], matrix[q * m + p], has_turned) = (0.0, 0.0, true);
            }
        }
        if !has_turned {
            break;
        }
    }
    (0..m).for_each(|i| weights[i] = matrix[i * (m + 1)]);
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_squares_add_up_to_the_matrix() {
        let given = [4e6, -3e3, 1e3, -3e3, -2.0, 0.5, 1e3, 0.5, 0.0];
        let (mut matrix, mut rows, mut weights) = (given, [0.0; 9], [0.0; 3]);
        super::split_symmetric(&mut matrix, &mut rows, &mut weights);
        for (at, entry) in given.into_iter().enumerate() {
            let sum: f64 = (0..3).map(|k| weights[k] * rows[3 * k + at / 3] * rows[3 * k + at % 3]).sum();
            approx::assert_relative_eq!(sum, entry, epsilon = 1e-13, max_relative = 1e-13);
        }
    }
}
