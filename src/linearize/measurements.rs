//! Visits the measurements in order of time, where they lie in a frame's lanes.

use std::ops::Range;

use super::frame::{Frame, Run};
use super::inputs::Purpose;
use super::{Chunk, LaneRow, Linearized};
use crate::kernel::lanes::{LANES, LaneSet, Lanes, each_lane};
use crate::problem::Slot;

/// One linearised measurement.
#[derive(Clone, Copy)]
pub(crate) struct Measurement<'a> {
    pub step: usize,
    pub slot: Slot,
    lane: usize,
    rows: &'a [LaneRow],
    /// From those of its first row on.
    slopes: &'a [Lanes],
}

impl Measurement<'_> {
    /// Its squared normalised residual.
    #[inline(always)]
    pub fn square(&self) -> f64 {
        self.rows.iter().fold(0.0, |sum, row| sum + row.square[self.lane % LANES])
    }

    /// Each row's residual and weight.
    #[inline(always)]
    pub fn rows(&self) -> impl Iterator<Item = (f64, f64)> {
        self.rows.iter().map(|row| (row.residual[self.lane % LANES], row.weight[self.lane % LANES]))
    }

    /// The first row's Jacobian, without the zeros at its end.
    #[inline(always)]
    pub fn first_slopes(&self) -> impl Iterator<Item = f64> + Clone {
        self.slopes[..self.rows[0].width].iter().map(|slope| slope[self.lane % LANES])
    }
}

impl Linearized<'_> {
    /// Visits those made during `steps`.
    pub fn for_measurements(&self, steps: Range<usize>, mut visit: impl FnMut(Measurement<'_>)) {
        let (problem, mut frame) = (self.problem(), Frame::default());
        for span in Chunk::spans(steps) {
            let (steps, lanes) = (each_lane(|lane| span.start + lane), LaneSet::first(span.len()));
            frame.begin(self, Run { steps, places: steps, length: 1, lanes, is_padded: false }, Purpose::Rows);
            frame.fill(self, 0, lanes, LaneSet::NONE);
            for (lane, step) in span.enumerate() {
                for round in frame.rows.rounds.iter().filter(|round| round.lanes.contains(lane)) {
                    let slot = Slot { sensor: round.sensor as u32, index: round.index[lane % LANES] as u32 };
                    let rows = &frame.rows.all()[round.first_row..][..problem.sensors[round.sensor].size];
                    let slopes = &frame.rows.jacobians[round.first_row * problem.n..];
                    visit(Measurement { step, slot, lane, rows, slopes });
                }
            }
        }
    }
}
