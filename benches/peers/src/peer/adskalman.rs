//! adskalman's Kalman filter and RTS smoother, on matrices of fixed size.

use adskalman::{
    CovarianceUpdateMethod, KalmanFilterNoControl, ObservationModel, StateAndCovariance, TransitionModelLinearNoControl,
};
use anyhow::Result;
use retrodict::nalgebra::{Const, Matrix2, SMatrix, SVector, U2, Vector2};

use crate::problems::linear::LinearLog;
use crate::race::{Run, timed};

/// Its `smooth` always takes the Joseph form, but a filter stepped by hand can take a cheaper one.
const UPDATES: [(&str, CovarianceUpdateMethod); 2] = [
    ("Joseph update", CovarianceUpdateMethod::JosephForm),
    ("symmetrised update", CovarianceUpdateMethod::OptimalKalmanForcedSymmetric),
];

/// A problem with `N` states and two measured components.
pub struct Model<const N: usize> {
    transition: SMatrix<f64, N, N>,
    transition_transposed: SMatrix<f64, N, N>,
    process_noise: SMatrix<f64, N, N>,
    observation: SMatrix<f64, 2, N>,
    observation_transposed: SMatrix<f64, N, 2>,
    measurement_noise: Matrix2<f64>,
    measurements: Vec<Vector2<f64>>,
}

impl<const N: usize> Model<N> {
    pub fn new(log: &LinearLog) -> Self {
        let transition = SMatrix::<f64, N, N>::from_column_slice(log.transition.as_slice());
        let observation = SMatrix::<f64, 2, N>::from_column_slice(log.observation.as_slice());
        Self {
            transition,
            transition_transposed: transition.transpose(),
            process_noise: SMatrix::from_column_slice(log.process_noise.as_slice()),
            observation,
            observation_transposed: observation.transpose(),
            measurement_noise: Matrix2::identity(),
            measurements: log.measurements.iter().map(|values| Vector2::from_column_slice(values)).collect(),
        }
    }

    /// A whole smooth, with the faster covariance update.
    pub fn smooth(&self) -> Result<Run> {
        let filter = KalmanFilterNoControl::new(self, self);
        Run::fastest(UPDATES, |update| {
            let (seconds, smoothed) = timed(|| {
                let mut estimate = StateAndCovariance::new(SVector::<f64, N>::zeros(), SMatrix::identity());
                let mut filtered = Vec::with_capacity(self.measurements.len());
                for measurement in &self.measurements {
                    estimate = filter.step_with_options(&estimate, measurement, update)?;
                    filtered.push(estimate.clone());
                }
                filter.smooth_from_filtered(filtered)
            });
            let smoothed = smoothed?;
            let means = smoothed.iter().flat_map(|estimate| estimate.state().as_slice());
            let covariances = smoothed.iter().flat_map(|estimate| estimate.covariance().as_slice());
            Ok(Run::new(seconds, means.chain(covariances).copied().collect()))
        })
    }
}

impl<const N: usize> TransitionModelLinearNoControl<f64, Const<N>> for Model<N> {
    fn F(&self) -> &SMatrix<f64, N, N> {
        &self.transition
    }

    fn FT(&self) -> &SMatrix<f64, N, N> {
        &self.transition_transposed
    }

    fn Q(&self) -> &SMatrix<f64, N, N> {
        &self.process_noise
    }
}

impl<const N: usize> ObservationModel<f64, Const<N>, U2> for Model<N> {
    fn H(&self) -> &SMatrix<f64, 2, N> {
        &self.observation
    }

    fn HT(&self) -> &SMatrix<f64, N, 2> {
        &self.observation_transposed
    }

    fn R(&self) -> &Matrix2<f64> {
        &self.measurement_noise
    }
}
