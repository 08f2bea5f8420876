//! A log-density of the user's, as a function of a few *predictors*, with its first and second derivatives by those.

use std::sync::Arc;

use super::{Bounds, MatrixMut, Reading, SensorModel, differences};

/// A second difference is taken over a step at which it is this small: 0.3% of the density's own width.
const LARGEST_BEND: f64 = 1e-5;
const MOST_SHRINKS: usize = 20;

/// Users cannot name this type, so the trait method that returns it is not theirs to override.
pub struct Factored {
    /// Affine functions of the state.
    pub(crate) predictors: Arc<dyn SensorModel>,
    /// It reads the predictors and then the measured values, and gives the log-density, its gradient and its Hessian.
    pub(crate) expansion: Arc<dyn SensorModel>,
}

impl std::fmt::Debug for Factored {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Factored").finish_non_exhaustive()
    }
}

/// The function of a mean in which a family's log-density is concave. Users cannot name this type either.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LinkFunction {
    Log,
    Logit,
}

impl Factored {
    /// `model` reads a state of `size` components, and then the measured values.
    pub(crate) fn of(model: Arc<dyn SensorModel>, size: usize, bounds: &Bounds) -> Self {
        model.factored(size).unwrap_or_else(|| Self {
            predictors: Arc::new(Components(size)),
            expansion: Arc::new(Differenced { model, size, bounds: bounds.clone() }),
        })
    }
}

/// The first components of the state.
struct Components(usize);

impl SensorModel for Components {
    fn size(&self) -> usize {
        self.0
    }

    fn predict(&self, _: Reading, state: &[f64], value: &mut [f64]) {
        value.copy_from_slice(&state[..self.0]);
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.predict(reading, state, value);
        (0..self.0).for_each(|i| jacobian[(i, i)] = 1.0);
    }

    fn is_linear(&self) -> bool {
        true
    }
}

/// The expansion of a function that can only be called. The measured values are never changed, since they may be counts.
struct Differenced {
    model: Arc<dyn SensorModel>,
    size: usize,
    bounds: Bounds,
}

impl SensorModel for Differenced {
    fn size(&self) -> usize {
        1 + self.size * (1 + self.size)
    }

    fn predict(&self, reading: Reading, point: &[f64], out: &mut [f64]) {
        let (n, (state, values)) = (self.size, point.split_at(self.size));
        let density = |state: &[f64]| {
            let mut value = [f64::NAN];
            if self.bounds.allow(state) {
                self.model.predict(reading, &[state, values].concat(), &mut value);
            }
            value[0]
        };
        self.bounds.at(state, |state| {
            let (centre, (gradient, hessian)) = (density(state), out[1..].split_at_mut(n));
            differences::jacobian(|x, y| y[0] = density(x), state, 1, &[], &mut MatrixMut::from_rows(gradient, n));
            let bend = |moves: &[(usize, f64)]| {
                let moved = |sign: f64| {
                    let mut moved = state.to_vec();
                    moves.iter().for_each(|&(i, step)| moved[i] += sign * step);
                    density(&moved)
                };
                moved(1.0) + moved(-1.0) - 2.0 * centre
            };
            let along = |i: usize| {
                let steps = std::iter::successors(Some(0.1 * state[i].abs().max(1.0)), |step| Some(step / 4.0));
                let mut bends = steps.take(MOST_SHRINKS).map(|step| (step, bend(&[(i, step)])));
                bends.find(|(_, bend)| bend.abs() <= LARGEST_BEND).unwrap_or((1.0, 0.0))
            };
            let axes = Vec::from_iter((0..n).map(along));
            for (i, j) in (0..n).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let ((a, own), (b, other)) = (axes[i], axes[j]);
                let product = match own == 0.0 && gradient[i] == 0.0 || other == 0.0 && gradient[j] == 0.0 {
                    true => 0.0,
                    false if i == j => own,
                    false => 0.5 * (bend(&[(i, a), (j, b)]) - own - other),
                };
                let entry = if product.is_finite() { product / (a * b) } else { 0.0 };
                (hessian[i * n + j], hessian[j * n + i]) = (entry, entry);
            }
            out[0] = centre;
        });
    }
}
