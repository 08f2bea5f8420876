//! What a run tells its caller on the way.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::failure::{Result, fail};
use super::wording::printable;

/// Hears of a run while it lasts, from any of its threads.
pub trait Listener: Send + Sync {
    /// Something about the files or the run as a whole that the user should know.
    fn warn(&self, message: &str) {
        let _ = message;
    }

    /// How far `task` has come: its share from zero to one, if that is known, and some words. `Break` ends the run.
    fn progress(&self, task: &'static str, share: Option<f64>, detail: &str) -> ControlFlow<()> {
        let _ = (task, share, detail);
        ControlFlow::Continue(())
    }
}

/// Keeps the warnings for the report, and remembers a request to stop.
#[derive(Default)]
pub struct Notes {
    listener: Option<Arc<dyn Listener>>,
    warnings: Mutex<Vec<String>>,
    is_stopped: AtomicBool,
}

impl Notes {
    pub fn new(listener: Option<Arc<dyn Listener>>) -> Self {
        Self { listener, ..Self::default() }
    }

    /// A warning that has been given is not given again.
    pub fn warn(&self, message: String) {
        if let Ok(mut warnings) = self.warnings.lock()
            && !warnings.contains(&message)
        {
            self.listener.iter().for_each(|listener| listener.warn(&printable(&message)));
            warnings.push(message);
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        self.warnings.lock().map(|warnings| warnings.clone()).unwrap_or_default()
    }

    pub fn progress(&self, task: &'static str, share: Option<f64>, detail: &str) -> ControlFlow<()> {
        if self.listener.as_ref().is_some_and(|listener| listener.progress(task, share, detail).is_break()) {
            self.is_stopped.store(true, Ordering::Relaxed);
        }
        if self.check_running().is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    pub fn check_running(&self) -> Result<()> {
        if self.is_stopped.load(Ordering::Relaxed) {
            fail!("the run was interrupted");
        }
        Ok(())
    }
}
