//! A [frame](super::frame) of consecutive steps, taken out of its lanes for those who go one step at a time.

use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::frame::{Frame, Run};
use super::inputs::Purpose;
use super::rounds::Round;
use super::{Layout, Linearized, Tally, Weights};
use crate::kernel::lanes::{LANES, LaneSet, each_lane, read_lane};
use crate::kernel::{Buffer, stride};
use crate::problem::{Problem, Slot, semidefinite_root};

/// For each number, the entry that it comes from and its place in a record.
pub(super) type Copies = Vec<(usize, usize)>;

/// Its blocks and rows are padded to the [`stride`].
#[derive(Default)]
pub(crate) struct Chunk {
    /// The steps whose rows are held.
    pub rows: Range<usize>,
    /// The steps whose outgoing links are held.
    pub links: Range<usize>,
    /// Each measurement's squared normalised residual.
    pub squares: Vec<f64>,

    frame: Frame,
    layout: Option<Layout>,
    n: usize,
    /// The step in the first lane.
    first: usize,
    /// One record for each lane.
    link_records: Buffer,
    /// What is copied there of the transition, the residual and the four parts of the noise. The rest stays zero.
    copies: [Copies; 6],
    first_row: [usize; LANES + 1],
    jacobians: Buffer,
    residuals: Vec<f64>,
    row_weights: Vec<f64>,
}

#[derive(Clone, Copy)]
pub(crate) struct Link<'a> {
    pub transition: &'a [f64],
    pub residual: &'a [f64],
    pub noise: Noise<'a>,
}

/// A covariance `Q`, with `mixing Q mixingᵀ = diag(1 / weights)`.
#[derive(Clone, Copy)]
pub(crate) struct Noise<'a> {
    pub covariance: &'a [f64],
    pub mixing: &'a [f64],
    pub precision: &'a [f64],
    pub weights: &'a [f64],
}

/// A missing component is a row of weight zero, and an exact one has an infinite weight.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub jacobian: &'a [f64],
    pub residual: f64,
    pub weight: f64,
}

/// All the rows of one step, or of one measurement.
#[derive(Clone, Copy)]
pub(crate) struct RowSpan<'a> {
    pub jacobians: &'a [f64],
    pub residuals: &'a [f64],
    pub weights: &'a [f64],
}

/// Four blocks and two rows.
#[inline(always)]
fn record_len(n: usize) -> usize {
    (4 * n + 2) * stride(n)
}

impl Chunk {
    /// Cuts `steps` into spans that fit a chunk.
    pub fn spans(steps: Range<usize>) -> impl DoubleEndedIterator<Item = Range<usize>> {
        Self::spans_of(LANES, steps)
    }

    pub fn spans_of(length: usize, steps: Range<usize>) -> impl DoubleEndedIterator<Item = Range<usize>> {
        let end = steps.end;
        steps.step_by(length).map(move |start| start..end.min(start + length))
    }

    /// Takes the measurements at the steps `rows`, and the motion out of the steps `links`. All lie in one span.
    pub fn fill(&mut self, model: &Linearized<'_>, rows: Range<usize>, links: Range<usize>) {
        let (first, end) = match (&rows, &links) {
            (only, none) | (none, only) if none.is_empty() => (only.start, only.end),
            _ => (rows.start.min(links.start), rows.end.max(links.end)),
        };
        let steps = each_lane(|lane| first + lane);
        let places = each_lane(|lane| first + lane - model.first);
        let run = Run { steps, places, length: 1, lanes: LaneSet::first(end - first), is_padded: false };
        (self.first, self.rows, self.links) = (first, rows, links);
        self.fill_run(model, run, Purpose::Everything);
    }

    /// For a filter: takes step `k`'s measurements, or the link out of it, about the one belief that the model holds. They
    /// are then numbered as step zero.
    pub fn fill_belief(&mut self, model: &Linearized<'_>, k: usize, is_link: bool) {
        (self.first, self.rows, self.links) = if is_link { (0, 0..0, 0..1) } else { (0, 0..1, 0..0) };
        self.fill_run(model, Run::of_beliefs(k, LaneSet::only(0)), Purpose::Filter);
    }

    #[inline(always)]
    fn fill_run(&mut self, model: &Linearized<'_>, run: Run, purpose: Purpose) {
        let before = |k: usize| LaneSet::first(k.saturating_sub(self.first));
        let [rows, links] = [&self.rows, &self.links].map(|steps| before(steps.end).without(before(steps.start)));
        self.frame.begin(model, run, purpose);
        self.frame.fill(model, 0, rows, links);
        if self.layout.replace(model.layout()) != Some(model.layout()) {
            self.prepare(model.problem().n);
        }
        if !links.is_empty() {
            self.take_links(links, purpose != Purpose::Filter && !model.weights.is_singular);
        }
        self.take_rows(model.problem(), rows);
    }

    fn prepare(&mut self, n: usize) {
        let (links, area) = (&self.frame.links, n * stride(n));
        let transition = links.entries.iter().map(|&(i, j)| (i * n + j, i * stride(n) + j)).collect();
        let after = |copies: Copies| copies.into_iter().map(|(from, to)| (from, area + stride(n) + to)).collect();
        let [covariance, mixing, precision, weights] = links.noise.copies().map(after);
        self.copies = [transition, (0..n).map(|i| (i, area + i)).collect(), covariance, mixing, precision, weights];
        self.link_records.grow_to(LANES * record_len(n));
        self.link_records.fill(0.0);
        self.n = n;
    }

    fn take_links(&mut self, lanes: LaneSet, is_factored: bool) {
        let (links, len, mut rest) = (&self.frame.links, record_len(self.n), &mut self.link_records[..]);
        let [covariance, mixing, precision, weights] = links.noise.sources();
        let sources = [&links.transition[..], &links.residual[..], covariance, mixing, precision, weights];
        let count = if !links.noise.is_new {
            2
        } else if is_factored {
            6
        } else {
            3
        };
        let parts = sources.into_iter().zip(&self.copies).take(count);
        if lanes == LaneSet::only(0) {
            return parts.for_each(|(source, copies)| copies.iter().for_each(|&(from, to)| rest[to] = source[from][0]));
        }
        let records: [_; LANES] = std::array::from_fn(|_| rest.split_off_mut(..len).expect("a record for each lane"));
        for (source, copies) in parts {
            for &(from, to) in copies {
                let entry = &source[from];
                (0..LANES).for_each(|lane| records[lane][to] = entry[lane]);
            }
        }
    }

    fn take_rows(&mut self, problem: &Problem, lanes: LaneSet) {
        let (n, stride, source) = (self.n, stride(self.n), &self.frame.rows);
        let (size, rows, slopes) =
            (|round: &Round| problem.sensors[round.sensor].size, source.all(), &source.jacobians[..]);
        self.squares.clear();
        self.first_row = [0; LANES + 1];
        if rows.is_empty() {
            return;
        }
        let measured = source.rounds.iter().map(|round| round.lanes.len() * size(round)).sum::<usize>();
        let count = source.prior_rows + lanes.len() * source.site_rows + measured;
        self.jacobians.grow_to(count * stride);
        self.jacobians[..count * stride].fill(0.0);
        self.residuals.resize(count, 0.0);
        self.row_weights.resize(count, 0.0);
        let (jacobians, residuals, weights) =
            (&mut self.jacobians[..], &mut self.residuals[..count], &mut self.row_weights[..count]);
        let mut taken = 0;
        for lane in lanes.iter().map(|lane| lane % LANES) {
            let prior = (lane == 0 && source.prior_rows > 0).then_some(0..source.prior_rows);
            let mut take = |wanted: Range<usize>| {
                let mut square = 0.0;
                for at in wanted {
                    let (row, first) = (&rows[at], at * n);
                    read_lane(&slopes[first..first + row.width], lane, &mut jacobians[taken * stride..]);
                    (residuals[taken], weights[taken]) = (row.residual[lane], row.weight[lane]);
                    (square, taken) = (square + row.square[lane], taken + 1);
                }
                square
            };
            prior.map(&mut take);
            take(source.prior_rows..source.prior_rows + source.site_rows);
            for round in &source.rounds {
                if round.lanes.contains(lane) {
                    self.squares.push(take(round.first_row..round.first_row + size(round)));
                }
            }
            self.first_row[lane + 1] = taken;
        }
    }

    pub fn tally(&self) -> Tally {
        self.frame.tally()
    }

    /// That of step `k`'s rows and of the link out of it.
    pub fn tally_at(&self, k: usize) -> Tally {
        self.frame.workshop.tallies.total(LaneSet::only(k - self.first))
    }

    /// The cost of that tally without what is not χ², which is quicker to find.
    pub fn cost_at(&self, k: usize) -> f64 {
        let tallies = &self.frame.workshop.tallies;
        tallies.cost[k - self.first] - tallies.untested[k - self.first]
    }

    #[inline(always)]
    pub fn link(&self, n: usize, k: usize) -> Link<'_> {
        let (area, record) = (n * stride(n), &self.link_records[(k - self.first) * record_len(n)..][..record_len(n)]);
        let (transition, rest) = record.split_at(area);
        let (residual, rest) = rest.split_at(stride(n));
        Link { transition, residual, noise: Noise::read(rest, n) }
    }

    /// The rows of step `k` that are measurements. A filter takes the prior as its first belief instead.
    #[inline(always)]
    pub fn measurement_rows(&self, weights: &Weights<'_>, k: usize) -> Range<usize> {
        let rows = self.rows_at(k);
        rows.start + if k == 0 { weights.prior.known.len() } else { 0 }..rows.end
    }

    /// Each measurement's step, slot and rows, in the order of `squares`.
    pub fn measurements<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = (usize, Slot, RowSpan<'a>)> {
        self.rows.clone().flat_map(move |k| self.measurements_at(problem, k).map(move |(slot, rows)| (k, slot, rows)))
    }

    pub fn measurements_at<'a>(&'a self, problem: &'a Problem, k: usize) -> impl Iterator<Item = (Slot, RowSpan<'a>)> {
        let (slots, size) = (problem.slots(k..k + 1), |slot: &Slot| problem.sensors[slot.sensor as usize].size);
        let mut end = self.rows_at(k).end - slots.iter().map(size).sum::<usize>();
        slots.iter().map(move |slot| {
            end += size(slot);
            (*slot, self.row_span(stride(problem.n), end - size(slot)..end))
        })
    }

    /// Adds a draw of its noise to each residual. It depends on the seed and the step alone.
    #[cold]
    pub(super) fn perturb(&mut self, seed: u64) {
        let (n, stride) = (self.n, stride(self.n));
        for k in self.rows.clone() {
            let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed ^ k as u64);
            let mut normal = || generator.sample::<f64, _>(StandardNormal);
            for index in self.rows_at(k).filter(|&index| self.row_weights[index] > 0.0) {
                self.residuals[index] += normal() / self.row_weights[index].sqrt();
            }
            if self.links.contains(&k) {
                let covariance = self.link(n, k).noise.covariance.chunks(stride).flat_map(|row| &row[..n]);
                let root = semidefinite_root(&Vec::from_iter(covariance.copied()), n);
                let residual = &mut self.link_records[(k - self.first) * record_len(n) + n * stride..][..n];
                for (j, draw) in (0..n).map(|j| (j, normal())) {
                    residual.iter_mut().zip(root.chunks(n)).for_each(|(entry, row)| *entry += row[j] * draw);
                }
            }
        }
    }

    /// The indices of step `k`'s rows. At the first step, the prior's come first.
    #[inline(always)]
    pub fn rows_at(&self, k: usize) -> Range<usize> {
        self.first_row[k - self.first]..self.first_row[k - self.first + 1]
    }

    #[inline(always)]
    pub fn rows_of(&self, n: usize, k: usize) -> impl Iterator<Item = Row<'_>> {
        self.row_span(stride(n), self.rows_at(k)).rows(n)
    }

    #[inline(always)]
    pub fn row_span(&self, stride: usize, rows: Range<usize>) -> RowSpan<'_> {
        let jacobians = &self.jacobians[rows.start * stride..];
        RowSpan { jacobians, residuals: &self.residuals[rows.clone()], weights: &self.row_weights[rows] }
    }

    #[inline(always)]
    pub fn row(&self, stride: usize, index: usize) -> Row<'_> {
        Row {
            jacobian: &self.jacobians[index * stride..][..stride],
            residual: self.residuals[index],
            weight: self.row_weights[index],
        }
    }
}

impl<'a> RowSpan<'a> {
    #[inline(always)]
    pub fn rows(self, n: usize) -> impl Iterator<Item = Row<'a>> {
        let rows = self.jacobians.chunks_exact(stride(n)).zip(self.residuals).zip(self.weights);
        rows.map(|((jacobian, &residual), &weight)| Row { jacobian, residual, weight })
    }
}

impl<'a> Noise<'a> {
    /// The length of its record.
    pub const fn len(n: usize) -> usize {
        (3 * n + 1) * stride(n)
    }

    #[inline(always)]
    pub fn read(record: &'a [f64], n: usize) -> Self {
        let (covariance, rest) = record.split_at(n * stride(n));
        let (mixing, rest) = rest.split_at(n * stride(n));
        let (precision, weights) = rest.split_at(n * stride(n));
        Self { covariance, mixing, precision, weights: &weights[..stride(n)] }
    }

    /// The parts of a record, in the order of the fields.
    pub fn split(record: &mut [f64], n: usize) -> [&mut [f64]; 4] {
        let (covariance, rest) = record.split_at_mut(n * stride(n));
        let (mixing, rest) = rest.split_at_mut(n * stride(n));
        let (precision, weights) = rest.split_at_mut(n * stride(n));
        [covariance, mixing, precision, weights]
    }
}
