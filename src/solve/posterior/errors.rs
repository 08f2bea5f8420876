//! Each measurement against what the earlier ones, or all the others, predict of it.

use nalgebra::DMatrix;

use crate::backend::roots::{Belief, Messages, filter};
use crate::error::Result;
use crate::linearize::{Chunk, Linearized, RowSpan};
use crate::model::{MatrixMut, wrap_angle};
use crate::problem::{Density, Family, Sensor, Slot};
use crate::solve::Solution;

/// The share of a state that its rounding errors may reach before a filter counts them as variance.
const CERTAIN: f64 = 1e-10;

/// A measurement less what other measurements predict of it.
///
/// It has a component for each measured value, and three for a rotation: the turn about the world's axes from the
/// prediction to the measurement. Angles are wrapped. A censored value has none, and neither has one with a log-density of your own.
#[derive(Clone, Debug, PartialEq)]
pub struct PredictionError {
    sensor: usize,
    index: usize,
    step: usize,
    values: Vec<Option<f64>>,
    covariance: DMatrix<f64>,
}

impl PredictionError {
    /// The sensor, counted in the order added to the problem.
    pub fn sensor(&self) -> usize {
        self.sensor
    }

    /// The measurement, counted in the order added to the sensor.
    pub fn index(&self) -> usize {
        self.index
    }

    /// The step at which it was made.
    pub fn step(&self) -> usize {
        self.step
    }

    /// Measured less predicted. There is none where the value is missing, or the others say nothing of it.
    pub fn values(&self) -> &[Option<f64>] {
        &self.values
    }

    /// The covariance of the prediction plus the measurement's noise. Where the others say nothing of a value, its
    /// variance is infinite.
    pub fn covariance(&self) -> &DMatrix<f64> {
        &self.covariance
    }

    /// Each value over its standard deviation, which is standard normal if the model is right. There is none where that
    /// is zero.
    pub fn studentized(&self) -> Vec<Option<f64>> {
        let deviations = self.covariance.diagonal().map(f64::sqrt);
        self.values.iter().zip(&deviations).map(|(value, &std)| Some((*value)? / std).filter(|_| std > 0.0)).collect()
    }

    /// `belief` is what the others say of `step`.
    fn new(model: &Linearized<'_>, step: usize, slot: Slot, belief: &Belief) -> Self {
        let (n, (sensor, reading)) = (model.problem().n, model.problem().reading(slot, step));
        let (size, space, noise) = (sensor.size, &sensor.space, sensor.noise(reading.index));
        let (mut error, mut slopes) = (vec![0.0; size], vec![0.0; size * n]);
        sensor.model.linearize(
            reading,
            &model.x[step * n..][..n],
            &mut error,
            &mut MatrixMut::from_rows(&mut slopes, n),
        );
        if let Some(density) = &sensor.density {
            let (values, covariance) =
                of_density((sensor, density), reading.index, error, &belief.seen_through(&slopes));
            return Self { sensor: slot.sensor as usize, index: reading.index, step, values, covariance };
        }
        space.step_to(&mut error, sensor.values(reading.index));
        space.follow_residual(
            &mut slopes,
            n,
            &Vec::from_iter(error.iter().map(|&own| if own.is_nan() { 0.0 } else { own })),
        );
        let seen = belief.seen_through(&slopes);
        error.iter_mut().zip(seen.mean()).for_each(|(error, change)| *error -= change);
        space.normalize(&mut error);
        let values = (0..size).map(|i| Some(error[i]).filter(|error| !error.is_nan() && !seen.is_open(i))).collect();
        // An exact value that the others give to within the rounding of the state differs from them by rounding alone.
        let rounding = CERTAIN * model.x[step * n..][..n].iter().fold(0.0_f64, |size, x| size.max(x.abs()));
        let reach = |i: usize| rounding * slopes[i * n..][..n].iter().map(|slope| slope.abs()).sum::<f64>();
        let is_certain = |i: usize| noise[i * (size + 1)] == 0.0 && seen.covariance(i, i) < reach(i).powi(2);
        let covariance = DMatrix::from_fn(size, size, |a, b| match seen.is_open(a) || seen.is_open(b) {
            true if a == b => f64::INFINITY,
            true => 0.0,
            false if is_certain(a) || is_certain(b) => 0.0,
            false => seen.covariance(a, b) + noise[a * size + b],
        });
        Self { sensor: slot.sensor as usize, index: reading.index, step, values, covariance }
    }
}

/// The errors and their covariance, to first order in what is `seen` of the change in the `predictors`. A log-density of
/// the user's has no mean.
fn of_density(
    (sensor, density): (&Sensor, &Density),
    index: usize,
    mut predictors: Vec<f64>,
    seen: &Belief,
) -> (Vec<Option<f64>>, DMatrix<f64>) {
    let (size, stated) = (density.columns, |i: usize| sensor.variance(index, i));
    if density.family == Family::Own {
        return (vec![None; size], DMatrix::from_diagonal_element(size, size, f64::INFINITY));
    }
    predictors.iter_mut().zip(seen.mean()).for_each(|(own, change)| *own += change);
    let moments =
        Vec::from_iter((0..size).map(|i| {
            density.moments((index, i), &predictors, stated(i)).over(density, (index, i), seen.covariance(i, i))
        }));
    let is_open = |i: usize| seen.is_open(i) || !moments[i].variance.is_finite();
    let error = |i: usize| {
        let error = density.exact_value(index, i).filter(|_| !is_open(i))? - moments[i].mean;
        Some(if sensor.space.angles().contains(&i) { wrap_angle(error) } else { error })
    };
    let covariance = DMatrix::from_fn(size, size, |a, b| match is_open(a) || is_open(b) {
        true if a == b => f64::INFINITY,
        true => 0.0,
        false => {
            moments[a].slope * moments[b].slope * seen.covariance(a, b)
                + if a == b { moments[a].variance.max(0.0) } else { 0.0 }
        }
    });
    ((0..size).map(error).collect(), covariance)
}

impl Solution {
    /// Each measurement against all that came before it, in the order of [`residuals`](Self::residuals). At one step,
    /// the sensors take their turns in the order added.
    ///
    /// If the model is right, innovations are independent of each other.
    ///
    /// # Errors
    /// If a model no longer gives what it gave in the solve.
    pub fn innovations(&self) -> Result<Vec<PredictionError>> {
        let mut errors = Vec::new();
        self.with_own_rows(|model| {
            visit_measurements(model, |model, step, measurements, belief| {
                for &(slot, rows) in measurements {
                    errors.push(PredictionError::new(model, step, slot, belief));
                    belief.observe_all(rows.rows(model.problem().n));
                }
            })
        })?;
        Ok(errors)
    }

    /// Each measurement against all the others, as if the problem had been solved again without it, in the order of
    /// [`residuals`](Self::residuals).
    ///
    /// An ordinary residual understates an error, since the track bends towards the measurement. These do not.
    ///
    /// # Errors
    /// If a model no longer gives what it gave in the solve.
    pub fn leave_one_out(&self) -> Result<Vec<PredictionError>> {
        let (n, mut errors) = (self.basis.problem.n, Vec::new());
        self.with_own_rows(|model| {
            let messages = Messages::of((&Linearized { keeps_sensors_apart: true, ..*model }, None))?;
            visit_measurements(model, |model, step, measurements, belief| {
                if !measurements.is_empty() {
                    leave_each_out(n, measurements, belief.clone(), &mut |slot, others| {
                        errors.push(PredictionError::new(model, step, slot, &others.combined(messages.after(step))));
                    });
                    belief.observe_all(measurements.iter().flat_map(|(_, rows)| rows.rows(n)));
                }
            })
        })?;
        Ok(errors)
    }
}

type Measured<'a> = (Slot, RowSpan<'a>);

/// Runs a filter, in which `visit` has to observe each step's measurements.
fn visit_measurements(
    model: &Linearized<'_>,
    mut visit: impl FnMut(&Linearized<'_>, usize, &[Measured<'_>], &mut Belief),
) -> Result<()> {
    let (model, n) = (&Linearized { keeps_sensors_apart: true, ..*model }, model.problem().n);
    let at_step = |step: usize, chunk: &Chunk, belief: &mut Belief| {
        let measurements = Vec::from_iter(chunk.measurements_at(model.problem(), step));
        let measured: usize = measurements.iter().map(|(_, rows)| rows.weights.len()).sum();
        belief.observe_all(chunk.rows_of(n, step).take(chunk.rows_at(step).len() - measured));
        visit(model, step, &measurements, belief);
    };
    filter(model, 0..model.steps(), Belief::before(model), at_step)?;
    Ok(())
}

/// Gives `visit` each of a step's measurements, with `belief` after all the others. Halving them keeps the work from
/// growing with the square of their number.
fn leave_each_out(n: usize, measurements: &[Measured<'_>], belief: Belief, visit: &mut dyn FnMut(Slot, Belief)) {
    if let [(slot, _)] = measurements {
        return visit(*slot, belief);
    }
    let (first, second) = measurements.split_at(measurements.len() / 2);
    for (own, rest, mut belief) in [(first, second, belief.clone()), (second, first, belief)] {
        belief.observe_all(rest.iter().flat_map(|(_, rows)| rows.rows(n)));
        leave_each_out(n, own, belief, visit);
    }
}
