//! Everything that goes to standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::Mutex;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Prints the summary, warnings and progress, unless told to be quiet.
pub struct Console {
    quiet: bool,
    warnings: Mutex<Vec<String>>,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        Self { quiet, warnings: Mutex::default() }
    }

    pub fn error(message: impl Display) {
        print_line(&format!("error: {message}"));
    }

    pub fn say(&self, message: impl Display) {
        if !self.quiet {
            print_line(&message.to_string());
        }
    }

    /// Warns about the run as a whole. The warning is kept for the report.
    pub fn warn(&self, message: String) {
        self.say(format_args!("warning: {message}"));
        if let Ok(mut warnings) = self.warnings.lock() {
            warnings.push(message);
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        self.warnings.lock().map(|warnings| warnings.clone()).unwrap_or_default()
    }

    /// A bar that shows on a terminal only, and goes when dropped. Without a length it is a spinner.
    pub fn progress(&self, task: &'static str, length: Option<usize>) -> ProgressBar {
        let (bar, template) = match length {
            _ if self.quiet => return ProgressBar::hidden(),
            Some(length) => (ProgressBar::new(length as u64), "{prefix} [{bar:30}] {percent}% {elapsed} {msg}"),
            None => (ProgressBar::new_spinner(), "{prefix} {spinner} {elapsed} {msg}"),
        };
        let style = ProgressStyle::with_template(template).expect("the templates are valid").progress_chars("=> ");
        let bar = bar.with_style(style).with_prefix(task).with_finish(ProgressFinish::AndClear);
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        bar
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

fn print_line(line: &str) {
    // If standard error is closed, there is nobody to tell.
    let _ = writeln!(io::stderr(), "{}", printable(line));
}
