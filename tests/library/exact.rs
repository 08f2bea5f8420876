//! Linear problems against a dense solve in 600-bit arithmetic.

use dashu_float::FBig;
use nalgebra::DMatrix;
use retrodict::Error;
use retrodict::model::{MatrixMut, MotionModel};
use retrodict::prelude::*;

use crate::random::Random;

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
struct Exact {
    normal: Big,
    right: Vec<FBig>,
}

impl Exact {
    fn add(&mut self, first: usize, matrix: &DMatrix<f64>, target: &[f64], noise: &DMatrix<f64>) {
        // At this precision, a trace of noise stands in for none.
        let mut noise = widen(noise);
        (0..noise.len()).for_each(|i| noise[i][i] += big(1e-60));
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

struct Linear {
    motion: Box<dyn MotionModel>,
    times: Vec<f64>,
    /// Of each component; infinite for none.
    prior_variances: Vec<f64>,
    /// The first component's measurement at each step, and its variance.
    measurements: Vec<(f64, f64)>,
}

impl Linear {
    fn exact(&self) -> (Vec<f64>, DMatrix<f64>) {
        let (n, size) = (self.motion.state_size(), self.motion.state_size() * self.times.len());
        let mut exact = Exact { normal: widen(&DMatrix::zeros(size, size)), right: vec![big(0.0); size] };
        for (i, &variance) in self.prior_variances.iter().enumerate().filter(|(_, variance)| variance.is_finite()) {
            exact.add(i, &DMatrix::identity(1, 1), &[0.0], &DMatrix::from_element(1, 1, variance));
        }
        for (k, &(value, variance)) in self.measurements.iter().enumerate() {
            exact.add(k * n, &DMatrix::identity(1, 1), &[value], &DMatrix::from_element(1, 1, variance));
        }
        for (k, pair) in self.times.windows(2).enumerate() {
            let (step, mut transition, mut noise) =
                (Step::new(k, pair[0], pair[1] - pair[0]), vec![0.0; n * n], vec![0.0; n * n]);
            self.motion.linearize(
                step,
                &vec![0.0; n],
                &mut vec![0.0; n],
                &mut MatrixMut::from_rows(&mut transition, n),
            );
            self.motion.noise(step, &mut MatrixMut::from_rows(&mut noise, n));
            let rows =
                DMatrix::from_fn(n, 2 * n, |i, j| if j < n { -transition[i * n + j] } else { f64::from(j - n == i) });
            exact.add(k * n, &rows, &vec![0.0; n], &DMatrix::from_row_slice(n, n, &noise));
        }
        let covariance = invert(exact.normal);
        let mean = covariance
            .iter()
            .map(|row| row.iter().zip(&exact.right).fold(big(0.0), |sum, (a, b)| sum + a * b).to_f64().value());
        (mean.collect(), DMatrix::from_fn(size, size, |i, j| covariance[i][j].to_f64().value()))
    }

    /// The worst error on each back end, in standard deviations, where it gives an answer.
    fn errors(self, backends: &[Backend]) -> Vec<Option<f64>> {
        let ((means, covariance), n) = (self.exact(), self.motion.state_size());
        let mut sensor = Sensor::new(Position::new(1), Covariance::std([1.0]));
        for (&time, &(value, variance)) in self.times.iter().zip(&self.measurements) {
            sensor.push_with_noise(time, [value], &Covariance::variances([variance]));
        }
        let problem = Problem::builder(self.motion)
            .prior(vec![0.0; n], Covariance::variances(&self.prior_variances))
            .sensor(sensor)
            .build()
            .unwrap();
        // What is known exactly is measured against the largest deviation of its component.
        let widest = |at: usize| (at % n..means.len()).step_by(n).map(|at| covariance[(at, at)]).fold(0.0, f64::max);
        let deviation =
            |at: usize| if covariance[(at, at)] < 1e-40 { widest(at).max(1e-6) } else { covariance[(at, at)] }.sqrt();
        // No answer in f64 can be finer than the rounding of its coarsest mean.
        let grain = (0..means.len()).map(|at| 8.0 * f64::EPSILON * means[at].abs() / deviation(at)).fold(0.0, f64::max);
        let error_of = |solution: Solution| {
            assert!(solution.converged());
            let mut worst = 0.0_f64;
            for (k, i) in (0..self.times.len()).flat_map(|k| (0..n).map(move |i| (k, i))) {
                let (at, block) = (k * n + i, solution.covariance(k).unwrap());
                assert_eq!(block, block.transpose());
                let correlation = DMatrix::from_fn(n, n, |a, b| block[(a, b)] / (block[(a, a)] * block[(b, b)]).sqrt());
                assert!(correlation.symmetric_eigenvalues().min() > -1e-12, "{block}");
                worst = worst.max((solution.mean(k)[i] - means[at]).abs() / deviation(at) - grain);
                for j in 0..n {
                    worst = worst.max(
                        (block[(i, j)] - covariance[(at, k * n + j)]).abs() / (deviation(at) * deviation(k * n + j)),
                    );
                }
            }
            worst
        };
        let solve = |&backend: &Backend| match Smoother::new().backend(backend).smooth(&problem) {
            Err(Error::IllConditioned { .. } | Error::PriorRequired { .. }) => None,
            result => Some(error_of(result.unwrap())),
        };
        backends.iter().map(solve).collect()
    }
}

fn random_problem(
    random: &mut Random,
    motion: Box<dyn MotionModel>,
    (shortest, longest): (f64, f64),
    seed: u64,
) -> Linear {
    let (n, mut time) = (motion.state_size(), 0.0);
    let times: Vec<f64> = (0..n + 1 + random.below(if seed % 10 == 9 { 40 } else { 7 }))
        .map(|_| (time, time += 10_f64.powf(random.between(shortest.log10(), longest.log10()))).0)
        .collect();
    let mut simulator = Simulator::new(seed);
    let truth = simulator.track(&motion, vec![0.0; n], &times).unwrap();
    let variance = 10_f64.powf(random.between(-4.0, 4.0));
    let measurements = truth.means().map(|state| (state[0] + variance.sqrt() * simulator.normal(), variance)).collect();
    let prior_variances =
        vec![if random.below(4) == 0 { f64::INFINITY } else { 10_f64.powf(random.between(-2.0, 10.0)) }; n];
    Linear { motion, times, prior_variances, measurements }
}

#[test]
fn with_steps_from_a_microsecond_to_an_hour_every_result_is_accurate_or_an_error() {
    let backends = [Backend::Auto, Backend::Qr, Backend::Cholesky, Backend::Sparse, Backend::Rts];
    let (cases, mut answers) = (std::env::var("RETRODICT_CASES").map_or(300, |cases| cases.parse().unwrap()), [0; 5]);
    let mut wrong = Vec::new();
    for seed in 0..cases {
        let mut random = Random::new(seed);
        let density = 10_f64.powf(random.between(-8.0, 2.0));
        let motion: Box<dyn MotionModel> = match seed % 3 {
            0 => Box::new(RandomWalk::new(1, density)),
            1 => Box::new(ConstantVelocity::new(1, density)),
            _ => Box::new(ConstantAcceleration::new(1, density)),
        };
        let range = [(1e-6, 3600.0), (1e-6, 3600.0), (1e-3, 1.0), (0.1, 100.0)][random.below(4)];
        for (b, error) in random_problem(&mut random, motion, range, seed).errors(&backends).into_iter().enumerate() {
            answers[b] += u64::from(error.is_some());
            wrong.extend(error.filter(|&error| error >= 1e-6).map(|error| (seed, backends[b], error)));
        }
    }
    assert_eq!(wrong, []);
    // QR is what the default falls back on, so it must answer as often. The others may refuse what is stiff.
    let least_percent = [97, 97, 20, 20, 20];
    assert!(answers.iter().zip(least_percent).all(|(count, least)| count * 100 >= cases * least), "{answers:?}");
}

#[test]
fn singular_noise_gives_the_limit_of_small_noise() {
    for seed in 0..90 {
        let mut random = Random::new(seed);
        let unit = 10_f64.powi(random.below(5) as i32 * 3 - 6);
        let motion: Box<dyn MotionModel> = match seed % 3 {
            // A straight line; a walk with a constant drift; one acceleration for each step.
            0 => Box::new(ConstantVelocity::new(1, 0.0)),
            1 => Box::new(LinearMotion::new(&matrix![1.0, 1.0; 0.0, 1.0], Covariance::std([unit, 0.0]))),
            _ => Box::new(LinearMotion::new(
                &matrix![1.0, 1.0; 0.0, 1.0],
                Covariance::matrix(&(matrix![0.25, 0.5; 0.5, 1.0] * unit.powi(2))),
            )),
        };
        let mut linear = random_problem(&mut random, motion, (0.1, 10.0), seed);
        let mut simulator = Simulator::new(seed);
        linear.measurements.iter_mut().for_each(|measurement| *measurement = (unit * simulator.normal(), unit * unit));
        linear.prior_variances = [[f64::INFINITY; 2], [unit * unit; 2], [unit * unit, 0.0]][random.below(3)].into();
        if random.below(2) == 0 {
            linear.measurements[1].1 = 0.0;
        }
        let errors = linear.errors(&[Backend::Auto, Backend::Cholesky, Backend::Rts]);
        assert!(errors[0].is_some() && errors.iter().flatten().all(|&error| error < 1e-6), "seed {seed}: {errors:?}");
    }
}
