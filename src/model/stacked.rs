//! Motions side by side.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::{Adaptation, Batch, Bounds, MatrixMut, MotionModel, NoiseRequest, Pattern, Regimes, Step, confined};
use crate::kernel::lanes::Lanes;

/// Independent motions side by side. The state is theirs, one after another.
///
/// ```
/// use retrodict::prelude::*;
///
/// let motion = Stacked::new().with(Trend::new(0.1, 1e-4)).with(Season::new(4, 0.01));
/// let sales = [5.0, 3.1, 4.2, 8.0, 5.9, 4.0, 5.1, 9.2, 7.1, 5.0];
/// let sensor = Sensor::new(motion.sum(), Covariance::std([0.2])).measurements((0..).map(f64::from).zip(sales.map(|y| [y])));
/// let solution = Smoother::new().smooth(&Problem::builder(motion).sensor(sensor).build()?)?;
/// let (level, season) = (solution.mean(7)[0], solution.mean(7)[2]);
/// assert!(season > 2.0 && (level + season - 9.2).abs() < 0.2);
/// # Ok::<(), retrodict::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Stacked {
    parts: Vec<Part>,
    angles: Vec<usize>,
    rotations: Vec<usize>,
}

#[derive(Clone)]
struct Part {
    motion: Arc<dyn MotionModel>,
    /// Its place in the state, and in the noise.
    stored: Range<usize>,
    tangent: Range<usize>,
}

impl Stacked {
    /// A stack of no motions yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a motion after the others.
    pub fn with(self, motion: impl MotionModel) -> Self {
        self.with_shared(Arc::new(motion))
    }

    pub(crate) fn with_shared(mut self, motion: Arc<dyn MotionModel>) -> Self {
        let (first, size) = (self.state_size(), motion.state_size());
        let tangent = first.saturating_sub(self.rotations.len());
        self.angles.extend(motion.angles().iter().map(|i| first + i));
        self.rotations.extend(motion.rotations().iter().map(|i| first + i));
        let tangent = tangent..tangent.saturating_add(size.saturating_sub(motion.rotations().len()));
        self.parts.push(Part { motion, stored: first..first.saturating_add(size), tangent });
        self
    }

    /// Where each motion's state begins.
    pub(crate) fn firsts(&self) -> impl Iterator<Item = usize> {
        self.parts.iter().map(|part| part.stored.start)
    }

    fn motions(&self) -> impl Iterator<Item = &dyn MotionModel> {
        self.parts.iter().map(|part| &*part.motion)
    }
}

/// Calls `copy` with each row of a part's square `block`, and its place in the `whole` of side `n`.
fn for_rows(
    own: &Range<usize>,
    n: usize,
    [block, whole]: [&mut [Lanes]; 2],
    copy: impl Fn(&mut [Lanes], &mut [Lanes]),
) {
    for (row, i) in block.chunks_exact_mut(own.len()).zip(own.clone()) {
        copy(row, &mut whole[i * n..][own.clone()]);
    }
}

impl MotionModel for Stacked {
    fn state_size(&self) -> usize {
        self.parts.last().map_or(0, |part| part.stored.end)
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        for Part { motion, stored, .. } in &self.parts {
            motion.predict(step, &state[stored.clone()], &mut next[stored.clone()]);
        }
    }

    fn linear_part(&self, step: Step, state: &[f64], out: &mut [f64]) {
        for Part { motion, stored, .. } in &self.parts {
            motion.linear_part(step, &state[stored.clone()], &mut out[stored.clone()]);
        }
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        for Part { motion, stored, .. } in &self.parts {
            let block = &mut jacobian.block(stored.start, stored.clone());
            motion.linearize(step, &state[stored.clone()], &mut next[stored.clone()], block);
        }
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        for Part { motion, tangent, .. } in &self.parts {
            motion.noise(step, &mut covariance.block(tangent.start, tangent.clone()));
        }
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        self.parts.iter().fold(false, |any, Part { motion, stored, tangent }| {
            any | motion.state_noise(
                step,
                &state[stored.clone()],
                &mut covariance.block(tangent.start, tangent.clone()),
            )
        })
    }

    fn evaluate_lanes(&self, mut batch: Batch<'_>) {
        let (n, points) = (batch.state_size, batch.points);
        for Part { motion, stored: own, .. } in &self.parts {
            let size = own.len();
            let (lent, scratch) = batch.scratch.nested(size * (points + 2 * size));
            let (states, blocks) = lent.split_at_mut(size * points);
            let (slopes, covariance) = blocks.split_at_mut(size * size);
            for (state, whole) in states.chunks_exact_mut(size).zip(batch.states.chunks(n)) {
                state.copy_from_slice(&whole[own.clone()]);
            }
            if let Some(noise) = batch.noise.as_mut().filter(|noise| noise.is_begun) {
                for_rows(own, n, [covariance, noise.covariance], |row, whole| row.copy_from_slice(whole));
            }
            let noise = batch.noise.as_ref().map(|noise| NoiseRequest {
                covariance,
                is_begun: noise.is_begun,
                states: noise.states.map(|states| &states[own.clone()]),
            });
            motion.evaluate_lanes(Batch {
                state_size: size,
                states,
                values: &mut batch.values[own.start..],
                slopes: batch.slopes.is_some().then_some(slopes),
                noise,
                scratch,
                ..batch
            });
            if let Some(whole) = batch.slopes.as_mut().filter(|_| points > 0) {
                for_rows(own, n, [slopes, whole], |row, whole| whole.copy_from_slice(row));
            }
            if let Some(noise) = &mut batch.noise {
                for_rows(own, n, [covariance, noise.covariance], |row, whole| whole.copy_from_slice(row));
            }
        }
    }

    fn lane_pattern(&self) -> Option<Pattern> {
        let mut whole = Pattern::empty(self.state_size(), self.state_size());
        for Part { motion, stored, .. } in &self.parts {
            whole.place(&motion.lane_pattern()?, [stored.start; 2]);
        }
        Some(whole)
    }

    fn angles(&self) -> &[usize] {
        &self.angles
    }

    fn rotations(&self) -> &[usize] {
        &self.rotations
    }

    fn is_linear(&self) -> bool {
        self.motions().all(MotionModel::is_linear)
    }

    fn first_variance(&self, component: usize) -> Option<f64> {
        let part = self.parts.iter().find(|part| part.tangent.contains(&component))?;
        part.motion.first_variance(component - part.tangent.start)
    }

    fn first_guesses(&self, time: f64) -> Vec<Vec<f64>> {
        let mut rest = vec![0.0; self.state_size()];
        self.rotations.iter().for_each(|&first| rest[first] = 1.0);
        let placed = |Part { motion, stored, .. }: &Part| {
            let guesses = motion.first_guesses(time).into_iter().filter(|guess| guess.len() == stored.len());
            Vec::from_iter(guesses.map(|guess| [&rest[..stored.start], &guess, &rest[stored.end..]].concat()))
        };
        self.parts.iter().flat_map(placed).collect()
    }

    fn longest_step(&self) -> f64 {
        self.motions().map(MotionModel::longest_step).fold(f64::INFINITY, f64::min)
    }

    fn input_gaps(&self, from: f64, to: f64) -> Vec<Range<f64>> {
        self.motions().flat_map(|motion| motion.input_gaps(from, to)).collect()
    }

    fn regimes(&self) -> Option<Regimes> {
        self.motions().find_map(MotionModel::regimes)
    }

    fn adapted(&self, adaptation: Adaptation<'_>) -> Option<Arc<dyn MotionModel>> {
        let (mut adapted, mut is_new) = (self.clone(), false);
        let is_meant = |part: &&mut Part| adaptation.regimes.is_none() || part.motion.regimes().is_some();
        for Part { motion, stored, .. } in adapted.parts.iter_mut().filter(is_meant) {
            let own = |states: &[f64]| {
                Vec::from_iter(states.chunks(self.state_size()).flat_map(|state| &state[stored.clone()]).copied())
            };
            if let Some(new) =
                motion.adapted(Adaptation { states: adaptation.states.map(own).as_deref(), ..adaptation })
            {
                (*motion, is_new) = (new, true);
            }
        }
        is_new.then(|| Arc::new(adapted) as _)
    }

    fn confined(&self, bounds: &Bounds) -> Option<Arc<dyn MotionModel>> {
        let mut stack = self.clone();
        for Part { motion, stored, .. } in &mut stack.parts {
            *motion = confined::motion(motion.clone(), &bounds.part(stored.clone()));
        }
        Some(Arc::new(stack))
    }

    fn diagnose(&self, step: Step, state: &[f64]) -> Option<String> {
        self.parts.iter().find_map(|part| part.motion.diagnose(step, state.get(part.stored.clone())?))
    }

    fn times(&self) -> Vec<f64> {
        self.motions().flat_map(MotionModel::times).collect()
    }

    fn validate(&self) -> Result<(), String> {
        if self.motions().filter_map(MotionModel::regimes).count() > 1 {
            return Err("two of its parts switch; make one motion that switches between stacks".to_owned());
        }
        self.parts.iter().try_for_each(|Part { motion, stored, .. }| {
            motion.validate()?;
            super::Space::new(stored.len(), motion.angles(), motion.rotations()).map(drop)
        })
    }
}

impl fmt::Debug for Stacked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Stacked").field(&Vec::from_iter(self.parts.iter().map(|part| &part.stored))).finish()
    }
}
