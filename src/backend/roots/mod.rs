//! QR over the noise variables: square-root recursions that never invert a noise covariance or a transition, so that any of them may be singular.
//!
//! A link is written `δₖ₊₁ = F δₖ − residual + L w`, with one *noise variable* in `w` for each direction that has noise.
//! A [`Message`](message::Message) carries what the later steps say backwards, by eliminating those variables. That
//! leaves each step's distribution given the one before, and a forward pass along that chain gives δ and the
//! covariances. Where the chain would amplify rounding errors, a [`Belief`] carries what the earlier steps say
//! forwards instead, and the two are combined at every step.

mod backward;
mod belief;
mod columns;
mod drift;
mod forward;
mod length;
mod message;
mod noise_root;
mod response;
mod rotation;
mod sampler;
mod spread;
mod two_filter;

pub(crate) use backward::Messages;
pub(crate) use belief::Belief;
pub(crate) use length::{check_exact_rows, negative_log_density};
pub(super) use length::{measure, squared_length};
pub(super) use response::respond;
pub(crate) use sampler::Sampler;
pub(crate) use two_filter::filter;
pub(super) use two_filter::log_volumes;

use super::chain::Chain;
use super::{Breakdown, Sweep, System};
use crate::linearize::{Curvatures, Feed};

/// The chain would lose digits, and the two filters must take over.
struct Unstable;

/// The QR back end.
#[derive(Default)]
pub(super) struct Roots {
    feed: Feed,
    /// Once the chain has failed, trying it at every iteration would be waste.
    uses_two_filters: bool,
}

impl Roots {
    pub fn reset(&mut self) {
        self.uses_two_filters = false;
    }

    /// Writes δ to `step`.
    pub fn solve(
        &mut self,
        system: System<'_>,
        chain: &mut Chain,
        step: &mut [f64],
        parallel: bool,
    ) -> Result<Sweep, Breakdown> {
        if !self.uses_two_filters
            && let Ok(sweep) = backward::eliminate(system, (&mut self.feed, parallel), chain, step)?
            && forward::substitute(chain, system.0.x, step).is_ok()
        {
            return Ok(sweep);
        }
        Self::check_filters_suit(system)?;
        self.uses_two_filters = true;
        let sweep = two_filter::find_step(system, step)?;
        Ok(measure(system, step, sweep))
    }

    /// A belief cannot hold a negative weight.
    fn check_filters_suit((model, _): System<'_>) -> Result<(), Breakdown> {
        if model.weights.curvatures == Curvatures::Exact { Err(Breakdown(0)) } else { Ok(()) }
    }

    /// Whether the last solve left a chain.
    pub fn has_chain(&self) -> bool {
        !self.uses_two_filters
    }

    /// Replaces what the last solve, which was of `system`, left in `chain` with the covariances.
    pub fn marginalize(&self, system: System<'_>, chain: &mut Chain) -> Result<(), Breakdown> {
        if self.uses_two_filters || forward::marginalize(chain).is_err() {
            Self::check_filters_suit(system)?;
            two_filter::marginalize(system, chain)?;
        }
        Ok(())
    }
}
