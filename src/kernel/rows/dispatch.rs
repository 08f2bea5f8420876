//! Chooses a state size and an instruction set once, outside the time loop.

use pulp::{Simd, WithSimd};

use super::ops::Ops;
use super::size::{Dynamic, Size};
#[cfg(not(debug_assertions))]
use super::size::{Fixed, Padded};
use crate::kernel::Instructions;

/// Work written once for every size and instruction set.
///
/// `run`, and all that it calls with `ops`, must be `#[inline(always)]`: only inlined code is
/// compiled for the chosen instructions.
pub(crate) trait Job: Sized {
    type Output;
    /// Whether it repays a copy for each of the smallest sizes.
    #[cfg_attr(debug_assertions, allow(dead_code, reason = "only release builds specialise by size"))]
    const IS_UNROLLED: bool = false;
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output;

    /// Being a method puts the specialised code in the job's own codegen unit, so that jobs compile
    /// in parallel, and again only when they change.
    #[inline(never)]
    fn specialized(self, n: usize) -> Self::Output {
        match Instructions::best() {
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512(simd) => by_size(*simd, n, self),
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2(simd) => by_size(simd, n, self),
            #[cfg(target_arch = "aarch64")]
            Instructions::Portable => match pulp::aarch64::Neon::try_new() {
                Some(simd) => by_size(simd, n, self),
                None => pulp::Scalar.vectorize(WithSize(self, Dynamic(n))),
            },
            _ => pulp::Scalar.vectorize(WithSize(self, Dynamic(n))),
        }
    }
}

/// Runs `job` for state size `n` on the best instructions that this processor has.
pub(crate) fn dispatch<J: Job>(n: usize, job: J) -> J::Output {
    job.specialized(n)
}

struct WithSize<J, Z>(J, Z);

impl<J: Job, Z: Size> WithSimd for WithSize<J, Z> {
    type Output = J::Output;
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> J::Output {
        self.0.run(Ops::new(simd, self.1))
    }
}

#[inline(always)]
fn by_size<S: Simd, J: Job>(simd: S, n: usize, job: J) -> J::Output {
    #[cfg(not(debug_assertions))]
    if const { J::IS_UNROLLED } {
        match n {
            2 => return simd.vectorize(WithSize(job, Fixed::<2, 4>)),
            3 => return simd.vectorize(WithSize(job, Fixed::<3, 4>)),
            4 => return simd.vectorize(WithSize(job, Fixed::<4, 4>)),
            5 => return simd.vectorize(WithSize(job, Fixed::<5, 8>)),
            6 => return simd.vectorize(WithSize(job, Fixed::<6, 8>)),
            _ => {}
        }
    }
    match n {
        // Each is another copy of every job, for which a build with debug assertions should not wait.
        #[cfg(not(debug_assertions))]
        ..=4 => simd.vectorize(WithSize(job, Padded::<4>(n))),
        #[cfg(not(debug_assertions))]
        5..=8 => simd.vectorize(WithSize(job, Padded::<8>(n))),
        #[cfg(not(debug_assertions))]
        9..=16 => simd.vectorize(WithSize(job, Padded::<16>(n))),
        _ => simd.vectorize(WithSize(job, Dynamic(n))),
    }
}
