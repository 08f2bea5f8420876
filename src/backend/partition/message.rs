//! What a stretch says about its two ends, and the short chain that those make.
//!
//! The ends of a stretch are its first step and that of the next stretch. Once the steps between them are eliminated,
//! all its terms come to one quadratic in those two.

use super::front::Front;
use super::groups::Group;
use crate::backend::chain::Chain;
use crate::backend::cholesky::{Eliminated, Elimination};
use crate::kernel::lanes::Lanes;
use crate::kernel::{Job, LogProduct, Ops, Simd, Size, provide};

/// One end's share of the normal equations.
pub(super) struct End<Numbers> {
    /// Its upper triangle.
    pub matrix: Numbers,
    pub right: Numbers,
    /// What the stretch adds to the diagonal of JᵀJ there, before any elimination.
    pub diagonal: Numbers,
}

/// The equations `first.matrix δ₀ − coupling δ′ = first.right` and `last.matrix δ′ − couplingᵀ δ₀ = last.right`.
pub(super) struct Message<Numbers> {
    pub first: End<Numbers>,
    pub last: End<Numbers>,
    pub coupling: Numbers,
}

/// The numbers in a message.
pub(super) const fn message_len(n: usize) -> usize {
    3 * n * n + 4 * n
}

impl<Numbers> Message<Numbers> {
    #[inline(always)]
    fn from_parts(n: usize, mut take: impl FnMut(usize) -> Numbers) -> Self {
        let mut end = || End { matrix: take(n * n), right: take(n), diagonal: take(n) };
        Self { first: end(), last: end(), coupling: take(n * n) }
    }
}

impl<'a> Message<&'a [f64]> {
    #[inline(always)]
    fn read(mut numbers: &'a [f64], n: usize) -> Self {
        Self::from_parts(n, |len| numbers.split_off(..len).expect("a whole message"))
    }
}

/// Writes a group's part of the message of each lane, from a front that has reached the end of its stretches.
/// `diagonal` is that of their first steps.
pub(super) fn write(messages: &mut [f64], n: usize, group: &Group, front: &mut Front, diagonal: &[Lanes]) {
    let (size, parts) = (group.size(), front.parts());
    for (lane, mut numbers) in messages.chunks_exact_mut(message_len(n)).enumerate() {
        let Message { first, last, coupling } =
            Message::from_parts(n, |len| numbers.split_off_mut(..len).expect("a whole message"));
        for (a, &i) in group.components.iter().enumerate() {
            let column = &parts.first[(a + 1) * (size + 1)..];
            (first.right[i], last.right[i]) = (-column[0][lane], parts.carried[a][lane]);
            (first.diagonal[i], last.diagonal[i]) = (diagonal[a][lane], parts.inherited[a][lane]);
            for (b, &j) in group.components.iter().enumerate() {
                coupling[i * n + j] = parts.carried[(a + 1) * size + b][lane];
                if b <= a {
                    (first.matrix[j * n + i], last.matrix[j * n + i]) =
                        (column[b + 1][lane], parts.matrix[a * size + b][lane]);
                }
            }
        }
    }
}

/// Eliminates the stretches' first steps into `chain`, and leaves its targets in `targets`. Gives δᵀHδ and the
/// log-determinant, or the stretch at which it broke down.
pub(super) struct Join<'a> {
    pub messages: &'a [f64],
    pub chain: &'a mut Chain,
    pub targets: &'a mut Vec<f64>,
}

impl Job for Join<'_> {
    type Output = Result<(f64, f64), usize>;

    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output {
        let (n, Self { messages, chain, targets }) = (ops.n(), self);
        let (mut elimination, mut out, mut block, mut row) =
            (Elimination::new(ops), Eliminated::new(ops), ops.new_block(), ops.new_row());
        let (mut decrement, mut determinant) = (0.0, LogProduct::default());
        provide(targets, chain.steps * n);
        provide(&mut chain.diagonal, chain.steps * n);
        chain.diagonal[..n].fill(0.0);
        for stretch in 0..chain.steps {
            let Message { first, last, coupling } = Message::read(&messages[stretch * message_len(n)..], n);
            let equations = &mut elimination.row;
            ops.load(&mut block, first.matrix);
            ops.add_block(&mut equations.matrix, 1.0, &block);
            ops.load_row(&mut row, first.right);
            ops.add_scaled(&mut equations.right, 1.0, &row);
            ops.load(&mut equations.coupling, coupling);
            ops.load(&mut equations.next_matrix, last.matrix);
            ops.load_row(&mut equations.next_right, last.right);
            for i in 0..n {
                chain.diagonal[stretch * n + i] += first.diagonal[i];
                out.diagonal[i] = chain.diagonal[stretch * n + i];
            }
            if let Some(next) = chain.diagonal.get_mut((stretch + 1) * n..(stretch + 2) * n) {
                next.copy_from_slice(last.diagonal);
            }
            if !elimination.factor(ops, &mut out) {
                return Err(stretch);
            }
            out.store(ops, stretch, &mut chain.blocks, &mut chain.couplings, targets);
            decrement += out.decrement(ops);
            determinant.times_all(&out.ldl.pivots[..n]);
        }
        Ok((decrement, determinant.ln()))
    }
}
