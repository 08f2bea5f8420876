//! What a search could not decide.

use std::ops::Range;

use crate::problem::Means;
use crate::start::thresholds::{COVERED, NEGLIGIBLE, SERIOUS, UNCOVERED};

/// A stretch over which another minimum is not much less probable than the one chosen.
#[derive(Clone)]
pub(crate) struct Alternative {
    pub steps: Range<usize>,
    /// In favour of the one chosen.
    pub log_odds: f64,
    /// The largest distance between the two, in standard deviations.
    pub distance: f64,
    /// Its means over those steps.
    pub means: Means,
}

impl Alternative {
    /// Whether it is likely enough, and far enough, to warn of.
    pub fn is_serious(&self) -> bool {
        self.log_odds < SERIOUS && self.distance > UNCOVERED
    }

    pub(super) fn is_rival(&self) -> bool {
        self.log_odds < NEGLIGIBLE && self.distance > COVERED
    }
}

#[derive(Clone, Default)]
pub(crate) struct Ambiguity {
    /// Once the search has ended, from the likeliest on.
    pub rivals: Vec<Alternative>,
    /// Stretches of a wide posterior, on which too few of the independent starts reached the minimum that was chosen.
    pub unconfirmed: Vec<Range<usize>>,
}

impl Ambiguity {
    /// Adds what `part` says of its first steps, which are `steps` here.
    pub fn include(&mut self, part: Self, steps: Range<usize>) {
        let placed =
            |own: &Range<usize>| (own.end <= steps.len()).then(|| own.start + steps.start..own.end + steps.start);
        self.unconfirmed.extend(part.unconfirmed.iter().filter_map(placed));
        self.rivals
            .extend(part.rivals.into_iter().filter_map(|own| Some(Alternative { steps: placed(&own.steps)?, ..own })));
    }
}
