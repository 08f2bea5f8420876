//! adskalman's Kalman filter and RTS smoother, on matrices of fixed size.

use std::cell::Cell;

use adskalman::{
    CovarianceUpdateMethod, KalmanFilterNoControl, ObservationModel, StateAndCovariance, TransitionModelLinearNoControl,
};
use anyhow::Result;
use retrodict::nalgebra::{Const, Matrix2, SMatrix, SVector, U2, Vector2};

use crate::problems::linear::{LinearLog, Sampling};
use crate::race::{Run, timed};

/// Its `smooth` always takes the Joseph form, but a filter stepped by hand can take a cheaper one.
const UPDATES: [(&str, CovarianceUpdateMethod); 2] = [
    ("Joseph update", CovarianceUpdateMethod::JosephForm),
    ("symmetrised update", CovarianceUpdateMethod::OptimalKalmanForcedSymmetric),
];

type Estimate<const N: usize> = StateAndCovariance<f64, Const<N>>;

/// A problem with `N` states and two measured components. Its matrices are all made before the timing begins.
pub struct Model<const N: usize> {
    /// That into each step, or one for all of them.
    motions: Vec<Motion<N>>,
    /// One for each choice of missing components.
    sensors: [Sensor<N>; 4],
    /// With the place of each one's sensor.
    measurements: Vec<(usize, Vector2<f64>)>,
}

impl<const N: usize> Model<N> {
    pub fn new(log: &LinearLog) -> Self {
        let mut lengths = vec![1.0];
        if log.sampling == Sampling::Irregular {
            lengths.extend(log.times.windows(2).map(|pair| pair[1] - pair[0]));
        }
        let motions = lengths.into_iter().map(|dt| {
            let [transition, noise] =
                log.matrices(dt).map(|matrix| SMatrix::<f64, N, N>::from_column_slice(matrix.as_slice()));
            Motion { transition, transposed: transition.transpose(), noise }
        });
        // A component whose row of H is zero says nothing, and a measurement that is all NaN is skipped.
        let sensors = std::array::from_fn(|missing| {
            let observation =
                SMatrix::<f64, 2, N>::from_fn(|i, j| if missing >> i & 1 == 1 { 0.0 } else { log.observation[(i, j)] });
            Sensor { observation, transposed: observation.transpose(), noise: Matrix2::identity() }
        });
        let measurements = log.measurements.iter().map(|values| {
            let missing = usize::from(values[0].is_none()) + 2 * usize::from(values[1].is_none());
            (missing, Vector2::from_fn(|i, _| values[i].unwrap_or(if missing == 3 { f64::NAN } else { 0.0 })))
        });
        Self { motions: motions.collect(), sensors, measurements: measurements.collect() }
    }

    /// A whole smooth, with the faster covariance update.
    pub fn smooth(&self) -> Result<Run> {
        Run::fastest(UPDATES, |update| {
            let (seconds, smoothed) = timed(|| {
                let mut estimate = Estimate::new(SVector::zeros(), SMatrix::identity());
                let mut filtered = Vec::with_capacity(self.measurements.len());
                for (motion, (sensor, values)) in self.motions.iter().cycle().zip(&self.measurements) {
                    let filter = KalmanFilterNoControl::new(motion, &self.sensors[*sensor]);
                    estimate = filter.step_with_options(&estimate, values, update)?;
                    filtered.push(estimate.clone());
                }
                let backwards = Backwards { motions: &self.motions, at: Cell::new(self.motions.len()) };
                KalmanFilterNoControl::new(&backwards, &self.sensors[0]).smooth_from_filtered(filtered)
            });
            let smoothed = smoothed?;
            let means = smoothed.iter().flat_map(|estimate| estimate.state().as_slice());
            let covariances = smoothed.iter().flat_map(|estimate| estimate.covariance().as_slice());
            Ok(Run::new(seconds, means.chain(covariances).copied().collect()))
        })
    }
}

struct Motion<const N: usize> {
    transition: SMatrix<f64, N, N>,
    transposed: SMatrix<f64, N, N>,
    noise: SMatrix<f64, N, N>,
}

impl<const N: usize> TransitionModelLinearNoControl<f64, Const<N>> for Motion<N> {
    fn F(&self) -> &SMatrix<f64, N, N> {
        &self.transition
    }

    fn FT(&self) -> &SMatrix<f64, N, N> {
        &self.transposed
    }

    fn Q(&self) -> &SMatrix<f64, N, N> {
        &self.noise
    }
}

/// The smoother takes one model for the whole track, so this one moves back a step with each prediction.
struct Backwards<'a, const N: usize> {
    motions: &'a [Motion<N>],
    at: Cell<usize>,
}

impl<const N: usize> TransitionModelLinearNoControl<f64, Const<N>> for Backwards<'_, N> {
    fn F(&self) -> &SMatrix<f64, N, N> {
        self.motions[self.at.get()].F()
    }

    fn FT(&self) -> &SMatrix<f64, N, N> {
        self.motions[self.at.get()].FT()
    }

    fn Q(&self) -> &SMatrix<f64, N, N> {
        self.motions[self.at.get()].Q()
    }

    fn predict(&self, estimate: &Estimate<N>) -> Estimate<N> {
        self.at.set(self.at.get().saturating_sub(1));
        self.motions[self.at.get()].predict(estimate)
    }
}

struct Sensor<const N: usize> {
    observation: SMatrix<f64, 2, N>,
    transposed: SMatrix<f64, N, 2>,
    noise: Matrix2<f64>,
}

impl<const N: usize> ObservationModel<f64, Const<N>, U2> for Sensor<N> {
    fn H(&self) -> &SMatrix<f64, 2, N> {
        &self.observation
    }

    fn HT(&self) -> &SMatrix<f64, N, 2> {
        &self.transposed
    }

    fn R(&self) -> &Matrix2<f64> {
        &self.noise
    }
}
