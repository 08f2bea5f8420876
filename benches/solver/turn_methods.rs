//! The six methods on the turn problem: ten iterations at most, as in the paper, with covariances.

use std::cell::LazyCell;

use criterion::{BenchmarkId, Criterion, Throughput};
use retrodict::{Method, Smoother, Start};

use crate::problems::turn::{self, TurnLog};
use crate::{affordable, group};

pub fn bench(criterion: &mut Criterion) {
    let mut group = group(criterion, "turn-methods");
    for steps in affordable(&[500, 10_000]) {
        let problem = LazyCell::new(|| TurnLog::simulate(steps, 1).problem().expect("a valid problem"));
        group.throughput(Throughput::Elements(steps as u64));
        for method in Method::PAPER {
            group.bench_function(BenchmarkId::new(method.name(), steps), |bencher| {
                let (problem, start) = (&*problem, Start::Given(turn::start(steps).expect("a valid start")));
                let smoother = Smoother::new().method(method).start(start).max_iterations(10).parallel(false);
                bencher.iter(|| smoother.smooth(problem).expect("a solution"));
            });
        }
    }
    group.finish();
}
