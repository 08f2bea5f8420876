//! Turns the models into an affine model about a trajectory, eight steps at a time.
//!
//! Taylor expansion and statistical linear regression yield the same thing, a [`Frame`], so no
//! back end tells them apart. Nothing is kept for the whole track: a back end consumes each frame
//! while it is still in cache, either in its lanes or step by step, as a [`Chunk`].

mod bundle;
mod chunk;
mod cloud;
mod comparison;
mod densities;
mod error_log;
mod families;
mod fault;
mod feed;
mod frame;
mod gradient;
mod heavy_tails;
mod inputs;
mod links;
mod measurements;
mod noise;
mod regressed;
mod regression;
mod rotations;
mod rounds;
mod rows;
mod sigma_points;
mod sites;
mod stacked;
mod tally;
mod weighing;
mod weights;

use std::ops::Range;

pub(crate) use bundle::Bundle;
pub(crate) use chunk::{Chunk, Link, Noise, Row, RowSpan};
pub(crate) use comparison::{Change, Comparison, Wanted};
pub(crate) use densities::LEAST_CURVATURE;
pub(crate) use error_log::ErrorLog;
pub(crate) use feed::{Backwards, Feed};
pub(crate) use frame::Frame;
pub(crate) use gradient::Evaluator;
pub(crate) use inputs::Purpose;
use links::Links;
pub(crate) use measurements::Measurement;
pub(crate) use regressed::Regressed;
pub(crate) use rows::LaneRow;
use rows::Rows;
pub(crate) use sigma_points::UnitPoints;
pub use sigma_points::{MatrixRoot, SigmaPoints};
pub(crate) use sites::{Cost, Site, Slopes, form};
pub use stacked::{LeastSquares, Objective};
use tally::Tallies;
pub(crate) use tally::{ROUNDING, Tally};
pub(crate) use weights::{Curvatures, Weights};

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
    /// Whether Γ is kept from coupling the measurements of a step, so that each has rows of its own.
    pub keeps_sensors_apart: bool,
    /// The seed with which [`fill`](Self::fill) gives every term a draw of its own noise.
    pub perturbation: Option<u64>,
    /// The Gaussian terms that stand in for the problem's losses on the motion and its limits, if any are given.
    pub sites: &'a [Site],
    /// Whether every residual is taken as zero, but those of the sites of steps.
    pub is_centred: bool,
}

/// What decides which entries of a frame can be other than zero, and what its shared noise is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Layout {
    weights: u64,
    regresses_motion: bool,
}

impl<'a> Linearized<'a> {
    pub fn taylor(weights: &'a Weights<'a>, x: &'a [f64]) -> Self {
        Self {
            weights,
            x,
            first: 0,
            spread: None,
            regressed: None,
            anchor: None,
            pins: &[],
            keeps_sensors_apart: false,
            perturbation: None,
            sites: &[],
            is_centred: false,
        }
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
    pub fn layout(&self) -> Layout {
        // Regression of an affine function is that function.
        let regresses_motion = self.spread.is_some() && !self.problem().sparsity.is_motion_linear;
        Layout { weights: self.weights.identity, regresses_motion }
    }

    /// Whether the transition can carry component `from` into component `to`.
    pub fn can_drive(&self, from: usize, to: usize) -> bool {
        self.layout().regresses_motion || self.problem().sparsity.transition.contains(to, from)
    }

    /// Whether the noise of two components in a link can be correlated.
    pub fn can_correlate(&self, a: usize, b: usize) -> bool {
        self.has_dense_noise() || self.problem().process_noise.groups.are_joined(a, b)
    }

    fn has_dense_noise(&self) -> bool {
        self.layout().regresses_motion || !self.problem().space.rotations().is_empty()
    }

    /// For a filter: the same models, about beliefs with these moments.
    pub fn about_beliefs<'b>(&self, means: &'b [f64], covariances: &'b [f64]) -> Linearized<'b>
    where
        'a: 'b,
    {
        Linearized { x: means, spread: self.spread.map(|(points, _)| (points, covariances)), ..*self }
    }

    /// Fills `chunk` with the steps of `span`, and the motion out of each.
    pub fn fill(&self, chunk: &mut Chunk, span: Range<usize>) {
        chunk.fill(self, span.clone(), span.start..span.end.min(self.steps() - 1));
        if let Some(seed) = self.perturbation {
            chunk.perturb(seed);
        }
    }

    /// Visits `steps` in chunks.
    pub fn for_chunks(&self, steps: Range<usize>, mut visit: impl FnMut(&Chunk)) {
        let mut chunk = Chunk::default();
        for span in Chunk::spans(steps) {
            self.fill(&mut chunk, span);
            visit(&chunk);
        }
    }

    /// Maps each of `steps`, with a chunk that holds it.
    pub fn map_steps<T>(
        &self,
        steps: Range<usize>,
        mut map: impl FnMut(usize, &Chunk) -> T,
    ) -> impl Iterator<Item = T> {
        let (mut chunk, mut spans) = (Chunk::default(), Chunk::spans(steps.clone()));
        steps.map(move |k| {
            if !chunk.rows.contains(&k) {
                self.fill(&mut chunk, spans.next().unwrap_or(k..k + 1));
            }
            map(k, &chunk)
        })
    }
}
