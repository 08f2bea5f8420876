//! The `retrodict` command: from a log to a smoothed track and a picture.

#![forbid(unsafe_code)]

mod command;

fn main() -> std::process::ExitCode {
    command::run(std::env::args_os()).into()
}
