//! What an iteration reports.

use std::fmt;
use std::ops::ControlFlow;
use std::time::Instant;

use crate::problem::{Blocks, Means, Problem, Trajectory};

/// One accepted step.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iteration {
    /// Its number, from one.
    pub number: usize,
    /// The cost after the step. With sigma points or noise that depends on the state, each
    /// iteration has a cost function of its own.
    pub cost: f64,
    /// The fraction α of the proposed step that was taken.
    pub step_length: f64,
    /// The damping λ of the proposal; zero except under Levenberg–Marquardt.
    pub lambda: f64,
    /// How many points were tried and rejected first.
    pub rejected: usize,
    /// Wall time.
    pub seconds: f64,
}

/// What a callback sees after each iteration, and from time to time in a search for the start.
#[derive(Clone, Copy)]
pub struct Progress<'a> {
    iteration: Iteration,
    problem: &'a Problem,
    means: &'a Means,
    covariances: Option<&'a Blocks>,
    searched: Option<f64>,
}

impl<'a> Progress<'a> {
    /// A search that has settled the share `searched` of the log, and is working on a part of this `cost`.
    pub(crate) fn of_search(problem: &'a Problem, means: &'a Means, searched: f64, cost: f64, seconds: f64) -> Self {
        let iteration = Iteration { number: 0, cost, step_length: 0.0, lambda: 0.0, rejected: 0, seconds };
        Self { iteration, problem, means, covariances: None, searched: Some(searched) }
    }

    /// The same in a run that goes on from `done` iterations.
    pub(crate) fn after(self, done: usize) -> Self {
        Self { iteration: Iteration { number: self.iteration.number + done, ..self.iteration }, ..self }
    }

    pub(crate) fn means(&self) -> &'a Means {
        self.means
    }
}

impl Progress<'_> {
    /// While the automatic start is searching, the share of the log that it has settled. A short log
    /// that raises no doubt needs no search. A call that only breaks a long silence has a share too, since it is no
    /// iteration.
    pub fn searched(&self) -> Option<f64> {
        self.searched
    }

    /// The record that the history will hold. In a search its number is zero, its cost is that of the
    /// part of the log in hand, and the history does not hold it.
    pub fn iteration(&self) -> Iteration {
        self.iteration
    }

    /// A copy of the estimate so far. It has covariances only where the iteration needs them:
    /// with sigma points, and under the paper's settings.
    pub fn trajectory(&self) -> Trajectory {
        self.problem.trajectory(self.means.clone(), self.covariances.cloned())
    }
}

impl fmt::Debug for Progress<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iteration.fmt(f)
    }
}

pub(crate) type Observer<'a> = &'a mut dyn FnMut(&Progress<'_>) -> ControlFlow<()>;

/// Numbers and times the accepted steps, and shows them to the observer.
pub(super) struct History<'a, 'o> {
    problem: &'a Problem,
    observer: Option<Observer<'o>>,
    iterations: Vec<Iteration>,
    clock: Instant,
}

impl<'a, 'o> History<'a, 'o> {
    pub fn new(problem: &'a Problem, observer: Option<Observer<'o>>) -> Self {
        Self { problem, observer, iterations: Vec::new(), clock: Instant::now() }
    }

    pub fn len(&self) -> usize {
        self.iterations.len()
    }

    pub fn record(&mut self, step: Iteration, means: &Means, covariances: Option<&Blocks>) -> ControlFlow<()> {
        let iteration = Iteration { number: self.len() + 1, seconds: self.clock.elapsed().as_secs_f64(), ..step };
        self.iterations.push(iteration);
        if let Some(observer) = &mut self.observer {
            observer(&Progress { iteration, problem: self.problem, means, covariances, searched: None })?;
        }
        self.clock = Instant::now();
        ControlFlow::Continue(())
    }

    pub fn into_iterations(self) -> Vec<Iteration> {
        self.iterations
    }
}

/// Why the iteration ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StopReason {
    /// The next step is within the tolerance, or is small and cannot lower the cost.
    Converged,
    /// The limit on iterations was reached.
    IterationLimit,
    /// The next step is large, but no part of it lowers the cost. A Jacobian may be wrong, or the
    /// estimate may sit on a kink, such as a bearing sensor's own position.
    Stalled,
    /// The callback asked to stop.
    Callback,
}

impl StopReason {
    /// The name in lower case: `converged`, `iteration-limit`, `stalled` or `callback`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::IterationLimit => "iteration-limit",
            Self::Stalled => "stalled",
            Self::Callback => "callback",
        }
    }
}

impl fmt::Display for StopReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
