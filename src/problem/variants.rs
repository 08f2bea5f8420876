//! A problem with other losses, held constants or fewer measurements, and what tells two problems apart.

use std::sync::Arc;

use super::{Loss, Means, Problem, ProcessNoise, Sensor, Sparsity};

impl Problem {
    /// With a squared loss on every sensor.
    pub(crate) fn into_gaussian(self) -> Self {
        self.with_losses(|_| Loss::Squared)
    }

    /// With each robust loss replaced.
    pub(crate) fn with_losses(mut self, replace: fn(Loss) -> Loss) -> Self {
        if self.has_robust_loss() {
            Arc::make_mut(&mut self.sensors).iter_mut().for_each(|sensor| sensor.loss = replace(sensor.loss));
        }
        self
    }

    /// With the motion's noise as it is stated, which is the scale of any loss on it.
    pub(crate) fn without_heavy_tails(&self) -> Self {
        Self { heavy_tails: Arc::default(), ..self.clone() }
    }

    /// With a Gaussian sensor in place of each log-density of the user's that has a predictor for each column, if there is any.
    pub(crate) fn with_values_as_predictors(&self) -> Option<Self> {
        let proxies = Vec::from_iter(self.sensors.iter().map(Sensor::with_values_as_predictors));
        proxies.iter().any(Option::is_some).then(|| {
            let sensors =
                proxies.into_iter().zip(self.sensors.iter()).map(|(proxy, own)| proxy.unwrap_or_else(|| own.clone()));
            let mut problem = Self { sensors: sensors.collect(), ..self.clone() };
            problem.sparsity = Arc::new(Sparsity::of(&problem));
            problem
        })
    }

    /// With another guess for what has no prior, unless the process noise is invalid there.
    pub(crate) fn with_guess(&self, guess: Vec<f64>) -> Option<Self> {
        let mut problem = self.clone();
        // The size of noise that depends on the state was taken at the old guess, where it may not even be finite.
        if self.process_noise.depends_on_state {
            problem.process_noise = ProcessNoise::new(&*self.motion, &self.times, &guess).ok()?;
        }
        problem.prior.mean = guess;
        Some(problem)
    }

    /// With these constants held at `values`.
    pub(crate) fn holding(mut self, components: &[usize], values: &[f64]) -> Self {
        self.prior.held.retain(|(i, _)| !components.contains(i));
        self.prior.held.extend(components.iter().copied().zip(values.iter().copied()));
        self.prior.held.sort_by_key(|&(i, _)| i);
        self
    }

    /// `means` with each constant that is held at its value.
    pub(crate) fn with_held_states(&self, means: &Means) -> Means {
        let mut means = means.clone();
        self.prior.held.iter().for_each(|&(i, value)| means.iter_mut().for_each(|state| state[i] = value));
        means
    }

    /// Whether its linearisation has the same rows as that of `other`.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        let shape = |own: &Self| {
            (own.n, own.measured, own.prior.held.len(), Vec::from_iter(own.sensors.iter().map(|it| it.size)))
        };
        shape(self) == shape(other) && self.prior.known == other.prior.known && self.slot_table() == other.slot_table()
    }

    /// Without the measurements that `left_out` marks, in order of time. Their steps remain.
    pub(crate) fn without(mut self, left_out: &[bool]) -> Self {
        if left_out.contains(&true) {
            let (mut seen, mut dropped) = (0, 0);
            for first in Arc::make_mut(&mut self.first_slot) {
                dropped += left_out[seen..*first as usize].iter().filter(|&&is_out| is_out).count();
                (seen, *first) = (*first as usize, *first - dropped as u32);
            }
            self.slots =
                self.slots.iter().zip(left_out).filter(|(_, is_out)| !**is_out).map(|(&slot, _)| slot).collect();
            self.measured = self.slots.iter().map(|&slot| self.components(slot)).sum();
        }
        self
    }
}

/// A few numbers of some problems, which show what a change of their parameters has changed.
#[derive(Default)]
pub(crate) struct Fingerprint {
    /// One for each component of each noise.
    pub motion_variances: Vec<f64>,
    pub other_variances: Vec<f64>,
    /// The prior's mean, and what each model makes of one state.
    pub predictions: Vec<f64>,
}

impl Fingerprint {
    pub fn of<'a>(problems: impl Iterator<Item = &'a Problem>) -> Self {
        let mut found = Self::default();
        for problem in problems {
            let (mut state, mut output) = (problem.prior.mean.clone(), vec![0.0; problem.n]);
            problem.space.add(&mut state, 0.1, &Vec::from_iter((2..).take(problem.n).map(|i| f64::from(i).sqrt())));
            if problem.steps() > 1 {
                problem.motion.predict(problem.step(0), &state, &mut output);
            }
            found.motion_variances.extend(&problem.process_noise.largest);
            found.predictions.extend(output.iter().chain(&problem.prior.mean));
            found.other_variances.extend(problem.prior.covariance.iter().step_by(problem.prior.known.len() + 1));
            let (slots, mut is_seen) =
                (|k| problem.slots(k..k + 1).iter().map(move |&slot| (k, slot)), vec![false; problem.sensors.len()]);
            let firsts = (0..problem.steps())
                .flat_map(slots)
                .filter(|(_, slot)| !std::mem::replace(&mut is_seen[slot.sensor as usize], true));
            for (sensor, reading) in firsts.take(problem.sensors.len()).map(|(k, slot)| problem.reading(slot, k)) {
                output.resize(sensor.size, 0.0);
                sensor.model.predict(reading, &state, &mut output);
                found.other_variances.extend(sensor.noise(reading.index).iter().step_by(sensor.size + 1));
                found.predictions.extend(&output);
            }
        }
        found
    }
}
