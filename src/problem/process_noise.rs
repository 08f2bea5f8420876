//! Checks the process noise of every step, and finds the values that steps share.

use std::ops::Range;

use super::{Groups, Rank, rank_of};
use crate::error::{Item, Result};
use crate::kernel::lanes::{LANES, LaneSet, each_lane};
use crate::model::{MatrixMut, MotionModel, Step, motion_fault};

/// Rounding in evenly spaced time stamps gives a few dozen distinct intervals over a long log.
const MOST_SHARED: usize = 128;
/// Of those, only a few are in use at any one time.
const LOOK_BACK: usize = 8;
const NOT_SHARED: u8 = u8::MAX;

#[derive(Clone, Debug, Default)]
pub(crate) struct ProcessNoise {
    /// Covariances for which the model need not be asked again.
    pub shared: Vec<Vec<f64>>,
    shared_index: Vec<u8>,
    pub singular: bool,
    /// What a start adds to each variance, if anything.
    pub added: Vec<f64>,
    pub depends_on_state: bool,
    /// Each component's largest variance, with any state-dependent part taken at the first guess.
    pub largest: Vec<f64>,
    /// The order in which components are decorrelated.
    pub order: Vec<usize>,
    /// The noise of components in different groups is never correlated.
    pub groups: Groups,
}

impl ProcessNoise {
    pub fn new(motion: &dyn MotionModel, times: &[f64], guess: &[f64]) -> Result<Self> {
        let n = guess.len();
        let mut table = Self { largest: vec![0.0; n], order: drivers_first(motion, times, guess), ..Self::default() };
        table.groups = Groups::apart(n);
        table.shared_index.reserve_exact(times.len() - 1);
        let (mut noise, mut scratch) = (vec![0.0; n * n], Vec::new());
        let (mut is_regular_at_zero, mut is_state_noise_regular) = (false, true);
        for (index, pair) in times.windows(2).enumerate() {
            let (step, item) = (Step::new(index, pair[0], pair[1] - pair[0]), Item::ProcessNoise { step: index });
            let is_regular = table.note_state_noise(motion, step, guess, &mut noise, &mut scratch);
            is_state_noise_regular &= is_regular;
            // Noise that vanishes anywhere is likeliest to do so at zero.
            if index == 0 {
                is_regular_at_zero = is_regular && is_regular_at(motion, step, &vec![0.0; n]);
            }
            noise.fill(0.0);
            motion.noise(step, &mut MatrixMut::from_rows(&mut noise, n));
            let mut shared = (0..table.shared.len()).rev().take(LOOK_BACK).find(|&i| table.shared[i] == noise);
            if shared.is_none() {
                let rank = rank_of(&noise, n, item, &mut scratch);
                table.singular |= rank.map_err(|error| motion_fault(motion, step, guess, error))? == Rank::Singular;
                table.note_variances(&noise);
                table.groups.join_coupled(&noise, n, |i| i);
                // Noise that depends on the state is asked for at each link anyway.
                if table.shared.len() < if table.depends_on_state { 1 } else { MOST_SHARED } {
                    shared = Some(table.shared.len());
                    table.shared.push(noise.clone());
                }
            }
            table.shared_index.push(shared.map_or(NOT_SHARED, |i| i as u8));
        }
        if table.depends_on_state {
            table.groups = Groups::together(n);
        }
        table.singular &= !(is_state_noise_regular && is_regular_at_zero);
        Ok(table)
    }

    /// Returns whether the state-dependent noise has full rank by itself.
    fn note_state_noise(
        &mut self,
        motion: &dyn MotionModel,
        step: Step,
        state: &[f64],
        noise: &mut [f64],
        scratch: &mut Vec<f64>,
    ) -> bool {
        noise.fill(0.0);
        if !motion.state_noise(step, state, &mut MatrixMut::from_rows(noise, state.len())) {
            return false;
        }
        self.depends_on_state = true;
        self.note_variances(noise);
        rank_of(noise, state.len(), Item::MotionModel, scratch) == Ok(Rank::Full)
    }

    /// That of some of the links.
    pub fn part(&self, links: Range<usize>) -> Self {
        let (shared, largest, order) = (self.shared.clone(), self.largest.clone(), self.order.clone());
        Self {
            shared,
            shared_index: self.shared_index[links].to_vec(),
            largest,
            order,
            groups: self.groups.clone(),
            added: self.added.clone(),
            ..*self
        }
    }

    fn note_variances(&mut self, noise: &[f64]) {
        let diagonal = noise.iter().step_by(self.largest.len() + 1);
        for (largest, &variance) in self.largest.iter_mut().zip(diagonal) {
            *largest = largest.max(variance);
        }
    }

    /// Where in `shared` the noise out of each of `steps` is, if it is there for all of `lanes`.
    #[inline(always)]
    pub fn shared_at(&self, steps: &[usize; LANES], lanes: LaneSet) -> Option<[u8; LANES]> {
        let mut places = [0; LANES];
        match lanes {
            LaneSet::ALL => places = each_lane(|lane| self.shared_index[steps[lane]]),
            _ => lanes.iter().for_each(|lane| places[lane] = self.shared_index[steps[lane]]),
        }
        (!places.iter().fold(false, |any, &place| any | (place == NOT_SHARED))).then_some(places)
    }
}

fn is_regular_at(motion: &dyn MotionModel, step: Step, state: &[f64]) -> bool {
    let (n, mut noise) = (state.len(), vec![0.0; state.len() * state.len()]);
    motion.state_noise(step, state, &mut MatrixMut::from_rows(&mut noise, n));
    rank_of(&noise, n, Item::MotionModel, &mut Vec::new()) == Ok(Rank::Full)
}

/// Orders the components so that rates come before what they integrate to.
///
/// Over a short step, position has far finer noise than velocity. Decorrelating it first would put
/// its huge weight into every row, for the others to cancel again with a loss of digits.
fn drivers_first(motion: &dyn MotionModel, times: &[f64], guess: &[f64]) -> Vec<usize> {
    let n = guess.len();
    let mut transition = vec![0.0; n * n];
    if let [first, second, ..] = *times {
        motion.linearize(
            Step::new(0, first, second - first),
            guess,
            &mut vec![0.0; n],
            &mut MatrixMut::from_rows(&mut transition, n),
        );
    }
    let mut depends: Vec<bool> =
        transition.iter().enumerate().map(|(at, &entry)| entry != 0.0 || at % (n + 1) == 0).collect();
    for via in 0..n {
        for i in 0..n {
            if depends[i * n + via] {
                (0..n).for_each(|j| depends[i * n + j] |= depends[via * n + j]);
            }
        }
    }
    let mut order: Vec<usize> = (0..n).rev().collect();
    order.sort_by_cached_key(|&i| depends[i * n..][..n].iter().filter(|&&depends| depends).count());
    order
}
