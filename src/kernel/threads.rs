//! Shares one track's work between threads. How the work is cut never depends on how many there are.

use std::sync::{Mutex, PoisonError};

use super::interrupt;

/// Whether a track of `steps` states of size `n` repays waking other threads at every pass.
pub(crate) fn worthwhile(steps: usize, n: usize) -> bool {
    steps >= 64 && steps * n * n >= 100_000
}

/// How many threads take part in a pass.
pub(crate) fn count(parallel: bool) -> usize {
    if parallel { rayon::current_num_threads() } else { 1 }
}

/// Works through `items` on one thread for each of `workers`, which is that thread's scratch.
pub(crate) fn for_each_with<W: Send, T>(
    workers: &mut [W],
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    work: impl Fn(&mut W, T) + Sync,
) {
    let (count, workers, items) = (workers.len(), Mutex::new(workers.iter_mut()), Mutex::new(items.into_iter()));
    run_on(count, &|| {
        let Some(worker) = take_next(&workers) else { return };
        while let Some(item) = take_next(&items) {
            work(worker, item);
        }
    });
}

/// The same, with the results in the order of the items.
pub(crate) fn map_with<W: Send, T, R: Send>(
    workers: &mut [W],
    items: impl IntoIterator<Item = T, IntoIter: Send + ExactSizeIterator>,
    work: impl Fn(&mut W, T) -> R + Sync,
) -> Vec<R> {
    let items = items.into_iter();
    let mut results = Vec::from_iter((0..items.len()).map(|_| None));
    for_each_with(workers, items.zip(&mut results), |worker, (item, result)| *result = Some(work(worker, item)));
    results.into_iter().flatten().collect()
}

pub(crate) fn for_each<T>(parallel: bool, items: impl IntoIterator<Item = T, IntoIter: Send>, work: impl Fn(T) + Sync) {
    for_each_with(&mut vec![(); count(parallel)], items, |(), item| work(item));
}

fn take_next<I: Iterator>(shared: &Mutex<I>) -> Option<I::Item> {
    shared.lock().unwrap_or_else(PoisonError::into_inner).next()
}

/// The caller works too, so it waits for no thread to wake. Not being generic, this compiles rayon's code once.
fn run_on(threads: usize, work: &(dyn Fn() + Sync)) {
    if threads <= 1 {
        return work();
    }
    interrupt::aside(|limits, poll| {
        rayon::in_place_scope(|scope| {
            (1..threads).for_each(|_| scope.spawn(move |_| limits.apply(&|| (), work)));
            limits.apply(poll, work);
        });
    });
}
