//! What the prior and the steps so far say of a state.

use super::columns::{CANCELLED, ROUNDED, dot, make_independent, subtract};
use super::drift::Drift;
use super::noise_root::NoiseRoot;
use super::spread::Spread;
use crate::kernel::{Dynamic, LogProduct, Ops, Plain, stride};
use crate::linearize::{Linearized, Link, Row};
use crate::model::Space;
use crate::model::rotation::{left_jacobian, transform_covariance};
use crate::problem::semidefinite_root;

/// A Gaussian in square-root form, which may be exact in some directions and say nothing in others.
///
/// It is of δ at one step or, after [`remember`](Self::remember), at that step and an earlier one in turn.
#[derive(Clone)]
pub(crate) struct Belief {
    /// The size of one step's state.
    n: usize,
    mean: Vec<f64>,
    spread: Spread,
    /// Only under singular noise.
    drift: Option<Drift>,
    /// The directions of which nothing is known.
    free: Vec<f64>,
    /// The sum of squared normalised innovations.
    pub(super) squares: f64,
    /// The product of their variances, over those of the rows' noise.
    pub(super) volume: LogProduct,
    /// The product of the determinants of the links' noise, as far as that has rank.
    pub(super) noise_volume: LogProduct,
    /// How many exact rows said nothing new.
    pub(super) redundant: usize,
    scratch: Vec<f64>,
}

/// Takes beliefs across links.
pub(super) struct Crossing {
    ops: Plain,
    root: NoiseRoot<Dynamic>,
}

impl Crossing {
    pub fn new(n: usize) -> Self {
        Self { ops: Ops::plain(n), root: NoiseRoot::new(Ops::plain(n)) }
    }
}

impl Belief {
    /// That before the first step of `model`, whose rows include the prior.
    pub fn before(model: &Linearized<'_>) -> Self {
        let (n, is_singular) = (model.problem().n, model.weights.is_singular);
        Self { drift: is_singular.then(|| Drift::new(n)), ..Self::flat(n) }
    }

    /// One that says nothing.
    pub(super) fn flat(n: usize) -> Self {
        Self {
            n,
            mean: vec![0.0; n],
            spread: Spread::default(),
            drift: None,
            free: (0..n * n).map(|at| f64::from(at % (n + 1) == 0)).collect(),
            squares: 0.0,
            volume: LogProduct::default(),
            noise_volume: LogProduct::default(),
            redundant: 0,
            scratch: Vec::new(),
        }
    }

    /// Under regular noise.
    pub fn gaussian(mean: &[f64], covariance: &[f64]) -> Self {
        let (n, root) = (mean.len(), semidefinite_root(covariance, mean.len()));
        let columns = (0..n * n).map(|at| root[at % n * n + at / n]).collect();
        Self {
            mean: mean.to_vec(),
            spread: Spread { columns, variances: vec![1.0; n] },
            free: Vec::new(),
            ..Self::flat(n)
        }
    }

    fn size(&self) -> usize {
        self.mean.len()
    }

    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// Whether it says something of every direction.
    pub fn is_proper(&self) -> bool {
        self.free.is_empty()
    }

    /// Each column of a root of the covariance, with the variance that it is multiplied by.
    pub fn columns(&self) -> impl Iterator<Item = (&[f64], f64)> {
        self.spread.iter(self.size())
    }

    /// Whether some free direction moves `component`.
    pub fn is_open(&self, component: usize) -> bool {
        self.free.chunks_exact(self.size()).any(|direction| direction[component] != 0.0)
    }

    /// Without what the free directions add.
    pub fn covariance(&self, a: usize, b: usize) -> f64 {
        self.columns().fold(0.0, |sum, (column, variance)| sum + variance * (column[a] * column[b]))
    }

    /// The mean and the covariance of the state, if δ is from `origin`. A component that is open, here or as `is_open`
    /// says, stays at the origin with an infinite variance.
    pub fn moments(&self, space: &Space, origin: &[f64], is_open: impl Fn(usize) -> bool) -> (Vec<f64>, Vec<f64>) {
        let (n, open) = (self.n, Vec::from_iter((0..self.n).map(|i| self.is_open(i) || is_open(i))));
        let (step, mut mean) =
            (Vec::from_iter((0..n).map(|i| if open[i] { 0.0 } else { self.mean[i] })), origin.to_vec());
        space.add(&mut mean, 1.0, &step);
        let entry = |at: usize| if open[at / n] || open[at % n] { 0.0 } else { self.covariance(at / n, at % n) };
        let mut covariance = Vec::from_iter((0..n * n).map(entry));
        for &first in space.rotations() {
            transform_covariance(&mut covariance, (n, n), first, &left_jacobian(&step[first..]));
        }
        for (a, b) in (0..n).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            let marked = if a == b { f64::INFINITY } else { 0.0 };
            let entry = if open[a] || open[b] { marked } else { covariance[a * n + b] };
            (covariance[a * n + b], covariance[b * n + a]) = (entry, entry);
        }
        (mean, covariance)
    }

    /// The belief about the product of the state with a matrix, whose `rows` lie one after another.
    pub fn seen_through(&self, rows: &[f64]) -> Self {
        let through = |vectors: &[f64], negligible: f64| -> Vec<f64> {
            let vectors = vectors.chunks_exact(self.size());
            vectors.flat_map(|vector| rows.chunks_exact(self.n).map(move |row| dot(row, vector, negligible))).collect()
        };
        let (mean, free) = (through(&self.mean, 0.0), through(&self.free, CANCELLED));
        let spread =
            Spread { columns: through(&self.spread.columns, ROUNDED), variances: self.spread.variances.clone() };
        Self { n: mean.len(), mean, spread, free, drift: None, scratch: Vec::new(), ..*self }
    }

    /// Conditions on one row.
    fn observe(&mut self, row: Row<'_>) {
        if row.weight == 0.0 {
            return;
        }
        let (size, slopes, noise) = (self.size(), &row.jacobian[..self.n], 1.0 / row.weight);
        self.scratch.resize(2 * size, 0.0);
        let (innovation, (gain, scratch)) =
            (row.residual - dot(slopes, &self.mean, 0.0), self.scratch.split_at_mut(size));
        let seen = self.free.chunks_exact(size).map(|direction| dot(slopes, direction, CANCELLED)).enumerate();
        let clearest = seen.filter(|seen| seen.1 != 0.0).max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        let variance = if let Some((at, seen)) = clearest {
            // The row is spent on that direction, and says nothing of the rest.
            gain.iter_mut()
                .zip(self.free.drain(at * size..(at + 1) * size))
                .for_each(|(gain, entry)| *gain = entry / seen);
            for direction in self.free.chunks_exact_mut(size) {
                subtract(direction, dot(slopes, direction, CANCELLED), gain, CANCELLED);
            }
            self.spread.follow(slopes, gain);
            self.spread.push(size, gain, noise);
            seen * seen
        } else {
            let terms = self.drift.as_ref().map(|drift| drift.terms(slopes));
            let variance = self.spread.as_columns(size).condition(slopes, noise, terms, [gain, scratch]);
            if variance == 0.0 {
                self.redundant += 1;
                if let Some(drift) = &mut self.drift {
                    drift.correct(slopes, innovation, &mut self.mean, [gain, scratch]);
                }
                return;
            }
            self.squares += innovation * innovation / variance;
            variance
        };
        self.volume.times(variance);
        if noise > 0.0 {
            self.volume.times(row.weight);
        }
        subtract(&mut self.mean, -innovation, gain, 0.0);
        self.drift.iter_mut().for_each(|drift| drift.follow(slopes, gain));
    }

    /// The posterior, given also the `message` of the later steps.
    pub fn combined<'a>(&self, message: impl IntoIterator<Item = Row<'a>>) -> Self {
        // What this belief knows exactly, it knows better than a message does.
        let (mean, spread, free) = (self.mean.clone(), self.spread.clone(), self.free.clone());
        let drift = self.drift.as_ref().map(Drift::settled);
        let mut posterior = Self { mean, spread, free, drift, scratch: Vec::new(), ..*self };
        posterior.observe_all(message);
        posterior
    }

    pub fn observe_all<'a>(&mut self, rows: impl IntoIterator<Item = Row<'a>>) {
        if self.is_proper() {
            return rows.into_iter().for_each(|row| self.observe(row));
        }
        // A row that barely sees a free direction would throw the mean far along it, so the sharpest goes first.
        let mut rows = Vec::from_iter(rows);
        let sharpest = |rows: &[Row<'_>], direction: &[f64]| {
            let sharpness = |row: &Row<'_>| dot(row.jacobian, direction, CANCELLED).powi(2) * row.weight;
            let seeing = rows.iter().map(sharpness).enumerate().filter(|(_, sharpness)| *sharpness > 0.0);
            seeing.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(at, _)| at)
        };
        while let Some(at) =
            self.free.rchunks_exact(self.size()).find_map(|direction| sharpest(&rows, &direction[..self.n]))
        {
            self.observe(rows.remove(at));
        }
        rows.into_iter().for_each(|row| self.observe(row));
    }

    /// Moves to the next step, from the one whose δ is from `origin`. Returns whether the link's noise was a covariance.
    #[must_use]
    pub(super) fn cross(&mut self, link: Link<'_>, origin: &[f64], Crossing { ops, root }: &mut Crossing) -> bool {
        let (n, size, is_valid) = (self.n, self.size(), root.factor(*ops, link.noise.covariance));
        self.drift.iter_mut().for_each(|drift| drift.note_sizes(link.transition, origin, &self.mean));
        let errors = self.drift.iter_mut().map(|drift| (&mut drift.spread.columns, ROUNDED));
        let own = [(&mut self.mean, 0.0), (&mut self.spread.columns, ROUNDED), (&mut self.free, CANCELLED)];
        for (vectors, negligible) in errors.chain(own) {
            for vector in vectors.chunks_exact_mut(size) {
                self.scratch.clear();
                self.scratch.extend_from_slice(&vector[..n]);
                for (entry, row) in vector.iter_mut().zip(link.transition.chunks_exact(stride(n))) {
                    *entry = dot(row, &self.scratch, negligible);
                }
            }
        }
        subtract(&mut self.mean[..n], 1.0, link.residual, 0.0);
        for j in 0..root.rank {
            self.spread.push(size, &ops.row(&root.columns, j)[..n], root.variances[j]);
            self.noise_volume.times(root.variances[j]);
        }
        self.drift.iter_mut().for_each(|drift| drift.add_link(&self.mean, &mut self.spread, &mut self.scratch));
        make_independent(&mut self.free, size, size, &mut self.volume);
        self.spread.compress(size, &mut self.scratch);
        is_valid
    }

    /// Keeps a copy of the present state, in place of any earlier one. Its components follow those of the state.
    pub fn remember(&mut self) {
        let (n, size, errors) = (self.n, self.size(), self.drift.iter_mut().map(|drift| &mut drift.spread.columns));
        for vectors in errors.chain([&mut self.mean, &mut self.spread.columns, &mut self.free]) {
            *vectors =
                vectors.chunks_exact(size).flat_map(|vector| vector[..n].iter().chain(&vector[..n])).copied().collect();
        }
    }
}
