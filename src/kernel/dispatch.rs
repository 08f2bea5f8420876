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

    use super::{Instructions, LIMIT};
    use crate::prelude::*;

    #[test]
    fn every_instruction_set_gives_the_same_solution() {
        for n in [2, 3, 5, 6, 7, 9, 17, 35] {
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
                    approx::assert_abs_diff_eq!(&portable.means[..], &other.means[..], epsilon = 1e-11);
                    approx::assert_abs_diff_eq!(&portable.covariances[..], &other.covariances[..], epsilon = 1e-11);
                }
            }
        }
    }
}
