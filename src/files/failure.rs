//! Bad input, put into words.

/// Why a model or a log was refused: a message that names the place, the fault and the remedy.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{}", Vec::from_iter(.0.lines().map(super::wording::printable)).join("\n"))]
pub struct Failure(pub(super) String);

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// Returns a [`Failure`] with a formatted message.
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::files::failure::Failure(format!($($message)*)))
    };
}
pub(super) use fail;
