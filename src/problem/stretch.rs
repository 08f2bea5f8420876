//! Parts of a log as problems of their own.
//!
//! Lengths are counted in measurements, so that steps which hold only a time make no difference.

use std::ops::Range;

use super::{Prior, Problem, Slot};

impl Problem {
    /// The problem of `steps` alone, with `prior` on the first of them. Models see the same times and indices.
    pub(crate) fn stretch(&self, steps: Range<usize>, prior: Prior) -> Self {
        let (slots, first) = (self.slots(steps.clone()), self.first_slot[steps.start]);
        Self {
            motion: self.motion.clone(),
            space: self.space.clone(),
            times: self.times[steps.clone()].into(),
            first_step: self.first_step + steps.start,
            prior,
            process_noise: self.process_noise.part(steps.start..steps.end - 1),
            sensors: self.sensors.clone(),
            heavy_tails: self.heavy_tails.clone(),
            limits: self.limits.clone(),
            sparsity: self.sparsity.clone(),
            measured: slots.iter().map(|&slot| self.components(slot)).sum(),
            first_slot: self.first_slot[steps.start..=steps.end].iter().map(|slot| slot - first).collect(),
            slots: slots.into(),
            extras: self.extras.clone(),
            uncertain: None,
            regimes: self.regimes.clone(),
            ..*self
        }
    }

    /// How many of a measurement's components are not missing.
    #[inline]
    pub(crate) fn components(&self, slot: Slot) -> usize {
        let sensor = &self.sensors[slot.sensor as usize];
        sensor.values(slot.index as usize).iter().filter(|value| !value.is_nan()).count()
    }

    /// The end of the stretch from step `first` that has `count` steps with measurements, or else of the log.
    pub(crate) fn ahead(&self, first: usize, count: usize) -> usize {
        let last = self.measured_steps(first..self.steps()).nth(count.saturating_sub(1));
        last.filter(|&last| !self.slots(last + 1..self.steps()).is_empty()).map_or(self.steps(), |last| last + 1)
    }

    /// The start of the stretch up to step `end` that has `count` steps with measurements, or else of the log.
    pub(crate) fn behind(&self, end: usize, count: usize) -> usize {
        let first = self.measured_steps(0..end).nth_back(count.saturating_sub(1));
        first.filter(|&first| !self.slots(0..first).is_empty()).unwrap_or(0)
    }

    /// `stretches`, which are in order, with `margin` measured steps on either side, and joined where those meet.
    pub(crate) fn widened(
        &self,
        stretches: impl IntoIterator<Item = Range<usize>>,
        margin: usize,
    ) -> Vec<Range<usize>> {
        let mut joined = Vec::<Range<usize>>::new();
        for stretch in stretches {
            let (start, end) = (self.behind(stretch.start, margin), self.ahead(stretch.end, margin));
            match joined.last_mut().filter(|last| last.end > start) {
                Some(last) => last.end = end,
                None => joined.push(start..end),
            }
        }
        joined
    }

    /// The median time from one of `steps` to the next. It is infinite if there are not two.
    pub(crate) fn usual_interval(&self, steps: impl IntoIterator<Item = usize>) -> f64 {
        let times = Vec::from_iter(steps.into_iter().map(|k| self.times[k]));
        let mut intervals = Vec::from_iter(times.windows(2).map(|pair| pair[1] - pair[0]).chain([f64::INFINITY]));
        *intervals.select_nth_unstable_by(times.len().saturating_sub(1) / 2, f64::total_cmp).1
    }

    /// Those of `steps` that have a measurement by a nonlinear sensor.
    pub(crate) fn curved_steps(&self, steps: Range<usize>) -> impl Iterator<Item = usize> {
        steps.filter(|&k| self.slots(k..k + 1).iter().any(|slot| !self.sensors[slot.sensor as usize].model.is_linear()))
    }

    /// Those of `steps` that have a measurement.
    pub(crate) fn measured_steps(&self, steps: Range<usize>) -> impl DoubleEndedIterator<Item = usize> {
        steps.filter(|&k| self.first_slot[k] < self.first_slot[k + 1])
    }
}
