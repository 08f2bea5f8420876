//! The `retrodict` command: from a CSV log to a smoothed track and a picture.

#![forbid(unsafe_code)]

mod args;
mod console;
mod failure;
mod input;
mod limits;
mod model;
mod output;
mod projection;
mod simulate;
mod smooth;
mod solve;
mod track;

use std::process::ExitCode;

use clap::Parser;

use args::{Arguments, Command};
use console::Console;

const UNSOLVED_TRACK: u8 = 1;
const BAD_INPUT: u8 = 2;

fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Smooth(arguments) => smooth::run(&arguments),
        Command::Simulate(arguments) => simulate::run(&arguments).map(|()| ExitCode::SUCCESS),
    };
    outcome.unwrap_or_else(|failure| {
        Console::error(failure);
        ExitCode::from(BAD_INPUT)
    })
}
