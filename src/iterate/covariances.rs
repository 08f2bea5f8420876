//! How covariances pass from one iteration to the next.

use super::point::{Point, Spread};
use super::relaxation::{Relaxation, blend};
use crate::error::Result;
use crate::problem::Blocks;

pub(super) struct CovarianceUpdate {
    rule: Rule,
    relaxation: Relaxation,
    /// The steps that share one cost function.
    inner_iterations: usize,
    /// The steps taken on the present cost function.
    age: usize,
    /// The largest relative change in a variance at the last update.
    change: f64,
}

pub(super) enum Rule {
    /// The IEKS needs none.
    Nothing,
    /// Each cost function takes those of the undamped solve, in full.
    Replaced,
    /// The same, but only part of the way where they swing.
    Relaxed,
    /// The paper's: every step takes on those of its own solve, damped by λ or blended by α.
    Paper { covariances: Blocks, lag_one: Blocks, is_smoothed: bool },
}

impl CovarianceUpdate {
    pub fn new(rule: Rule, inner_iterations: usize) -> Self {
        Self { rule, relaxation: Relaxation::default(), inner_iterations, age: 0, change: f64::INFINITY }
    }

    pub fn change(&self) -> f64 {
        self.change
    }

    pub fn is_swinging(&self) -> bool {
        self.relaxation.is_engaged()
    }

    /// Whether steps have been taken since the cost function was last renewed.
    pub fn is_in_inner_loop(&self) -> bool {
        self.age > 0
    }

    /// The covariances that go with the iterate.
    pub fn covariances<'a>(&'a self, point: &'a Point<'_>) -> Option<&'a Blocks> {
        match &self.rule {
            Rule::Paper { covariances, .. } => Some(covariances),
            _ => point.spread.as_ref().map(|spread| &spread.covariances),
        }
    }

    /// The marginal and lag-one covariances of the result, unless those come from a last solve.
    pub fn into_result(self) -> Option<(Blocks, Blocks)> {
        match self.rule {
            Rule::Paper { covariances, lag_one, is_smoothed: true } => Some((covariances, lag_one)),
            _ => None,
        }
    }

    /// Follows a step of length `alpha` and damping `lambda`, before `point` moves.
    pub fn follow_step(&mut self, point: &mut Point<'_>, lambda: f64, alpha: f64) -> Result<()> {
        if point.spread.is_none() || self.age + 1 >= self.inner_iterations {
            return self.renew(point, lambda, alpha);
        }
        let anchor = (self.age == 0).then(|| point.means().clone());
        if let (Some(spread), Some(anchor)) = (&mut point.spread, anchor) {
            spread.anchor = Some(anchor);
        }
        self.age += 1;
        if matches!(self.rule, Rule::Paper { .. }) { self.take_on(point, lambda, alpha) } else { Ok(()) }
    }

    /// Ends any inner loop, and makes the next cost function.
    pub fn renew(&mut self, point: &mut Point<'_>, lambda: f64, alpha: f64) -> Result<()> {
        self.take_on(point, lambda, alpha)?;
        self.age = 0;
        if let Some(Spread { covariances: held, anchor, .. }) = &mut point.spread {
            *anchor = None;
            if let Rule::Paper { covariances, .. } = &self.rule {
                held.clone_from(covariances);
            }
        }
        Ok(())
    }

    fn take_on(&mut self, point: &mut Point<'_>, lambda: f64, alpha: f64) -> Result<()> {
        let (parallel, negligible) =
            (point.is_parallel(), point.problem().least_deviation(point.means().flat()).powi(2));
        match &mut self.rule {
            Rule::Nothing => {}
            Rule::Replaced | Rule::Relaxed => {
                let share = matches!(self.rule, Rule::Replaced).then_some(1.0);
                if let (new, Some(spread)) = point.marginals(0.0)? {
                    self.change = self.relaxation.update(
                        &mut spread.covariances,
                        new.covariances,
                        spread.regressed,
                        share,
                        negligible,
                        parallel,
                    );
                }
            }
            Rule::Paper { covariances, lag_one, is_smoothed } => {
                let (new, _) = point.marginals(lambda)?;
                lag_one.iter_mut().zip(new.lag_one.iter()).for_each(|(held, new)| blend(held, new, alpha));
                self.change =
                    self.relaxation.update(covariances, new.covariances, None, Some(alpha), negligible, parallel);
                *is_smoothed = true;
            }
        }
        Ok(())
    }
}
