//! Climbs the likelihood: by scoring with the average information, and at the top by a step of Newton's method.

use nalgebra::DVector;

use super::Deviance;
use super::curvature::{self, Uncertainty};
use super::scoring::{Quadratic, Step, gradient};
use super::surface::{Station, Surface};

const MOST_STEPS: usize = 60;
/// How often the curvature is measured at what turns out not to be the top.
const MOST_CURVATURES: usize = 4;
/// A gain in log-likelihood so small that the curvature is that of the top: a seventh of a standard deviation away.
const LAST_GAIN: f64 = 0.01;
/// So it is after a step this short in every logarithm, if that is within a standard deviation.
const LAST_STEP: f64 = 0.08;
/// While some level is to change its logarithm by more than this, the shapes wait.
const FAR: f64 = 2.5;
/// A longer step in any logarithm says little of the curvature at its end.
const SAME_CURVATURE: f64 = 0.7;
/// A level is in balance if the squares that it explains are within this share of its degrees of freedom.
const BALANCED: f64 = 0.3;
/// How often a step that loses likelihood is cut: at first to a third, and then to a tenth.
const MOST_CUTS: usize = 8;

pub(super) struct Maximum {
    pub station: Station,
    pub uncertainty: Option<Uncertainty>,
    /// For each parameter, whether it is a level that is as good as zero.
    pub is_spent: Vec<bool>,
    /// For each, the direction in which the levels make up for it.
    pub ridges: Vec<DVector<f64>>,
    pub has_settled: bool,
}

/// Climbs until a step promises less than `gain`. `here` must have all slopes, and so has the result.
pub(super) fn approach(surface: &mut Surface<'_>, here: Station, gain: f64) -> Station {
    let mut climber = Climber { surface, here, secants: Vec::new(), steps: 0 };
    climber.score(gain);
    climber.here
}

/// The same, with the shapes as they are.
pub(super) fn approach_by_levels(surface: &mut Surface<'_>, here: Station, gain: f64) -> Station {
    let mut climber = Climber { surface, here, secants: Vec::new(), steps: 0 };
    while climber.steps < MOST_STEPS {
        let step = Quadratic::at(climber.surface, &climber.here).step_of_levels(climber.surface, &climber.here.offsets);
        if step.promised < gain || !climber.take(&step) {
            break;
        }
    }
    climber.here
}

pub(super) fn climb(surface: &mut Surface<'_>, here: Station) -> Maximum {
    let mut climber = Climber { surface, here, secants: Vec::new(), steps: 0 };
    let (mut uncertainty, mut has_settled, mut is_spent, mut ridges) = (None, false, Vec::new(), Vec::new());
    for _ in 0..MOST_CURVATURES {
        climber.score(LAST_GAIN);
        if let Some(finer) = climber.surface.with_finer_nudges(&climber.here) {
            climber.here = finer;
            climber.score(LAST_GAIN);
        }
        let mut model = Quadratic::at(climber.surface, &climber.here);
        let roles = climber.surface.roles.iter().enumerate();
        is_spent = roles.map(|(i, role)| role.is_level() && model.is_spent(i)).collect();
        ridges = (0..is_spent.len()).map(|i| model.ridge(climber.surface, i)).collect();
        // The average information on constants is too rough to be taken out of that on the levels.
        let is_borne_out = !climber.here.has_own_constants()
            && climber.here.is_gaussian
            && climber.secants.last().is_none_or(|[step, change]| model.explains(step, change));
        uncertainty = curvature::measure(climber.surface, &climber.here, &mut model, is_borne_out);
        let Some(Uncertainty { is_bowl, .. }) = uncertainty else { break };
        let step = climber.step(&model);
        if climber.is_last(&step, 3.0 * LAST_GAIN) {
            if climber.finish(&step) {
                has_settled = is_bowl;
                break;
            }
        } else if !climber.take(&step) {
            has_settled = is_bowl && step.promised < 0.5;
            break;
        }
    }
    Maximum { station: climber.here, uncertainty, is_spent, ridges, has_settled }
}

/// Moves the top of a likelihood by Taylor expansion to that by sigma points, unless that is all but the same place.
///
/// An expansion about the mode leaves out what the track's uncertainty adds to the mean of a curved function. That is
/// little at any one step, but it biases a constant more, beside its error bar, the longer the log is.
pub(super) fn correct_for_curvature(surface: &mut Surface<'_>, maximum: &mut Maximum) {
    let Some((found, station)) = maximum.uncertainty.as_ref().zip(surface.with_sigma_points(&maximum.station)) else {
        return;
    };
    if 0.5 * found.root.tr_mul(&gradient(surface, &station, Deviance::total)).norm_squared() > LAST_GAIN {
        maximum.station = approach(surface, station, 0.1 * LAST_GAIN);
    }
}

struct Climber<'a, 's> {
    surface: &'a mut Surface<'s>,
    here: Station,
    /// The last steps, each with the change that it made in the gradient.
    secants: Vec<[DVector<f64>; 2]>,
    steps: usize,
}

impl Climber<'_, '_> {
    fn score(&mut self, gain: f64) {
        while self.steps < MOST_STEPS && !self.surface.was_stopped {
            let mut model = Quadratic::at(self.surface, &self.here);
            self.secants.iter().for_each(|[step, change]| model.learn(step, change));
            let step = self.step(&model);
            // What was learnt on the way may have misled a step that fails.
            if self.is_last(&step, gain) || (!self.take(&step) && std::mem::take(&mut self.secants).is_empty()) {
                return;
            }
        }
    }

    /// The largest change in the logarithm of a level, or of a positive shape.
    fn length(&self, change: &DVector<f64>) -> f64 {
        let positive = (0..change.len()).filter(|&i| self.surface.free[i].is_positive);
        positive.map(|i| (change[i] * self.surface.roles[i].power).abs()).fold(0.0, f64::max)
    }

    fn is_last(&self, step: &Step, gain: f64) -> bool {
        let are_positive = self.surface.free.iter().all(|parameter| parameter.is_positive);
        let most = match self.length(&step.change(self.surface, 1.0)) < LAST_STEP {
            true if are_positive && gain >= LAST_GAIN => gain.max(0.5),
            true => gain,
            // A level that the data hardly fix changes much for little gain.
            false => 0.2 * gain,
        };
        step.promised.abs() < most
    }

    fn step(&self, model: &Quadratic) -> Step {
        let (all, step) = (0..self.here.offsets.len(), |free| model.step(self.surface, &self.here.offsets, free));
        let levels = model.step_of_levels(self.surface, &self.here.offsets);
        let are_far = self.length(&levels.change(self.surface, 1.0)) > FAR;
        let may_move = |&i: &usize| {
            self.surface.roles[i].is_level() || levels.promised < 1.0 || (!are_far && model.is_clear(i, &levels))
        };
        let all = all.filter(may_move);
        // Parameters that run out of room can spoil a joint step, but never that of one alone.
        let alone = all.clone().map(|i| step(vec![i]));
        alone.fold(step(all.collect()), |best, own| if own.promised > best.promised { own } else { best })
    }

    fn offsets(&self, step: &Step, share: f64) -> Vec<f64> {
        // Rounding must not leave a parameter a hair from its bound.
        let change = step.change(self.surface, share) * (1.0 + 1e-12);
        let mut offsets = Vec::from_iter(self.here.offsets.iter().zip(&change).map(|(at, by)| at + by));
        self.surface.clamp(&mut offsets);
        offsets
    }

    /// Takes `step`, or the first part of it that gains. Returns whether any did.
    fn take(&mut self, step: &Step) -> bool {
        self.steps += 1;
        let before = gradient(self.surface, &self.here, Deviance::total);
        let found = std::iter::successors(Some(1.0), |share| Some(share * if *share > 0.1 { 1.0 / 3.0 } else { 0.1 }))
            .take(MOST_CUTS)
            .find_map(|share| {
                let offsets = self.offsets(step, share);
                let next = self.surface.settle(&self.here, &offsets)?;
                let moved = DVector::from_fn(offsets.len(), |i, _| {
                    (offsets[i] - self.here.offsets[i]) * self.surface.roles[i].power
                });
                let after = gradient(self.surface, &next, Deviance::total);
                let (loss, by_slopes) =
                    (next.deviance.total() - self.here.deviance.total(), 0.5 * moved.dot(&(&before + &after)));
                // A nonlinear track has not quite converged, and sigma points move in ways that no slope shows.
                let is_near = !self.here.has_linear_models && by_slopes < 0.0 && loss < (-by_slopes).clamp(0.1, 1.0);
                ((loss < 0.0 || is_near) && by_slopes.is_finite()).then_some((next, moved, after))
            });
        let Some((next, moved, after)) = found else { return false };
        let change = DVector::from_fn(moved.len(), |i, _| match self.surface.roles[i].is_level() {
            true => after[i] * (-0.5 * moved[i]).exp() - before[i] * (0.5 * moved[i]).exp(),
            false => after[i] - before[i],
        });
        let telling = moved
            .map_with_location(|i, _, by| if before[i].abs() > 0.1 { by / self.surface.roles[i].power } else { 0.0 });
        // Where a level is out of balance, the curvature that a step meets is far from the information.
        let freedom = gradient(self.surface, &next, |own| own.volume);
        let is_off = |i: usize| self.surface.roles[i].is_level() && after[i].abs() > 1.0 + BALANCED * freedom[i].abs();
        if self.length(&telling) > SAME_CURVATURE || (0..moved.len()).any(is_off) {
            self.secants.clear();
        } else {
            self.secants.drain(..self.secants.len().saturating_sub(moved.len()));
            self.secants.push([moved, change]);
        }
        self.here = next;
        true
    }

    /// Takes the last step, which needs no slopes at its end. Returns whether it was the last, or else gained so much more
    /// than it promised that the climb must go on.
    fn finish(&mut self, step: &Step) -> bool {
        let (offsets, slack) = (self.offsets(step, 1.0), if self.here.has_linear_models { 0.0 } else { 0.1 });
        let last = (step.promised > 1e-8).then(|| self.surface.glance(&self.here, &offsets, &[])).flatten();
        let gain = last.as_ref().map_or(0.0, |last| self.here.deviance.total() - last.deviance.total());
        if let Some(next) =
            (gain > 2.0 * step.promised + 0.5).then(|| self.surface.settle(&self.here, &offsets)).flatten()
        {
            self.here = next;
            return false;
        }
        if let Some(last) = last.filter(|_| gain > -slack) {
            self.here = last;
        }
        true
    }
}
