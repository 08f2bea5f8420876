//! Arguments, console and exit status. The Python package compiles this folder too, for its own copy of the command.

mod args;
mod console;
mod destination;
mod smooth;

use std::ffi::OsString;

use clap::Parser;
use retrodict::files::Simulation;

use args::{Arguments, Command, Simulate};
use destination::{Destination, check_apart};

const UNSOLVED_TRACK: u8 = 1;
const BAD_INPUT: u8 = 2;

type Result<T, E = Box<dyn std::error::Error + Send + Sync>> = std::result::Result<T, E>;

/// Returns the exit status. The first argument is the program's name.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let outcome = match Arguments::try_parse_from(arguments).map(|arguments| arguments.command) {
        Ok(Command::Smooth(arguments)) => smooth::run(&arguments),
        Ok(Command::Simulate(arguments)) => simulate(&arguments).map(|()| 0),
        Err(usage) => {
            // If the console is closed, there is nobody to tell.
            let _ = usage.print();
            Ok(if usage.use_stderr() { BAD_INPUT } else { 0 })
        }
    };
    outcome.unwrap_or_else(|failure| {
        console::error(failure);
        BAD_INPUT
    })
}

fn simulate(arguments: &Simulate) -> Result<()> {
    let output = Destination::new("--output", &arguments.output)?;
    let simulation = Simulation::new(&arguments.model, arguments.steps as usize, arguments.dt, arguments.seed)?;
    check_apart([&output], simulation.inputs())?;
    output.write(|out| simulation.write(out))?.0.commit()
}
