//! Text for people to read.

use std::borrow::Cow;

/// Quotes text from a file, cut short so that a message stays readable.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("`{}…`", printable(&text[..end])),
        None => format!("`{}`", printable(text)),
    }
}

/// Quotes the first of `names`, with commas between them.
pub fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 40;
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

/// Four significant digits, for people to read.
pub fn rounded(number: f64) -> String {
    let short: f64 = format!("{number:.3e}").parse().unwrap_or(number);
    if short == 0.0 || (1e-4..1e7).contains(&short.abs()) { format!("{short}") } else { format!("{short:e}") }
}

/// A length in metres, or in units that are not known.
pub fn length(value: f64, is_metres: bool) -> String {
    match value {
        _ if !is_metres => rounded(value),
        1000.0.. => format!("{} km", rounded(value / 1e3)),
        _ => format!("{value:.0} m"),
    }
}

/// Spells out control characters, which text from a file must not send to a terminal or into XML.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}') {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula, or that would then be mistaken for such.
pub fn as_text(cell: &str) -> Cow<'_, str> {
    let is_number = || cell.replace(',', ".").parse::<f64>().is_ok_and(f64::is_finite);
    let is_formula = cell.trim_start_matches('\'').starts_with(['=', '+', '-', '@']) && !is_number();
    if is_formula { format!("'{cell}").into() } else { cell.into() }
}

/// With single plain spaces, which is how names are compared.
pub fn evenly_spaced(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join(" ")
}
