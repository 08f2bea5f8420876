//! The backward pass, from the last step to the first.

use super::message::{Elimination, Message};
use super::{Belief, Unstable};
use crate::backend::chain::Chain;
use crate::backend::{Breakdown, Sweep, System};
use crate::kernel::{Job, Ops, Simd, Size, dispatch};
use crate::linearize::{Backwards, Curvatures, Feed, Row, Tally};

/// For every step, what the steps after it say of it.
pub(crate) struct Messages {
    n: usize,
    /// Each equation's row, target and weight.
    equations: Vec<f64>,
    /// Where each step's begin, and those of the step before it end.
    starts: Vec<usize>,
}

impl Messages {
    pub fn of(system: System<'_>) -> Result<Self, Breakdown> {
        let (n, steps) = (system.0.problem().n, system.0.steps());
        let mut messages = Self { n, equations: Vec::new(), starts: vec![0; steps] };
        let out = Output::Messages(&mut messages);
        Feed::default().backwards(system.0, false, |chunks| dispatch(n, Backward { system, chunks, out }))?.ok();
        Ok(messages)
    }

    pub fn after(&self, step: usize) -> impl Iterator<Item = Row<'_>> {
        let end = step.checked_sub(1).map_or(self.equations.len(), |before| self.starts[before]);
        rows_of(&self.equations[self.starts[step]..end], self.n)
    }
}

fn rows_of(equations: &[f64], n: usize) -> impl Iterator<Item = Row<'_>> {
    equations.chunks_exact(n + 2).map(move |row| Row { jacobian: &row[..n], residual: row[n], weight: row[n + 1] })
}

/// Leaves each step's distribution given the one before: in `chain` the columns of a root of its covariance and those
/// of its gain, and in `offsets` the rest of its mean.
pub(super) fn eliminate(
    system: System<'_>,
    (feed, parallel): (&mut Feed, bool),
    chain: &mut Chain,
    offsets: &mut [f64],
) -> Result<Result<Sweep, Unstable>, Breakdown> {
    let (n, out) = (chain.n, Output::Chain(chain, offsets));
    feed.backwards(system.0, parallel, |chunks| dispatch(n, Backward { system, chunks, out }))
}

enum Output<'a> {
    Chain(&'a mut Chain, &'a mut [f64]),
    Messages(&'a mut Messages),
}

struct Backward<'a> {
    system: System<'a>,
    chunks: Backwards<'a>,
    out: Output<'a>,
}

impl Job for Backward<'_> {
    type Output = Result<Result<Sweep, Unstable>, Breakdown>;
    const IS_UNROLLED: bool = true;

    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output {
        let Self { system: (model, damping), mut chunks, mut out } = self;
        let (n, area, mut tally) = (ops.n(), ops.n() * ops.n(), Tally::default());
        let (mut message, mut elimination) = (Message::new(ops), Elimination::new(ops, model.weights.is_singular));
        let (mut scratch, mut root) = (ops.new_row(), ops.new_block());
        elimination.root.is_signed = model.weights.curvatures == Curvatures::Exact;
        while let Some(filled) = chunks.next_chunk() {
            let chunk = &filled.chunk;
            tally += filled.tally;
            for k in chunk.rows.clone().rev() {
                if chunk.links.contains(&k) {
                    if !elimination.cross(ops, &mut message, chunk.link(n, k), &model.x[(k + 1) * n..]) {
                        return Err(Breakdown(k));
                    }
                    if let Output::Chain(chain, offsets) = &mut out {
                        let conditional = &elimination.conditional;
                        root.fill(0.0);
                        for j in 0..elimination.root.rank {
                            let (deviation, column) =
                                (conditional.variances[j].sqrt(), ops.row(&conditional.columns, j));
                            ops.set_scaled(ops.row_mut(&mut root, j), deviation, column);
                        }
                        ops.store(&mut chain.blocks[(k + 1) * area..], &root);
                        ops.store(&mut chain.couplings[k * area..], &conditional.gain);
                        (0..n).for_each(|i| offsets[(k + 1) * n + i] = conditional.offset[i]);
                    }
                }
                if let Output::Messages(messages) = &mut out {
                    messages.starts[k] = messages.equations.len();
                    message.export(ops, &mut messages.equations);
                }
                let state = &model.x[k * n..];
                for row in chunk.rows_of(n, k) {
                    message.add(ops, row, state, &mut scratch);
                }
                if let Some(damping) = damping {
                    for row in damping.rows(n, k) {
                        message.add(ops, row, state, &mut scratch);
                    }
                }
                message.reduce(ops, state, &mut scratch);
            }
        }
        let (Output::Chain(chain, offsets), false) = (out, elimination.has_saturated) else {
            return Ok(Err(Unstable));
        };
        let (mut equations, mut length) = (Vec::new(), elimination.length);
        message.export(ops, &mut equations);
        let first = first_step(&equations, chain, offsets)?;
        message.measure(ops, first.mean(), model.x, &mut length);
        Ok(Ok(length.complete(
            model,
            Sweep {
                tally,
                decrement: 0.0,
                minimum: 0.5 * (message.leftover + first.squares),
                log_determinant: message.volume.ln() + first.volume.ln(),
                redundant: message.redundant + first.redundant,
            },
        )))
    }
}

/// Solves the `equations` that are left at the first step, and stores its mean and root.
#[inline(never)]
fn first_step(equations: &[f64], chain: &mut Chain, offsets: &mut [f64]) -> Result<Belief, Breakdown> {
    let (n, mut belief) = (chain.n, Belief::flat(chain.n));
    belief.observe_all(rows_of(equations, n));
    offsets[..n].copy_from_slice(belief.mean());
    chain.blocks[..n * n].fill(0.0);
    for (stored, (column, variance)) in chain.blocks[..n * n].chunks_exact_mut(n).zip(belief.columns()) {
        stored.iter_mut().zip(column).for_each(|(stored, entry)| *stored = variance.sqrt() * entry);
    }
    if belief.is_proper() { Ok(belief) } else { Err(Breakdown(0)) }
}
