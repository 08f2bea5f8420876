//! What the prior and the steps so far say of a state.

use super::columns::{CANCELLED, Columns, ROUNDED, dot, make_independent, rotate, subtract};
use super::noise_root::NoiseRoot;
use crate::kernel::{Dynamic, LogProduct, Ops, Plain, stride};
use crate::linearize::{Link, Row};
use crate::model::Space;
use crate::model::rotation::{left_jacobian, transform_covariance};

/// A Gaussian in square-root form, which may be exact in some directions and say nothing in others.
///
/// It is of δ at one step or, after [`remember`](Self::remember), at that step and an earlier one in turn.
#[derive(Clone)]
pub(crate) struct Belief {
    /// The size of one step's state.
    n: usize,
    mean: Vec<f64>,
    /// The covariance is `Σ variance · column columnᵀ`.
    columns: Vec<f64>,
    variances: Vec<f64>,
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
pub(crate) struct Crossing {
    ops: Plain,
    root: NoiseRoot<Dynamic>,
}

impl Crossing {
    pub fn new(n: usize) -> Self {
        Self { ops: Ops::plain(n), root: NoiseRoot::new(Ops::plain(n)) }
    }
}

impl Belief {
    /// One that says nothing.
    pub fn flat(n: usize) -> Self {
        Self {
            n,
            mean: vec![0.0; n],
            columns: Vec::new(),
            variances: Vec::new(),
            free: (0..n * n).map(|at| f64::from(at % (n + 1) == 0)).collect(),
            squares: 0.0,
            volume: LogProduct::default(),
            noise_volume: LogProduct::default(),
            redundant: 0,
            scratch: Vec::new(),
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
        self.columns.chunks_exact(self.size()).zip(self.variances.iter().copied()).filter(|column| column.1 > 0.0)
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
        let (mean, columns, free) =
            (through(&self.mean, 0.0), through(&self.columns, ROUNDED), through(&self.free, CANCELLED));
        Self { n: mean.len(), mean, columns, variances: self.variances.clone(), free, scratch: Vec::new(), ..*self }
    }

    /// Conditions on one row.
    pub fn observe(&mut self, row: Row<'_>) {
        if row.weight == 0.0 {
            return;
        }
        let (size, slopes, noise) = (self.size(), &row.jacobian[..self.n], 1.0 / row.weight);
        let (innovation, gain) = (row.residual - dot(slopes, &self.mean, 0.0), &mut self.scratch);
        let seen = self.free.chunks_exact(size).map(|direction| dot(slopes, direction, CANCELLED)).enumerate();
        let clearest = seen.filter(|seen| seen.1 != 0.0).max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        gain.clear();
        let variance = if let Some((at, seen)) = clearest {
            // The row is spent on that direction, and says nothing of the rest.
            gain.extend(self.free.drain(at * size..(at + 1) * size).map(|entry| entry / seen));
            for (vectors, negligible) in [(&mut self.free, CANCELLED), (&mut self.columns, ROUNDED)] {
                for vector in vectors.chunks_exact_mut(size) {
                    subtract(vector, dot(slopes, vector, negligible), gain, negligible);
                }
            }
            self.columns.extend_from_slice(gain);
            self.variances.push(noise);
            seen * seen
        } else {
            gain.resize(2 * size, 0.0);
            let (gain, scratch) = gain.split_at_mut(size);
            let mut columns = Columns { entries: &mut self.columns, stride: size, variances: &mut self.variances };
            let variance = columns.condition(slopes, noise, gain, scratch);
            if variance == 0.0 {
                self.redundant += 1;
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

    /// Moves to the next step. Returns whether the link's noise was a covariance.
    #[must_use]
    pub fn cross(&mut self, link: Link<'_>, Crossing { ops, root }: &mut Crossing) -> bool {
        let (n, size, is_valid) = (self.n, self.size(), root.factor(*ops, link.noise.covariance));
        for (vectors, negligible) in [(&mut self.mean, 0.0), (&mut self.columns, ROUNDED), (&mut self.free, CANCELLED)]
        {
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
            self.columns.extend_from_slice(&ops.row(&root.columns, j)[..n]);
            self.columns.resize(self.columns.len() + size - n, 0.0);
            self.variances.push(root.variances[j]);
            self.noise_volume.times(root.variances[j]);
        }
        make_independent(&mut self.free, size, size, &mut self.volume);
        self.compress();
        is_valid
    }

    /// Rotates the columns into a triangle.
    fn compress(&mut self) {
        let (size, count) = (self.size(), self.variances.len());
        self.scratch.clear();
        self.scratch.resize(size * (size + 1), 0.0);
        let (triangle, totals) = self.scratch.split_at_mut(size * size);
        for (column, variance) in self.columns.chunks_exact_mut(size).zip(&mut self.variances[..count]) {
            for (j, (kept, total)) in triangle.chunks_exact_mut(size).zip(&mut *totals).enumerate() {
                let entry = column[j];
                rotate((&mut kept[j..], total), (&mut column[j..], variance), entry);
            }
        }
        self.columns.clear();
        self.variances.clear();
        for (kept, &total) in triangle.chunks_exact(size).zip(&*totals).filter(|(_, total)| **total != 0.0) {
            self.columns.extend_from_slice(kept);
            self.variances.push(total);
        }
    }

    /// Keeps a copy of the present state, in place of any earlier one. Its components follow those of the state.
    pub fn remember(&mut self) {
        let (n, size) = (self.n, self.size());
        for vectors in [&mut self.mean, &mut self.columns, &mut self.free] {
            *vectors =
                vectors.chunks_exact(size).flat_map(|vector| vector[..n].iter().chain(&vector[..n])).copied().collect();
        }
    }
}
