//! A motion that switches between regimes.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, Dim, Matrix, RawStorage};

use super::{Adaptation, Batch, Bounds, MatrixMut, MotionModel, NoiseRequest, Pattern, Step, confined};
use crate::kernel::lanes::{LaneSet, Lanes};

/// The search costs the square of their number.
const MOST_REGIMES: usize = 32;
const STAY: f64 = 0.95;

/// A motion that is in one of several regimes at a time, as in a tracker's interacting models. The regimes are motions of
/// the same state, and follow each other as a Markov chain.
///
/// A solve finds the likeliest [sequence of regimes](crate::Solution::regimes), and the track under that sequence. The
/// regime holds from one step with measurements to the next, so further times in between change nothing.
///
/// ```
/// use retrodict::prelude::*;
///
/// let motion = Switching::new().with(RandomWalk::new(1, 1e-4)).with(RandomWalk::new(1, 25.0));
/// let levels = [0.1, -0.1, 0.0, 0.1, 5.0, 9.1, 8.9, 9.0, 9.1].map(|level| [level]);
/// let gauge = Sensor::new(Position::new(1), Covariance::std([0.1])).measurements((0..).map(f64::from).zip(levels));
/// let solution = Smoother::new().smooth(&Problem::builder(motion).sensor(gauge).build()?)?;
/// assert_eq!(solution.regimes(), Some(&[0, 0, 0, 0, 1, 1, 0, 0, 0][..]));
/// # Ok::<(), retrodict::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Switching {
    motions: Vec<Arc<dyn MotionModel>>,
    transitions: Transitions,
    known: Option<Arc<[u8]>>,
}

#[derive(Clone, Debug)]
enum Transitions {
    Stay(f64),
    Matrix(DMatrix<f64>),
}

/// What a problem needs to know of a switching motion. Users cannot name this type, so the method that returns it is not
/// theirs to override.
#[derive(Clone, Debug)]
pub struct Regimes {
    /// A row for each regime, with the probability of each that may follow it.
    pub(crate) transitions: DMatrix<f64>,
    /// For each step, the regime that leads to it.
    pub(crate) known: Option<Arc<[u8]>>,
}

impl Default for Switching {
    fn default() -> Self {
        Self { motions: Vec::new(), transitions: Transitions::Stay(STAY), known: None }
    }
}

impl Switching {
    /// A motion without regimes yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a regime. They count from zero, and each is as likely as any other to be the first.
    pub fn with(mut self, motion: impl MotionModel) -> Self {
        self.motions.push(Arc::new(motion));
        self
    }

    /// Sets the probability that a regime lasts from one step with measurements to the next. The others share the rest
    /// equally. The default is 0.95.
    pub fn stay(self, probability: f64) -> Self {
        Self { transitions: Transitions::Stay(probability), ..self }
    }

    /// Sets all the probabilities, in place of [`stay`](Self::stay): row i has those of going from regime i to each.
    pub fn transitions<R: Dim, C: Dim>(self, matrix: &Matrix<f64, R, C, impl RawStorage<f64, R, C>>) -> Self {
        let matrix = DMatrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)]);
        Self { transitions: Transitions::Matrix(matrix), ..self }
    }

    /// Says which regime leads to each step, so that none is sought. The first step's has no effect.
    pub fn known(self, regimes: impl IntoIterator<Item = u8>) -> Self {
        Self { known: Some(regimes.into_iter().collect()), ..self }
    }

    /// That of the link out of step `index`. The last one holds beyond the end, and the first while none is known.
    #[inline]
    fn regime(&self, index: usize) -> usize {
        self.known.as_ref().and_then(|known| known.get(index + 1).or(known.last())).map_or(0, |&own| own.into())
    }

    fn at(&self, step: Step) -> &dyn MotionModel {
        &*self.motions[self.regime(step.index)]
    }

    fn matrix(&self) -> DMatrix<f64> {
        match (&self.transitions, self.motions.len()) {
            (Transitions::Matrix(matrix), _) => matrix.clone(),
            (Transitions::Stay(_), 1) => DMatrix::identity(1, 1),
            (&Transitions::Stay(stay), count) => {
                DMatrix::from_fn(count, count, |i, j| if i == j { stay } else { (1.0 - stay) / (count - 1) as f64 })
            }
        }
    }

    fn check_transitions(&self) -> Result<(), String> {
        let (count, matrix) = (self.motions.len(), self.matrix());
        let is_sound = |i: usize| matrix.row(i).min() >= 0.0 && (matrix.row(i).sum() - 1.0).abs() < 1e-6;
        match self.transitions {
            Transitions::Stay(stay) if !(0.0..=1.0).contains(&stay) => {
                Err(format!("`stay` is {stay}, but must be a probability"))
            }
            _ if matrix.shape() != (count, count) => {
                Err(format!("`transitions` must have a row and a column for each of the {count} regimes"))
            }
            _ if !(0..count).all(is_sound) => {
                Err("each row of `transitions` must be probabilities that add up to one".to_owned())
            }
            _ => Ok(()),
        }
    }
}

fn copy_lanes(to: &mut [Lanes], from: &[Lanes], lanes: LaneSet) {
    if lanes == LaneSet::ALL {
        return to[..from.len()].copy_from_slice(from);
    }
    for lane in lanes.iter() {
        to.iter_mut().zip(from).for_each(|(to, from)| to[lane] = from[lane]);
    }
}

impl MotionModel for Switching {
    fn state_size(&self) -> usize {
        self.motions.first().map_or(0, |first| first.state_size())
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.at(step).predict(step, state, next);
    }

    fn linear_part(&self, step: Step, state: &[f64], out: &mut [f64]) {
        self.at(step).linear_part(step, state, out);
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.at(step).linearize(step, state, next, jacobian);
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        self.at(step).noise(step, covariance);
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        self.at(step).state_noise(step, state, covariance)
    }

    fn evaluate_lanes(&self, mut batch: Batch<'_>) {
        let (n, points, mut left) = (batch.state_size, batch.points, batch.lanes);
        while let Some(first) = left.iter().next() {
            let regime = |lane: usize| self.regime(batch.moments.index[lane]);
            let others = left.iter().filter(|&lane| regime(lane) != regime(first));
            let lanes = others.fold(left, |lanes, lane| lanes.without(LaneSet::only(lane)));
            // A model may write to lanes that are not its own, and leaves unwritten what is zero.
            let (lent, scratch) = batch.scratch.nested(n * (points + 2 * n));
            let (values, blocks) = lent.split_at_mut(n * points);
            let (slopes, covariance) = blocks.split_at_mut(n * n);
            if let Some(noise) = batch.noise.as_ref().filter(|noise| noise.is_begun) {
                covariance.copy_from_slice(&noise.covariance[..n * n]);
            }
            let noise = batch.noise.as_ref().map(|noise| NoiseRequest { covariance, ..*noise });
            let slopes_wanted = batch.slopes.is_some().then_some(&mut *slopes);
            self.motions[regime(first)].evaluate_lanes(Batch {
                lanes,
                values,
                values_apart: n,
                slopes: slopes_wanted,
                noise,
                scratch,
                ..batch
            });
            for (point, own) in values.chunks_exact(n).enumerate() {
                copy_lanes(&mut batch.values[point * batch.values_apart..], own, lanes);
            }
            batch.slopes.iter_mut().filter(|_| points > 0).for_each(|whole| copy_lanes(whole, slopes, lanes));
            batch.noise.iter_mut().for_each(|noise| copy_lanes(noise.covariance, covariance, lanes));
            left = left.without(lanes);
        }
    }

    fn lane_pattern(&self) -> Option<Pattern> {
        let mut whole = Pattern::empty(self.state_size(), self.state_size());
        self.motions.iter().try_for_each(|motion| motion.lane_pattern().map(|own| whole.place(&own, [0, 0])))?;
        Some(whole)
    }

    fn angles(&self) -> &[usize] {
        self.motions.first().map_or(&[], |first| first.angles())
    }

    fn rotations(&self) -> &[usize] {
        self.motions.first().map_or(&[], |first| first.rotations())
    }

    fn is_linear(&self) -> bool {
        self.motions.iter().all(|motion| motion.is_linear())
    }

    fn first_variance(&self, component: usize) -> Option<f64> {
        self.motions.iter().try_fold(0.0_f64, |widest, motion| Some(widest.max(motion.first_variance(component)?)))
    }

    fn first_guesses(&self, time: f64) -> Vec<Vec<f64>> {
        self.motions.iter().map(|motion| motion.first_guesses(time)).find(|own| !own.is_empty()).unwrap_or_default()
    }

    fn longest_step(&self) -> f64 {
        self.motions.iter().map(|motion| motion.longest_step()).fold(f64::INFINITY, f64::min)
    }

    fn input_gaps(&self, from: f64, to: f64) -> Vec<Range<f64>> {
        self.motions.iter().map(|motion| motion.input_gaps(from, to)).max_by_key(Vec::len).unwrap_or_default()
    }

    fn regimes(&self) -> Option<Regimes> {
        Some(Regimes { transitions: self.matrix(), known: self.known.clone() })
    }

    fn adapted(&self, adaptation: Adaptation<'_>) -> Option<Arc<dyn MotionModel>> {
        if let Some(known) = adaptation.regimes {
            return Some(Arc::new(Self { known: Some(known.clone()), ..self.clone() }));
        }
        let (mut adapted, mut is_new) = (self.clone(), false);
        for motion in &mut adapted.motions {
            if let Some(new) = motion.adapted(adaptation) {
                (*motion, is_new) = (new, true);
            }
        }
        is_new.then(|| Arc::new(adapted) as _)
    }

    fn confined(&self, bounds: &Bounds) -> Option<Arc<dyn MotionModel>> {
        let motions = self.motions.iter().map(|motion| confined::motion(motion.clone(), bounds)).collect();
        Some(Arc::new(Self { motions, ..self.clone() }))
    }

    fn diagnose(&self, step: Step, state: &[f64]) -> Option<String> {
        self.at(step).diagnose(step, state)
    }

    fn times(&self) -> Vec<f64> {
        self.motions.iter().flat_map(|motion| motion.times()).collect()
    }

    fn validate(&self) -> Result<(), String> {
        let count = self.motions.len();
        if !(1..=MOST_REGIMES).contains(&count) {
            return Err(format!("it has {count} regimes, but needs from 1 to {MOST_REGIMES}"));
        }
        for (regime, motion) in self.motions.iter().enumerate() {
            motion.validate().map_err(|reason| format!("in regime {regime}, {reason}"))?;
            let state = |own: &dyn MotionModel| (own.state_size(), own.angles().to_vec(), own.rotations().to_vec());
            if state(&**motion) != state(self) {
                return Err(format!(
                    "the state of regime {regime} differs from that of regime 0 in its size or its angles"
                ));
            } else if motion.regimes().is_some() {
                return Err(format!("regime {regime} switches itself; list all the regimes in one motion"));
            }
        }
        match self.known.iter().flat_map(|known| known.iter()).find(|&&regime| usize::from(regime) >= count) {
            Some(regime) => Err(format!("`known` has {regime}, but the regimes count from 0 to {}", count - 1)),
            None => self.check_transitions(),
        }
    }
}

impl fmt::Debug for Switching {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("Switching");
        shown.field("regimes", &self.motions.len()).field("transitions", &self.transitions).finish_non_exhaustive()
    }
}
