//! Runs contenders in turn, keeps the best time of each, and compares their answers.

use std::time::Instant;

use anyhow::{Context, Result, ensure};

/// Iterations in a run, the warm-up included. All solvers take the same Gauss–Newton steps, so
/// their answers must agree after these, converged or not.
pub const ITERATIONS: usize = 6;

/// Above the rounding error of the normal equations, and far below a posterior standard deviation.
const LARGEST_DIFFERENCE: f64 = 1e-5;

/// One timed solve.
pub struct Run {
    pub seconds: f64,
    /// All the means, then all the covariances if there are any.
    pub answer: Vec<f64>,
    /// Which of a peer's settings gave this run, where it has several.
    pub setting: &'static str,
}

impl Run {
    pub fn new(seconds: f64, answer: Vec<f64>) -> Self {
        Self { seconds, answer, setting: "" }
    }

    /// Runs each of a peer's named settings, and keeps the fastest.
    pub fn fastest<S>(
        settings: impl IntoIterator<Item = (&'static str, S)>,
        mut solve: impl FnMut(S) -> Result<Self>,
    ) -> Result<Self> {
        let mut best = None;
        for (name, setting) in settings {
            Self { setting: name, ..solve(setting)? }.challenge(&mut best)?;
        }
        best.context("the peer has no usable setting")
    }

    /// The largest difference between two answers. It is an error if they disagree.
    pub fn check_against(&self, other: &Self) -> Result<f64> {
        ensure!(self.answer.len() == other.answer.len() && !self.answer.is_empty(), "the answers differ in size");
        let mut largest = 0.0_f64;
        for (index, (a, b)) in self.answer.iter().zip(&other.answer).enumerate() {
            let difference = (a - b).abs() / (1.0 + b.abs());
            ensure!(difference <= LARGEST_DIFFERENCE, "THE ANSWERS DISAGREE: entry {index} is {a} against {b}");
            largest = largest.max(difference);
        }
        Ok(largest)
    }

    fn challenge(self, best: &mut Option<Self>) -> Result<()> {
        ensure!(self.seconds.is_finite(), "a solve stopped before any iteration could be timed");
        if best.as_ref().is_none_or(|best| self.seconds < best.seconds) {
            *best = Some(self);
        }
        Ok(())
    }
}

/// How much time to spend.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    Quick,
    Full,
}

impl Effort {
    /// The size to use where a full run has `size` steps or tracks.
    pub fn size(self, size: usize) -> usize {
        if self == Self::Quick && size >= 10_000 { size / 10 } else { size }
    }

    /// The best run of each contender. They take turns, so that a slow spell hits them all.
    pub fn race<const N: usize>(self, mut contenders: [&mut dyn FnMut() -> Result<Run>; N]) -> Result<[Run; N]> {
        let (clock, mut rounds, mut best) = (Instant::now(), 0, [const { None }; N]);
        while !self.is_enough(rounds, clock.elapsed().as_secs_f64()) {
            for (contender, best) in contenders.iter_mut().zip(&mut best) {
                contender()?.challenge(best)?;
            }
            rounds += 1;
        }
        Ok(best.map(|run| run.expect("at least one round")))
    }

    fn is_enough(self, rounds: usize, seconds: f64) -> bool {
        match self {
            // The second round is the first in which a workspace is reused.
            Self::Quick => rounds >= 2,
            Self::Full => (rounds >= 7 && seconds >= 2.0) || (rounds >= 3 && seconds >= 30.0),
        }
    }
}

/// The seconds that `work` takes, and its result.
pub fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let clock = Instant::now();
    let result = std::hint::black_box(work());
    (clock.elapsed().as_secs_f64(), result)
}
