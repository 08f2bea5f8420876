//! Keeps a callback informed throughout a solve, and ends the solve wherever the callback says so.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use super::{Method, Smoother, Solution, regimes};
use crate::error::Result;
use crate::iterate::{Buffers, Iteration, Observer, Progress, StopReason, Variant};
use crate::kernel::interrupt::{self, interruptible};
use crate::problem::{Means, Problem};
use crate::start::{Start, with_first_guess};

/// The longest that the callback goes uncalled, beyond one pass over the log.
const SILENCE: Duration = Duration::from_millis(400);
/// An estimate of more numbers than this is kept only a few times in each silence, since a copy takes time too.
const LARGE: usize = 1 << 16;

struct Watch<'a> {
    callback: Observer<'a>,
    called: Instant,
    /// The latest estimate that was kept, with its cost and the time.
    latest: Option<Means>,
    cost: f64,
    kept: Instant,
    searched: f64,
    history: Vec<Iteration>,
    /// Whether the callback has ended an iteration, which then concludes by itself.
    is_ending: bool,
}

impl Watch<'_> {
    fn show(&mut self, progress: &Progress<'_>) -> std::ops::ControlFlow<()> {
        let flow = interrupt::aside(|_, _| (self.callback)(progress));
        (self.called, self.searched) = (Instant::now(), progress.searched().unwrap_or(1.0));
        let interrupts = flow.is_break() && progress.searched().is_some();
        if interrupts || progress.means().flat().len() < LARGE || self.kept.elapsed() > SILENCE / 4 {
            (self.latest, self.cost, self.kept) =
                (Some(progress.means().clone()), progress.iteration().cost, self.called);
        }
        self.history.extend(progress.searched().is_none().then(|| progress.iteration()));
        self.is_ending |= flow.is_break();
        if interrupts {
            interrupt::stop();
        }
        flow
    }

    /// Shows the latest estimate again if the callback is overdue. Returns whether it then asks to stop.
    fn remind(&mut self, problem: &Problem) -> bool {
        if self.is_ending || self.called.elapsed() < SILENCE {
            return false;
        }
        let means = self.latest.get_or_insert_with(|| Means::repeated(&problem.prior.mean, problem.steps()));
        let progress =
            Progress::of_search(problem, means, self.searched, self.cost, self.called.elapsed().as_secs_f64());
        let flow = (self.callback)(&progress);
        self.called = Instant::now();
        flow.is_break()
    }
}

pub(super) fn solve(settings: &Smoother, problem: &Problem, callback: Observer<'_>) -> Result<Solution> {
    let (called, history, buffers) = (Instant::now(), Vec::new(), &mut Buffers::default());
    let (latest, cost) = (None, f64::INFINITY);
    let watch =
        RefCell::new(Watch { callback, called, latest, cost, kept: called, searched: 0.0, history, is_ending: false });
    let mut show = |progress: &Progress<'_>| watch.borrow_mut().show(progress);
    // A quadratic cost has no estimate before its solution, and concluding would take as long as that.
    let remind = || !problem.is_quadratic() && watch.try_borrow_mut().is_ok_and(|mut watch| watch.remind(problem));
    if let Some(result) = interruptible(remind, || regimes::solve(settings, problem, buffers, Some(&mut show))) {
        return result;
    }
    let (Watch { latest, history, .. }, problem) = (watch.into_inner(), &*with_first_guess(problem, &Start::FirstPass));
    let guess = || Means::repeated(&problem.prior.mean, problem.steps());
    // A track that the search has not finished with may leave open what the data determine, which is no error.
    let conclude = |means: Means| {
        let settings = Smoother { variant: Variant::Improved, ..settings.clone() }.allow_undetermined(true);
        let settings = settings.method(Method::LsIeks).start(Start::Given(problem.trajectory(means, None)));
        settings.max_iterations(0).smooth(problem)
    };
    let mut solution = latest.and_then(|means| conclude(means).ok()).map_or_else(|| conclude(guess()), Ok)?;
    solution.history = history;
    solution.end_early(StopReason::Callback);
    Ok(solution)
}
