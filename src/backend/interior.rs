//! Minimises an affine model under bounds, inequalities and absolute values, by Mehrotra's primal–dual interior-point method.
//!
//! Each iteration gives every [site](crate::linearize::Site) a Gaussian term, so it is an ordinary solve with the same
//! band. Inequalities are linearised afresh each time, since they are cheap and the step should meet them as they are.

use super::barrier::{Barrier, Breach, Reach};
use super::riccati::{self, Recursion};
use super::{Backend, Damping, LinearSolver, STEP_ACCURACY};
use crate::error::{Error, Item, Result};
use crate::kernel::{interrupt, split_symmetric};
use crate::linearize::{Cost, Linearized, Site, Slopes};
use crate::problem::{Blocks, Limit, Subject};

/// The mean product of a slack and its multiplier at which it ends. No component is then further from its optimum than
/// about the root of this, in standard deviations.
const LEAST_GAP: f64 = 1e-11;
/// Where rounding keeps it above that, this will do.
const LARGEST_GAP: f64 = 1e-7;
/// In standard deviations, how far a limit may then be broken, and how far one that cannot hold is.
pub(super) const FEASIBLE: f64 = 1e-8;
const INFEASIBLE: f64 = 1e-4;
/// It takes 10 to 30 where there is a solution.
const MOST_ITERATIONS: usize = 100;
/// The share of the way to the edge that a step goes.
const REACH: f64 = 0.995;
/// A weight on a difference costs Cholesky digits as it grows, so its accuracy is checked once in so many iterations.
const CHECKED: usize = 4;
/// How often a step is halved because a curved limit departs too far from its tangent.
const MOST_HALVINGS: usize = 10;

/// A limit that is not affine.
struct Curved<'a> {
    limit: &'a Limit,
    reads: &'a [usize],
    /// The number of its barrier, and that of the first site that holds its curvature.
    barrier: usize,
    bends: usize,
}

/// One minimisation.
pub(super) struct Descent<'a> {
    pub model: Linearized<'a>,
    damping: Option<Damping<'a>>,
    /// Whether the model is the same about every trajectory. It is then taken about the latest, so that each solve
    /// corrects the rounding errors of those before.
    follows: bool,
    /// What solves in place of the back end, while it can.
    recursion: Option<Box<dyn Recursion>>,
    /// Their terms are about the latest trajectory.
    pub sites: Vec<Site>,
    /// The numbers of those whose terms are given.
    given: Vec<usize>,
    barriers: Vec<Barrier>,
    curved: Vec<Curved<'a>>,
    /// The typical standard deviation of each component, where a limit is curved.
    stds: Vec<f64>,
    /// What the model's step is added to, and δ so far with its sum.
    origin: &'a [f64],
    pub step: Vec<f64>,
    pub point: Vec<f64>,
    pub direction: Vec<f64>,
    scratch: [Vec<f64>; 2],
}

impl<'a> Descent<'a> {
    /// Sets out from `origin + step`. The last of `sites` are the problem's limits, at `origin`. They do not
    /// apply after the step `horizon`, which serves to find the first at which they cannot hold.
    pub fn new(
        (model, damping): (Linearized<'a>, Option<Damping<'a>>),
        (follows, horizon): (bool, usize),
        mut sites: Vec<Site>,
        (origin, step): (&'a [f64], &[f64]),
        band: [Blocks<&[f64]>; 2],
    ) -> Result<Self> {
        let (problem, n, point) = (model.problem(), model.problem().n, model.problem().space.moved(origin, 1.0, step));
        let (first_limit, mut barriers, mut curved) = (sites.len() - problem.limits.len(), Vec::new(), Vec::new());
        let mut given = Vec::new();
        for number in 0..sites.len() {
            let mut values = sites[number].values.clone();
            sites[number].slopes.all_along(n, step, &mut values);
            values.iter_mut().zip(&sites[number].values).for_each(|(change, value)| *change += value);
            if let Some(limit @ Limit { subject: Subject::Function { model, reads, .. }, .. }) =
                number.checked_sub(first_limit).map(|at| &problem.limits[at])
                && !model.is_linear()
            {
                let there = Site::of_limit(problem, limit, &point);
                check_defined(limit, &there)?;
                (sites[number].slopes, values) = (there.slopes, there.values);
                curved.push(Curved { limit, reads, barrier: barriers.len(), bends: sites.len() });
                let bend = Site::new(Cost::Gaussian, Slopes::Step(vec![0.0; point.len()]), vec![0.0; values.len()]);
                given.extend(sites.len()..sites.len() + reads.len());
                sites.extend(std::iter::repeat_n(bend, reads.len()));
            }
            let variance = |k: usize| sites[number].slopes.variance(k, band);
            match Barrier::new(number, &sites[number], (&values, horizon), variance)
                .map_err(|step| Error::Infeasible { step })?
            {
                Some(barrier) => barriers.push(barrier),
                None => {
                    sites[number].shift(n, 1.0, step);
                    given.push(number);
                }
            }
        }
        let typical = |i: usize| (band[0].variances(i).sum::<f64>() / problem.steps() as f64).sqrt();
        let stds = (0..if curved.is_empty() { 0 } else { n }).map(typical).collect();
        let (step, direction, (recursion, scratch)) = (step.to_vec(), step.to_vec(), Default::default());
        Ok(Self {
            model,
            damping,
            follows,
            recursion,
            sites,
            given,
            barriers,
            curved,
            stds,
            origin,
            step,
            point,
            direction,
            scratch,
        })
    }

    pub fn run_by_recursion(&mut self, solver: &mut LinearSolver) -> Option<Result<f64>> {
        let (moved, zeros) = (self.model.moved_to(&self.point), vec![0.0; self.step.len()]);
        let (model, step) = if self.follows { (&moved, &zeros) } else { (&self.model, &self.step) };
        self.recursion = Some(riccati::of((model, self.damping), &self.sites, step)?);
        Some(self.run(solver))
    }

    /// Returns a bound on how far the cost is left above its least.
    pub fn run(&mut self, solver: &mut LinearSolver) -> Result<f64> {
        let products = self.barriers.iter().flat_map(Barrier::products);
        let (count, first_gap) = products.fold((0.0_f64, 0.0), |(count, sum), own| (count + 1.0, sum + own));
        let has_differences = self.sites.iter().any(|site| !matches!(site.slopes, Slopes::Unit(_)));
        // `imbalance` is the share of the first imbalance of forces that is left.
        let (mut imbalance, mut gap, mut breach, count) = (1.0_f64, first_gap, self.breach(), count.max(1.0));
        // Where limits and data are far apart, so are the slacks and the multipliers, and digits run out sooner.
        let (mut is_balanced, mut scale) = (true, 1.0_f64);
        for iteration in 0..MOST_ITERATIONS {
            scale = scale.max(gap / count);
            let is_feasible = imbalance.max(breach.largest / scale.sqrt()) < FEASIBLE && is_balanced;
            let mean = gap / count / scale;
            if (mean < LEAST_GAP && is_feasible) || gap > 1e12 * first_gap {
                break;
            }
            if interrupt::is_stopped() {
                return Err(solver.used().ill_conditioned(0));
            }
            self.bend();
            let (affine, _) =
                match self.solve(solver, None, iteration == 0 || has_differences && iteration % CHECKED == 0) {
                    Err(Error::IllConditioned { .. }) if breach.largest > INFEASIBLE && iteration > 0 => break,
                    result => result?,
                };
            // A curved limit is broken anew by each step, and the gap must wait for that to end.
            let least = if self.curved.is_empty() { 0.0 } else { (0.1 * breach.work / count / scale).min(mean) };
            let target = scale
                * (mean * (affine.gap_after(affine.room().min(1.0)) / gap).powi(3)).max(least).max(0.1 * LEAST_GAP);
            let (reach, square) = self.solve(solver, Some(target), false)?;
            let share = (REACH.max(1.0 - mean).min(1.0 - 1e-4) * reach.room()).min(1.0);
            // So near the end, only rounding makes a step short or useless.
            let will_do = mean < LARGEST_GAP && imbalance.max(breach.largest) < INFEASIBLE && is_balanced;
            if will_do && (share < 0.2 || reach.gap_after(share) > 1.5 * gap) {
                break;
            }
            is_balanced = square <= 100.0 * gap.max(LARGEST_GAP);
            let share = self.advance(share, target, gap + breach.work)?;
            (imbalance, gap) = (imbalance * (1.0 - share), reach.gap_after(share));
            // What is affine is mended by the share of each step.
            let left = Breach { largest: breach.largest * (1.0 - share), ..breach };
            breach = if self.curved.is_empty() && (gap / count > scale * LARGEST_GAP || left.largest == 0.0) {
                left
            } else {
                self.breach()
            };
        }
        self.place();
        match if breach.largest < FEASIBLE { breach } else { self.breach() } {
            Breach { largest, step, .. } if largest > INFEASIBLE => Err(Error::Infeasible { step }),
            _ if gap / count < scale * LARGEST_GAP && imbalance < INFEASIBLE && is_balanced => Ok(gap),
            Breach { step, .. } => Err(solver.used().ill_conditioned(step)),
        }
    }

    fn breach(&self) -> Breach {
        self.barriers.iter().map(Barrier::breach).fold(Default::default(), Breach::merged)
    }

    fn place(&mut self) {
        self.point.copy_from_slice(self.origin);
        self.model.problem().space.add(&mut self.point, 1.0, &self.step);
    }

    /// Moves by a `share` of the direction, or by less if the curved limits would then be off their tangents by more `work`.
    /// Returns the share that it took.
    fn advance(&mut self, mut share: f64, target: f64, work: f64) -> Result<f64> {
        let (problem, mut renewed) = (self.model.problem(), Vec::new());
        for halvings in (0..=MOST_HALVINGS).take_while(|_| !self.curved.is_empty()) {
            let step = Vec::from_iter(self.step.iter().zip(&self.direction).map(|(step, by)| step + share * by));
            let point = problem.space.moved(self.origin, 1.0, &step);
            renewed = Vec::from_iter(self.curved.iter().map(|curved| Site::of_limit(problem, curved.limit, &point)));
            let each = self.curved.iter().zip(&renewed);
            let departure: f64 =
                each.map(|(curved, site)| self.barriers[curved.barrier].departure(share, &site.values)).sum();
            if departure <= work || halvings == MOST_HALVINGS {
                break;
            }
            share *= 0.5;
        }
        self.barriers.iter_mut().for_each(|barrier| barrier.advance(share, target));
        self.given.iter().for_each(|&at| self.sites[at].shift(problem.n, share, &self.direction));
        self.recursion.iter_mut().for_each(|recursion| recursion.advance(share, &self.direction));
        self.step.iter_mut().zip(&self.direction).for_each(|(step, by)| *step += share * by);
        if self.recursion.is_none() || !self.curved.is_empty() {
            self.place();
        }
        for (Curved { limit, barrier, .. }, there) in self.curved.iter().zip(renewed) {
            check_defined(limit, &there)?;
            self.barriers[*barrier].renew(&there.values);
            self.sites[self.barriers[*barrier].site].slopes = there.slopes;
        }
        Ok(share)
    }

    /// Finds the direction that aims at a gap of zero, or else its correction for the gap `target`. The recursion, whose
    /// accuracy nothing else checks, also gives its squared length.
    fn solve(&mut self, solver: &mut LinearSolver, target: Option<f64>, is_checked: bool) -> Result<(Reach, f64)> {
        self.barriers.iter().for_each(|barrier| barrier.pose(&mut self.sites[barrier.site], target));
        let square = match &mut self.recursion {
            Some(recursion) => recursion
                .solve(&self.sites, target.is_none(), &mut self.direction)
                .ok_or(solver.used().ill_conditioned(0))?,
            None => self.solve_by_backend(solver, is_checked).map(|()| 0.0)?,
        };
        let direction = (self.model.problem().n, &self.direction[..]);
        let follow = |barrier: &mut Barrier| barrier.follow(&self.sites[barrier.site].slopes, direction, target);
        Ok((self.barriers.iter_mut().map(follow).fold(Default::default(), Reach::merged), square))
    }

    fn solve_by_backend(&mut self, solver: &mut LinearSolver, is_checked: bool) -> Result<()> {
        let (n, behind) = (self.model.problem().n, (!self.follows).then_some(&self.step[..]));
        behind.iter().for_each(|step| self.sites.iter_mut().for_each(|site| site.shift(n, -1.0, step)));
        let model =
            Linearized { sites: &self.sites, x: if self.follows { &self.point } else { self.model.x }, ..self.model };
        solver.solve_held(&model, self.damping, &mut self.direction)?;
        if is_checked && self.damping.is_none() && solver.used() != Backend::Qr {
            let [probe, soft] = &mut self.scratch;
            if solver.confirm_accuracy(&model, STEP_ACCURACY, [probe, soft])?.is_none() {
                solver.solve_held(&model, None, &mut self.direction)?;
            }
        }
        behind.iter().for_each(|step| self.given.iter().for_each(|&at| self.sites[at].shift(n, 1.0, step)));
        self.direction.iter_mut().zip(behind.unwrap_or_default()).for_each(|(own, behind)| *own -= behind);
        Ok(())
    }

    /// Gives each curved limit the rows that hold its multiplier times its curvature, as far as that is convex.
    fn bend(&mut self) {
        let (problem, n) = (self.model.problem(), self.model.problem().n);
        for &Curved { limit, reads, barrier, bends } in &self.curved {
            let (barrier, m, (own, later)) = (&self.barriers[barrier], reads.len(), self.sites.split_at_mut(bends));
            let Slopes::Step(slopes) = &own[barrier.site].slopes else { continue };
            let (mut hessian, mut rows, mut weights) = (vec![0.0; m * m], vec![0.0; m * m], vec![0.0; m]);
            let (mut state, mut moved, mut nudge) = (vec![0.0; n], vec![0.0; n], vec![0.0; n]);
            for k in 0..problem.steps() {
                hessian.fill(0.0);
                for (a, &i) in reads.iter().enumerate().filter(|&(_, &i)| self.stds[i] > 0.0) {
                    state.copy_from_slice(&self.point[k * n..][..n]);
                    (0..n).for_each(|j| nudge[j] = f64::from(i == j));
                    problem.space.add(&mut state, 1e-4 * self.stds[i], &nudge);
                    problem.margin(limit, k, &state, &mut moved, &mut self.scratch[0]);
                    for (b, &j) in reads.iter().enumerate() {
                        let half = 0.5 * (slopes[k * n + j] - moved[j]) / (1e-4 * self.stds[i]);
                        hessian[a * m + b] += half;
                        hessian[b * m + a] += half;
                    }
                }
                split_symmetric(&mut hessian, &mut rows, &mut weights);
                for ((site, row), weight) in later.iter_mut().zip(rows.chunks_exact(m)).zip(&weights) {
                    let is_convex = *weight > 0.0 && row.iter().sum::<f64>().is_finite();
                    if let Slopes::Step(all) = &mut site.slopes {
                        reads
                            .iter()
                            .zip(row)
                            .for_each(|(&j, &entry)| all[k * n + j] = if is_convex { entry } else { 0.0 });
                    }
                    site.weights[k] = if is_convex { weight * barrier.multiplier(k) } else { 0.0 };
                    site.residuals[k] = 0.0;
                }
            }
        }
    }

    /// That of all barriers against the trajectory that it set out from.
    pub fn work(&self) -> [f64; 2] {
        let each = self.barriers.iter().map(|barrier| barrier.work_against(&self.sites[barrier.site].values));
        each.fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]])
    }
}

pub(super) fn check_defined(limit: &Limit, site: &Site) -> Result<()> {
    let (Subject::Function { index, .. }, Slopes::Step(slopes)) = (&limit.subject, &site.slopes) else { return Ok(()) };
    let rows = site.values.iter().zip(slopes.chunks_exact(slopes.len() / site.values.len()));
    rows.map(|(value, slopes)| value + slopes.iter().sum::<f64>()).position(|sum| !sum.is_finite()).map_or(
        Ok(()),
        |step| {
            let reason = format!("it is not finite at step {step}; bound the state so that it is defined");
            Err(Error::InvalidModel { item: Item::Inequality { index: *index }, reason })
        },
    )
}
