//! Finds the stretches whose residuals are too large, as those of a wrong minimum nearly always are.

use std::ops::Range;

use crate::linearize::{Linearized, Weights};
use crate::problem::{Loss, Means, Problem, is_excessive};
use crate::start::thresholds::{FALSE_ALARMS, LARGEST_SQUARE, MARGIN, POOLED, RARITY};

/// What the searches so far have shown of a log's residuals.
#[derive(Clone, Copy)]
pub(super) struct Experience {
    /// How many times the stated variances they are.
    pub level: f64,
    /// The searches in vain since the last success, and the largest excess among them.
    false_alarms: usize,
    worst: f64,
}

impl Experience {
    pub const NONE: Self = Self { level: 1.0, false_alarms: 0, worst: 0.0 };

    /// Whether a misfit of this `excess` is no worse than those that proved to be the log's own.
    pub fn is_routine(&self, excess: f64) -> bool {
        self.false_alarms >= FALSE_ALARMS && excess <= self.worst
    }

    pub fn note(&mut self, excess: f64, was_mended: bool) {
        (self.false_alarms, self.worst) =
            if was_mended { (0, 0.0) } else { (self.false_alarms + 1, self.worst.max(excess)) };
    }
}

/// A few consecutive steps.
#[derive(Clone)]
struct Piece {
    steps: Range<usize>,
    /// Of the measurements' and the motion's residuals together.
    squares: f64,
    /// What `squares` should be: the number of measured components.
    freedom: f64,
}

impl Piece {
    fn from(problem: &Problem, first: usize) -> Self {
        Self { steps: first..problem.ahead(first, POOLED), squares: 0.0, freedom: 0.0 }
    }
}

/// How well a trajectory fits, piece by piece.
#[derive(Clone)]
pub(super) struct Residuals(Vec<Piece>);

impl Residuals {
    pub fn new(weights: &Weights<'_>, means: &Means) -> Self {
        let (problem, model) = (weights.problem, Linearized::taylor(weights, means.flat()));
        let (mut pieces, mut piece) = (Vec::new(), Piece::from(problem, 0));
        model.for_chunks(0..problem.steps(), |chunk| {
            let mut squares = chunk.squares.iter();
            for k in chunk.rows.clone() {
                piece.squares += 2.0 * chunk.cost_at(k);
                for (&slot, &square) in problem.slots(k..k + 1).iter().zip(&mut squares) {
                    let (sensor, components) =
                        (&problem.sensors[slot.sensor as usize], problem.components(slot) as f64);
                    piece.freedom += components;
                    if !sensor.is_convex() || sensor.loss != Loss::Squared {
                        let counted =
                            if sensor.density.is_some() { 0.0 } else { sensor.loss.cost_and_weight(square).0 };
                        piece.squares += square.min(LARGEST_SQUARE * components) - 2.0 * counted;
                    } else if sensor.density.is_some() {
                        piece.squares += square;
                    }
                }
                if k + 1 == piece.steps.end {
                    pieces.push(std::mem::replace(&mut piece, Piece::from(problem, k + 1)));
                }
            }
        });
        Self(pieces)
    }

    /// The typical ratio of the squares within `steps` to what the stated noise explains.
    pub fn level(&self, steps: &Range<usize>) -> f64 {
        let within: Vec<&Piece> = self.0.iter().filter(|piece| steps.contains(&piece.steps.start)).collect();
        let ratio = |pieces: &[&Piece]| {
            pieces.iter().map(|piece| piece.squares).sum::<f64>()
                / pieces.iter().map(|piece| piece.freedom).sum::<f64>()
        };
        let mut ratios: Vec<f64> = within.chunks(MARGIN).map(ratio).collect();
        ratios.sort_by(f64::total_cmp);
        ratios.get(ratios.len() / 2).copied().unwrap_or(1.0)
    }

    /// By how much the squares within `steps` exceed what `level` times the stated noise explains, where they do.
    pub fn excess(&self, steps: &Range<usize>, level: f64) -> f64 {
        let within = self.0.iter().filter(|piece| steps.contains(&piece.steps.start));
        within.map(|piece| (piece.squares / level - piece.freedom).max(0.0)).sum()
    }

    /// The stretches that fail a χ² test, in order and apart, if all variances are `level` times those stated.
    ///
    /// Short runs of pieces are tested first, and leave the longer ones, so that one large misfit does not
    /// condemn all that is about it.
    pub fn misfits(&self, level: f64) -> Vec<Range<usize>> {
        let (pieces, mut failed) = (&self.0, vec![false; self.0.len()]);
        let mut length = 1;
        while length < 2 * pieces.len() {
            // The more runs there are, the larger the worst is by chance.
            let z = (2.0 * (RARITY * pieces.len().div_ceil(length) as f64).ln()).sqrt();
            let runs = (0..pieces.len()).step_by(length.div_ceil(2)).map(|at| at..pieces.len().min(at + length));
            let fails = |run: &Range<usize>| {
                let open = run.clone().filter(|&at| !failed[at]).map(|at| &pieces[at]);
                let (squares, freedom) =
                    open.fold((0.0, 0.0), |sums, piece| (sums.0 + piece.squares, sums.1 + piece.freedom));
                squares.is_nan() || is_excessive(squares / level, freedom, z)
            };
            runs.filter(fails).collect::<Vec<_>>().into_iter().for_each(|run| failed[run].fill(true));
            length *= 2;
        }
        let mut stretches =
            Vec::from_iter(pieces.iter().zip(failed).filter(|own| own.1).map(|own| own.0.steps.clone()));
        stretches.dedup_by(|next, last| (last.end == next.start).then(|| last.end = next.end).is_some());
        stretches
    }
}
