//! Everything that goes to standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use retrodict::files::Listener;

/// The length of a whole bar.
const FULL: u64 = 1000;

/// Prints the summary, warnings and progress, unless told to be quiet. A bar shows on a terminal only.
pub struct Console {
    quiet: bool,
    bar: OnceLock<ProgressBar>,
}

pub fn error(message: impl Display) {
    print_line(format_args!("error: {message}"));
}

fn print_line(line: impl Display) {
    // If standard error is closed, there is nobody to tell.
    let _ = writeln!(io::stderr(), "{line}");
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        Self { quiet, bar: OnceLock::new() }
    }

    pub fn say(&self, message: impl Display) {
        match self.bar.get() {
            _ if self.quiet => {}
            Some(bar) => bar.suspend(|| print_line(message)),
            None => print_line(message),
        }
    }

    pub fn clear(&self) {
        self.bar.get().into_iter().for_each(ProgressBar::finish_and_clear);
    }
}

impl Listener for Console {
    fn warn(&self, message: &str) {
        self.say(format_args!("warning: {message}"));
    }

    fn progress(&self, task: &'static str, share: Option<f64>, detail: &str) -> ControlFlow<()> {
        let bar = self.bar.get_or_init(|| if self.quiet { ProgressBar::hidden() } else { ProgressBar::new(FULL) });
        if !bar.is_hidden() {
            if bar.prefix() != task {
                let template =
                    share.map_or("{prefix} {spinner} {elapsed} {msg}", |_| "{prefix} [{bar:30}] {percent}% {elapsed}");
                bar.set_style(
                    ProgressStyle::with_template(template).expect("the templates are valid").progress_chars("=> "),
                );
                bar.set_prefix(task);
                bar.enable_steady_tick(Duration::from_millis(200));
            }
            bar.set_position((share.unwrap_or(0.0) * FULL as f64) as u64);
            bar.set_message(detail.to_owned());
        }
        ControlFlow::Continue(())
    }
}
