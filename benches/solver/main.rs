//! Criterion benchmarks of the back ends and the methods, on one thread. Throughput counts steps.
//!
//! Choose some by name, as in `cargo bench --bench solver -- turn-iteration`.

mod linear_smooth;
#[expect(dead_code, reason = "some of it serves only the comparison with peers")]
#[path = "../problems/mod.rs"]
mod problems;
mod turn_iteration;
mod turn_methods;

use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode, criterion_group, criterion_main};
use retrodict::Backend;

const BACKENDS: [Backend; 4] = [Backend::Cholesky, Backend::Qr, Backend::Sparse, Backend::Rts];

/// Leaves out the long tracks in a debug build, where `cargo test` only checks that benchmarks run.
fn affordable(lengths: &[usize]) -> impl Iterator<Item = usize> {
    lengths.iter().copied().filter(|&steps| steps <= 500 || !cfg!(debug_assertions))
}

/// A group whose samples are of equal length: the longest solves can afford only one run in each.
fn group<'a>(criterion: &'a mut Criterion, name: &str) -> BenchmarkGroup<'a, WallTime> {
    let mut group = criterion.benchmark_group(name);
    group.sampling_mode(SamplingMode::Flat);
    group
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .nresamples(10_000)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(400));
    targets = turn_iteration::bench, turn_methods::bench, linear_smooth::bench
}
criterion_main!(benches);
