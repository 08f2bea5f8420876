//! A whole linear smooth on each back end, over track length, state size and sampling.

use std::cell::LazyCell;

use criterion::{BenchmarkId, Criterion, Throughput};
use retrodict::{Smoother, Workspace};

use crate::problems::linear::{LinearLog, Sampling};
use crate::{BACKENDS, affordable, group};

/// The limit on K n³, which holds one solve to seconds and a few gigabytes.
const MOST_WORK: usize = 1_000_000 * 5 * 5 * 5;

pub fn bench(criterion: &mut Criterion) {
    for (n, sampling) in [2_usize, 5, 9, 15, 50].into_iter().flat_map(|n| Sampling::BOTH.map(|sampling| (n, sampling)))
    {
        let mut group = group(criterion, &format!("linear-smooth-n{n}-{}", sampling.name()));
        for steps in affordable(&[100, 1_000, 10_000, 100_000, 1_000_000]).filter(|k| k * n.pow(3) <= MOST_WORK) {
            // Lazy, so that a benchmark that is filtered out costs nothing.
            let problem = LazyCell::new(|| LinearLog::dense(n, steps, sampling).expect("a valid problem").problem);
            group.throughput(Throughput::Elements(steps as u64));
            for backend in BACKENDS {
                for (covariances, outputs) in [(false, "means"), (true, "covariances")] {
                    let smoother = Smoother::new().backend(backend).covariances(covariances).parallel(false);
                    let mut workspace = Workspace::new();
                    group.bench_function(BenchmarkId::new(format!("{backend}-{outputs}"), steps), |bencher| {
                        let problem = &*problem;
                        bencher.iter(|| {
                            let solution = smoother.smooth_in(problem, &mut workspace).expect("a solution");
                            workspace.recycle(solution);
                        });
                    });
                }
            }
        }
        group.finish();
    }
}
