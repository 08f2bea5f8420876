//! What a frame gives its links and rows to work from.

use crate::kernel::lanes::{LANES, LaneSet, Lanes};

/// What a frame is wanted for, which lets it skip the rest.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Purpose {
    #[default]
    Everything,
    /// The tallies alone.
    Cost,
    /// JᵀJ alone, so that the residuals may mean nothing.
    Matrix,
    /// The links and the rows, without any tally.
    Comparison,
    /// The rows alone, without any tally.
    Rows,
    /// Each state is a belief of a filter, which knows the prior and is about to predict the next state. A link's
    /// residual is then taken as if the state stood still, and of its noise only the covariance is found.
    Filter,
}

impl Purpose {
    pub(super) fn has_tallies(self) -> bool {
        matches!(self, Self::Everything | Self::Cost)
    }

    /// Whether the states after the steps are read.
    pub(super) fn looks_ahead(self) -> bool {
        !matches!(self, Self::Rows | Self::Filter)
    }

    pub(super) fn has_precision(self) -> bool {
        matches!(self, Self::Everything | Self::Matrix)
    }
}

/// What links and rows are both made from.
pub(super) struct Inputs<'a> {
    pub purpose: Purpose,
    pub is_padded: bool,
    pub steps: [usize; LANES],
    /// The lanes that want their step's rows, and the link out of it.
    pub rows: LaneSet,
    pub links: LaneSet,
    /// Those in which they are regressed.
    pub regressed_rows: LaneSet,
    pub regressed_links: LaneSet,
    pub times: &'a Lanes,
    pub next_times: &'a Lanes,
    pub states: &'a [Lanes],
    pub next_states: &'a [Lanes],
    /// The states, unless the model has an anchor.
    pub anchors: &'a [Lanes],
}
