//! Jacobians by extrapolated central differences.

use super::{MatrixMut, confined, wrap_angle};

const SHRINK: f64 = 8.0;
/// The relative step of a difference to one side.
const ONE_SIDED: f64 = 1e-8;
const MOST_SHRINKS: usize = 12;

/// The step of an affine function's differences. It has no curvature to fear, and a wide step loses least to rounding.
const AFFINE_STEP: f64 = (1 << 20) as f64;

/// Writes the Jacobian of an affine `function` with `size` outputs. It comes out the same for every state.
pub(crate) fn affine_jacobian(function: impl Fn(&[f64], &mut [f64]), n: usize, size: usize, out: &mut MatrixMut<'_>) {
    let mut scratch = vec![0.0; n + 2 * size];
    let (point, rest) = scratch.split_at_mut(n);
    let (at_zero, ahead) = rest.split_at_mut(size);
    function(point, at_zero);
    for j in 0..n {
        point[j] = AFFINE_STEP;
        function(point, ahead);
        point[j] = 0.0;
        (0..size).for_each(|i| out[(i, j)] = (ahead[i] - at_zero[i]) / AFFINE_STEP);
    }
}

/// Writes the Jacobian of `function`, which has `size` outputs, at `state`.
///
/// No one step suits both map coordinates and microradians, so it shrinks until two successive
/// estimates agree, or differ by no more than rounding.
pub(crate) fn jacobian(
    function: impl Fn(&[f64], &mut [f64]),
    state: &[f64],
    size: usize,
    angles: &[usize],
    out: &mut MatrixMut<'_>,
) {
    let function = |x: &[f64], y: &mut [f64]| if confined::is_allowed(x) { function(x, y) } else { y.fill(f64::NAN) };
    let mut scratch = vec![0.0; state.len() + 4 * size];
    let (point, rest) = scratch.split_at_mut(state.len());
    let (above, rest) = rest.split_at_mut(size);
    let (below, rest) = rest.split_at_mut(size);
    let (coarse, best_error) = rest.split_at_mut(size);
    point.copy_from_slice(state);
    for (j, &centre) in state.iter().enumerate() {
        let mut step = 1e-3 * centre.abs().max(1.0);
        coarse.fill(f64::NAN);
        best_error.fill(f64::INFINITY);
        (0..size).for_each(|i| out[(i, j)] = f64::NAN);
        for _ in 0..MOST_SHRINKS {
            point[j] = centre + step;
            function(point, above);
            point[j] = centre - step;
            function(point, below);
            let width = (centre + step) - (centre - step);
            for i in 0..size {
                let rise = above[i] - below[i];
                let fine = if angles.contains(&i) { wrap_angle(rise) } else { rise } / width;
                let change = fine - coarse[i];
                let rounding = 4.0 * f64::EPSILON * above[i].abs().max(below[i].abs()) / width;
                // A change that rounding explains says that the wider step was the better one.
                let (estimate, error) = if change.abs() <= rounding {
                    (coarse[i], 0.0)
                } else {
                    let relative = change.abs() / fine.abs().max(coarse[i].abs());
                    (fine + change / (SHRINK * SHRINK - 1.0), if relative < 1e-5 { 0.0 } else { relative })
                };
                if error < best_error[i] {
                    (out[(i, j)], best_error[i]) = (estimate, error);
                }
                coarse[i] = fine;
            }
            if best_error.iter().all(|&error| error == 0.0) {
                break;
            }
            step /= SHRINK;
        }
        point[j] = centre;
        if best_error.contains(&f64::INFINITY) {
            // At the edge of the function's domain, only one side has values.
            function(point, coarse);
            for side in [1.0, -1.0] {
                point[j] = centre + side * ONE_SIDED * centre.abs().max(1.0);
                function(point, above);
                for i in 0..size {
                    let rise =
                        if angles.contains(&i) { wrap_angle(above[i] - coarse[i]) } else { above[i] - coarse[i] };
                    if out[(i, j)].is_nan() && rise.is_finite() {
                        out[(i, j)] = rise / (point[j] - centre);
                    }
                }
            }
            point[j] = centre;
        }
    }
}
