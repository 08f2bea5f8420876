//! The gradient and curvature of the deviance, by differences of linear solves about one track.
//!
//! They are taken with respect to each parameter's *level*: the power of it that a variance is proportional
//! to, over that at the station. A covariance is linear in the levels, which makes the curvature of the
//! deviance's volume part the Fisher information.

use nalgebra::{DMatrix, DVector};

use super::surface::{Station, Surface};
use super::track::Deviance;
use crate::problem::{Fingerprint, Problem};

/// The relative change in a level.
const STEP: f64 = 0.01;

/// What a parameter stands for.
#[derive(Clone, Copy)]
pub(super) struct Role {
    /// The power of it that is its level: 1 for a variance, 2 for a standard deviation.
    pub power: f64,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    MotionNoise,
    OtherNoise,
    /// It changes a model's function, as a time constant does. It is then its own level, and the information
    /// does not hold for it.
    Shape,
}

impl Role {
    /// `problems` are those at the first values.
    pub fn all(surface: &mut Surface<'_>, problems: &[Problem]) -> Vec<Self> {
        let (before, count) = (Fingerprint::of(problems), surface.parameter_count());
        let of = |i: usize| {
            let mut moved = |step: f64| {
                let problems =
                    surface.problems(&Vec::from_iter((0..count).map(|j| if i == j { step } else { 0.0 }))).ok()?;
                Some(Self::between(&before, &Fingerprint::of(&problems), step))
            };
            moved(STEP).or_else(|| moved(-STEP)).unwrap_or(Self { power: 1.0, kind: Kind::OtherNoise })
        };
        (0..count).map(of).collect()
    }

    fn between(before: &Fingerprint, after: &Fingerprint, step: f64) -> Self {
        let power = |before: &[f64], after: &[f64]| {
            let powers = before.iter().zip(after).map(|(before, after)| (after / before).ln() / step);
            powers.filter(|power| power.is_finite() && power.abs() > 0.4).max_by(|a, b| a.abs().total_cmp(&b.abs()))
        };
        match power(&before.motion_variances, &after.motion_variances) {
            _ if before.predictions.iter().zip(&after.predictions).any(|(a, b)| (a - b).abs() > 0.0) => {
                Self { power: 1.0, kind: Kind::Shape }
            }
            Some(power) => Self { power, kind: Kind::MotionNoise },
            None => Self {
                power: power(&before.sensor_variances, &after.sensor_variances).unwrap_or(1.0),
                kind: Kind::OtherNoise,
            },
        }
    }
}

/// With respect to some of the parameters.
pub(super) struct Derivatives {
    pub parameters: Vec<usize>,
    pub gradient: DVector<f64>,
    /// The part of the gradient that comes from the volume: half the degrees of freedom that a level has.
    pub freedom: DVector<f64>,
    pub hessian: DMatrix<f64>,
    pub information: DMatrix<f64>,
}

/// The deviance a little way from a station.
#[derive(Clone, Copy)]
struct Sample {
    /// Of one parameter's logarithm, and of its level.
    offset: f64,
    change: f64,
    rise: Deviance,
}

struct Sampler<'a, 's> {
    surface: &'a mut Surface<'s>,
    station: &'a Station,
    roles: &'a [Role],
}

impl Sampler<'_, '_> {
    fn rise(&mut self, moves: &[(usize, f64)]) -> Option<Deviance> {
        let (mut offsets, here) = (self.station.offsets.clone(), self.station.deviance);
        moves.iter().for_each(|&(i, offset)| offsets[i] += offset);
        let there = self.surface.near(self.station, &offsets)?;
        Some(Deviance { misfit: there.misfit - here.misfit, volume: there.volume - here.volume })
    }

    /// At the edge of what can be built, the sample lies further off on the other side.
    fn sample(&mut self, i: usize, step: f64) -> Option<Sample> {
        [step, -2.0 * step].into_iter().find_map(|step| {
            let offset = step / self.roles[i].power;
            Some(Sample { offset, change: step.exp_m1(), rise: self.rise(&[(i, offset)])? })
        })
    }
}

impl Derivatives {
    /// Only if it `is_precise` is the curvature along a narrow ridge right.
    pub fn at(
        surface: &mut Surface<'_>,
        station: &Station,
        roles: &[Role],
        parameters: Vec<usize>,
        is_precise: bool,
    ) -> Option<Self> {
        let (mut sampler, count) = (Sampler { surface, station, roles }, parameters.len());
        let (mut gradient, mut freedom) = (DVector::zeros(count), DVector::zeros(count));
        let (mut hessian, mut information) = (DMatrix::zeros(count, count), DMatrix::zeros(count, count));
        let (volume, mut samples) = (|deviance: Deviance| deviance.volume, Vec::<[Sample; 2]>::new());
        let sides = if is_precise { 2 } else { 1 };
        for (i, &parameter) in parameters.iter().enumerate() {
            let (above, below) = (sampler.sample(parameter, STEP)?, sampler.sample(parameter, -STEP)?);
            let parabola = |part: fn(Deviance) -> f64| {
                let [up, down] = [above, below].map(|sample| part(sample.rise) / sample.change);
                let curvature = 2.0 * (up - down) / (above.change - below.change);
                (up - 0.5 * curvature * above.change, curvature)
            };
            (gradient[i], hessian[(i, i)]) = parabola(Deviance::total);
            (freedom[i], information[(i, i)]) = (parabola(volume).0, -parabola(volume).1);
            for (j, others) in samples.iter().enumerate() {
                for (own, other) in [above, below].into_iter().zip(others).take(sides) {
                    let both = sampler.rise(&[(parameter, own.offset), (parameters[j], other.offset)])?;
                    let area = sides as f64 * own.change * other.change;
                    let mixed = |part: fn(Deviance) -> f64| (part(both) - part(own.rise) - part(other.rise)) / area;
                    for at in [(i, j), (j, i)] {
                        hessian[at] += mixed(Deviance::total);
                        information[at] -= mixed(volume);
                    }
                }
            }
            samples.push([above, below]);
        }
        let is_finite = hessian.iter().chain(&gradient).all(|entry| entry.is_finite());
        is_finite.then_some(Self { parameters, gradient, freedom, hessian, information })
    }

    /// The gradient at `station`, which is so near that the curvature still serves.
    pub fn moved_to(mut self, surface: &mut Surface<'_>, station: &Station, roles: &[Role]) -> Option<Self> {
        let mut sampler = Sampler { surface, station, roles };
        for (i, &parameter) in self.parameters.iter().enumerate() {
            let Sample { change, rise, .. } = sampler.sample(parameter, STEP)?;
            self.gradient[i] = rise.total() / change - 0.5 * self.hessian[(i, i)] * change;
        }
        self.gradient.iter().all(|entry| entry.is_finite()).then_some(self)
    }

    /// The curvature with respect to the logarithms of the levels.
    pub fn log_hessian(&self) -> DMatrix<f64> {
        &self.hessian + DMatrix::from_diagonal(&self.gradient)
    }
}
