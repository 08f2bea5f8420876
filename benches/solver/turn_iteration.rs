//! One IEKS iteration on the turn problem, on each back end.

use std::cell::LazyCell;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, Throughput};

use crate::problems::iterations;
use crate::problems::turn::{self, TurnLog};
use crate::{BACKENDS, affordable, group};

pub fn bench(criterion: &mut Criterion) {
    let mut group = group(criterion, "turn-iteration");
    for steps in affordable(&[500, 10_000, 100_000]) {
        let problem = LazyCell::new(|| TurnLog::simulate(steps, 1).problem().expect("a valid problem"));
        group.throughput(Throughput::Elements(steps as u64));
        for backend in BACKENDS {
            group.bench_function(BenchmarkId::new(backend.name(), steps), |bencher| {
                let (problem, start) = (&*problem, turn::start(steps).expect("a valid start"));
                bencher.iter_custom(|count| {
                    let smoother = iterations::fixed(backend, start.clone(), iterations::WARM_UP + count as usize);
                    let solution = smoother.smooth(problem).expect("a solution");
                    let seconds = iterations::seconds(&solution);
                    assert_eq!(seconds.len() as u64, count, "the solve stopped early");
                    Duration::from_secs_f64(seconds.sum())
                });
            });
        }
    }
    group.finish();
}
