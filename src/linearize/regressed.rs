//! The choice between sigma points and Taylor expansion, step by step.

/// What is linearised by regression at one step. The rest gets a Taylor expansion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Regressed {
    Nothing,
    Measurements,
    /// The measurements, and the motion out of the step.
    All,
}
