//! The sizes beyond which input is refused. `docs/command-line.md` states them.

use crate::files::failure::{Result, fail};

/// Components in a state, and columns in one sensor.
pub const COMPONENTS: usize = 100;
pub const SENSORS: usize = 256;
pub const LINE_BYTES: usize = 1 << 20;
pub const MODEL_BYTES: usize = 4 << 20;
pub const TABLE_BYTES: usize = 2 << 30;
/// Lines above a table's header.
pub const PREAMBLE_LINES: usize = 1000;
/// Rows in all logs together, and so steps too.
pub const ROWS: usize = 10_000_000;
/// Steps times the square of the state's size, to which the solver's memory is proportional.
pub const COVARIANCE_ENTRIES: usize = 400_000_000;
/// Lines in one file, which leaves room for comments and for the many sentences of an NMEA fix.
pub const LINES: usize = 2 * ROWS;

/// The most rows that may be read or simulated for a state of `state_size` components.
pub fn rows(state_size: usize) -> usize {
    ROWS.min(COVARIANCE_ENTRIES / (state_size * state_size))
}

pub fn check_steps(steps: usize, state_size: usize) -> Result<()> {
    let limit = rows(state_size);
    if steps > limit {
        fail!("{steps} steps are beyond the limit of {limit} for a state of {state_size} components; ask for fewer");
    }
    Ok(())
}

/// Whether `bytes` more can be had. Running out in the middle of the work would abort the program.
pub fn has_memory(bytes: usize) -> bool {
    let mut trial = Vec::<u8>::new();
    let is_granted = trial.try_reserve_exact(bytes).is_ok();
    // The compiler may otherwise assume that an unused allocation succeeds.
    std::hint::black_box(&mut trial);
    is_granted
}
