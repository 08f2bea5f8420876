//! The affine model of eight steps, one in each lane.
//!
//! For the step δ from the present trajectory it says:
//! - for each **link** from a step to the next, `residual + δₖ₊₁ − transition δₖ ~ N(0, noise)`;
//! - for each **row**, `residual − jacobian δₖ ~ N(0, 1 / weight)`.
//!
//! Rows are the prior and the measurements, decorrelated into independent scalars. A lane that lacks a link or a row
//! has zeros in its place.

use super::regression::Cloud;
use super::{ErrorLog, Linearized, Links, Regressed, Rows, Tallies};
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, gather};
use crate::model::Scratch;

/// What a frame is to hold.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sites {
    /// Each lane's step. Those of idle lanes must exist too.
    pub steps: [usize; LANES],
    /// Where each lane's state and covariance are, among those of the model.
    pub places: [usize; LANES],
    /// The lanes that want their step's rows, and the link out of it.
    pub rows: LaneSet,
    pub links: LaneSet,
    /// Whether the other lanes will be read too, and so need their zeros.
    pub is_padded: bool,
    /// Whether the frame last held the links into these steps, and so has their states.
    pub follows: bool,
}

/// What a frame is wanted for, which lets it skip the rest.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Purpose {
    #[default]
    Everything,
    /// The tallies alone.
    Cost,
    /// All but the tallies.
    Equations,
    /// Each state is a belief of a filter, which knows the prior and is about to predict the next state. A link's
    /// residual is then taken as if the state stood still, and of its noise only the covariance is found.
    Filter,
}

impl Purpose {
    pub(super) fn has_tallies(self) -> bool {
        matches!(self, Self::Everything | Self::Cost)
    }

    pub(super) fn has_precision(self) -> bool {
        matches!(self, Self::Everything | Self::Equations)
    }
}

/// What links and rows are both made from.
#[derive(Default)]
pub(super) struct Inputs {
    pub sites: Sites,
    pub purpose: Purpose,
    pub times: Lanes,
    pub states: LaneBuffer,
    pub next_states: LaneBuffer,
    /// Where the model has an anchor.
    pub anchors: LaneBuffer,
    /// The lanes whose rows, and whose link, are regressed.
    pub regressed_rows: LaneSet,
    pub regressed_links: LaneSet,
}

/// What links and rows both write to.
#[derive(Default)]
pub(crate) struct Workshop {
    /// They add up from frame to frame.
    pub tallies: Tallies,
    pub errors: ErrorLog,
    pub(super) cloud: Cloud,
    pub(super) scratch: Scratch,
}

#[derive(Default)]
pub(crate) struct Frame {
    pub links: Links,
    pub rows: Rows,
    pub workshop: Workshop,
    inputs: Inputs,
    /// The [`Linearized::layout`] that the buffers are prepared for.
    layout: Option<super::Layout>,
}

impl Frame {
    pub fn fill(&mut self, model: &Linearized<'_>, sites: &Sites, purpose: Purpose) {
        if self.layout.replace(model.layout()) != Some(model.layout()) {
            self.links.prepare(model);
        }
        let Self { links, rows, workshop, inputs, .. } = self;
        inputs.gather(model, sites, purpose);
        if !(inputs.regressed_rows | inputs.regressed_links).is_empty() {
            let needs_anchor = model.anchor.is_some() && !matches!(workshop.errors, ErrorLog::Reading(..));
            workshop.cloud.spread(model, inputs, needs_anchor);
        }
        links.fill(model, inputs, workshop);
        rows.fill(model, inputs, workshop);
    }

    /// The sum of all that has been tallied since this was last asked.
    pub fn take_tally(&mut self) -> super::Tally {
        std::mem::take(&mut self.workshop.tallies).total(LaneSet::ALL)
    }
}

impl Inputs {
    fn gather(&mut self, model: &Linearized<'_>, sites: &Sites, purpose: Purpose) {
        let (problem, n) = (model.problem(), model.problem().n);
        (self.sites, self.purpose) = (*sites, purpose);
        self.times = sites.steps.map(|k| problem.times[k]);
        if sites.follows {
            std::mem::swap(&mut self.states, &mut self.next_states);
        } else {
            gather(self.states.first(n), model.x, sites.places.map(|place| place * n));
        }
        if !sites.links.is_empty() {
            let (last, ahead) = (model.x.len() - n, if purpose == Purpose::Filter { 0 } else { n });
            gather(self.next_states.first(n), model.x, sites.places.map(|place| last.min(place * n + ahead)));
        }
        if let Some(anchor) = model.anchor {
            gather(self.anchors.first(n), anchor, sites.places.map(|place| place * n));
        }
        (self.regressed_rows, self.regressed_links) = (LaneSet::NONE, LaneSet::NONE);
        if model.spread.is_some() {
            let regressed = sites.steps.map(|k| model.regressed.map_or(Regressed::All, |regressed| regressed[k]));
            self.regressed_rows = sites.rows & LaneSet::those(|lane| regressed[lane] != Regressed::Nothing);
            if model.layout().regresses_motion {
                self.regressed_links = sites.links & LaneSet::those(|lane| regressed[lane] == Regressed::All);
            }
        }
    }
}
