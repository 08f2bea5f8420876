//! Logs as people save them, with or without a model file: all that the command line does, as a library.
//!
//! It needs the feature `files`. `docs/command-line.md` describes the model file and the formats.
//!
//! ```
//! use retrodict::files::{Column, Job, Log};
//!
//! let column = |name: &str, values: [f64; 5]| (name.to_owned(), Column::Numbers(values.to_vec()));
//! let log = Log::Columns(vec![
//!     column("time", [0.0, 1.0, 2.0, 3.0, 4.0]),
//!     column("x", [0.1, 0.9, 2.1, 3.0, 3.9]),
//!     column("y", [5.0, 5.1, 4.9, 5.0, 5.1]),
//! ]);
//! let (columns, outcome) = Job::new([log]).read()?.into_columns(false)?;
//! assert_eq!(columns[3].0, "vx");
//! assert!(outcome.errors().is_empty());
//! # Ok::<(), retrodict::files::Failure>(())
//! ```

mod automatic;
mod failure;
mod input;
mod job;
mod journey;
mod limits;
mod log;
mod model;
mod notes;
mod output;
mod projection;
mod rows;
mod run;
mod simulate;
mod solve;
mod track;
mod wording;

pub use failure::Failure;
pub use input::source::{Column, Log};
pub use job::Job;
pub use notes::Listener;
pub use output::posterior::Table;
pub use run::{Format, Outcome, Run};
pub use simulate::Simulation;
