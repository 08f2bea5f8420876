//! Linearises the prior and the measurements into rows.

use std::ops::Range;

use super::inputs::{Inputs, Purpose};
use super::regression::{Fit, Workshop, columns};
use super::rounds::{Round, schedule};
use super::weighing::Term;
use super::{Curvatures, Linearized, rotations};
use crate::kernel::lanes::blocks::triangle;
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, Vector, ZEROS, each_lane, in_lanes, write_lane};
use crate::model::{Batch, Moments};
use crate::problem::{Family, Loss, Problem};

/// Regression couples the errors of a step's measurements at a cost cubic in their number, so
/// terms close once they have this many rows.
const LARGEST_TERM: usize = 64;

/// The rows of a frame. Each serves the lanes of one round, and has weight zero in the others.
#[derive(Default)]
pub(crate) struct Rows {
    pub rounds: Vec<Round>,
    /// The first `count` are in use.
    pub(super) rows: Vec<LaneRow>,
    count: usize,
    /// For each row, as many entries as the state has. Only those within its width mean anything.
    pub jacobians: LaneBuffer,
    /// How many of the first rows are the prior's, the pins' and the held constants'. They serve the first lane.
    pub prior_rows: usize,
    /// How many of the next are the sites'. They serve every lane.
    pub site_rows: usize,
    /// Of the term in hand: its predictions and, if its rows are correlated, the lower triangle of their covariance.
    pub(super) predictions: LaneBuffer,
    pub(super) joint: LaneBuffer,
    /// Of a term that is being regressed, the rows that are angles and those at which a rotation begins.
    special_rows: [Vec<usize>; 2],
}

#[derive(Clone, Default)]
#[repr(C, align(64))]
pub(crate) struct LaneRow {
    pub residual: Lanes,
    pub weight: Lanes,
    /// The weighted square, before any loss.
    pub square: Lanes,
    /// In a term that is weighed jointly. It is NaN where the row is missing.
    pub(super) measured: Lanes,
    /// How many leading entries its Jacobian has.
    pub width: usize,
    /// In such a term, whether it may be left without noise.
    pub(super) may_be_exact: bool,
    /// If so, the lanes in which its sensor gives it no variance at all.
    pub(super) noiseless: LaneSet,
    /// Those in which it is there.
    pub(super) lanes: LaneSet,
    pub(super) is_angle: bool,
    /// Whether it is a whole measurement, whose size then sets its rounding error.
    pub(super) is_scalar: bool,
}

impl Rows {
    #[inline(always)]
    pub fn all(&self) -> &[LaneRow] {
        &self.rows[..self.count]
    }

    #[inline(always)]
    pub(super) fn all_mut(&mut self) -> (&mut [LaneRow], &[Lanes]) {
        (&mut self.rows[..self.count], &self.jacobians)
    }

    #[inline]
    pub(super) fn fill(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, workshop: &mut Workshop) {
        self.rounds.clear();
        (self.count, self.prior_rows, self.site_rows) = (0, 0, 0);
        if inputs.steps[0] == 0 && inputs.rows.contains(0) && inputs.purpose != Purpose::Filter {
            self.add_prior(model, inputs, workshop);
        }
        if !model.sites.is_empty() && !inputs.rows.is_empty() {
            self.add_sites(model, inputs, &mut workshop.tallies);
        }
        let expanded = inputs.rows.without(inputs.regressed_rows);
        if !expanded.is_empty() {
            schedule(model.problem(), &inputs.steps, expanded, &mut self.rounds);
            (0..self.rounds.len()).for_each(|round| self.expand(model, inputs, workshop, round));
        }
        if !inputs.regressed_rows.is_empty() {
            self.regress_all(model, inputs, workshop);
        }
        if model.is_centred {
            let sites = self.prior_rows..self.prior_rows + self.site_rows;
            (0..self.count).filter(|at| !sites.contains(at)).for_each(|at| self.rows[at].residual = ZEROS);
        }
    }

    /// Takes `count` more rows into use, and returns the first.
    #[inline(always)]
    pub(super) fn reserve(&mut self, count: usize, n: usize) -> usize {
        self.count += count;
        if self.rows.len() < self.count || self.jacobians.len() < self.count * n {
            self.grow(n);
        }
        self.count - count
    }

    #[cold]
    fn grow(&mut self, n: usize) {
        self.rows.resize(self.count.max(self.rows.len()), LaneRow::default());
        self.jacobians.grow_to(self.count * n);
        self.predictions.grow_to(self.count);
    }

    /// Only the first lane ever holds the first step.
    #[cold]
    fn add_prior(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, workshop: &mut Workshop) {
        let (problem, prior, lanes) = (model.problem(), &model.weights.prior, LaneSet::only(0));
        let (n, known) = (problem.n, prior.known.len());
        let offset = problem.space.difference(&prior.mean, &model.x[..n]);
        let mut slopes = vec![0.0; n * n];
        slopes.iter_mut().step_by(n + 1).for_each(|entry| *entry = 1.0);
        problem.space.follow_residual(&mut slopes, n, &offset);
        let may_be_exact = model.weights.is_singular && prior.singular;
        self.prior_rows = known + model.pins.len() + prior.held.len();
        self.reserve(self.prior_rows, n);
        self.joint.zeroed(triangle(self.prior_rows));
        self.jacobians.zeroed(self.prior_rows * n);
        for (at, &i) in prior.known.iter().enumerate() {
            self.rows[at] = LaneRow { width: n, may_be_exact, lanes, ..LaneRow::default() };
            self.predictions[at][0] = -offset[i];
            write_lane(&mut self.jacobians[at * n..], 0, &slopes[i * n..][..n]);
            write_lane(&mut self.joint[triangle(at)..], 0, &prior.covariance[at * known..][..=at]);
        }
        // A pin's weight does not affect the determined components. One of the local scale conditions best.
        // With limits it would, so it must give way to those.
        let looseness = if problem.limits.is_empty() { 1.0 } else { 1e8 };
        for (at, &i) in (known..).zip(model.pins) {
            let variance = problem.process_noise.largest[i];
            self.rows[at] = LaneRow { width: n, lanes, ..LaneRow::default() };
            (self.predictions[at][0], self.jacobians[at * n + i][0]) = (0.0, 1.0);
            self.joint[triangle(at) + at][0] = if variance > 0.0 { variance } else { 1.0 } * looseness;
        }
        for (at, &(i, value)) in (known + model.pins.len()..).zip(&prior.held) {
            let is_angle = problem.space.angles().contains(&i);
            self.rows[at] = LaneRow { width: n, may_be_exact: true, lanes, is_angle, ..LaneRow::default() };
            (self.predictions[at][0], self.jacobians[at * n + i][0]) = (model.x[i] - value, 1.0);
        }
        self.weigh_jointly(
            Term { rows: 0..self.prior_rows, lanes, loss: Loss::Squared },
            inputs,
            &mut workshop.tallies,
        );
    }

    /// Gives a round's rows what was measured. `width` is that of them all, if not the sensor's own.
    fn take_measured(&mut self, problem: &Problem, round: usize, width: Option<usize>) {
        let Round { index, sensor: number, lanes, first_row } = &self.rounds[round];
        let (sensor, widths) = (&problem.sensors[*number], &problem.sparsity.sensors[*number].widths);
        for (i, (row, &own)) in self.rows[*first_row..].iter_mut().zip(widths).enumerate() {
            (row.width, row.lanes, row.is_scalar) = (width.unwrap_or(own), *lanes, sensor.size == 1);
            row.is_angle = sensor.space.angles().contains(&i);
            row.measured = each_lane(|lane| sensor.value(index[lane], i));
        }
    }

    /// Adds a round's noise to the joint covariance of a term whose rows begin with `first`.
    fn add_noise(&mut self, model: &Linearized<'_>, round: usize, first: usize) {
        let round = &self.rounds[round];
        let (sensor, offset) = (&model.problem().sensors[round.sensor], round.first_row - first);
        in_lanes!(LaneSet::ALL, |part| {
            for (i, row) in self.rows[round.first_row..][..sensor.size].iter_mut().enumerate() {
                row.may_be_exact = model.weights.is_singular && sensor.singular;
                if row.may_be_exact {
                    let variance = sensor.noise_in_lanes(part, &round.index, i * (sensor.size + 1));
                    row.noiseless = row.noiseless.without(part.among(LaneSet::ALL))
                        | part.lanes_where(variance.equals(part.zero()));
                }
                let entries = &mut self.joint[triangle(offset + i) + offset..][..=i];
                for (j, entry) in entries.iter_mut().enumerate().skip(if sensor.correlated { 0 } else { i }) {
                    part.add(entry, sensor.noise_in_lanes(part, &round.index, i * sensor.size + j));
                }
            }
        });
    }

    /// Deals with any rotations in a round, of a term whose rows begin with `first`.
    #[inline(always)]
    fn turn(&mut self, problem: &Problem, round: usize, first: usize, workshop: &mut Workshop) {
        let (Round { first_row, lanes, sensor, .. }, n) = (self.rounds[round], problem.n);
        let space = &problem.sensors[sensor].space;
        for lane in lanes.iter().take_while(|_| !space.rotations().is_empty()) {
            let slopes = &mut self.jacobians[first_row * n..][..space.size() * n];
            let parts = (&mut self.rows[first_row..], &mut self.predictions[first_row - first..], slopes);
            rotations::turn_measurement(space, lane, parts, &mut workshop.scratch.numbers);
        }
    }

    /// First-order Taylor expansion.
    #[inline(always)]
    fn expand(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, workshop: &mut Workshop, round: usize) {
        let (problem, n) = (model.problem(), model.problem().n);
        let (sensor, shape) =
            (&problem.sensors[self.rounds[round].sensor], &problem.sparsity.sensors[self.rounds[round].sensor]);
        let first = self.reserve(sensor.size, n);
        self.rounds[round].first_row = first;
        let (rows, loss, Round { index, lanes, .. }) =
            (first..first + sensor.size, model.weights.loss(sensor.loss), &self.rounds[round]);
        let slopes = &mut self.jacobians[rows.start * n..rows.end * n];
        if shape.has_holes {
            for (i, &width) in shape.widths.iter().enumerate() {
                slopes[i * n..][..width].fill(ZEROS);
            }
        }
        sensor.model.evaluate_lanes(Batch {
            lanes: *lanes,
            moments: Moments { index, time: inputs.times, dt: &ZEROS },
            state_size: n,
            points: 1,
            states: inputs.states,
            values: &mut self.predictions,
            values_apart: 0,
            wants_values: inputs.purpose != Purpose::Matrix
                || !matches!(loss, Loss::Squared)
                || sensor.density.is_some(),
            slopes: Some(slopes),
            noise: None,
            scratch: &mut workshop.scratch,
        });
        // A filter's belief may be far off, where a density's own curvature says little.
        let has_stand_in = |family: Family| {
            family.is_convex() && (inputs.purpose == Purpose::Filter || model.weights.curvatures == Curvatures::StandIn)
        };
        if sensor.family().is_some_and(|family| !has_stand_in(family)) {
            return self.weigh_density(model, round, inputs, workshop);
        }
        if !sensor.correlated && !sensor.singular && sensor.space.rotations().is_empty() {
            return self.weigh_plain(round, (sensor, &shape.widths), loss, inputs, &mut workshop.tallies);
        }
        let lanes = *lanes;
        self.take_measured(problem, round, None);
        self.turn(problem, round, first, workshop);
        self.joint.zeroed(triangle(sensor.size));
        self.add_noise(model, round, first);
        self.weigh_jointly(Term { rows, lanes, loss }, inputs, &mut workshop.tallies);
    }

    /// Lanes share rounds only if they have much the same sensors, since a term pays for all its rows in every lane.
    fn regress_all(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, workshop: &mut Workshop) {
        let (problem, steps, first) = (model.problem(), &inputs.steps, self.rounds.len());
        schedule(problem, steps, inputs.regressed_rows, &mut self.rounds);
        let coupled = |lanes: LaneSet| {
            let sensors = self.rounds[first..].iter().filter(|round| !(round.lanes & lanes).is_empty());
            let sensors = sensors.map(|round| &problem.sensors[round.sensor]);
            sensors.filter(|sensor| sensor.loss == Loss::Squared).map(|sensor| sensor.size).sum::<usize>()
        };
        let together = coupled(LaneSet::ALL);
        let is_alike = |lane: usize| together <= LANES / 2 * coupled(LaneSet::only(lane));
        if together <= LARGEST_TERM && (together <= LANES || (0..LANES).any(is_alike)) {
            return self.regress_rounds(model, inputs, workshop, first);
        }
        self.rounds.truncate(first);
        for lane in inputs.regressed_rows.iter() {
            let first = self.rounds.len();
            schedule(problem, steps, LaneSet::only(lane), &mut self.rounds);
            self.regress_rounds(model, inputs, workshop, first);
        }
    }

    /// Γ couples different sensors, so the rounds from `first` on are regressed together. One with a robust loss stands
    /// alone, since it needs a residual of its own.
    fn regress_rounds(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, workshop: &mut Workshop, first: usize) {
        let (sensors, end) = (&model.problem().sensors, self.rounds.len());
        let (mut from, mut size) = (first, 0);
        for round in first..end {
            let sensor = &sensors[self.rounds[round].sensor];
            if sensor.loss == Loss::Squared && !model.keeps_sensors_apart {
                size += sensor.size;
            } else {
                self.regress(model, inputs, workshop, round..round + 1, sensor.loss);
            }
            if size >= LARGEST_TERM || (size > 0 && round + 1 == end) {
                self.regress(model, inputs, workshop, from..round + 1, Loss::Squared);
                (from, size) = (round + 1, 0);
            }
        }
    }

    /// Statistical linear regression of those of `rounds` that have `loss`, which adds Γ to their noise.
    fn regress(
        &mut self,
        model: &Linearized<'_>,
        inputs: &Inputs<'_>,
        workshop: &mut Workshop,
        rounds: Range<usize>,
        loss: Loss,
    ) {
        let (problem, n, first) = (model.problem(), model.problem().n, self.count);
        let is_member = |round: &Round| problem.sensors[round.sensor].loss == loss;
        let (mut lanes, mut read) = (LaneSet::NONE, 0);
        for round in self.rounds[rounds.clone()].iter().filter(|round| is_member(round)) {
            lanes |= round.lanes;
            read = read.max(problem.sensors[round.sensor].model.leading_inputs().unwrap_or(n));
        }
        let unit = model.spread.expect("a model with sigma points").0;
        let width = if inputs.purpose == Purpose::Cost { 0 } else { columns(unit, read, n) };
        self.special_rows.iter_mut().for_each(Vec::clear);
        for round in rounds.clone() {
            if is_member(&self.rounds[round]) {
                let (space, offset) = (&problem.sensors[self.rounds[round].sensor].space, self.count - first);
                space.angles().iter().for_each(|i| self.special_rows[0].push(offset + i));
                space.rotations().iter().for_each(|i| self.special_rows[1].push(offset + i));
                self.rounds[round].first_row = self.reserve(space.size(), n);
                self.take_measured(problem, round, Some(width));
            }
        }
        let ([angles, rotations], means) = (&self.special_rows, &mut self.predictions[..self.count - first]);
        let fit = Fit { lanes, angles, rotations, inputs: read, means, slopes: &mut self.jacobians[first * n..] };
        let error = workshop.regress(model, inputs.purpose, fit, &mut |points, scratch| {
            for round in self.rounds[rounds.clone()].iter().filter(|round| is_member(round)) {
                let moments = Moments { index: &round.index, time: inputs.times, dt: &ZEROS };
                problem.sensors[round.sensor].model.evaluate_lanes(points.batch(
                    round.lanes,
                    moments,
                    round.first_row - first,
                    scratch,
                ));
            }
        });
        self.joint.first(error.len()).copy_from_slice(error);
        for round in rounds {
            if is_member(&self.rounds[round]) {
                self.add_noise(model, round, first);
                self.turn(problem, round, first, workshop);
            }
        }
        let term = Term { rows: first..self.count, lanes, loss: model.weights.loss(loss) };
        self.weigh_jointly(term, inputs, &mut workshop.tallies);
    }
}
