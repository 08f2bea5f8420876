//! Finds where a motion with Student's noise jumps.
//!
//! A descent spreads a jump over many links, or keeps one that is in the wrong place, and either is a minimum. But one
//! solve shows what all other terms say of each link's noise, and so whether a jump there would lower the cost.

use super::thresholds::{DESCENT, JUMP_ROUNDS, SHORT_DESCENT, TIE};
use crate::backend::Backend;
use crate::iterate::{Buffers, Plan, minimize};
use crate::linearize::{Cost, Linearized, Site, Weights};
use crate::problem::{Means, MotionLoss};

/// A change to one link's noise.
#[derive(Clone, Copy)]
struct Move {
    site: usize,
    link: usize,
    /// Its weight after the change, and what that gains.
    weight: f64,
    gain: f64,
}

struct Search<'a> {
    weights: &'a Weights<'a>,
    buffers: &'a mut Buffers,
    means: Means,
    cost: f64,
}

/// The best minimum that adding, removing and moving jumps leads to from `start`.
pub(crate) fn with_jumps(weights: &Weights<'_>, start: Means, parallel: bool, buffers: &mut Buffers) -> Means {
    buffers.solver.select(Backend::Auto, parallel);
    let mut search = Search { weights, buffers, means: start.clone(), cost: f64::INFINITY };
    search.offer(start);
    for _ in 0..JUMP_ROUNDS {
        // Every other jump is moved at once, since each is then held between its neighbours.
        if !(search.add_jumps() || (search.move_jumps(0) | search.move_jumps(1))) {
            break;
        }
    }
    search.means
}

/// Whether a noise lies where its cost curves downwards.
fn is_jump(dof: f64, value: f64) -> bool {
    value * value > dof
}

fn student_sites(sites: &[Site]) -> impl Iterator<Item = (usize, f64)> + use<> {
    let dof = |(at, site): (usize, &Site)| {
        if let Cost::Loss(MotionLoss::StudentT(dof)) = site.cost { Some((at, dof)) } else { None }
    };
    Vec::from_iter(sites.iter().enumerate().filter_map(dof)).into_iter()
}

impl Search<'_> {
    /// Takes the minimum below `start` if that is better.
    fn offer(&mut self, start: Means) -> bool {
        let found = minimize(self.weights, Plan::rough(DESCENT, false), start.into(), self.buffers, None).ok();
        let better = found.filter(|found| found.cost < self.cost - TIE);
        better.map(|found| (self.means, self.cost) = (found.estimate.means, found.cost)).is_some()
    }

    /// Offers the trajectory that `sites` lead to.
    fn try_sites(&mut self, sites: &[Site]) -> bool {
        let (mut step, mut means) = (Vec::new(), self.means.clone());
        let model = Linearized { sites, ..Linearized::taylor(self.weights, self.means.flat()) };
        self.buffers.solver.solve(&model, None, &mut step).is_ok() && {
            self.weights.problem.space.add(means.flat_mut(), 1.0, &step);
            self.offer(means)
        }
    }

    /// For each link of each site with Student's noise, the best jump there if all other `sites` stay as they are. It gains
    /// that over having none, which may be a loss.
    fn jumps(&mut self, sites: &[Site]) -> Option<Vec<Vec<Move>>> {
        let (n, solver, mut step) = (self.weights.problem.n, &mut self.buffers.solver, Vec::new());
        let model = Linearized { sites, ..Linearized::taylor(self.weights, self.means.flat()) };
        solver.solve_smooth(&model, None, &mut step, true).ok()?;
        solver.marginals(&model, None).ok()?;
        let band = solver.last_band();
        let of_site = |(at, dof): (usize, f64)| {
            let (site, loss) = (&sites[at], MotionLoss::StudentT(dof));
            let of_link = |link: usize| {
                let variance = site.slopes.variance(link, band);
                let pull = (site.values[link] + site.slopes.along(n, link, &step)) / variance;
                let precision = (variance.recip() - site.weights[link]).max(1e-9 / variance);
                // Reweighting reaches the least and the greatest stationary point from either side.
                let [near, far] = [0.0, pull / precision].map(|first: f64| {
                    let reweighted = |value: f64, _| pull / (precision + (dof + 1.0) / (dof + value * value));
                    (0..SHORT_DESCENT).fold(first, reweighted)
                });
                let cost = |value: f64| value * (0.5 * precision * value - pull) + loss.cost_and_weight(value).0;
                let gain = if is_jump(dof, far) && !is_jump(dof, near) { cost(near) - cost(far) } else { f64::NAN };
                // Where the pull alone makes a jump, it is still ranked beside its neighbours.
                let gain = if is_jump(dof, near) { -0.5 * pull * pull / (precision + 1.0) - cost(far) } else { gain };
                Move { site: at, link, weight: loss.cost_and_weight(far).1, gain }
            };
            Vec::from_iter((0..site.values.len()).map(of_link))
        };
        Some(student_sites(sites).map(of_site).collect())
    }

    /// Tries `moves` together, and else ever fewer of the best of them. Each changes the weights of `sites`.
    fn try_moves(&mut self, sites: &[Site], mut moves: Vec<Vec<Move>>) -> bool {
        let gain = |own: &Vec<Move>| own.iter().map(|own| own.gain).sum::<f64>();
        moves.sort_by(|a, b| gain(b).total_cmp(&gain(a)));
        while !moves.is_empty() {
            let mut changed = sites.to_vec();
            moves.iter().flatten().for_each(|own| changed[own.site].weights[own.link] = own.weight);
            if self.try_sites(&changed) {
                return true;
            }
            moves.truncate(moves.len() / 4);
        }
        false
    }

    /// Adds the best jump in each run of links that would gain by one.
    fn add_jumps(&mut self) -> bool {
        let (sites, mut moves) = (Site::all(self.weights.problem, self.means.flat()), Vec::new());
        for (all, (at, dof)) in self.jumps(&sites).unwrap_or_default().iter().zip(student_sites(&sites)) {
            let gains = |own: &Move| own.gain > TIE && !is_jump(dof, sites[at].values[own.link]);
            let runs = all.chunk_by(|a, b| gains(a) == gains(b)).filter(|run| gains(&run[0]));
            moves.extend(runs.filter_map(best).map(|own| vec![own]));
        }
        self.try_moves(&sites, moves)
    }

    /// Takes out every other jump, and puts it back where it gains most, if that is anywhere.
    fn move_jumps(&mut self, parity: usize) -> bool {
        let sites = Site::all(self.weights.problem, self.means.flat());
        let places = |(at, dof): (usize, f64)| {
            Vec::from_iter((0..sites[at].values.len()).filter(|&k| is_jump(dof, sites[at].values[k])))
        };
        let (places, mut without, mut moves) =
            (Vec::from_iter(student_sites(&sites).map(places)), sites.clone(), Vec::new());
        for (own, (at, _)) in places.iter().zip(student_sites(&sites)) {
            own.iter().skip(parity).step_by(2).for_each(|&k| without[at].weights[k] = 1.0);
        }
        let found = places.iter().any(|own| own.len() > parity).then(|| self.jumps(&without)).flatten();
        for (all, own) in found.iter().flatten().zip(&places) {
            for (number, &k) in own.iter().enumerate().skip(parity).step_by(2) {
                let between = number.checked_sub(1).map_or(0, |before| own[before] + 1)
                    ..own.get(number + 1).map_or(all.len(), |&k| k);
                let (removal, better) = (
                    Move { weight: 1.0, gain: -all[k].gain, ..all[k] },
                    best(&all[between]).filter(|own| own.gain > 0.0),
                );
                let change = Vec::from_iter([removal].into_iter().chain(better));
                moves.extend((change.iter().map(|own| own.gain).sum::<f64>() > TIE).then_some(change));
            }
        }
        self.try_moves(&sites, moves)
    }
}

fn best(moves: &[Move]) -> Option<Move> {
    moves.iter().copied().filter(|own| !own.gain.is_nan()).max_by(|a, b| a.gain.total_cmp(&b.gain))
}
