//! Linearises the prior and the measurements into rows.

use std::ops::Range;

use super::frame::{Inputs, Purpose, Workshop};
use super::regression::{Fit, columns};
use super::rounds::{Round, schedule};
use super::{Linearized, rotations};
use crate::kernel::lanes::blocks::triangle;
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, ZEROS, gather, write_lane};
use crate::model::Batch;
use crate::problem::{Loss, Problem};

/// Regression couples the errors of a step's measurements at a cost cubic in their number, so
/// terms close once they have this many rows.
const LARGEST_TERM: usize = 64;

const MISSING: [f64; LANES] = [f64::NAN; LANES];

/// The rows of a frame. Each serves the lanes of one round, and has weight zero in the others.
#[derive(Default)]
pub(crate) struct Rows {
    pub rounds: Vec<Round>,
    pub shapes: Vec<RowShape>,
    /// For each row, as many entries as the state has. Only those in its span mean anything.
    pub jacobians: LaneBuffer,
    /// They hold the predictions at first.
    pub residuals: LaneBuffer,
    pub weights: LaneBuffer,
    /// Each row's weighted square, before any loss.
    pub squares: LaneBuffer,
    /// The prior's rows and then those of the pins come first. They serve these lanes.
    pub prior: (LaneSet, usize),
    pub(super) terms: Vec<Term>,
    /// NaN where a row is missing.
    pub(super) measured: LaneBuffer,
    pub(super) variances: LaneBuffer,
    /// The lower triangles of the terms whose rows are correlated.
    pub(super) joint: LaneBuffer,
    joint_len: usize,
    /// Of a term that is being regressed, the rows that are angles and those at which a rotation begins.
    special_rows: [Vec<usize>; 2],
}

#[derive(Clone)]
pub(crate) struct RowShape {
    pub span: Range<usize>,
    /// Those in which it is not missing, once the frame is filled.
    pub lanes: LaneSet,
    pub(super) is_angle: bool,
    /// Whether it is a whole measurement, whose size then sets its rounding error.
    pub(super) is_scalar: bool,
    /// Its least variance.
    pub(super) floor: f64,
}

/// Rows that share a loss, and perhaps their noise.
#[derive(Clone)]
pub(super) struct Term {
    pub rows: Range<usize>,
    pub lanes: LaneSet,
    pub loss: Loss,
    /// Where its covariance begins in `joint`. Without one, its rows are independent.
    pub joint: Option<usize>,
}

impl Rows {
    pub(super) fn fill(&mut self, model: &Linearized<'_>, inputs: &Inputs, workshop: &mut Workshop) {
        let (problem, sites) = (model.problem(), &inputs.sites);
        self.rounds.clear();
        self.shapes.clear();
        self.terms.clear();
        (self.joint_len, self.prior) = (0, (LaneSet::NONE, 0));
        if sites.rows.contains(0) && sites.steps[0] == 0 && inputs.purpose != Purpose::Filter {
            self.add_prior(model);
        }
        let expanded = sites.rows.without(inputs.regressed_rows);
        if !expanded.is_empty() {
            schedule(problem, &sites.steps, expanded, inputs.times, &mut self.rounds);
            (0..self.rounds.len()).for_each(|round| self.expand(model, inputs, workshop, round));
        }
        if !inputs.regressed_rows.is_empty() {
            self.regress_all(model, inputs, workshop);
        }
        if !self.terms.is_empty() {
            self.weigh(problem.n, inputs, &mut workshop.tallies);
        }
    }

    /// Makes room for the rows that have shapes.
    #[inline(always)]
    fn reserve(&mut self, n: usize) {
        let count = self.shapes.len();
        self.jacobians.grow_to(count * n);
        if self.variances.len() < count {
            for buffer in
                [&mut self.residuals, &mut self.weights, &mut self.squares, &mut self.measured, &mut self.variances]
            {
                buffer.grow_to(count);
            }
        }
    }

    /// Makes a term of the rows from `first` on. If they are correlated, its covariance is zero at first.
    fn add_term(&mut self, first: usize, lanes: LaneSet, loss: Loss, is_correlated: bool) -> usize {
        let (rows, at) = (first..self.shapes.len(), self.joint_len);
        if is_correlated {
            self.joint_len += triangle(rows.len());
            self.joint.first(self.joint_len)[at..].fill(ZEROS);
        }
        self.terms.push(Term { rows, lanes, loss, joint: is_correlated.then_some(at) });
        at
    }

    /// Only the first lane ever holds the first step.
    #[cold]
    fn add_prior(&mut self, model: &Linearized<'_>) {
        let (problem, prior, lanes) = (model.problem(), &model.weights.prior, LaneSet::only(0));
        let (n, known) = (problem.n, prior.known.len());
        let offset = problem.space.difference(&prior.mean, &model.x[..n]);
        let mut slopes = vec![0.0; n * n];
        slopes.iter_mut().step_by(n + 1).for_each(|entry| *entry = 1.0);
        problem.space.follow_residual(&mut slopes, n, &offset);
        let add_row = |rows: &mut Self, slopes: &[f64], residual: f64, floor: f64| {
            let row = rows.shapes.len();
            rows.shapes.push(RowShape { span: 0..n, lanes, is_angle: false, is_scalar: false, floor });
            rows.reserve(n);
            write_lane(&mut rows.jacobians[row * n..], 0, slopes);
            rows.measured[row] = MISSING;
            (rows.measured[row][0], rows.residuals[row][0]) = (0.0, -residual);
            row
        };
        for &i in &prior.known {
            add_row(self, &slopes[i * n..][..n], offset[i], model.weights.floors.state[i]);
        }
        let at = self.add_term(0, lanes, Loss::Squared, true);
        (0..known)
            .for_each(|i| write_lane(&mut self.joint[at + triangle(i)..], 0, &prior.covariance[i * known..][..=i]));
        // A pin's weight does not affect the determined components. One of the local scale conditions best.
        for &i in model.pins {
            let row = add_row(self, &Vec::from_iter((0..n).map(|j| f64::from(i == j))), 0.0, 0.0);
            self.variances[row] =
                [Some(problem.process_noise.largest[i]).filter(|&variance| variance > 0.0).unwrap_or(1.0); LANES];
            self.add_term(row, lanes, Loss::Squared, false);
        }
        self.prior = (lanes, self.shapes.len());
    }

    /// Gives a round its rows, with what was measured. `span` is that of them all, if not the sensor's own.
    #[inline(always)]
    fn add_rows(&mut self, model: &Linearized<'_>, round: usize, span: Option<Range<usize>>) {
        let (problem, first) = (model.problem(), self.shapes.len());
        self.rounds[round].first_row = first;
        let Round { sensor: number, lanes, .. } = self.rounds[round];
        let (sensor, floors) = (&problem.sensors[number], &model.weights.floors.sensors[number]);
        let is_turned = !sensor.space.rotations().is_empty();
        self.shapes.extend(problem.sparsity.sensors[number].iter().enumerate().map(|(i, own)| RowShape {
            span: span.as_ref().unwrap_or(own).clone(),
            lanes,
            is_angle: sensor.space.angles().contains(&i) && !is_turned,
            is_scalar: sensor.size == 1,
            floor: floors.get(i).copied().unwrap_or(0.0),
        }));
        self.reserve(problem.n);
        let measured = &mut self.measured[first..][..sensor.size];
        gather(measured, sensor.all_values(), self.rounds[round].moments.index.map(|index| index * sensor.size));
        if lanes != LaneSet::ALL {
            measured.iter_mut().for_each(|row| {
                *row = std::array::from_fn(|lane| if lanes.contains(lane) { row[lane] } else { f64::NAN })
            });
        }
    }

    /// Adds a round's noise to the covariance at `joint`, whose rows begin with `first`.
    fn add_noise(&mut self, problem: &Problem, round: usize, joint: usize, first: usize) {
        let (round, sensor) = (&self.rounds[round], &problem.sensors[self.rounds[round].sensor]);
        let (offset, size) = (round.first_row - first, sensor.size);
        for i in 0..size {
            for (j, entry) in self.joint[joint + triangle(offset + i) + offset..][..=i].iter_mut().enumerate() {
                let noise = sensor.noise_in_lanes(&round.moments.index, i * size + j);
                (0..LANES).for_each(|lane| entry[lane] += noise[lane]);
            }
        }
    }

    fn turn(&mut self, problem: &Problem, round: usize, workshop: &mut Workshop) {
        let (Round { first_row, lanes, sensor, .. }, n) = (self.rounds[round], problem.n);
        let space = &problem.sensors[sensor].space;
        for lane in lanes.iter() {
            let slopes = &mut self.jacobians[first_row * n..][..space.size() * n];
            let parts = [&mut self.measured[first_row..], &mut self.residuals[first_row..], slopes];
            rotations::turn_measurement(space, lane, parts, &mut workshop.scratch.numbers);
        }
    }

    /// First-order Taylor expansion.
    fn expand(&mut self, model: &Linearized<'_>, inputs: &Inputs, workshop: &mut Workshop, round: usize) {
        let (problem, n, first) = (model.problem(), model.problem().n, self.shapes.len());
        self.add_rows(model, round, None);
        let (lanes, sensor) = (self.rounds[round].lanes, &problem.sensors[self.rounds[round].sensor]);
        let slopes = &mut self.jacobians[first * n..][..sensor.size * n];
        for (row, shape) in slopes.chunks_exact_mut(n).zip(&self.shapes[first..]) {
            row[shape.span.clone()].fill(ZEROS);
        }
        sensor.model.evaluate_lanes(Batch {
            lanes,
            moments: &self.rounds[round].moments,
            state_size: n,
            points: 1,
            states: &inputs.states,
            values: &mut self.residuals[first..],
            values_apart: 0,
            slopes: Some(slopes),
            noise: None,
            scratch: &mut workshop.scratch,
        });
        if !sensor.space.rotations().is_empty() {
            self.turn(problem, round, workshop);
        }
        let is_correlated = sensor.correlated || sensor.singular;
        let joint = self.add_term(first, lanes, model.weights.loss(sensor.loss), is_correlated);
        if is_correlated {
            return self.add_noise(problem, round, joint, first);
        }
        for (i, variance) in self.variances[first..][..sensor.size].iter_mut().enumerate() {
            *variance = sensor.noise_in_lanes(&self.rounds[round].moments.index, i * (sensor.size + 1));
        }
    }

    /// Lanes share rounds only if they have much the same sensors, since a term pays for all its rows in every lane.
    fn regress_all(&mut self, model: &Linearized<'_>, inputs: &Inputs, workshop: &mut Workshop) {
        let (problem, steps, first) = (model.problem(), &inputs.sites.steps, self.rounds.len());
        schedule(problem, steps, inputs.regressed_rows, inputs.times, &mut self.rounds);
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
            schedule(problem, steps, LaneSet::only(lane), inputs.times, &mut self.rounds);
            self.regress_rounds(model, inputs, workshop, first);
        }
    }

    /// Γ couples different sensors, so the rounds from `first` on are regressed together. One with a robust loss stands
    /// alone, since it needs a residual of its own.
    fn regress_rounds(&mut self, model: &Linearized<'_>, inputs: &Inputs, workshop: &mut Workshop, first: usize) {
        let (sensors, end) = (&model.problem().sensors, self.rounds.len());
        let (mut from, mut size) = (first, 0);
        for round in first..end {
            let sensor = &sensors[self.rounds[round].sensor];
            if sensor.loss == Loss::Squared {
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
        inputs: &Inputs,
        workshop: &mut Workshop,
        rounds: Range<usize>,
        loss: Loss,
    ) {
        let (problem, n, first) = (model.problem(), model.problem().n, self.shapes.len());
        let is_member = |round: &Round| problem.sensors[round.sensor].loss == loss;
        let (mut lanes, mut read) = (LaneSet::NONE, 0);
        for round in self.rounds[rounds.clone()].iter().filter(|round| is_member(round)) {
            lanes |= round.lanes;
            read = read.max(problem.sensors[round.sensor].model.leading_inputs().unwrap_or(n));
        }
        let unit = model.spread.expect("a model with sigma points").0;
        let span = 0..if inputs.purpose == Purpose::Cost { 0 } else { columns(unit, read, n) };
        self.special_rows.iter_mut().for_each(Vec::clear);
        for round in rounds.clone() {
            if is_member(&self.rounds[round]) {
                let (space, offset) = (&problem.sensors[self.rounds[round].sensor].space, self.shapes.len() - first);
                self.special_rows[0].extend(space.angles().iter().map(|i| offset + i));
                self.special_rows[1].extend(space.rotations().iter().map(|i| offset + i));
                self.add_rows(model, round, Some(span.clone()));
            }
        }
        let (joint, end) = (self.add_term(first, lanes, model.weights.loss(loss), true), self.shapes.len());
        let ([angles, rotations], means) = (&self.special_rows, &mut self.residuals[first..end]);
        let fit = Fit { lanes, angles, rotations, inputs: read, means, slopes: &mut self.jacobians[first * n..] };
        let error = workshop.regress(model, inputs, fit, &mut |points, scratch| {
            for round in self.rounds[rounds.clone()].iter().filter(|round| is_member(round)) {
                let batch = points.batch(round.lanes, &round.moments, round.first_row - first, scratch);
                problem.sensors[round.sensor].model.evaluate_lanes(batch);
            }
        });
        self.joint[joint..][..error.len()].copy_from_slice(error);
        for round in rounds {
            if is_member(&self.rounds[round]) {
                self.add_noise(problem, round, joint, first);
                if !problem.sensors[self.rounds[round].sensor].space.rotations().is_empty() {
                    self.turn(problem, round, workshop);
                }
            }
        }
    }
}
