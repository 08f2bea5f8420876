//! Many Kalman filters on the same log, one in each lane. Each linearises about its own belief.

use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, Vector, ZEROS, each_lane, gather, in_lanes, scatter};
use crate::linearize::{Frame, Linearized};
use crate::problem::Prior;

/// The number of filters is a multiple of [`LANES`].
#[derive(Default)]
pub(crate) struct FilterBank {
    pub means: Vec<f64>,
    pub covariances: Vec<f64>,
    /// Each one's log-likelihood, up to a constant. It is NaN where a model has failed.
    pub log_weights: Vec<f64>,
    frame: Frame,
    scratch: LaneBuffer,
    steps: Vec<f64>,
}

impl FilterBank {
    /// One filter for each of `priors`, which are complete.
    pub fn new(priors: &[Prior]) -> Self {
        let mut bank = Self::default();
        for prior in priors {
            bank.means.extend(&prior.mean);
            bank.covariances.extend(&prior.covariance);
            bank.log_weights.push(0.0);
        }
        bank
    }

    /// Keeps a copy of each of these filters, all of equal weight.
    pub fn select(&mut self, filters: &[usize]) {
        for all in [&mut self.means, &mut self.covariances] {
            let size = all.len() / self.log_weights.len();
            *all = Vec::from_iter(filters.iter().map(|at| &all[at * size..][..size])).concat();
        }
        self.log_weights = vec![0.0; filters.len()];
    }

    /// Conditions on the measurements of step `k`. Returns about what share of the variance that has removed.
    pub fn update(&mut self, model: &Linearized<'_>, k: usize) -> f64 {
        let n = model.problem().n;
        if model.problem().slots(k..k + 1).is_empty() {
            return 0.0;
        }
        self.each_frame(model, (k, false), |frame, [step, covariance, spread], log_weights| {
            let (mut squares, mut variances, mut gains) = (ZEROS, [1.0; LANES], [1.0; LANES]);
            in_lanes!(LaneSet::ALL, |part| {
                for (row, slopes) in frame.rows.all().iter().zip(frame.rows.jacobians.chunks(n)) {
                    let (slopes, weight) = (&slopes[..row.width], part.load(&row.weight));
                    if row.weight == ZEROS {
                        continue;
                    }
                    let (mut innovation, mut variance) = (part.load(&row.residual), weight.recip());
                    for (spread, own) in spread.iter_mut().zip(covariance.chunks_exact(n)) {
                        let mut sum = part.zero();
                        for (entry, slope) in own.iter().zip(slopes) {
                            sum = sum.plus_product(part.load(entry), part.load(slope));
                        }
                        part.store(spread, sum);
                    }
                    for (j, slope) in slopes.iter().enumerate() {
                        innovation = innovation.minus_product(part.load(slope), part.load(&step[j]));
                        variance = variance.plus_product(part.load(slope), part.load(&spread[j]));
                    }
                    let inverse = variance.recip();
                    for (i, own) in covariance.chunks_exact_mut(n).enumerate() {
                        let gain = part.load(&spread[i]) * inverse;
                        part.add(&mut step[i], gain * innovation);
                        for (entry, spread) in own.iter_mut().zip(&*spread) {
                            part.add(entry, -gain * part.load(spread));
                        }
                    }
                    part.add(&mut squares, innovation * innovation * inverse);
                    let [all, own] = [part.load(&variances) * variance, part.load(&gains) * variance * weight];
                    part.store(&mut variances, all);
                    part.store(&mut gains, own);
                    // Many rows would overflow a product.
                    if variances.iter().any(|variance| !(1e-100..1e100).contains(variance)) {
                        squares = each_lane(|lane| squares[lane] + variances[lane].ln());
                        variances = [1.0; LANES];
                    }
                }
            });
            (0..LANES).for_each(|lane| log_weights[lane] -= 0.5 * (squares[lane] + variances[lane].ln()));
            each_lane(|lane| (gains[lane].ln() / n as f64).min(1.0))
        })
    }

    /// Moves from step `k` to the next. Returns the share of the variance that is the link's own noise.
    pub fn predict(&mut self, model: &Linearized<'_>, k: usize) -> f64 {
        let n = model.problem().n;
        self.each_frame(model, (k, true), |frame, [step, covariance, product], _| {
            let (links, noise, mut renewed) = (&frame.links, &frame.links.noise.covariance, ZEROS);
            in_lanes!(LaneSet::ALL, |part| {
                for (row, slopes) in product.chunks_exact_mut(n).zip(links.transition.chunks_exact(n)) {
                    for (entry, column) in row.iter_mut().zip(covariance.chunks_exact(n)) {
                        let mut sum = part.zero();
                        for (slope, own) in slopes.iter().zip(column) {
                            sum = sum.plus_product(part.load(slope), part.load(own));
                        }
                        part.store(entry, sum);
                    }
                }
                for i in 0..n {
                    for (j, slopes) in links.transition.chunks_exact(n).take(i + 1).enumerate() {
                        let mut sum = part.load(&noise[i * n + j]);
                        for (slope, own) in slopes.iter().zip(&product[i * n..]) {
                            sum = sum.plus_product(part.load(slope), part.load(own));
                        }
                        part.store(&mut covariance[i * n + j], sum);
                        part.store(&mut covariance[j * n + i], sum);
                    }
                    part.store(&mut step[i], -part.load(&links.residual[i]));
                    let share = part.load(&noise[i * (n + 1)]) / part.load(&covariance[i * (n + 1)]);
                    part.add(&mut renewed, share * (n as f64).recip());
                }
            });
            renewed
        })
    }

    /// Linearises step `k`'s rows, or the link out of it, for each eight filters. `advance` then gets a step of zero, their
    /// covariances and scratch, and their log-weights. Returns the mean of what it returns for those that are alive.
    fn each_frame(
        &mut self,
        model: &Linearized<'_>,
        (k, is_link): (usize, bool),
        advance: impl Fn(&Frame, [&mut [Lanes]; 3], &mut [f64]) -> Lanes,
    ) -> f64 {
        let (n, mut total, mut alive) = (model.problem().n, 0.0, 0.0_f64);
        let moments = self.means.chunks_exact_mut(LANES * n).zip(self.covariances.chunks_exact_mut(LANES * n * n));
        self.steps.resize(LANES * n, 0.0);
        for ((means, covariances), log_weights) in moments.zip(self.log_weights.chunks_exact_mut(LANES)) {
            self.frame.fill_beliefs(&model.about_beliefs(means, covariances), k, is_link);
            let (step, rest) = self.scratch.first(n + 2 * n * n).split_at_mut(n);
            let (covariance, scratch) = rest.split_at_mut(n * n);
            step.fill(ZEROS);
            gather(covariance, covariances, each_lane(|lane| lane * n * n));
            let shares = advance(&self.frame, [step, covariance, scratch], log_weights);
            scatter(covariances, covariance);
            scatter(&mut self.steps, step);
            model.problem().space.add(means, 1.0, &self.steps);
            for ((mean, log_weight), share) in means.chunks_exact(n).zip(log_weights).zip(shares) {
                match (mean.iter().sum::<f64>() + *log_weight + share).is_finite() {
                    true => (total, alive) = (total + share, alive + 1.0),
                    false => *log_weight = f64::NAN,
                }
            }
        }
        total / alive.max(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linearize::Weights;
    use crate::prelude::*;

    #[test]
    fn each_lane_is_the_kalman_filter_of_its_own_prior() {
        let problem = |lane: usize| {
            let fix = |k: u32| (f64::from(k * k), [Some(f64::from(k).sin()), (k != 2).then_some(1.0)]);
            let sensor = Sensor::new(Position::new(2), Covariance::std([0.7, 0.2])).measurements((0..5).map(fix));
            let prior = Covariance::std([1.0 + lane as f64, 2.0, 0.5, 1.0]);
            let builder = Problem::builder(ConstantVelocity::new(2, 0.1)).prior([lane as f64, 0.0, 1.0, 0.0], prior);
            builder.sensor(sensor).build().unwrap()
        };
        let problems = Vec::from_iter((0..2 * LANES).map(problem));
        let mut bank = FilterBank::new(&Vec::from_iter(problems.iter().map(|own| own.prior.clone())));
        let weights = Weights::new(&problems[0]);
        for k in 0..5 {
            bank.update(&Linearized::taylor(&weights, &[]), k);
            (k < 4).then(|| bank.predict(&Linearized::taylor(&weights, &[]), k));
        }
        let solutions = Vec::from_iter(problems.iter().map(|own| Smoother::new().smooth(own).unwrap()));
        for (lane, solution) in solutions.iter().enumerate() {
            let covariance = solution.covariance(4).unwrap().into_owned();
            approx::assert_abs_diff_eq!(&bank.means[4 * lane..][..4], solution.mean(4), epsilon = 1e-9);
            approx::assert_abs_diff_eq!(&bank.covariances[16 * lane..][..16], covariance.as_slice(), epsilon = 1e-9);
            let odds = solution.log_likelihood() - solutions[0].log_likelihood();
            approx::assert_abs_diff_eq!(bank.log_weights[lane] - bank.log_weights[0], odds, epsilon = 1e-9);
        }
    }
}
