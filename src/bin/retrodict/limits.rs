//! The sizes beyond which input is refused. `docs/command-line.md` states them.

use crate::failure::{Result, fail};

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
pub const THREADS: u16 = 1024;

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
