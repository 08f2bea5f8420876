//! Linear problems against a dense solve in 600-bit arithmetic.

use nalgebra::{DMatrix, DVector};
use retrodict::Error;
use retrodict::model::{MatrixMut, MotionModel};
use retrodict::prelude::*;

use crate::oracle::Exact;
use crate::random::Random;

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
        let mut exact = Exact::new(size);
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
        exact.solve()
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
                let correlation =
                    DMatrix::from_fn(n, n, |a, b| block[(a, b)] / (block[(a, a)] * block[(b, b)]).sqrt().max(1e-300));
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
    let (cases, mut answers) = (cases(300), [0; 5]);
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
fn singular_noise_is_solved_exactly_in_any_units() {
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
        let [Some(auto), Some(cholesky), rts] = errors[..] else { panic!("seed {seed}: {errors:?}") };
        assert!(auto.max(cholesky) < 1e-8 && rts.is_none_or(|error| error < 1e-6), "seed {seed}: {errors:?}");
    }
}

#[test]
fn singular_noise_with_steps_from_a_microsecond_to_an_hour_is_accurate() {
    let mut wrong = Vec::new();
    for seed in 0..cases(200) {
        let mut random = Random::new(seed);
        let density = 10_f64.powf(random.between(-8.0, 2.0));
        let motion: Box<dyn MotionModel> = match seed % 2 {
            0 => Box::new(ConstantVelocity::new(1, density)),
            _ => Box::new(ConstantAcceleration::new(1, density)),
        };
        let mut linear = random_problem(&mut random, motion, (1e-6, 3600.0), seed);
        linear.prior_variances[0] = 0.0;
        let error = linear.errors(&[Backend::Auto])[0].unwrap_or(f64::INFINITY);
        wrong.extend((error >= 1e-6).then_some((seed, error)));
    }
    assert_eq!(wrong, []);
}

fn cases(usual: u64) -> u64 {
    std::env::var("RETRODICT_CASES").map_or(usual, |cases| cases.parse().unwrap())
}

struct Measurement {
    step: usize,
    matrix: DMatrix<f64>,
    values: DVector<f64>,
    noise: DMatrix<f64>,
}

/// A problem in which every matrix may be singular. Their entries are short binary fractions, so that they are so exactly.
struct Degenerate {
    steps: usize,
    transition: DMatrix<f64>,
    noise: DMatrix<f64>,
    /// The first components have a prior, about zero.
    prior: DMatrix<f64>,
    /// In order of time.
    measurements: Vec<Measurement>,
}

impl Degenerate {
    fn new(random: &mut Random, n: usize, steps: usize) -> Self {
        let sparsity = random.below(3);
        let short = |random: &mut Random, rows: usize, columns: usize| {
            let entry = |_, _| if random.below(4) < sparsity { 0.0 } else { (random.below(21) as f64 - 10.0) / 8.0 };
            DMatrix::from_fn(rows, columns, entry)
        };
        let root = |random: &mut Random, size: usize| {
            let rank = random.below(size + 2);
            short(random, size, rank)
        };
        let transition = match random.below(4) {
            0 => DMatrix::identity(n, n),
            1 => short(random, n, n - 1) * short(random, n - 1, n),
            _ => short(random, n, n),
        };
        let (known, noise_root) = ([n, n, n - 1, 0][random.below(4)], root(random, n));
        let prior_root = root(random, known);
        let mut state = (&prior_root * random.vector(prior_root.ncols())).resize_vertically(n, 0.5);
        let (mut measurements, mut sensors) = (Vec::new(), Vec::new());
        for size in [1, 1 + random.below(2)] {
            sensors.push((short(random, size, n), root(random, size)));
        }
        for step in 0..steps {
            for (matrix, root) in &sensors {
                let values = matrix * &state + root * random.vector(root.ncols());
                let measurement = Measurement { step, matrix: matrix.clone(), values, noise: root * root.transpose() };
                measurements.extend((random.below(3) > 0).then_some(measurement));
            }
            state = &transition * state + &noise_root * random.vector(noise_root.ncols());
        }
        let [noise, prior] = [noise_root, prior_root].map(|root| &root * root.transpose());
        Self { steps, transition, noise, prior, measurements }
    }

    fn problem(&self) -> Problem {
        let (n, known) = (self.noise.nrows(), self.prior.nrows());
        let mut prior = self.prior.clone().resize(n, n, 0.0);
        (known..n).for_each(|i| prior[(i, i)] = f64::INFINITY);
        let builder = Problem::builder(LinearMotion::new(&self.transition, Covariance::matrix(&self.noise)))
            .prior(vec![0.0; n], Covariance::matrix(&prior))
            .times((0..self.steps).map(|k| k as f64));
        let sensor = |own: &Measurement| {
            Sensor::new(LinearSensor::new(&own.matrix), Covariance::matrix(&own.noise))
                .measurements([(own.step as f64, own.values.as_slice())])
        };
        self.measurements.iter().map(sensor).fold(builder, |builder, sensor| builder.sensor(sensor)).build().unwrap()
    }

    /// The posterior of all steps, given the measurements that are `kept`.
    fn exact(&self, kept: impl Fn(usize) -> bool) -> (DVector<f64>, DMatrix<f64>) {
        let (n, known) = (self.noise.nrows(), self.prior.nrows());
        let mut exact = Exact::new(n * self.steps);
        exact.add(0, &DMatrix::identity(known, known), &vec![0.0; known], &self.prior);
        for (_, own) in self.measurements.iter().enumerate().filter(|(at, _)| kept(*at)) {
            exact.add(own.step * n, &own.matrix, own.values.as_slice(), &own.noise);
        }
        let link =
            DMatrix::from_fn(n, 2 * n, |i, j| if j < n { -self.transition[(i, j)] } else { f64::from(j - n == i) });
        (0..self.steps - 1).for_each(|k| exact.add(k * n, &link, &vec![0.0; n], &self.noise));
        let (mean, covariance) = exact.solve();
        (mean.into(), covariance)
    }
}

/// How far a mean and a covariance are from exact ones, in standard deviations. `grain` is the rounding of the means.
/// Zero and infinite variances have to be just that.
fn departure(found: (&[f64], DMatrix<f64>), exact: (&[f64], DMatrix<f64>), grain: f64) -> f64 {
    let (std, mut worst) = (|i: usize| exact.1[(i, i)].abs().sqrt(), 0.0_f64);
    for i in 0..exact.0.len() {
        let (variance, miss) = (found.1[(i, i)], (found.0[i] - exact.0[i]).abs());
        let error = match std(i) {
            1e12.. => f64::from(variance != f64::INFINITY),
            ..1e-25 => f64::from(variance != 0.0 || miss > grain),
            _ => {
                let others = (0..exact.0.len()).filter(|&j| (1e-25..1e12).contains(&std(j)));
                let entries = others.map(|j| (found.1[(i, j)] - exact.1[(i, j)]).abs() / (std(i) * std(j)));
                entries.fold((miss - grain) / std(i), f64::max) + 0.0 * (miss + variance)
            }
        };
        worst = worst.max(if error.is_nan() { f64::INFINITY } else { error });
    }
    worst
}

/// The worst departure of each thing that a solution has.
fn departures(case: &Degenerate, random: &mut Random) -> retrodict::Result<Vec<(&'static str, f64)>> {
    let (n, steps, (mean, covariance)) = (case.noise.nrows(), case.steps, case.exact(|_| true));
    let solution = Smoother::new().allow_undetermined(true).smooth(&case.problem())?;
    let grain = 1e-11 * case.measurements.iter().map(|own| own.values.amax()).fold(1.0, f64::max);
    let at = |(mean, covariance): (&DVector<f64>, &DMatrix<f64>), k: usize| {
        (mean.rows(k * n, n).into_owned(), covariance.view((k * n, k * n), (n, n)).into_owned())
    };
    let state = |found: &Trajectory, k: usize, (mean, covariance): (DVector<f64>, DMatrix<f64>)| {
        departure((found.mean(k), found.covariance(k).unwrap().into()), (mean.as_slice(), covariance), grain)
    };
    let across = |found: DMatrix<f64>, i: usize, j: usize| {
        let scale = |a: usize, b: usize| (covariance[(a, a)] * covariance[(b, b)]).abs().sqrt();
        let is_known = |a: usize| (1e-50..1e24).contains(&covariance[(a, a)]);
        let pairs = (0..n * n).map(|at| (i * n + at / n, j * n + at % n)).filter(|&(a, b)| is_known(a) && is_known(b));
        pairs.map(|(a, b)| (found[(a % n, b % n)] - covariance[(a, b)]).abs() / scale(a, b)).fold(0.0, f64::max)
    };
    let mut found = vec![("convergence", f64::from(!solution.converged()))];
    for k in 0..steps {
        found.push(("state", state(solution.trajectory(), k, at((&mean, &covariance), k))));
        found.extend(solution.lag_one_covariance(k).map(|block| ("lag one", across(block.into(), k, k + 1))));
    }
    let [i, j, k] = [(); 3].map(|()| random.below(steps));
    found.push(("far covariance", across(solution.covariance_between(i, j)?, i, j)));
    let so_far = case.exact(|at| case.measurements[at].step <= k);
    found.push(("filtered", state(&solution.filtered()?, k, at((&so_far.0, &so_far.1), k))));
    let Some(chosen) = (!case.measurements.is_empty()).then(|| random.below(case.measurements.len())) else {
        return Ok(found);
    };
    let refits = [case.exact(|at| at < chosen), case.exact(|at| at != chosen)];
    let errors = [("innovation", solution.innovations()?), ("leave one out", solution.leave_one_out()?)];
    for ((name, errors), refit) in errors.into_iter().zip(refits) {
        let (own, error) = (&case.measurements[chosen], &errors[chosen]);
        let (mean, covariance) = at((&refit.0, &refit.1), own.step);
        // Rounded to 53 bits, the state's covariance no longer shows which of its combinations are known or unknown.
        let spread = &own.matrix * &covariance * own.matrix.transpose() + &own.noise;
        if covariance.amax() < 1e24 && spread.diagonal().min() > 1e-6 * covariance.amax().max(1e-30) {
            let (values, expected) =
                (Vec::from_iter(error.values().iter().map(|value| value.unwrap())), &own.values - &own.matrix * mean);
            found.push((name, departure((&values, error.covariance().clone()), (expected.as_slice(), spread), grain)));
        }
    }
    Ok(found)
}

#[test]
fn with_any_matrix_singular_the_whole_posterior_is_exact() {
    let mut wrong = Vec::new();
    for seed in 0..cases(300) {
        let mut random = Random::new(seed);
        let (n, steps) = if seed % 20 == 0 { (2, 25) } else { (1 + random.below(4), 2 + random.below(6)) };
        match departures(&Degenerate::new(&mut random, n, steps), &mut random) {
            Ok(found) => wrong.extend(found.iter().find(|own| own.1 >= 1e-8).map(|own| format!("{seed}: {own:?}"))),
            Err(error) => wrong.push(format!("{seed}: {error}")),
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn samples_have_the_exact_moments_and_obey_what_is_exact() {
    const COUNT: usize = 2000;
    let mut drawn = 0;
    for seed in 0..40 {
        let mut random = Random::new(seed);
        let case = Degenerate::new(&mut random, 2 + seed as usize % 2, if seed % 4 == 0 { 20 } else { 5 });
        let Ok(solution) = Smoother::new().smooth(&case.problem()) else { continue };
        let ((mean, covariance), samples) = (case.exact(|_| true), solution.sample(COUNT, seed).unwrap());
        let flat = samples.iter().flat_map(|sample| sample.means().flatten().zip(&mean).map(|(x, mean)| x - mean));
        let deviations = DMatrix::from_iterator(mean.len(), COUNT, flat);
        let (found, grain) = (&deviations * deviations.transpose() / COUNT as f64, 1e-9 * (1.0 + mean.amax()));
        let std = |i: usize| covariance[(i, i)].abs().sqrt() + grain;
        // Six standard errors, which none of these 20,000 entries should reach.
        let limit = 6.0 * (2.0 / COUNT as f64).sqrt();
        for (a, b) in (0..mean.len()).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            assert!((found[(a, b)] - covariance[(a, b)]).abs() <= limit * std(a) * std(b), "seed {seed}: {a}, {b}");
        }
        for own in case.measurements.iter().filter(|own| own.noise.amax() == 0.0) {
            let miss = &own.values - &own.matrix * DVector::from_row_slice(samples[0].mean(own.step));
            assert!(miss.amax() < grain, "seed {seed}: {miss}");
        }
        drawn += 1;
    }
    assert!(drawn >= 25);
}
