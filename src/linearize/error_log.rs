//! What a regression found of its errors, kept for the trial steps that follow it.

use crate::kernel::lanes::Lanes;

/// The covariances of the fits' residuals, Ω and Γ, in the order that a pass found them.
///
/// They are held fixed while trial steps are judged, so a pass over a trial point can read them here and need not
/// regress at the anchor again.
#[derive(Default)]
pub(crate) enum ErrorLog {
    #[default]
    Unused,
    Writing(Vec<Lanes>),
    /// With how many entries have been read.
    Reading(Vec<Lanes>, usize),
}

impl ErrorLog {
    /// Borrows `log`, if there is one, until it is [handed back](Self::hand_back).
    pub fn writing(log: Option<&mut Vec<Lanes>>) -> Self {
        log.map_or(Self::Unused, |log| {
            log.clear();
            Self::Writing(std::mem::take(log))
        })
    }

    pub fn reading(log: Option<&mut Vec<Lanes>>) -> Self {
        log.map_or(Self::Unused, |log| Self::Reading(std::mem::take(log), 0))
    }

    pub fn hand_back(&mut self, log: Option<&mut Vec<Lanes>>) {
        if let (Self::Writing(entries) | Self::Reading(entries, _), Some(log)) = (std::mem::take(self), log) {
            *log = entries;
        }
    }
}
