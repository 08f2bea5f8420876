//! Turns the models into an affine model about a trajectory, a few steps at a time.
//!
//! Taylor expansion and statistical linear regression yield the same thing, a [`Chunk`], so no
//! back end tells them apart. Nothing is kept for the whole track: a back end consumes each chunk
//! while it is still in cache.

mod chunk;
mod links;
mod noise;
mod regressed;
mod regression;
mod rows;
mod sigma_points;
mod stacked;
mod weights;

use std::ops::Range;

pub(crate) use chunk::{Chunk, Link, Row, Rows, Tally};
pub(crate) use noise::{Noise, NoiseTable};
pub(crate) use regressed::Regressed;
use regression::Cloud;
pub(crate) use sigma_points::UnitPoints;
pub use sigma_points::{MatrixRoot, SigmaPoints};
pub use stacked::{LeastSquares, Objective};
pub(crate) use weights::{Floors, Weights};

use crate::error::{Error, Item};
use crate::kernel::{Job, Ops, Simd, Size, Tuning, dispatch, dispatch_portable, threads};
use crate::problem::Problem;

/// A cost function, and the trajectory at which it is linearised.
#[derive(Clone, Copy)]
pub(crate) struct Linearized<'a> {
    pub weights: &'a Weights<'a>,
    /// The states from step `first` on.
    pub x: &'a [f64],
    pub first: usize,
    /// The rule and the covariances for regression; Taylor expansion without.
    pub spread: Option<(&'a UnitPoints, &'a [f64])>,
    /// With `spread`, what is regressed at each step of the track. Without this, everything is.
    pub regressed: Option<&'a [Regressed]>,
    /// The means at which Ω, Γ and state-dependent noise are held, where they differ from `x`.
    pub anchor: Option<&'a [f64]>,
    /// Components of the first state that are held where they are, since nothing determines them.
    pub pins: &'a [usize],
    /// Whether a link's next state is only a placeholder, which a filter is about to predict.
    pub is_filter: bool,
}

impl<'a> Linearized<'a> {
    pub fn taylor(weights: &'a Weights<'a>, x: &'a [f64]) -> Self {
        Self { weights, x, first: 0, spread: None, regressed: None, anchor: None, pins: &[], is_filter: false }
    }

    /// The same cost function at another trajectory.
    pub fn moved_to(self, x: &'a [f64]) -> Self {
        let anchored = self.spread.is_some() || self.problem().process_noise.depends_on_state;
        Self { x, anchor: anchored.then(|| self.anchor.unwrap_or(self.x)), ..self }
    }

    #[inline(always)]
    pub fn problem(&self) -> &'a Problem {
        self.weights.problem
    }

    #[inline(always)]
    pub fn steps(&self) -> usize {
        self.problem().steps()
    }

    #[inline(always)]
    fn regressed_at(&self, k: usize) -> Regressed {
        self.regressed.map_or(Regressed::All, |regressed| regressed[k])
    }

    /// The measurements at the steps `rows`, and the motion out of the steps `links`.
    pub fn fill(&self, chunk: &mut Chunk, rows: Range<usize>, links: Range<usize>) {
        chunk.reset(self, rows, links);
        let n = self.problem().n;
        match self.spread.filter(|_| chunk.span().any(|k| self.regressed_at(k) != Regressed::Nothing)) {
            None => dispatch(n, Taylor { model: self, chunk }),
            Some((points, covariances)) => {
                let job = Regression { model: self, chunk, points, covariances };
                if points.on_axes { dispatch(n, job) } else { dispatch_portable(n, job) }
            }
        }
    }

    /// For a filter: linearises step `k`'s rows, or the link out of it, about moments of its own.
    /// For a link, `mean` holds that step's state and then the next one's.
    pub fn fill_at(&self, chunk: &mut Chunk, k: usize, link: bool, mean: &[f64], covariance: &[f64]) {
        let local = Linearized {
            x: mean,
            first: k,
            spread: self.spread.map(|(points, _)| (points, covariance)),
            is_filter: true,
            ..*self
        };
        let (rows, links) = if link { (k..k, k..k + 1) } else { (k..k + 1, k..k) };
        local.fill(chunk, rows, links);
    }

    /// Visits `steps` in chunks, with the motion out of each.
    pub fn for_chunks(&self, steps: Range<usize>, mut visit: impl FnMut(&Chunk)) {
        let mut chunk = Chunk::default();
        for rows in Chunk::spans(self.problem().n, steps) {
            self.fill(&mut chunk, rows.clone(), rows.start..rows.end.min(self.steps() - 1));
            visit(&chunk);
        }
    }

    /// The cost and, along `direction`, its slope.
    pub fn evaluate(&self, direction: Option<&[f64]>, parallel: bool) -> (Tally, f64) {
        let pieces = threads::map_pieces(parallel, self.steps(), |steps| {
            let (mut tally, mut slope) = (Tally::default(), 0.0);
            self.for_chunks(steps, |chunk| {
                tally += chunk.tally;
                slope += direction
                    .map_or(0.0, |direction| dispatch(self.problem().n, Slope { model: self, chunk, direction }));
            });
            (tally, slope)
        });
        pieces.into_iter().fold((Tally::default(), 0.0), |(mut tally, slope), piece| {
            tally += piece.0;
            (tally, slope + piece.1)
        })
    }

    /// Maps each of `steps`, as a chunk of its own with the motion out of it.
    pub fn map_steps<T>(
        &self,
        steps: Range<usize>,
        mut map: impl FnMut(usize, &Chunk) -> T,
    ) -> impl Iterator<Item = T> {
        let mut chunk = Chunk::default();
        steps.map(move |k| {
            self.fill(&mut chunk, k..k + 1, k..(k + 1).min(self.steps() - 1));
            map(k, &chunk)
        })
    }

    /// Finds the first term that is not finite, or whose noise is not a covariance.
    pub fn find_fault(&self, steps: Range<usize>) -> Option<Error> {
        let fault_at = |step: usize, chunk: &Chunk| {
            let link = chunk.links.contains(&step).then(|| links::fault(self, chunk, step)).flatten();
            let cost = (!chunk.tally.cost.is_finite()).then_some(Error::NotFinite { item: Item::Cost { step } });
            rows::fault(self.problem(), chunk, step).or(link).or(cost)
        };
        self.map_steps(steps, fault_at).flatten().next()
    }

    #[inline(always)]
    fn state(&self, states: &'a [f64], n: usize, k: usize) -> &'a [f64] {
        &self.states_from(states, n, k)[..n]
    }

    #[inline(always)]
    fn states_from(&self, states: &'a [f64], n: usize, k: usize) -> &'a [f64] {
        &states[(k - self.first) * n..]
    }
}

struct Taylor<'a> {
    model: &'a Linearized<'a>,
    chunk: &'a mut Chunk,
}

impl Job for Taylor<'_> {
    const TUNING: Tuning = Tuning::Full;
    type Output = ();
    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) {
        let Self { model, chunk } = self;
        for k in chunk.rows.clone() {
            rows::begin_step(model, chunk, k);
            rows::expand(ops, model, chunk, k);
        }
        chunk.end_rows();
        for k in chunk.links.clone() {
            links::expand(ops, model, chunk, k);
        }
        links::finish(ops, model, chunk);
    }
}

struct Regression<'a> {
    model: &'a Linearized<'a>,
    chunk: &'a mut Chunk,
    points: &'a UnitPoints,
    covariances: &'a [f64],
}

impl Job for Regression<'_> {
    const TUNING: Tuning = Tuning::Small;
    type Output = ();
    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) {
        let Self { model, chunk, points, covariances } = self;
        let n = ops.n();
        let mut cloud = Cloud::new(ops, points, std::mem::take(&mut chunk.regression));
        for k in chunk.span() {
            let is_expanded = model.regressed_at(k) == Regressed::Nothing;
            if !is_expanded {
                cloud.spread(ops, model.state(model.x, n, k), model.states_from(covariances, n * n, k));
            }
            if chunk.rows.contains(&k) {
                rows::begin_step(model, chunk, k);
                if is_expanded {
                    rows::expand_among_regressed(model, chunk, k);
                } else {
                    rows::regress(ops, model, chunk, &mut cloud, k);
                }
            }
            if chunk.links.contains(&k) {
                links::regress(ops, model, chunk, &mut cloud, k);
            }
        }
        chunk.end_rows();
        chunk.regression = cloud.into_scratch();
        links::finish(ops, model, chunk);
    }
}

/// One chunk's share of the directional derivative δᵀ∇L.
struct Slope<'a> {
    model: &'a Linearized<'a>,
    chunk: &'a Chunk,
    direction: &'a [f64],
}

impl Job for Slope<'_> {
    const TUNING: Tuning = Tuning::Rare;
    type Output = f64;
    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> f64 {
        let Self { model, chunk, direction } = self;
        let (n, mut slope, mut pull) = (ops.n(), 0.0, ops.new_row());
        for k in chunk.rows.clone() {
            let here = &direction[k * n..][..n];
            for index in chunk.rows_at(k) {
                let row = chunk.row(ops.stride(), index);
                slope -= row.weight * row.residual * ops.dot(row.jacobian, here);
            }
            if chunk.links.contains(&k) {
                let link = chunk.link(model.weights, n, k);
                ops.tr_mul_vector(&mut pull, crate::kernel::Sign::Set, link.noise.precision, link.residual);
                for i in 0..n {
                    slope += pull[i] * (direction[(k + 1) * n + i] - ops.dot(ops.row(link.transition, i), here));
                }
            }
        }
        slope
    }
}
