//! Work that leaves the interpreter free, and can be interrupted.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use retrodict::interruptible;

use crate::arrays::refusal;

/// How often signals are looked for, and progress shown.
const PATIENCE: Duration = Duration::from_millis(50);

/// What the work and the waiting thread tell each other.
#[derive(Default)]
pub struct Status {
    is_stopped: AtomicBool,
    progress: Mutex<(Option<f64>, String)>,
}

impl Status {
    pub fn flow(&self) -> ControlFlow<()> {
        if self.is_stopped.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    pub fn report(&self, share: Option<f64>, detail: &str) -> ControlFlow<()> {
        *self.progress.lock().unwrap_or_else(PoisonError::into_inner) = (share, detail.to_owned());
        self.flow()
    }

    /// Runs `work`, which ends at once if this is stopped.
    pub fn unless_stopped<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        interruptible(|| self.flow().is_break(), work)
    }

    /// Raises what a signal's handler, or `show`, raises.
    fn attend(&self, show: Option<&Py<PyAny>>) -> PyResult<()> {
        let progress = self.progress.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let attended = Python::attach(|py| {
            py.check_signals().and_then(|()| show.map_or(Ok(()), |show| show.call1(py, progress).map(drop)))
        });
        attended.inspect_err(|_| self.is_stopped.store(true, Ordering::Relaxed))
    }
}

/// A forked process has none of its parent's threads, so each process makes its own.
fn pool() -> PyResult<Arc<ThreadPool>> {
    static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);
    let mut kept = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, pool)) = kept.as_ref().filter(|(process, _)| *process == std::process::id()) {
        return Ok(pool.clone());
    }
    let pool = Arc::new(ThreadPoolBuilder::new().build().map_err(refusal)?);
    std::mem::forget(kept.replace((std::process::id(), pool.clone())));
    Ok(pool)
}

/// Runs `work` on this thread, which meanwhile looks for Ctrl-C and calls `show` with the progress.
pub fn attend_to<T: Send>(
    py: Python<'_>,
    show: Option<Py<PyAny>>,
    work: impl FnOnce(&Status) -> T + Send,
) -> PyResult<T> {
    let (status, mut raised) = (Status::default(), None);
    let attend = || status.attend(show.as_ref()).map_err(|error| raised = Some(error)).is_err();
    let result = py.detach(|| interruptible(attend, || work(&status)));
    result.ok_or_else(|| raised.unwrap_or_else(|| refusal("the work ended without a result")))
}

/// Runs `work` on all cores, while this thread looks for Ctrl-C and calls `show` with the progress.
pub fn wait_for<T: Send>(
    py: Python<'_>,
    show: Option<Py<PyAny>>,
    work: impl FnOnce(&Arc<Status>) -> T + Send,
) -> PyResult<T> {
    let (pool, status) = (pool()?, Arc::new(Status::default()));
    py.detach(|| {
        let (sender, receiver) = mpsc::channel();
        let finished = pool.in_place_scope(|scope| {
            let status = &status;
            scope.spawn(move |_| drop(sender.send(status.unless_stopped(|| work(status)))));
            loop {
                match receiver.recv_timeout(PATIENCE) {
                    Err(RecvTimeoutError::Timeout) => status.attend(show.as_ref())?,
                    result => break PyResult::Ok(result.ok().flatten()),
                }
            }
        });
        finished?.ok_or_else(|| refusal("the work ended without a result"))
    })
}
