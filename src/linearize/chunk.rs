//! The affine model of a few consecutive steps.
//!
//! For the step δ from the present trajectory it says:
//! - for each **link** from a step to the next, `residual + δₖ₊₁ − transition δₖ ~ N(0, noise)`;
//! - for each **row**, `residual − jacobian δₖ ~ N(0, 1 / weight)`.
//!
//! Rows are the prior and the measurements, decorrelated into independent scalars.

use std::ops::{AddAssign, Range};

use super::regression::Scratch;
use super::{Linearized, Noise, NoiseTable, Weights};
use crate::kernel::{Buffer, LogProduct, stride};
use crate::problem::{Problem, Slot};

#[derive(Default)]
pub(crate) struct Chunk {
    /// The steps whose rows are held.
    pub rows: Range<usize>,
    /// The steps whose outgoing links are held.
    pub links: Range<usize>,
    pub tally: Tally,
    /// Each measurement's squared normalised residual.
    pub squares: Vec<f64>,

    pub(super) transitions: Buffer,
    pub(super) link_residuals: Buffer,

    /// For each link, its entry in the shared table; without one it has its own in `own_noise`.
    pub(super) shared_noise: Vec<Option<usize>>,
    pub(super) own_noise: NoiseTable,

    pub(super) row_count: usize,
    pub(super) first_row: Vec<usize>,
    pub(super) jacobians: Buffer,
    pub(super) residuals: Vec<f64>,
    pub(super) row_weights: Vec<f64>,

    pub(super) variances: LogProduct,
    pub(super) robust_weights: LogProduct,

    /// The joint covariance of the rows being added.
    pub(super) joint: Vec<f64>,
    pub(super) floors: Vec<f64>,
    pub(super) regression: Scratch,
}

#[derive(Clone, Copy)]
pub(crate) struct Link<'a> {
    pub transition: &'a [f64],
    pub residual: &'a [f64],
    pub noise: Noise<'a>,
}

/// A missing component is a row of weight zero.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub jacobian: &'a [f64],
    pub residual: f64,
    pub weight: f64,
}

/// All the rows of one step, or of one measurement.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    pub jacobians: &'a [f64],
    pub residuals: &'a [f64],
    pub weights: &'a [f64],
}

impl Chunk {
    /// Cuts `steps` into spans whose chunks fit the first-level cache.
    pub fn spans(n: usize, steps: Range<usize>) -> impl DoubleEndedIterator<Item = Range<usize>> {
        let (length, end) = ((1280 / (n * stride(n))).clamp(2, 32), steps.end);
        steps.step_by(length).map(move |start| start..end.min(start + length))
    }

    pub(super) fn reset(&mut self, model: &Linearized<'_>, rows: Range<usize>, links: Range<usize>) {
        let problem = model.problem();
        let (n, stride) = (problem.n, stride(problem.n));
        let measured = problem.rows_at_most(rows.clone());
        let row_count = measured + if rows.start == 0 { n } else { 0 };
        for (buffer, len) in [
            (&mut self.transitions, links.len() * n * stride),
            (&mut self.link_residuals, links.len() * stride),
            (&mut self.jacobians, row_count * stride),
        ] {
            buffer.grow_to(len);
            buffer[..len].fill(0.0);
        }
        if self.residuals.len() < row_count {
            self.residuals.resize(row_count, 0.0);
            self.row_weights.resize(row_count, 0.0);
        }
        self.squares.clear();

        self.shared_noise.clear();
        self.first_row.clear();

        (self.row_count, self.tally) = (0, Tally::default());
        (self.variances, self.robust_weights) = Default::default();
        (self.rows, self.links) = (rows, links);
    }

    /// The steps that have rows or a link here.
    pub(super) fn span(&self) -> Range<usize> {
        match (&self.rows, &self.links) {
            (rows, links) if links.is_empty() => rows.clone(),
            (rows, links) if rows.is_empty() => links.clone(),
            (rows, links) => rows.start.min(links.start)..rows.end.max(links.end),
        }
    }

    pub(super) fn end_rows(&mut self) {
        self.first_row.push(self.row_count);

        self.tally.log_variance += self.variances.ln();
        self.tally.log_robust_weight += self.robust_weights.ln();
    }

    #[inline(always)]
    pub fn view<'a>(&'a self, weights: &'a Weights<'_>) -> View<'a> {
        View {
            first_step: self.rows.start,
            first_link: self.links.start,
            transitions: &self.transitions,
            link_residuals: &self.link_residuals,
            shared_noise: &self.shared_noise,
            tables: [weights.shared_noise.records(), self.own_noise.records()],
            first_row: &self.first_row,
            all: Rows { jacobians: &self.jacobians, residuals: &self.residuals, weights: &self.row_weights },
        }
    }

    #[inline(always)]
    pub fn link<'a>(&'a self, weights: &'a Weights<'_>, n: usize, k: usize) -> Link<'a> {
        self.view(weights).link(n, k)
    }

    /// The rows of step `k` that are measurements. A filter takes the prior as its first belief instead.
    #[inline(always)]
    pub fn measurement_rows(&self, weights: &Weights<'_>, k: usize) -> Range<usize> {
        let rows = self.rows_at(k);
        rows.start + if k == 0 { weights.prior.known.len() } else { 0 }..rows.end
    }

    /// Each measurement's step, slot and rows, in the order of `squares`.
    pub fn measurements<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = (usize, Slot, Rows<'a>)> {
        let size = |slot: &Slot| problem.sensors[slot.sensor as usize].size;
        self.rows.clone().flat_map(move |k| {
            let slots = problem.slots(k..k + 1);
            let mut end = self.rows_at(k).end - slots.iter().map(size).sum::<usize>();
            slots.iter().map(move |slot| {
                let rows = end..end + size(slot);
                end = rows.end;
                let jacobians = &self.jacobians[rows.start * stride(problem.n)..];
                (
                    k,
                    *slot,
                    Rows { jacobians, residuals: &self.residuals[rows.clone()], weights: &self.row_weights[rows] },
                )
            })
        })
    }

    /// The indices of step `k`'s rows. At the first step, the prior's come first.
    #[inline(always)]
    pub fn rows_at(&self, k: usize) -> Range<usize> {
        self.first_row[k - self.rows.start]..self.first_row[k - self.rows.start + 1]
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

/// A chunk's slices, looked up once for a loop over its steps.
pub(crate) struct View<'a> {
    first_step: usize,
    first_link: usize,
    transitions: &'a [f64],
    link_residuals: &'a [f64],
    shared_noise: &'a [Option<usize>],
    /// The shared noise, and the chunk's own.
    tables: [&'a [f64]; 2],
    first_row: &'a [usize],
    all: Rows<'a>,
}

impl<'a> View<'a> {
    #[inline(always)]
    pub fn link(&self, n: usize, k: usize) -> Link<'a> {
        let (index, stride) = (k - self.first_link, stride(n));
        let (table, entry) =
            self.shared_noise[index].map_or((self.tables[1], index), |shared| (self.tables[0], shared));
        Link {
            transition: &self.transitions[index * n * stride..][..n * stride],
            residual: &self.link_residuals[index * stride..][..stride],
            noise: Noise::read(table, n, entry),
        }
    }

    #[inline(always)]
    pub fn rows(&self, stride: usize, k: usize) -> Rows<'a> {
        let rows = self.first_row[k - self.first_step]..self.first_row[k - self.first_step + 1];
        Rows {
            jacobians: &self.all.jacobians[rows.start * stride..],
            residuals: &self.all.residuals[rows.clone()],
            weights: &self.all.weights[rows],
        }
    }
}

/// Sums over the terms of the cost.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    /// ½‖ρ‖², with robust losses, and without `unresolved`.
    pub cost: f64,
    /// The cost of motion residuals no larger than the rounding of the states. Over a microsecond
    /// the noise can be finer than that, and they would drown the rest.
    pub unresolved: f64,
    /// How far the robust losses exceed the reweighted squares that stand in for them.
    pub robust_excess: f64,
    /// A bound on the rounding error in `cost`.
    pub rounding: f64,
    /// What δᵀJᵀJδ would be for a step δ of one rounding error in every component.
    pub resolution: f64,
    /// The log-determinant of all noise covariances.
    pub log_variance: f64,
    pub log_robust_weight: f64,
}

impl Tally {
    /// The quadratic model's value at δ = 0.
    pub fn quadratic(&self) -> f64 {
        self.cost + self.unresolved - self.robust_excess
    }

    /// Costs that differ by less than this cannot be told apart.
    pub fn uncertainty(&self) -> f64 {
        self.rounding + 64.0 * f64::EPSILON * self.cost
    }
}

impl AddAssign for Tally {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.cost += other.cost;
        self.unresolved += other.unresolved;
        self.robust_excess += other.robust_excess;
        self.rounding += other.rounding;
        self.resolution += other.resolution;
        self.log_variance += other.log_variance;
        self.log_robust_weight += other.log_robust_weight;
    }
}

/// The relative rounding error assumed in a state or in a model's output.
pub(super) const ROUNDING: f64 = 2.0 * f64::EPSILON;
