//! Random nonlinear, time-varying problems of any size, with missing data.

use nalgebra::{DMatrix, DVector};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use retrodict::model::{MatrixMut, MotionModel, SensorModel};
use retrodict::prelude::*;

pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0.random_range(low..high)
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.0.random_range(0..count)
    }

    pub fn matrix(&mut self, rows: usize, columns: usize) -> DMatrix<f64> {
        DMatrix::from_fn(rows, columns, |_, _| self.between(-1.0, 1.0) / (columns as f64).sqrt())
    }

    pub fn vector(&mut self, size: usize) -> DVector<f64> {
        DVector::from_fn(size, |_, _| self.between(-1.0, 1.0))
    }

    pub fn covariance(&mut self, size: usize) -> DMatrix<f64> {
        let root = self.matrix(size, size);
        (&root * root.transpose() + DMatrix::identity(size, size) * 0.3) * 0.2
    }
}

/// `linear x + 0.3 (inner x)²`, entry by entry: quadratic, so that every sigma-point rule gives its mean exactly.
#[derive(Clone)]
pub struct Quadratic {
    linear: DMatrix<f64>,
    inner: DMatrix<f64>,
    pub noise: DMatrix<f64>,
}

impl Quadratic {
    fn new(random: &mut Random, rows: usize, columns: usize) -> Self {
        Self {
            linear: random.matrix(rows, columns),
            inner: random.matrix(rows, columns),
            noise: random.covariance(rows),
        }
    }

    pub fn value(&self, x: &DVector<f64>) -> DVector<f64> {
        &self.linear * x + (&self.inner * x).map(|z| 0.3 * z * z)
    }

    pub fn jacobian(&self, x: &DVector<f64>) -> DMatrix<f64> {
        &self.linear + DMatrix::from_diagonal(&(&self.inner * x * 0.6)) * &self.inner
    }
}

impl SensorModel for Quadratic {
    fn size(&self) -> usize {
        self.linear.nrows()
    }

    fn predict(&self, _: Reading, state: &[f64], value: &mut [f64]) {
        value.copy_from_slice(self.value(&DVector::from_row_slice(state)).as_slice());
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.predict(reading, state, value);
        jacobian.copy_from(&self.jacobian(&DVector::from_row_slice(state)));
    }
}

struct Motion(usize, Vec<Quadratic>);

impl MotionModel for Motion {
    fn state_size(&self) -> usize {
        self.0
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.1[step.index].predict(Reading::new(0, 0.0), state, next);
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.1[step.index].linearize(Reading::new(0, 0.0), state, next, jacobian);
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        covariance.copy_from(&self.1[step.index].noise);
    }
}

pub struct Case {
    pub n: usize,
    pub prior: (DVector<f64>, DMatrix<f64>),
    pub motions: Vec<Quadratic>,
    /// For each step, its measurements.
    pub measurements: Vec<Vec<(Quadratic, Vec<Option<f64>>)>>,
    pub means: Vec<DVector<f64>>,
    pub covariances: Vec<DMatrix<f64>>,
}

impl Case {
    pub fn new(random: &mut Random, n: usize, steps: usize) -> Self {
        let measurement = |random: &mut Random| {
            let size = 1 + random.below(3);
            let mut model = Quadratic::new(random, size, n);
            if random.below(2) == 0 {
                model.noise = DMatrix::from_diagonal(&model.noise.diagonal());
            }
            (model, (0..size).map(|_| (random.below(4) > 0).then(|| random.between(-1.0, 1.0))).collect())
        };
        Self {
            n,
            prior: (random.vector(n), random.covariance(n)),
            motions: (1..steps).map(|_| Quadratic::new(random, n, n)).collect(),
            measurements: (0..steps).map(|_| (0..random.below(4)).map(|_| measurement(random)).collect()).collect(),
            means: (0..steps).map(|_| random.vector(n)).collect(),
            covariances: (0..steps).map(|_| random.covariance(n)).collect(),
        }
    }

    pub fn problem(&self, loss: Loss) -> Problem {
        let mut builder = Problem::builder(Motion(self.n, self.motions.clone()))
            .prior(self.prior.0.as_slice(), Covariance::matrix(&self.prior.1))
            .times((0..self.means.len()).map(|k| k as f64));
        for (k, measurements) in self.measurements.iter().enumerate() {
            for (model, values) in measurements {
                builder = builder.sensor(
                    Sensor::new(model.clone(), Covariance::matrix(&model.noise))
                        .loss(loss)
                        .measurements([(k as f64, values)]),
                );
            }
        }
        builder.build().unwrap()
    }

    pub fn start(&self) -> Trajectory {
        let means = Trajectory::new(self.means.iter().map(DVector::as_slice)).unwrap();
        means.with_covariances(self.covariances.iter().map(Covariance::matrix)).unwrap()
    }
}
