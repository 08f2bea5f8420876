//! Cuts a track into *stretches* of consecutive steps. Eight of them, one for each lane, are a *bundle*.
//!
//! The cuts depend on the number of steps alone, so neither threads nor instructions change the order of any sum.

use std::hint::black_box;

use super::Linearized;
use super::frame::{Frame, Run};
use super::inputs::Purpose;
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, each_lane, gather, gather_items, scatter};
use crate::problem::{Problem, Slot};

/// A longer stretch leaves less to do between stretches, but a bundle should stay in the second-level cache. A power of
/// two would put the lanes' steps in the same cache sets.
const LONGEST_STRETCH: usize = 63;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Bundle {
    /// Its first step.
    pub first: usize,
    /// The steps in each stretch. In the last bundle, the last of them can lie beyond the track.
    pub length: usize,
    /// Those of the track.
    steps: usize,
}

impl Bundle {
    /// As few as cover a track of so many `steps`, and about equally long.
    pub fn all(steps: usize) -> impl ExactSizeIterator<Item = Self> + Clone {
        let usual = Self::usual_steps(steps);
        (0..steps).step_by(usual).map(move |first| Self {
            first,
            length: usual.min(steps - first).div_ceil(LANES),
            steps,
        })
    }

    /// Those in each bundle but the last.
    pub fn usual_steps(steps: usize) -> usize {
        LANES * steps.div_ceil(LANES * steps.div_ceil(LANES * LONGEST_STRETCH))
    }

    /// The track's steps, with those beyond it that the last bundle has room for.
    pub fn padded_steps(steps: usize) -> usize {
        steps.next_multiple_of(LANES)
    }

    /// The lanes whose step at `offset` lies within the track.
    #[inline(always)]
    pub fn lanes_at(self, offset: usize) -> LaneSet {
        match self.first + (LANES - 1) * self.length + offset < self.steps {
            true => LaneSet::ALL,
            false => LaneSet::those(|lane| self.first + lane * self.length + offset < self.steps),
        }
    }

    /// The step at `offset` in each stretch, or else the track's last.
    #[inline(always)]
    pub fn steps_at(self, offset: usize) -> [usize; LANES] {
        each_lane(|lane| (self.first + lane * self.length + offset).min(self.steps - 1))
    }

    /// Makes `frame` ready for [`fill`](Self::fill).
    pub fn begin(self, frame: &mut Frame, model: &Linearized<'_>, purpose: Purpose) {
        let steps = self.first_steps();
        self.fetch_measurements(model.problem());
        frame.begin(
            model,
            Run { steps, places: steps, length: self.length, lanes: LaneSet::ALL, is_padded: true },
            purpose,
        );
    }

    /// Eight short runs through memory defeat the processor's prefetching, so one pass in order brings them into cache.
    fn fetch_measurements(self, problem: &Problem) {
        let (slots, firsts) = problem.slot_table();
        let firsts = &firsts[self.first..=self.steps.min(self.first + LANES * self.length)];
        let slots = &slots[firsts[0] as usize..firsts[firsts.len() - 1] as usize];
        let first_value = |slot: &Slot| problem.sensors[slot.sensor as usize].value(slot.index as usize, 0).to_bits();
        // Each stride reaches every cache line. An odd one also reaches sensors that take turns.
        black_box(firsts.iter().step_by(16).fold(0, |all, first| all | first));
        black_box(slots.iter().step_by(7).map(first_value).fold(0, |all, bits| all | bits));
    }

    /// Gives `frame` each stretch's step at `offset`.
    #[inline]
    pub fn fill(self, frame: &mut Frame, model: &Linearized<'_>, offset: usize) {
        frame.fill(model, offset, self.lanes_at(offset), self.lanes_at(offset + 1));
    }

    fn first_steps(self) -> [usize; LANES] {
        each_lane(|lane| self.first + lane * self.length)
    }

    /// Takes each stretch's items, and the one after them, from a `series` over the whole track.
    pub fn gather<'a>(self, buffer: &'a mut LaneBuffer, series: &[f64], width: usize) -> &'a [Lanes] {
        let entries = buffer.first((self.length + 1) * width);
        gather_items(entries, LaneSet::ALL, series, width, &self.first_steps());
        entries
    }

    /// Copies this bundle's `share` of a padded series, which has `width` numbers a step, into lanes.
    pub fn pack(self, entries: &mut [Lanes], share: &[f64], width: usize) {
        gather(&mut entries[..self.length * width], share, each_lane(|lane| lane * self.length * width));
    }

    /// The reverse.
    pub fn unpack(self, share: &mut [f64], entries: &[Lanes], width: usize) {
        scatter(share, &entries[..self.length * width]);
    }
}
