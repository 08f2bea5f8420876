//! Splits one track's work between threads, where it is long enough to gain.

use std::ops::Range;

use rayon::prelude::*;

/// Whether a track of `steps` states of size `n` repays waking a second thread at every pass.
pub(crate) fn worthwhile(steps: usize, n: usize) -> bool {
    steps >= 64 && steps * n * n >= 100_000 && rayon::current_num_threads() > 1
}

pub(crate) fn join<A: Send, B: Send>(
    parallel: bool,
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    if parallel { rayon::join(a, b) } else { (a(), b()) }
}

/// Steps in a piece. It is fixed so that sums over pieces do not depend on the number of threads.
const PIECE: usize = 2048;

/// Maps consecutive pieces of `0..steps`, and returns the results in order.
pub(crate) fn map_pieces<R: Send>(parallel: bool, steps: usize, work: impl Fn(Range<usize>) -> R + Sync) -> Vec<R> {
    let piece = |index: usize| work(index * PIECE..steps.min((index + 1) * PIECE));
    let pieces = 0..steps.div_ceil(PIECE);
    if parallel { pieces.into_par_iter().map(piece).collect() } else { pieces.map(piece).collect() }
}

/// Like [`map_pieces`], and hands each piece its share of `out`, which has `width` numbers a step.
pub(crate) fn fill_pieces<R: Send>(
    parallel: bool,
    out: &mut [f64],
    width: usize,
    work: impl Fn(Range<usize>, &mut [f64]) -> R + Sync,
) -> Vec<R> {
    let piece = |(index, out): (usize, &mut [f64])| work(index * PIECE..index * PIECE + out.len() / width, out);
    if parallel {
        out.par_chunks_mut(PIECE * width).enumerate().map(piece).collect()
    } else {
        out.chunks_mut(PIECE * width).enumerate().map(piece).collect()
    }
}

/// Gives `buffer` `len` numbers of no particular value. Fresh memory is left untouched, so that
/// the threads that fill it also share the cost of mapping it.
pub(crate) fn provide(buffer: &mut Vec<f64>, len: usize) {
    if buffer.capacity() < len {
        *buffer = vec![0.0; len];
    } else {
        buffer.resize(len, 0.0);
    }
}
