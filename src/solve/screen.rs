//! Tells which constants, and which states that are nearly constant, the joint mode has wrong.
//!
//! The joint mode leaves out how many tracks fit, which is the deviance's volume. Where that changes across a component's
//! posterior, its slope is the distance from the mode to the greatest likelihood, to first order.

use crate::backend::{Backend, LinearSolver};
use crate::kernel::{stride, threads};
use crate::linearize::{Chunk, Linearized, Link, UnitPoints, Weights};
use crate::problem::{Blocks, Means, Problem};
use crate::solve::approximation::{Approximator, Matching};
use crate::solve::deviance::Deviance;
use crate::solve::{Method, Smoother};
use crate::start::Curvature;

/// The step over which the volume's change is taken, in standard deviations.
const STRIDE: f64 = 0.25;
/// A slope or a curvature below this moves an estimate, or its variance, by less than this share.
const NEGLIGIBLE: f64 = 0.05;
/// A step by sigma points that is longer than this, in standard deviations, calls for them.
const CURVED: f64 = 0.15;
/// From this slope on, the joint mode may be no good even as a start.
const FAR: f64 = 3.0;
/// A state is nearly constant if its noise takes so many steps to move it by its own uncertainty. Its bias, in standard
/// deviations, can grow with the root of that number.
const SLOW: f64 = 50.0;
/// The stretches of the track on which such a state is recognised.
const SAMPLES: usize = 16;

/// The constants that are to be estimated with the track integrated out.
#[derive(Clone, Default)]
pub(super) struct Doubts {
    pub components: Vec<usize>,
    /// At the joint mode. Each may be infinite.
    pub stds: Vec<f64>,
    /// The largest distance in standard deviations, and its component.
    pub worst: (f64, usize),
    /// Whether the guesses may be a better start than the joint mode.
    pub is_far: bool,
    /// Whether the models' curvature across the track's uncertainty moves any of them.
    pub is_curved: bool,
}

/// Whether no other component moves component `i`, up to the error of a finite difference.
fn is_autonomous(link: Link<'_>, n: usize, i: usize) -> bool {
    link.transition[i * stride(n)..][..n].iter().enumerate().all(|(j, slope)| j == i || *slope == 0.0)
}

/// Whether it may have a constant that a linear solve does not integrate out exactly.
pub(super) fn may_have_constants(problem: &Problem) -> bool {
    !problem.has_linear_models() && problem.steps() > 1 && problem.process_noise.largest.contains(&0.0)
}

/// The components that no link of this track changes, and that are not known exactly. If every state is constant, there
/// is no track to integrate out, and so none counts.
pub(super) fn constants(problem: &Problem, means: &Means) -> Vec<usize> {
    let (n, weights) = (problem.n, Weights::unfactored(problem));
    let is_still = |&i: &usize| problem.process_noise.largest[i] == 0.0 && problem.space.rotation_of(i).is_none();
    let (mut found, mut chunk) =
        (Vec::from_iter((0..n).filter(is_still).filter(|_| may_have_constants(problem))), Chunk::default());
    for span in Chunk::spans(0..problem.steps() - 1) {
        if found.is_empty() {
            break;
        }
        Linearized::taylor(&weights, means.flat()).fill(&mut chunk, span.clone());
        for (k, link) in span.map(|k| (k, chunk.link(n, k))) {
            found.retain(|&i| {
                let (own, change) = (means[k][i], means[k + 1][i] - means[k][i] - link.residual[i]);
                let stays =
                    change.abs() <= 1e-12 * own.abs() && (link.transition[i * (stride(n) + 1)] - 1.0).abs() < 1e-7;
                stays && is_autonomous(link, n, i) && link.noise.covariance[i * (stride(n) + 1)] == 0.0
            });
        }
    }
    let has_track = found.len() < n;
    found.retain(|&i| has_track && problem.prior.precision(i).is_finite() && !problem.prior.is_held(i));
    found
}

/// Linearises about tracks beside one.
struct Prober<'a> {
    means: &'a Means,
    covariances: &'a Blocks,
    solver: LinearSolver,
}

impl<'a> Prober<'a> {
    fn new(problem: &Problem, means: &'a Means, covariances: &'a Blocks, parallel: bool) -> Self {
        let mut solver = LinearSolver::default();
        solver.select(Backend::Auto, parallel && threads::worthwhile(problem.steps(), problem.n));
        Self { means, covariances, solver }
    }

    /// How far the first state would go, if sigma points took the place of the expansion.
    fn step_by_sigma_points(&mut self, settings: &Smoother, problem: &Problem) -> Option<Vec<f64>> {
        let is_wanted = settings.method == Method::Auto && problem.beyond_gaussian().is_none();
        let is_wanted = is_wanted && self.covariances.flat().iter().all(|entry| entry.is_finite());
        let points = is_wanted.then(|| UnitPoints::new(settings.sigma_points, problem.n).ok())??;
        let regressed = Curvature::new(problem, self.means, self.covariances).regressed_where_meaningful();
        let (weights, spread, mut step) = (Weights::new(problem), Some((&points, self.covariances.flat())), Vec::new());
        let model =
            Linearized { spread, regressed: Some(&regressed), ..Linearized::taylor(&weights, self.means.flat()) };
        self.solver.solve(&model, None, &mut step).ok().map(|_| step)
    }

    /// The deviance with component `i` moved by `stride` standard deviations, and the others as they go with it.
    fn at(&mut self, problem: &Problem, i: usize, stride: f64) -> Option<Deviance> {
        let (n, mut means) = (problem.n, self.means.clone());
        for (k, state) in means.iter_mut().enumerate().filter(|_| stride != 0.0) {
            let std = self.covariances.std(k, i);
            if std.is_normal() {
                problem.space.add(state, stride / std, &self.covariances[k][i * n..][..n]);
            }
        }
        if problem.has_densities() {
            let mut approximator =
                Approximator { problem, settings: &Smoother::new().method(Method::LsIeks), solver: &mut self.solver };
            return approximator.at(&means, Matching::Held(&[])).ok().map(|found| found.deviance);
        }
        let weights = Weights::new(problem);
        let sweep = self.solver.sweep(&Linearized::taylor(&weights, means.flat()), &mut Vec::new()).ok()?;
        Some(Deviance::of(&sweep, problem, self.solver.pins().len()))
    }
}

/// Those of the `constants` that the joint mode has wrong, if there are any.
pub(super) fn of_mode(
    settings: &Smoother,
    problem: &Problem,
    constants: &[usize],
    (means, covariances): (&Means, &Blocks),
) -> Option<Doubts> {
    let (values, mut prober) = (
        Vec::from_iter(constants.iter().map(|&i| means[0][i])),
        Prober::new(problem, means, covariances, settings.parallel),
    );
    let held = problem.clone().holding(constants, &values);
    let (mut doubts, pulled) = (Doubts::default(), prober.step_by_sigma_points(settings, problem));
    let middle = prober.at(&held, 0, 0.0)?;
    for &i in constants {
        let rises = [-STRIDE, STRIDE].map(|stride| prober.at(&held, i, stride).map(|found| found - middle));
        let derivatives = |part: fn(Deviance) -> f64| {
            let [below, above] = rises.map(|rise| rise.map_or(f64::NAN, part));
            ((above - below).abs() / (2.0 * STRIDE), (above + below).abs() / STRIDE.powi(2))
        };
        let (mut slope, curvature) = derivatives(|own| own.volume);
        // The misfit is at its least, but for what the constant does to the noise.
        if problem.process_noise.depends_on_state {
            slope = slope.max(derivatives(Deviance::total).0);
        }
        // A joint mode learns nothing from the size of the noise.
        let is_unseen = covariances.variance(0, i).is_infinite() && problem.process_noise.depends_on_state;
        let pull = pulled.as_ref().map_or(0.0, |step| step[i].abs() / covariances.std(0, i));
        doubts.is_curved |= pull > CURVED;
        if is_unseen || pull > CURVED || !(slope < NEGLIGIBLE && curvature < NEGLIGIBLE) {
            doubts.components.push(i);
            doubts.stds.push(covariances.std(0, i));
            doubts.worst = if slope.max(pull) > doubts.worst.0 { (slope.max(pull), i) } else { doubts.worst };
        }
    }
    doubts.is_far = doubts.worst.0 > FAR;
    (!doubts.components.is_empty()).then_some(doubts)
}

/// The same for a joint mode whose covariances are not at hand.
pub(super) fn of_track(settings: &Smoother, problem: &Problem, means: &Means) -> Option<Doubts> {
    let constants = Some(constants(problem, means)).filter(|found| !found.is_empty())?;
    let (weights, mut solver) = (Weights::new(problem), LinearSolver::default());
    let model = Linearized::taylor(&weights, means.flat());
    solver.select(Backend::Qr, false);
    solver.solve(&model, None, &mut Vec::new()).ok()?;
    solver.marginals(&model, None).ok()?;
    let (pins, mut covariances) = (solver.pins().to_vec(), solver.take_marginals().0);
    pins.into_iter().for_each(|i| covariances[0][i * (problem.n + 1)] = f64::INFINITY);
    of_mode(settings, problem, &constants, (means, &covariances))
}

/// Each component that drifts slowly and by itself, and that changes some slope or noise. It comes with the number of
/// independent values that it takes along the track.
fn slow_states(problem: &Problem, (means, covariances): (&Means, &Blocks)) -> Vec<(usize, f64)> {
    let (n, links, weights) = (problem.n, problem.steps() - 1, Weights::unfactored(problem));
    let spans = Vec::from_iter(Chunk::spans(0..links).step_by(Chunk::spans(0..links).count().div_ceil(SAMPLES)));
    let (mut speeds, mut chunk, mut moved) = (vec![0.0; n], Chunk::default(), Chunk::default());
    let count = spans.iter().map(ExactSizeIterator::len).sum::<usize>() as f64;
    for span in &spans {
        Linearized::taylor(&weights, means.flat()).fill(&mut chunk, span.clone());
        for (k, i) in span.clone().flat_map(|k| (0..n).map(move |i| (k, i))) {
            let (link, variance) = (chunk.link(n, k), covariances.variance(k, i));
            let speed = link.noise.covariance[i * (stride(n) + 1)] / variance / count;
            speeds[i] += if is_autonomous(link, n, i) && variance.is_normal() { speed } else { f64::INFINITY };
        }
    }
    let mut has_effect = |i: usize| {
        spans.iter().any(|span| {
            let mut part = means.part(span.start..span.end + 1);
            part.iter_mut().for_each(|state| state[i] += STRIDE * covariances.std(span.start, i));
            Linearized::taylor(&weights, means.flat()).fill(&mut chunk, span.clone());
            Linearized { first: span.start, ..Linearized::taylor(&weights, part.flat()) }
                .fill(&mut moved, span.clone());
            span.clone().any(|k| {
                let (own, other) = (chunk.link(n, k), moved.link(n, k));
                let tilts = chunk.rows_of(n, k).zip(moved.rows_of(n, k)).any(|(a, b)| a.jacobian != b.jacobian);
                tilts || own.transition != other.transition || own.noise.covariance != other.noise.covariance
            })
        })
    };
    let slow = (0..n).filter(|&i| speeds[i] * SLOW < 1.0 && problem.space.rotation_of(i).is_none() && has_effect(i));
    // A random walk's posterior is correlated over twice its variance over its noise, in each direction.
    slow.map(|i| (i, 1.0 + 0.25 * speeds[i] * links as f64)).collect()
}

/// The largest distance in standard deviations by which a state that is nearly constant is off, and its component.
pub(super) fn of_slow_states(
    problem: &Problem,
    constants: &[usize],
    mode @ (means, covariances): (&Means, &Blocks),
    parallel: bool,
) -> Option<(f64, usize)> {
    let mut slow =
        (!problem.has_linear_models() && problem.steps() as f64 > SLOW).then(|| slow_states(problem, mode))?;
    slow.retain(|(i, _)| !constants.contains(i) && problem.process_noise.largest[*i] > 0.0);
    let mut prober = Prober::new(problem, means, covariances, parallel);
    let distance = |(i, values): (usize, f64)| {
        let [below, above] = [-STRIDE, STRIDE].map(|stride| prober.at(problem, i, stride));
        // The misfit is at its least, but for what the state does to the noise.
        let change = above? - below?;
        let change = if problem.process_noise.depends_on_state { change.total() } else { change.volume };
        Some((change.abs() / (2.0 * STRIDE * values), i))
    };
    slow.into_iter().filter_map(distance).max_by(|a, b| a.0.total_cmp(&b.0))
}
