//! The error of a formula that cannot be read.

/// What is wrong with the text of a formula.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("at character {}: {message}", place + 1)]
#[non_exhaustive]
pub struct Mistake {
    /// Where, in characters from zero.
    pub place: usize,
    /// The fault, and if possible the remedy.
    pub message: String,
}
