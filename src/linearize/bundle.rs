//! Cuts a track into *stretches* of consecutive steps. Eight of them, one for each lane, are a *bundle*.
//!
//! The cuts depend on the number of steps alone, so neither threads nor instructions change the order of any sum.

use super::frame::Sites;
use crate::kernel::lanes::{LANES, LaneSet, Lanes, gather};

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
        std::array::from_fn(|lane| (self.first + lane * self.length + offset).min(self.steps - 1))
    }

    /// The frames of a bundle must be filled in order.
    #[inline(always)]
    pub fn sites(self, offset: usize) -> Sites {
        let (steps, rows, links) = (self.steps_at(offset), self.lanes_at(offset), self.lanes_at(offset + 1));
        Sites { steps, places: steps, rows, links, is_padded: true, follows: offset > 0 && !rows.is_empty() }
    }

    /// Takes each stretch's entries at `offset` from a `series` over the whole track.
    #[inline(always)]
    pub fn gather(self, entries: &mut [Lanes], series: &[f64], offset: usize) {
        let width = entries.len();
        gather(entries, series, self.steps_at(offset).map(|k| k * width));
    }

    /// Copies this bundle's `share` of a padded series, which has `width` numbers a step, into lanes.
    pub fn to_lanes(self, entries: &mut [Lanes], share: &[f64], width: usize) {
        gather(&mut entries[..self.length * width], share, std::array::from_fn(|lane| lane * self.length * width));
    }

    /// The reverse.
    pub fn from_lanes(self, share: &mut [f64], entries: &[Lanes], width: usize) {
        crate::kernel::lanes::scatter(share, &entries[..self.length * width]);
    }
}
