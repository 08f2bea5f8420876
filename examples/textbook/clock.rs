//! Timing that other programs on the machine do not disturb.

use std::time::Instant;

/// The result of `work`, and its seconds: this thread's processor time on Linux, and wall time elsewhere.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let (before, wall) = (thread_seconds(), Instant::now());
    let result = work();
    let elapsed = wall.elapsed().as_secs_f64();
    (result, before.zip(thread_seconds()).map_or(elapsed, |(before, after)| (after - before).min(elapsed)))
}

fn thread_seconds() -> Option<f64> {
    // The count is otherwise only as recent as the scheduler's last tick.
    std::thread::yield_now();
    let counts = std::fs::read_to_string("/proc/thread-self/schedstat").ok()?;
    let nanoseconds: f64 = counts.split_whitespace().next()?.parse().ok()?;
    (nanoseconds > 0.0).then_some(1e-9 * nanoseconds)
}
