//! Looks for other minima at an *opening*: the start of a log whose prior is wide or missing, or the
//! end of a long gap. A mirror image fits as well as the truth, so residuals raise no doubt of it.

use super::candidate::Candidate;
use super::cheap::components_read;
use crate::kernel::stride;
use crate::linearize::{Linearized, Weights};
use crate::problem::{Means, Problem};
use crate::start::curvature::Changes;
use nalgebra::DMatrix;

/// A minimum further than this many standard deviations from what is known before an opening is ruled out.
const PLAUSIBLE: f64 = 4.0;
/// A pause of this many usual intervals between nonlinear measurements is a gap.
const GAP: f64 = 5.0;
/// The measured steps whose curvature is looked at.
const SAMPLED: usize = 6;
/// The ratio of successive distances at which a mirror is looked for.
const MIRROR_SPACING: f64 = 1.08;

/// A step before whose measurements the state is known only roughly.
pub(super) struct Opening {
    pub step: usize,
    /// Shifts of the track from there on, each of which may cross into another minimum.
    shifts: Vec<(usize, f64)>,
    /// Values of a component about which the sensors are symmetric.
    mirrors: Vec<(usize, f64)>,
}

impl Opening {
    /// The openings of `track` that are wide beside the sensors' curvature.
    pub fn all(weights: &Weights<'_>, track: &Candidate) -> Vec<Self> {
        let problem = weights.problem;
        let curved: Vec<usize> = problem.curved_steps(0..problem.steps()).collect();
        let Some(&first) = curved.first() else { return Vec::new() };
        let interval = |pair: &[usize]| problem.times[pair[1]] - problem.times[pair[0]];
        let mut intervals: Vec<f64> = curved.windows(2).map(interval).collect();
        let middle = intervals.len() / 2;
        let usual =
            if intervals.is_empty() { 0.0 } else { *intervals.select_nth_unstable_by(middle, f64::total_cmp).1 };

        let read = components_read(problem, &track.means[first], |is_linear| !is_linear);
        // An unknown constant may change its sign in a mirror image, and then pulls a shifted track back.
        let reflects = !problem.motion.is_linear()
            && problem.process_noise.largest.contains(&0.0)
            && problem.space.rotations().is_empty();
        let opening = |step: usize, at: usize, stds: Vec<f64>| {
            let sampled = &curved[at..curved.len().min(at + SAMPLED)];
            let shift = |i: usize| Some((i, turning_distance(problem, track, sampled, i, PLAUSIBLE * stds[i])?));
            let shifts: Vec<_> = (0..problem.n).filter(|&i| read[i]).filter_map(shift).collect();
            let sides = shifts.iter().filter(|_| reflects).flat_map(|&(i, distance)| [(i, distance), (i, -distance)]);
            let mirrors = sides.filter_map(|(i, side)| Some((i, mirror(problem, track, sampled, i, side)?))).collect();
            (!shifts.is_empty()).then_some(Self { step, shifts, mirrors })
        };
        let before_first = carried(weights, track, 0, first, &weights.prior.completed(|_| (0.0, 1e100)).covariance);
        let gaps = (1..).zip(curved.windows(2)).filter(|(_, pair)| interval(pair) > GAP * usual);
        let after_gaps = gaps.filter_map(|(at, pair)| {
            opening(pair[1], at, carried(weights, track, pair[0], pair[1], &track.covariances[pair[0]]))
        });
        opening(0, 0, before_first).into_iter().chain(after_gaps).collect()
    }

    /// Copies of `means`, whose first step is `first`, that are shifted or reflected from the opening on.
    pub fn probes(&self, weights: &Weights<'_>, means: &Means, first: usize) -> Vec<Means> {
        let problem = weights.problem;
        let probe = |component: usize, distance: f64| {
            let (mut probe, mut step) = (means.clone(), vec![0.0; problem.n]);
            step[component] = distance;
            probe.iter_mut().skip(self.step - first).for_each(|state| problem.space.add(state, 1.0, &step));
            probe
        };
        let reflected = |means: &Means, component: usize, mirror: f64| {
            let mut probe = means.clone();
            probe.iter_mut().skip(self.step - first).for_each(|x| x[component] = 2.0 * mirror - x[component]);
            (Linearized::taylor(weights, probe.flat()).cost(), probe)
        };
        // Rates and constants change their signs with it, where that fits better.
        let reflection = |&(component, mirror): &(usize, f64)| {
            let better = |kept: (f64, Means), other: usize| {
                Some(reflected(&kept.1, other, 0.0)).filter(|negated| negated.0 < kept.0).unwrap_or(kept)
            };
            (0..problem.n).filter(|&other| other != component).fold(reflected(means, component, mirror), better).1
        };
        // A mirror image lies twice as far as the mirror.
        let shifted = |&(i, distance): &(usize, f64)| [1.0, -1.0].map(|sign| probe(i, sign * 2.0 * distance));
        self.shifts.iter().flat_map(shifted).chain(self.mirrors.iter().map(reflection)).collect()
    }
}

/// The standard deviations at step `to` of what has `covariance` at step `from`, by the motion alone.
fn carried(weights: &Weights<'_>, track: &Candidate, from: usize, to: usize, covariance: &[f64]) -> Vec<f64> {
    let (n, model) = (weights.problem.n, Linearized::taylor(weights, track.means.flat()));
    let unpadded = |block: &[f64]| DMatrix::from_fn(n, n, |i, j| block[i * stride(n) + j]);
    let mut covariance = DMatrix::from_column_slice(n, n, covariance);
    model.for_chunks(from..to, |chunk| {
        for link in chunk.links.clone().map(|k| chunk.link(n, k)) {
            let transition = unpadded(link.transition);
            covariance = &transition * &covariance * transition.transpose() + unpadded(link.noise.covariance);
        }
    });
    covariance.diagonal().iter().map(|variance| variance.sqrt()).collect()
}

/// How far `component` can move before the sensors at `steps` turn back on themselves, if that is within `limit`.
fn turning_distance(
    problem: &Problem,
    track: &Candidate,
    steps: &[usize],
    component: usize,
    limit: f64,
) -> Option<f64> {
    let mut offset = vec![0.0; problem.n];
    let mut changes_over = |distance: f64| {
        let mut changes = Changes::default();
        offset[component] = distance;
        steps.iter().for_each(|&k| changes.add_sensors(problem, k, &track.means[k], &offset));
        changes
    };
    // One that curves nowhere is seen by its slope beside a gross change in the other direction.
    let has_turned = |changes: Changes| changes.even > 0.25 * changes.odd && changes.even > 1.0;
    let least = track.covariances.std(steps[0], component);
    let coarse = std::iter::successors(Some(least), |distance| Some(4.0 * distance)).take(16);
    let mut last_odd = 0.0;
    let turned = coarse.take_while(|&distance| distance < 4.0 * limit).find_map(|far| {
        let changes = changes_over(far);
        // Two distances can straddle a wave's turn, which then shows only in a change that has stopped growing.
        let has_stalled = changes.odd < 2.0 * std::mem::replace(&mut last_odd, changes.odd) && changes.odd > 1.0;
        let mut nearer = [0.35 * far, 0.5 * far, 0.7 * far].into_iter().filter(|_| has_stalled || has_turned(changes));
        nearer.find(|&distance| has_turned(changes_over(distance))).or(has_turned(changes).then_some(far))
    });
    turned.filter(|&distance| distance < limit)
}

/// The nearest value of `component`, on the side of `distance`, in which the track's image reads the same at `steps`.
fn mirror(problem: &Problem, track: &Candidate, steps: &[usize], component: usize, distance: f64) -> Option<f64> {
    // On a periodic sensor, the turning distance may lie many mirrors away.
    let least = track.covariances.std(steps[0], component).max(1e-4 * distance.abs()).copysign(distance);
    let offsets = std::iter::successors(Some(least), |offset| Some(MIRROR_SPACING * offset));
    let offsets = offsets.take_while(|offset| offset.abs() < 5.0 * distance.abs());
    let places: Vec<f64> = offsets.map(|offset| track.means[steps[0]][component] + offset).collect();
    let asymmetry = |&place: &f64| {
        let (mut changes, mut offset) = (Changes::default(), vec![0.0; problem.n]);
        for &k in steps {
            let mut centre = track.means[k].to_vec();
            offset[component] = place - std::mem::replace(&mut centre[component], place);
            changes.add_sensors(problem, k, &centre, &offset);
        }
        changes.odd / changes.even
    };
    let asymmetries: Vec<f64> = places.iter().map(asymmetry).collect();
    let is_mirror = |near: &[f64]| near[1] < near[0].min(near[2]).min(0.25);
    asymmetries.windows(3).position(is_mirror).map(|at| places[at + 1])
}
