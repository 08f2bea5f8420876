//! Turns the terms of a density into rows. Newton's method on a log-density is a Gaussian solve, in which each term is a
//! pseudo-measurement with the same slope and curvature.

use super::families::{self, Data, Expansion};
use super::inputs::{Inputs, Purpose};
use super::regression::Workshop;
use super::tally::ROUNDING;
use super::{Curvatures, LaneRow, Linearized, Rows, Tallies};
use crate::kernel::lanes::elementary::{exp, ln, wrap_angle};
use crate::kernel::lanes::{LaneSet, Lanes, Part, Vector, ZEROS, each_lane, in_lanes, read_lane};
use crate::kernel::special::LN_ROOT_TAU;
use crate::kernel::{dot, split_symmetric};
use crate::model::{Batch, Moments, Reading, SensorModel};
use crate::problem::{Datum, Density, Family, Sensor};

/// The least curvature of a term, over its squared slope. A pseudo-measurement lies the slope over the curvature away,
/// so this bounds its square beside the term, and with that the digits that a cost can lose.
pub(crate) const LEAST_CURVATURE: f64 = 1e-7;

/// The multiples of Newton's step at which a user's log-density is tried, to find its deviance.
const TRIALS: [f64; 8] = [1e-4, 1e-2, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0];

/// One round of a sensor with a density.
#[derive(Clone, Copy)]
struct Terms<'a> {
    sensor: &'a Sensor,
    density: &'a Density,
    index: &'a [usize; crate::kernel::lanes::LANES],
    inputs: &'a Inputs<'a>,
    curvatures: Curvatures,
    is_made_convex: bool,
    is_muted: bool,
}

impl Terms<'_> {
    /// Those of `lanes` in which `column` is not missing.
    #[inline(always)]
    fn present<V: Vector>(self, part: Part<V>, lanes: LaneSet, column: usize) -> LaneSet {
        lanes & part.lanes_where(part.gather(|lane| self.sensor.value(self.index[lane], column)).is_number())
    }

    #[inline(always)]
    fn field<V: Vector>(self, part: Part<V>, column: usize, field: impl Fn(&Datum) -> f64) -> V {
        part.gather(|lane| field(self.density.datum(self.index[lane], column)))
    }

    #[inline(always)]
    fn error<V: Vector>(self, part: Part<V>, column: usize, prediction: V) -> V {
        let error = self.field(part, column, |datum| datum.value) - prediction;
        if self.sensor.space.angles().contains(&column) { wrap_angle(error) } else { error }
    }

    #[inline(always)]
    fn expand<V: Vector>(self, part: Part<V>, lanes: LaneSet, column: usize, predictions: &Lanes) -> Expansion<V> {
        let (family, prediction) = (self.density.family, part.keep(part.mask(lanes), part.load(predictions)));
        let (value, parameter) =
            (self.field(part, column, |datum| datum.value), self.field(part, column, |datum| datum.parameter));
        if !family.is_additive() {
            let data = Data { value, parameter, offset: self.field(part, column, |datum| datum.offset) };
            return match self.density.is_linked {
                true => families::of_link(family, prediction, data),
                false => families::of_mean(family, prediction, data, self.sensor.model.is_linear()),
            };
        }
        let variance = self.sensor.noise_in_lanes(part, self.index, column * (self.sensor.size + 1));
        if family == Family::StudentT && self.is_muted {
            return Expansion::flat(part.zero());
        } else if family == Family::StudentT {
            return families::of_student(
                self.error(part, column, prediction),
                variance,
                parameter,
                self.is_made_convex,
            );
        }
        let mut found = [ZEROS; 6];
        self.expand_intervals(part.among(lanes), column, predictions, &mut found);
        let [cost, slope, exact, expected, square, size] = part.load_all(&found);
        Expansion { cost, slope, exact, positive: exact, expected, square, size }
    }

    #[inline(never)]
    fn expand_intervals(self, lanes: LaneSet, column: usize, predictions: &Lanes, found: &mut [Lanes; 6]) {
        for lane in lanes.iter() {
            let (index, datum) = (self.index[lane], self.density.datum(self.index[lane], column));
            let variance = self.sensor.variance(index, column);
            if self.is_muted && datum.value != datum.parameter {
                continue;
            }
            let own = families::of_interval(predictions[lane], variance, [datum.value, datum.parameter]);
            let numbers = [own.cost, own.slope, own.exact, own.expected, own.square, own.size];
            found.iter_mut().zip(numbers).for_each(|(entry, number)| entry[lane] = number);
        }
    }

    /// Makes `row` the pseudo-measurement of a term in `lanes`, and adds that term to the tallies.
    #[inline(always)]
    fn take<V: Vector>(
        self,
        part: Part<V>,
        (row, jacobian): (&mut LaneRow, &mut [Lanes]),
        (lanes, normalizer): (LaneSet, V),
        term: Expansion<V>,
        tallies: &mut Tallies,
    ) {
        let (mask, zero, mut size) = (part.mask(lanes), part.zero(), part.zero());
        for (slope, x) in jacobian.iter_mut().zip(self.inputs.states) {
            part.store_in(part.among(LaneSet::ALL).without(lanes), slope, zero);
            size = size + part.keep(mask, (part.load(slope) * part.load(x)).abs());
        }
        let curvature = match self.curvatures {
            _ if self.inputs.purpose == Purpose::Rows => term.expected,
            Curvatures::Exact => term.exact,
            _ => term.positive,
        };
        let (slope, cost) = (part.keep(mask, term.slope), part.keep(mask, term.cost));
        let least = slope * slope * LEAST_CURVATURE / (cost.abs() + 1.0);
        let weight = part.keep(mask, least.where_or(curvature.abs().is_below(least), curvature));
        let is_flat = weight.abs().is_below(part.splat(1e-200));
        // A cost that is not finite must show in the row, which is where a fault is looked for.
        let (weight, residual) = (zero.where_or(is_flat, weight), zero.where_or(is_flat, -slope / weight) + cost * 0.0);
        part.store(&mut row.weight, weight);
        part.store(&mut row.residual, residual);
        part.store(&mut row.square, part.keep(mask, term.square));
        row.width = jacobian.len();
        if self.inputs.purpose.has_tallies() {
            let (quadratic, error) = (weight * residual * residual * 0.5, size * ROUNDING);
            part.add(&mut tallies.cost, cost);
            part.add(&mut tallies.untested, cost);
            part.add(&mut tallies.robust_excess, cost - quadratic);
            part.add(&mut tallies.normalizer, part.keep(mask, normalizer));
            let terms = (part.keep(mask, term.size) + quadratic.abs()) * ROUNDING;
            part.add(&mut tallies.rounding, terms.plus_product(slope.abs(), error));
            part.add(&mut tallies.resolution, weight.abs() * error * error);
            tallies.robust_weights.times_vector(part, lanes.without(part.lanes_where(is_flat)), weight.abs());
        }
    }

    /// The two terms of a column whose noise depends on the state. Their rows are recombined, since the exact curvature
    /// couples the mean and the logarithm of the standard deviation.
    #[inline(always)]
    fn expand_state_noise<V: Vector>(
        self,
        part: Part<V>,
        column: usize,
        [mean, spread]: [V; 2],
        [by_mean, by_log]: [&mut [Lanes]; 2],
    ) -> [Expansion<V>; 2] {
        let (zero, one, error) = (part.zero(), part.splat(1.0), self.error(part, column, mean));
        let (log, mut std) =
            if self.density.is_linked { (spread, exp(spread)) } else { (ln(spread.abs()), spread.abs()) };
        let scale = if self.density.is_linked { one } else { spread.recip() };
        if self.inputs.purpose == Purpose::Filter {
            // A belief may be far off, where the noise that it implies means nothing.
            std = std.at_least(error.abs() * 0.25);
        }
        let is_plain = matches!(self.inputs.purpose, Purpose::Rows | Purpose::Filter);
        let (weight, is_exact) = ((std * std).recip(), self.curvatures == Curvatures::Exact && !is_plain);
        for (by_mean, by_log) in by_mean.iter_mut().zip(by_log) {
            part.store(by_log, if is_plain { zero } else { part.load(by_log) * scale });
            if is_exact {
                part.add(by_mean, part.load(by_log) * error * 2.0);
            }
        }
        let (square, slope) = (weight * error * error, -weight * error);
        let (cost, size) = (if is_plain { zero } else { square * 0.5 + log }, square + log.abs());
        let first = Expansion { cost, slope, exact: weight, positive: weight, expected: weight, square, size };
        let flat = Expansion::flat(zero);
        let is_affine = !self.density.is_linked && self.sensor.model.is_linear();
        let second = match is_exact {
            _ if is_plain => flat,
            true => {
                Expansion { slope: square + 1.0, exact: if is_affine { -square - 1.0 } else { square * -2.0 }, ..flat }
            }
            false if self.curvatures == Curvatures::Informative => {
                Expansion { slope: (square + 1.0) * log, positive: square + 1.0, ..flat }
            }
            false => Expansion { slope: one - square, positive: square + 1.0, ..flat },
        };
        [first, second]
    }
}

impl Rows {
    /// For a round whose predictions and Jacobians are in place.
    #[inline(never)]
    pub(super) fn weigh_density(
        &mut self,
        model: &Linearized<'_>,
        round: usize,
        inputs: &Inputs<'_>,
        workshop: &mut Workshop,
    ) {
        let (problem, round) = (model.problem(), self.rounds[round]);
        let (sensor, widths) = (&problem.sensors[round.sensor], &problem.sparsity.sensors[round.sensor].widths);
        let density = sensor.density.as_deref().expect("a sensor with a density");
        let (curvatures, is_made_convex) = (model.weights.curvatures, model.weights.convex);
        let terms = Terms {
            sensor,
            density,
            index: &round.index,
            inputs,
            curvatures,
            is_made_convex,
            is_muted: model.weights.mutes_readings,
        };
        let (n, size, columns) = (problem.n, sensor.size, density.columns);
        if let Some(expansion) = &density.expansion {
            self.expand_own((terms, &**expansion), (round.lanes, round.first_row, widths[0]), workshop);
        }
        let (rows, jacobians) = (&mut self.rows[round.first_row..][..size], &mut self.jacobians[round.first_row * n..]);
        let (predictions, own, tallies) = (&self.predictions[..size], &self.joint, &mut workshop.tallies);
        in_lanes!(inputs.covering(round.lanes), |part| {
            for i in 0..if density.family == Family::Own { size } else { columns } {
                let (column, width) = (if density.family == Family::Own { 0 } else { i }, widths[i]);
                let lanes = terms.present(part, round.lanes, column);
                // The likelihood counts the constant of a Gaussian for every component that is measured.
                let normalizer =
                    terms.field(part, column, |datum| datum.normalizer) - if i == column { LN_ROOT_TAU } else { 0.0 };
                let (jacobian, later) = jacobians[i * n..].split_at_mut(n);
                let term = match density.family {
                    Family::Own => {
                        let [cost, slope, exact, square] = part.load_all(&own[4 * i..]);
                        Expansion {
                            cost,
                            slope,
                            exact,
                            positive: exact.abs(),
                            expected: part.zero(),
                            square,
                            size: cost.abs() * 50.0,
                        }
                    }
                    Family::StateNoise => {
                        let by_log = &mut later[(columns - 1) * n..][..width];
                        let predicted = [part.load(&predictions[i]), part.load(&predictions[columns + i])];
                        let [first, second] =
                            terms.expand_state_noise(part, i, predicted, [&mut jacobian[..width], by_log]);
                        terms.take(part, (&mut rows[columns + i], by_log), (lanes, part.zero()), second, tallies);
                        first
                    }
                    _ => terms.expand(part, lanes, i, &predictions[i]),
                };
                terms.take(part, (&mut rows[i], &mut jacobian[..width]), (lanes, normalizer), term, tallies);
            }
        });
    }

    /// Recombines the rows of a user's log-density so that its Hessian is diagonal. Leaves in `joint`, for each row, its
    /// cost, slope, curvature and square.
    fn expand_own(
        &mut self,
        (terms, expansion): (Terms<'_>, &dyn SensorModel),
        (lanes, first_row, width): (LaneSet, usize, usize),
        workshop: &mut Workshop,
    ) {
        let (n, p, columns) = (terms.inputs.states.len(), terms.sensor.size, terms.density.columns);
        let lanes = lanes & LaneSet::those(|lane| !terms.sensor.value(terms.index[lane], 0).is_nan());
        let (found, rest) = self.joint.first(4 * p + p + columns + expansion.size()).split_at_mut(4 * p);
        let (point, values) = rest.split_at_mut(p + columns);
        point[..p].copy_from_slice(&self.predictions[..p]);
        (0..columns).for_each(|j| point[p + j] = each_lane(|lane| terms.density.datum(terms.index[lane], j).value));
        expansion.evaluate_lanes(Batch {
            lanes,
            moments: Moments { index: terms.index, time: terms.inputs.times, dt: &ZEROS },
            state_size: p + columns,
            points: 1,
            states: point,
            values,
            values_apart: 0,
            wants_values: true,
            slopes: None,
            noise: None,
            scratch: &mut workshop.scratch,
        });
        found.fill(ZEROS);
        found[0] = values[0].map(|log_density| -log_density);
        if p == 1 && terms.inputs.purpose != Purpose::Rows {
            (found[1], found[2]) = (values[1].map(|slope| -slope), values[2].map(|curvature| -curvature));
            found[3] = each_lane(|lane| (found[1][lane].powi(2) / found[2][lane].abs()).min(1.0));
            return;
        }
        let (numbers, jacobians) = (&mut workshop.scratch.numbers, &mut self.jacobians[first_row * n..]);
        numbers.resize(numbers.len().max(values.len() + p * (p + 3)), 0.0);
        for lane in lanes.iter() {
            let (own, rest) = numbers.split_at_mut(values.len());
            let (mixing, rest) = rest.split_at_mut(p * p);
            let (weights, rest) = rest.split_at_mut(p);
            let (column, step) = rest[..2 * p].split_at_mut(p);
            read_lane(values, lane, own);
            own.iter_mut().for_each(|entry| *entry = -*entry);
            let (gradient, hessian) = own[1..].split_at_mut(p);
            split_symmetric(hessian, mixing, weights);
            (0..p).for_each(|j| {
                column[j] = mixing[j..].iter().step_by(p).map(|entry| entry * entry).sum::<f64>().recip()
            });
            step.fill(0.0);
            for (i, row) in mixing.chunks_exact(p).enumerate() {
                let slope: f64 = (0..p).map(|j| row[j] * gradient[j] * column[j]).sum();
                (found[4 * i + 1][lane], found[4 * i + 2][lane]) = (slope, weights[i]);
                let along = -slope / weights[i].abs().max(LEAST_CURVATURE * slope * slope).max(f64::MIN_POSITIVE);
                (0..p).for_each(|j| step[j] += along * row[j] * column[j]);
                found[3][lane] = (found[3][lane] - along * slope).min(1.0);
            }
            for j in 0..width {
                (0..p).for_each(|i| column[i] = jacobians[i * n + j][lane]);
                for (i, row) in mixing.chunks_exact(p).enumerate() {
                    jacobians[i * n + j][lane] = dot(row, column);
                }
            }
            if terms.inputs.purpose == Purpose::Rows {
                let reading = Reading::new(terms.index[lane], terms.inputs.times[lane]);
                let mut moved = Vec::from_iter(point.iter().map(|entry| entry[lane]));
                let gain = |share: f64| {
                    (0..p).for_each(|j| moved[j] = point[j][lane] + share * step[j]);
                    expansion.predict(reading, &moved, own);
                    own[0] - values[0][lane]
                };
                found[3][lane] = 2.0 * TRIALS.into_iter().map(gain).fold(0.0, f64::max);
            }
        }
    }
}
