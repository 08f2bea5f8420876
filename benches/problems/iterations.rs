//! What counts as the time of an iteration.

use retrodict::{Backend, Method, Smoother, Solution, Start, Trajectory};

/// Iterations that are not timed, because they include set-up and the first touch of memory.
pub const WARM_UP: usize = 2;

/// Takes exactly `count` IEKS steps from `start`, on one thread.
pub fn fixed(backend: Backend, start: Trajectory, count: usize) -> Smoother {
    Smoother::new()
        .method(Method::Ieks)
        .backend(backend)
        .start(Start::Given(start))
        .tolerance(0.0)
        .max_iterations(count)
        .covariances(false)
        .parallel(false)
}

/// The seconds of each iteration after the warm-up.
pub fn seconds(solution: &Solution) -> impl ExactSizeIterator<Item = f64> {
    solution.history().iter().skip(WARM_UP).map(|iteration| iteration.seconds)
}
