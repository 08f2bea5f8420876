//! Chooses a state size and an instruction set once, outside the time loop.

use pulp::{Simd, WithSimd};

use super::ops::Ops;
use super::size::{Dynamic, Size};
#[cfg(not(debug_assertions))]
use super::size::{Fixed, Padded};

/// How many copies of a job are worth their time to compile.
#[derive(Clone, Copy)]
pub(crate) enum Tuning {
    /// One for each size up to six and for each stride up to sixteen, also with the widest registers.
    Full,
    /// The same, but for the strides.
    Small,
    /// One for each stride, and for the sizes four and five, in narrow registers.
    Common,
    /// One for each stride up to eight, in narrow registers.
    Rare,
}

/// Work written once for every size and instruction set.
///
/// `run`, and all that it calls with `ops`, must be `#[inline(always)]`: only inlined code is
/// compiled for the chosen instructions.
pub(crate) trait Job: Sized {
    const TUNING: Tuning;
    type Output;
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output;

    /// Being a method puts the specialised code in the job's own codegen unit, so that jobs compile
    /// in parallel, and again only when they change.
    #[inline(never)]
    fn specialized(self, n: usize) -> Self::Output {
        specialize(n, self)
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

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn specialize<J: Job>(n: usize, job: J) -> J::Output {
    use pulp::x86::{V3, V4};
    // Rows of four numbers or fewer do not fill a 512-bit register.
    if const { matches!(J::TUNING, Tuning::Full | Tuning::Small) }
        && n > 4
        && allowed(Instructions::Widest)
        && let Some(simd) = V4::try_new()
    {
        return large(simd, n, job);
    }
    match V3::try_new().filter(|_| allowed(Instructions::Narrow)) {
        Some(simd) => with_instructions(simd, n, job),
        None => dispatch_portable(n, job),
    }
}

#[cfg(not(target_arch = "x86_64"))]
use native as specialize;

/// The dispatch of other processors, which tests run on x86 too.
#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
fn native<J: Job>(n: usize, job: J) -> J::Output {
    struct Native<J>(usize, J);
    impl<J: Job> WithSimd for Native<J> {
        type Output = J::Output;
        fn with_simd<S: Simd>(self, simd: S) -> J::Output {
            match S::F64_LANES <= 4 && allowed(Instructions::Narrow) {
                true => with_instructions(simd, self.0, self.1),
                false => dispatch_portable(self.0, self.1),
            }
        }
    }
    pulp::Arch::new().dispatch(Native(n, job))
}

#[inline(always)]
fn with_instructions<S: Simd, J: Job>(simd: S, n: usize, job: J) -> J::Output {
    if cfg!(debug_assertions) || n > 4 { large(simd, n, job) } else { small(simd, n, job) }
}

/// Runs `job` unspecialised, for cases too rare to compile for every size.
#[inline(always)]
pub(crate) fn dispatch_portable<J: Job>(n: usize, job: J) -> J::Output {
    pulp::Scalar.vectorize(WithSize(job, Dynamic(n)))
}

#[cfg(debug_assertions)]
use {any_size as large, any_size as small};

/// Each fixed size is another copy of every job, which would make a debug build several times slower to compile.
#[cfg(debug_assertions)]
#[inline(always)]
fn any_size<S: Simd, J: Job>(simd: S, n: usize, job: J) -> J::Output {
    simd.vectorize(WithSize(job, Dynamic(n)))
}

// Only a condition that is a constant keeps the copies behind it from being compiled.
#[cfg(not(debug_assertions))]
#[inline(always)]
fn small<S: Simd, J: Job>(simd: S, n: usize, job: J) -> J::Output {
    if const { matches!(J::TUNING, Tuning::Full | Tuning::Small) } {
        match n {
            1 => simd.vectorize(WithSize(job, Fixed::<1, 4>)),
            2 => simd.vectorize(WithSize(job, Fixed::<2, 4>)),
            3 => simd.vectorize(WithSize(job, Fixed::<3, 4>)),
            _ => simd.vectorize(WithSize(job, Fixed::<4, 4>)),
        }
    } else if const { matches!(J::TUNING, Tuning::Common) } && n == 4 {
        simd.vectorize(WithSize(job, Fixed::<4, 4>))
    } else {
        simd.vectorize(WithSize(job, Padded::<4>(n)))
    }
}

#[cfg(not(debug_assertions))]
#[inline(always)]
fn large<S: Simd, J: Job>(simd: S, n: usize, job: J) -> J::Output {
    if const { !matches!(J::TUNING, Tuning::Rare) } && n == 5 {
        simd.vectorize(WithSize(job, Fixed::<5, 8>))
    } else if const { matches!(J::TUNING, Tuning::Full | Tuning::Small) } && n == 6 {
        simd.vectorize(WithSize(job, Fixed::<6, 8>))
    } else if const { !matches!(J::TUNING, Tuning::Small) } && n <= 8 {
        simd.vectorize(WithSize(job, Padded::<8>(n)))
    } else if const { matches!(J::TUNING, Tuning::Full | Tuning::Common) } && n <= 16 {
        simd.vectorize(WithSize(job, Padded::<16>(n)))
    } else {
        simd.vectorize(WithSize(job, Dynamic(n)))
    }
}

/// Tests cap the instruction set, to reach the paths that this processor would not take.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Instructions {
    #[cfg(test)]
    Portable,
    Narrow,
    Widest,
}

#[cfg(test)]
thread_local!(static LIMIT: std::cell::Cell<Instructions> = const { std::cell::Cell::new(Instructions::Widest) });

#[cfg(test)]
fn allowed(instructions: Instructions) -> bool {
    instructions <= LIMIT.get()
}

#[cfg(not(test))]
fn allowed(_: Instructions) -> bool {
    true
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::{Instructions, Job, LIMIT, Ops, Simd, Size, Tuning, native, with_instructions};
    use crate::kernel::{Ldl, Shape, Sign};
    use crate::prelude::*;

    /// Inverts a matrix through its factor, which takes every kind of kernel.
    struct Invert<'a>(&'a [f64]);

    impl Job for Invert<'_> {
        const TUNING: Tuning = Tuning::Full;
        type Output = Vec<f64>;
        #[inline(always)]
        fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Vec<f64> {
            let (mut ldl, [mut block, mut root, mut inverse], mut out) =
                (Ldl::new(ops), [(); 3].map(|()| ops.new_block()), self.0.to_vec());
            ops.load(&mut block, self.0);
            ldl.factor(ops, &mut block, None);
            ldl.invert_unit(ops, &mut root);
            ops.scale_rows(&mut block, &ldl.inverse_pivots, &root);
            ops.tr_mul_shaped(&mut inverse, Sign::Set, &root, &block, ops.n(), Shape::LowerBoth);
            ops.store(&mut out, &inverse);
            out
        }
    }

    #[test]
    fn the_dispatch_of_other_processors_works_also_with_two_lanes() {
        for n in 1..20 {
            let matrix = DMatrix::from_fn(n, n, |i, j| 0.6_f64.powi(i.abs_diff(j) as i32) / (1 + i + j) as f64);
            let (job, expected) = (|| Invert(matrix.as_slice()), matrix.clone().try_inverse().unwrap());
            for found in [native(n, job()), with_instructions(pulp::Scalar128b, n, job())] {
                approx::assert_abs_diff_eq!(&found[..], expected.as_slice(), epsilon = 1e-9);
            }
        }
    }

    #[test]
    fn every_instruction_set_gives_the_same_solution() {
        for n in [2, 3, 4, 5, 6, 7, 8, 9, 16, 17, 35] {
            let transition = DMatrix::from_fn(n, n, |i, j| ((3 * i + 7 * j * j + 1) as f64).sin() / n as f64);
            let readings = (0..40).map(f64::from).map(|time| (time, [3.0 + time.sin(), time.cos()]));
            let radar = Sensor::new(RangeBearing::from_station([-3.0, 0.0]), Covariance::std([0.3, 0.2]))
                .measurements(readings);
            let builder = Problem::builder(LinearMotion::new(&transition, Covariance::std(vec![0.3; n])));
            let problem = builder.prior(vec![0.0; n], Covariance::std(vec![0.3; n])).sensor(radar).build().unwrap();
            for backend in [Backend::Cholesky, Backend::Sparse, Backend::Qr, Backend::Rts] {
                let smoother = Smoother::new().method(Method::LmIpls).backend(backend).start(Start::FirstPass);
                let [portable, narrow, widest] = [Instructions::Portable, Instructions::Narrow, Instructions::Widest]
                    .map(|limit| {
                        LIMIT.set(limit);
                        smoother.clone().parallel(false).max_iterations(2).smooth(&problem).unwrap().into_trajectory()
                    });
                for other in [narrow, widest] {
                    approx::assert_abs_diff_eq!(portable.means.flat(), other.means.flat(), epsilon = 1e-11);
                    let [ours, theirs] = [&portable, &other].map(|found| found.covariances.as_ref().unwrap().flat());
                    approx::assert_abs_diff_eq!(ours, theirs, epsilon = 1e-11);
                }
            }
        }
    }
}
