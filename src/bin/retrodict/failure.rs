//! Bad input or usage, put into words.

use std::fmt;

/// A message that names the place, the fault and the remedy.
#[derive(Debug)]
pub struct Failure(pub String);

pub type Result<T, E = Failure> = std::result::Result<T, E>;

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Returns a [`Failure`] with a formatted message.
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::failure::Failure(format!($($message)*)))
    };
}
pub(crate) use fail;

/// Quotes text from a file, cut short so that a message stays readable.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("`{}…`", &text[..end]),
        None => format!("`{text}`"),
    }
}

/// Quotes the first of `names`, with commas between them.
pub fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 20;
    let mut names: Vec<String> = names.into_iter().take(SHOWN + 1).map(|name| quoted(name.as_ref())).collect();
    if let Some(excess) = names.get_mut(SHOWN) {
        *excess = "…".to_owned();
    }
    names.join(", ")
}

/// A count with its noun: `1 step`, `2 steps`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
