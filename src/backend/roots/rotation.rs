//! Gentleman's plane rotations, which carry each row's weight apart and need no square roots. Unlike reflections, they
//! stay accurate for weights of any size in any order.

use crate::kernel::{Ops, Simd, Size};

/// The rotation that merges a new row, with `entry` in the pivot column, into a kept one.
pub(super) struct Rotation {
    c: f64,
    s: f64,
    entry: f64,
}

impl Rotation {
    /// Updates the weights and the targets of both rows.
    #[inline(always)]
    pub fn new(
        entry: f64,
        (kept_weight, kept_target): (&mut f64, &mut f64),
        (weight, target): (&mut f64, &mut f64),
    ) -> Self {
        let pull = *weight * entry;
        let total = *kept_weight + pull * entry;
        // Where neither row says anything of this column, both stay as they are.
        let inverse = 1.0 / total;
        let (c, s, entry) =
            if total.abs() < 1e-290 { (1.0, 0.0, 0.0) } else { (*kept_weight * inverse, pull * inverse, entry) };
        (*kept_weight, *weight) = (total, c * *weight);
        (*kept_target, *target) = (c * *kept_target + s * *target, *target - entry * *kept_target);
        Self { c, s, entry }
    }

    #[inline(always)]
    pub fn apply<S: Simd, Z: Size>(&self, ops: Ops<S, Z>, kept: &mut [f64], new: &mut [f64]) {
        ops.rotate(kept, new, self.c, self.s, self.entry);
    }
}
