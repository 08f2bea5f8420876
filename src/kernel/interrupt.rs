//! Lets long work be stopped from outside, and bounds the integrator's effort.
//!
//! Both must reach code that users' own models may wrap, so they travel with the thread and not as arguments.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use scoped_tls_hkt::scoped_thread_local;

/// How often work asks whether to stop.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// What holds for a piece of work on all its threads.
#[derive(Clone, Copy)]
pub(crate) struct Limits<'a> {
    is_stopped: &'a AtomicBool,
    /// The most that one interval of a differential equation may take.
    sub_steps: usize,
    /// The least relative error that it is integrated to.
    tolerance: f64,
}

/// Only the thread that began the work asks whether to stop.
type Poll<'a> = &'a dyn Fn();

scoped_thread_local!(static WORK: for<'a> (Limits<'a>, Poll<'a>));

static NEVER: AtomicBool = AtomicBool::new(false);
static UNLIMITED: Limits<'static> = Limits { is_stopped: &NEVER, sub_steps: usize::MAX, tolerance: 0.0 };

/// Runs `work`, and asks `should_stop` twenty times a second while that smooths or fits anything. If it says so, the
/// work ends at once, even in the midst of a differential equation, and there is no result.
///
/// [`Smoother::smooth_with_callback`](crate::Smoother::smooth_with_callback) can also stop a solve, but then makes one
/// more pass over the log to return the estimate so far.
pub fn interruptible<T>(should_stop: impl FnMut() -> bool, work: impl FnOnce() -> T) -> Option<T> {
    let (is_stopped, asked, should_stop) =
        (AtomicBool::new(false), Cell::new(Instant::now()), RefCell::new(should_stop));
    let result = aside(|outer, poll_outer| {
        let poll = || {
            if asked.get().elapsed() > POLL_INTERVAL && !is_stopped.load(Ordering::Relaxed) {
                poll_outer();
                is_stopped.store(outer.is_stopped() || aside(|_, _| should_stop.borrow_mut()()), Ordering::Relaxed);
                asked.set(Instant::now());
            }
        };
        Limits { is_stopped: &is_stopped, ..outer }.apply(&poll, work)
    });
    (!is_stopped.into_inner()).then_some(result)
}

fn present<T>(visit: impl FnOnce(Limits<'_>, Poll<'_>) -> T) -> T {
    if WORK.is_set() { WORK.with(|(limits, poll)| visit(limits, poll)) } else { visit(UNLIMITED, &|| ()) }
}

/// Sets this thread's limits aside, and lends them. Meanwhile it can do unrelated work, as it does while it waits.
pub(crate) fn aside<T>(visit: impl FnOnce(Limits<'_>, Poll<'_>) -> T) -> T {
    present(|limits, poll| UNLIMITED.apply(&|| (), || visit(limits, poll)))
}

impl Limits<'_> {
    fn is_stopped(self) -> bool {
        self.is_stopped.load(Ordering::Relaxed)
    }

    /// Runs `work` under these limits.
    pub fn apply<T>(self, poll: Poll<'_>, work: impl FnOnce() -> T) -> T {
        WORK.set((self, poll), work)
    }
}

/// Whether the work in hand is to end. Whatever it finds from then on is discarded.
pub(crate) fn is_stopped() -> bool {
    present(|limits, poll| {
        poll();
        limits.is_stopped()
    })
}

/// Ends the work in hand, if it is [`interruptible`].
pub(crate) fn stop() {
    present(|limits, _| limits.is_stopped.store(!std::ptr::eq(limits.is_stopped, &NEVER), Ordering::Relaxed));
}

/// Whether an interval of a differential equation may go on after so many `sub_steps`.
pub(crate) fn allows(sub_steps: usize) -> bool {
    present(|limits, poll| {
        poll();
        sub_steps < limits.sub_steps && !limits.is_stopped()
    })
}

pub(crate) fn with_most_sub_steps<T>(sub_steps: usize, work: impl FnOnce() -> T) -> T {
    present(|limits, poll| Limits { sub_steps, ..limits }.apply(poll, work))
}

pub(crate) fn least_tolerance() -> f64 {
    present(|limits, _| limits.tolerance)
}

pub(crate) fn with_least_tolerance<T>(tolerance: f64, work: impl FnOnce() -> T) -> T {
    present(|limits, poll| Limits { tolerance, ..limits }.apply(poll, work))
}
