//! The instruction set that kernels run on.

#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V4};

/// Holding one proves that the processor has it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Instructions {
    #[cfg(target_arch = "x86_64")]
    Avx512(V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(V3),
    /// Arrays of numbers, for the compiler to vectorise. Tests run it on x86 too.
    #[cfg(any(test, not(target_arch = "x86_64")))]
    Portable,
    /// One number at a time.
    Scalar,
}

impl Instructions {
    /// The best that this processor has.
    #[inline]
    pub fn best() -> Self {
        #[cfg(test)]
        if let Some(forced) = FORCED.get() {
            return forced;
        }
        #[cfg(target_arch = "x86_64")]
        return V4::try_new().map(Self::Avx512).or_else(|| V3::try_new().map(Self::Avx2)).unwrap_or(Self::Scalar);
        #[cfg(not(target_arch = "x86_64"))]
        Self::Portable
    }

    /// Runs `test` on each set that this processor has. The choice holds on this thread only.
    #[cfg(test)]
    pub fn each<T>(mut test: impl FnMut() -> T) -> Vec<T> {
        let mut sets = vec![Self::Scalar, Self::Portable];
        #[cfg(target_arch = "x86_64")]
        sets.extend(V3::try_new().map(Self::Avx2).into_iter().chain(V4::try_new().map(Self::Avx512)));
        let results = Vec::from_iter(sets.into_iter().map(|set| (FORCED.set(Some(set)), test()).1));
        FORCED.set(None);
        results
    }
}

#[cfg(test)]
thread_local!(static FORCED: std::cell::Cell<Option<Instructions>> = const { std::cell::Cell::new(None) });

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;
    use nalgebra::DMatrix;

    use super::Instructions;
    use crate::prelude::*;

    fn problems() -> Vec<Problem> {
        let fixes = |size: usize| {
            let value =
                move |k: usize, i: usize| (!(k + i).is_multiple_of(7)).then(|| (0.3 * k as f64 + i as f64).sin());
            (0..75).map(move |k| (0.3 * k as f64 + 0.1 * (k as f64).sin(), (0..size).map(move |i| value(k, i))))
        };
        let dense = |n: usize| {
            let matrix = |rows: usize| DMatrix::from_fn(rows, n, |i, j| ((1 + i * n + j * j) as f64).sin() / n as f64);
            let noise =
                Covariance::matrix(&(matrix(n) * matrix(n).transpose() + DMatrix::identity(n, n)).symmetric_part());
            let sensor = Sensor::new(LinearSensor::new(&matrix(3)), Covariance::std([0.1; 3])).measurements(fixes(3));
            Problem::builder(LinearMotion::new(&matrix(n), noise))
                .sensor(sensor)
                .prior(vec![0.0; n], Covariance::std(vec![1.0; n]))
        };
        let radar =
            Sensor::new(RangeBearing::from_station([9.0, 1.0]), Covariance::std([9.0, 3.0])).loss(Loss::Cauchy(2.0));
        let turn = Problem::builder(CoordinatedTurn::new(1.0, 0.1))
            .prior([0.0, 1.0, 1.0, 0.0, 0.5], Covariance::std([0.5; 5]))
            .sensor(Sensor::new(Position::new(2), Covariance::std([0.2; 2])).measurements(fixes(2)))
            .sensor(radar.measurements(fixes(2).step_by(3)));
        (1..=10).chain([13, 16, 19]).map(dense).chain([turn]).map(|builder| builder.build().unwrap()).collect()
    }

    #[test]
    fn every_instruction_set_gives_the_same_results() {
        for problem in problems() {
            for (method, backend) in [Method::Ieks, Method::Ipls]
                .into_iter()
                .flat_map(|method| [Backend::Cholesky, Backend::Qr, Backend::Rts].map(|backend| (method, backend)))
            {
                let smoother = Smoother::new()
                    .method(method)
                    .backend(backend)
                    .start(Start::FirstPass)
                    .max_iterations(2)
                    .parallel(false);
                let results = Instructions::each(|| {
                    let solution = smoother.smooth(&problem).unwrap();
                    let mut numbers = vec![solution.cost(), solution.log_likelihood()];
                    numbers.extend(solution.trajectory().means().flatten());
                    (0..problem.steps()).for_each(|k| numbers.extend(solution.covariance(k).unwrap().iter()));
                    numbers
                });
                results[1..].iter().for_each(|other| assert_abs_diff_eq!(other[..], results[0][..], epsilon = 1e-9));
            }
        }
    }
}
