//! Chooses a state size and an instruction set once, outside the time loop.

use pulp::{Simd, WithSimd};

use super::ops::Ops;
use super::size::{Dynamic, Fixed, Size};

/// Work written once for every size and instruction set.
///
/// `run`, and all that it calls with `ops`, must be `#[inline(always)]`: only inlined code is
/// compiled for the chosen instructions.
pub(crate) trait Job {
    type Output;
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output;
}

struct Sized<J, Z>(J, Z);

impl<J: Job, Z: Size> WithSimd for Sized<J, Z> {
    type Output = J::Output;
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> J::Output {
        self.0.run(Ops::new(simd, self.1))
    }
}

/// Runs `job` for state size `n` on the best instructions that this processor has.
#[cfg(target_arch = "x86_64")]
pub(crate) fn dispatch<J: Job>(n: usize, job: J) -> J::Output {
    use pulp::x86::{V3, V4};
    // Rows of four numbers or fewer do not fill a 512-bit register.
    if n > 4
        && allowed(Instructions::Widest)
        && let Some(simd) = V4::try_new()
    {
        return large(simd, n, job);
    }
    match V3::try_new().filter(|_| allowed(Instructions::Narrow)) {
        Some(simd) if n > 4 => large(simd, n, job),
        Some(simd) => small(simd, n, job),
        None => dispatch_portable(n, job),
    }
}

/// Runs `job` for state size `n` on the best instructions that this processor has.
#[cfg(not(target_arch = "x86_64"))]
pub(crate) fn dispatch<J: Job>(n: usize, job: J) -> J::Output {
    struct Native<J>(usize, J);
    impl<J: Job> WithSimd for Native<J> {
        type Output = J::Output;
        fn with_simd<S: Simd>(self, simd: S) -> J::Output {
            match self.0 {
                n if S::F64_LANES > 4 || !allowed(Instructions::Widest) || !allowed(Instructions::Narrow) => {
                    dispatch_portable(n, self.1)
                }
                n @ ..=4 => small(simd, n, self.1),
                n => large(simd, n, self.1),
            }
        }
    }
    pulp::Arch::new().dispatch(Native(n, job))
}

/// Runs `job` unspecialised, for cases too rare to compile for every size.
pub(crate) fn dispatch_portable<J: Job>(n: usize, job: J) -> J::Output {
    pulp::Scalar.vectorize(Sized(job, Dynamic(n)))
}

fn small<S: Simd, J: Job>(simd: S, n: usize, job: J) -> J::Output {
    match n {
        1 => simd.vectorize(Sized(job, Fixed::<1, 4>)),
        2 => simd.vectorize(Sized(job, Fixed::<2, 4>)),
        3 => simd.vectorize(Sized(job, Fixed::<3, 4>)),
        _ => simd.vectorize(Sized(job, Fixed::<4, 4>)),
    }
}

fn large<S: Simd, J: Job>(simd: S, n: usize, job: J) -> J::Output {
    match n {
        5 => simd.vectorize(Sized(job, Fixed::<5, 8>)),
        6 => simd.vectorize(Sized(job, Fixed::<6, 8>)),
        _ => simd.vectorize(Sized(job, Dynamic(n))),
    }
}

/// Tests cap the instruction set, to reach the paths that this processor would not take.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Instructions {
    #[cfg(test)]
    Portable,
    Narrow,
    Widest,
}

#[cfg(test)]
thread_local!(static LIMIT: std::cell::Cell<Instructions> = const { std::cell::Cell::new(Instructions::Widest) });

#[cfg(test)]
pub(crate) fn limit_instructions(limit: Instructions) {
    LIMIT.set(limit);
}

#[cfg(test)]
fn allowed(instructions: Instructions) -> bool {
    instructions <= LIMIT.get()
}

#[cfg(not(test))]
fn allowed(_: Instructions) -> bool {
    true
}
