//! The affine model of eight steps, one in each lane.
//!
//! For the step δ from the present trajectory it says:
//! - for each **link** from a step to the next, `residual + δₖ₊₁ − transition δₖ ~ N(0, noise)`;
//! - for each **row**, `residual − jacobian δₖ ~ N(0, 1 / weight)`.
//!
//! Rows are the prior and the measurements, decorrelated into independent scalars. A lane that lacks a link or a row
//! has zeros in its place.

use super::inputs::{Inputs, Purpose};
use super::regression::Workshop;
use super::{ErrorLog, Layout, Linearized, Links, Regressed, Rows, Tallies, Tally};
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, each_lane, gather_items};

/// The steps that a frame is to hold in turn: `length` consecutive ones in each lane.
#[derive(Default)]
pub(crate) struct Run {
    /// Each lane's first step. It may lie beyond the track.
    pub steps: [usize; LANES],
    /// Where that step's state and covariance are, among those of the model.
    pub places: [usize; LANES],
    pub length: usize,
    /// Those that have any step.
    pub lanes: LaneSet,
    /// Whether every lane will be read, and so needs its zeros.
    pub is_padded: bool,
}

impl Run {
    /// Step `k` in each of `lanes`, about that lane's own belief.
    pub(super) fn of_beliefs(k: usize, lanes: LaneSet) -> Self {
        Self { steps: [k; LANES], places: each_lane(|lane| lane), length: 1, lanes, is_padded: false }
    }
}

#[derive(Default)]
pub(crate) struct Frame {
    pub links: Links,
    pub rows: Rows,
    pub workshop: Workshop,
    run: Run,
    purpose: Purpose,
    /// At each step of the run, and at the one after.
    times: LaneBuffer,
    states: LaneBuffer,
    anchors: LaneBuffer,
    /// What the buffers are prepared for.
    layout: Option<Layout>,
}

impl Frame {
    /// Sets out on `run`, with the tallies at zero.
    #[inline]
    pub fn begin(&mut self, model: &Linearized<'_>, run: Run, purpose: Purpose) {
        if self.layout.replace(model.layout()) != Some(model.layout()) {
            self.links.prepare(model);
        }
        let (n, count) = (model.problem().n, run.length + usize::from(purpose.looks_ahead()));
        gather_items(self.times.first(run.length + 1), run.lanes, &model.problem().times, 1, &run.steps);
        gather_items(self.states.first(count * n), run.lanes, model.x, n, &run.places);
        if let Some(anchor) = model.anchor {
            gather_items(self.anchors.first(run.length * n), run.lanes, anchor, n, &run.places);
        }
        (self.run, self.purpose) = (run, purpose);
        self.workshop.tallies = Tallies::default();
    }

    /// Takes the step at `offset` in the run: its rows in the lanes `rows`, and the link out of it in `links`.
    pub fn fill(&mut self, model: &Linearized<'_>, offset: usize, rows: LaneSet, links: LaneSet) {
        let (n, purpose) = (model.problem().n, self.purpose);
        let states = &self.states[offset * n..][..n];
        let mut inputs = Inputs {
            purpose,
            is_padded: self.run.is_padded,
            steps: each_lane(|lane| self.run.steps[lane] + offset),
            rows,
            links,
            regressed_rows: LaneSet::NONE,
            regressed_links: LaneSet::NONE,
            times: &self.times[offset],
            next_times: &self.times[offset + 1],
            states,
            next_states: if purpose.looks_ahead() { &self.states[(offset + 1) * n..][..n] } else { states },
            anchors: if model.anchor.is_some() { &self.anchors[offset * n..][..n] } else { states },
        };
        if model.spread.is_some() {
            let regressed =
                |lane: usize| model.regressed.map_or(Some(&Regressed::All), |all| all.get(inputs.steps[lane]));
            let measurements = LaneSet::those(|lane| regressed(lane) != Some(&Regressed::Nothing));
            let motion =
                LaneSet::those(|lane| model.layout().regresses_motion && regressed(lane) == Some(&Regressed::All));
            (inputs.regressed_rows, inputs.regressed_links) = (rows & measurements, links & motion);
            if !(inputs.regressed_rows | inputs.regressed_links).is_empty() {
                let needs_anchor = model.anchor.is_some() && !matches!(self.workshop.errors, ErrorLog::Reading(..));
                self.workshop.cloud.spread(
                    model,
                    &inputs,
                    each_lane(|lane| self.run.places[lane] + offset),
                    needs_anchor,
                );
            }
        }
        if !links.is_empty() || inputs.is_padded {
            self.links.fill(model, &inputs, &mut self.workshop);
        }
        self.rows.fill(model, &inputs, &mut self.workshop);
    }

    /// For filters: takes step `k`'s rows, or the link out of it, about each of the eight beliefs that the model holds.
    pub fn fill_beliefs(&mut self, model: &Linearized<'_>, k: usize, is_link: bool) {
        let (rows, links) = if is_link { (LaneSet::NONE, LaneSet::ALL) } else { (LaneSet::ALL, LaneSet::NONE) };
        self.begin(model, Run::of_beliefs(k, LaneSet::ALL), Purpose::Filter);
        self.fill(model, 0, rows, links);
    }

    /// The sum over the run so far.
    pub fn tally(&self) -> Tally {
        self.workshop.tallies.total(LaneSet::ALL)
    }
}
