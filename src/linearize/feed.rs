//! Chunks for a sweep that has to take one step at a time, filled ahead of it by other threads.

use std::ops::{Deref, Range};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use super::{Chunk, Linearized, Tally};
use crate::kernel::lanes::LANES;
use crate::kernel::threads;

/// Chunks that are filled together, for small states. It repays waking a thread, and still fits a cache.
const BATCH: usize = 48;

/// Room for two batches.
#[derive(Default)]
pub(crate) struct Feed(Vec<Mutex<Slot>>);

#[derive(Default)]
pub(crate) struct Slot {
    /// The last turn for which it was filled.
    turn: Option<usize>,
    pub chunk: Chunk,
    pub tally: Tally,
}

/// Gives the chunks from the last to the first.
pub(crate) struct Backwards<'a> {
    model: &'a Linearized<'a>,
    slots: &'a [Mutex<Slot>],
    /// Has other threads fill the chunks of some turns.
    fill_ahead: Option<&'a dyn Fn(Range<usize>)>,
    turn: usize,
}

impl Feed {
    pub fn backwards<T>(
        &mut self,
        model: &Linearized<'_>,
        parallel: bool,
        sweep: impl FnOnce(Backwards<'_>) -> T,
    ) -> T {
        let is_shared = threads::count(parallel) > 1;
        let count = if is_shared { 2 * (BATCH * 8 / model.problem().n.max(8)).max(2) } else { 1 };
        self.0.resize_with(count, Mutex::default);
        self.0.iter_mut().for_each(|slot| slot.get_mut().unwrap_or_else(PoisonError::into_inner).turn = None);
        let slots = &self.0[..];
        if !is_shared {
            return sweep(Backwards { model, slots, fill_ahead: None, turn: 0 });
        }
        rayon::in_place_scope(|scope| {
            // They begin at the far end. The sweep fills whatever it reaches first, so it waits for no thread to wake.
            let fill = move |turn: usize| slots[turn % count].try_lock().map(|mut slot| slot.fill(model, turn));
            let fill_ahead = |turns: Range<usize>| {
                scope.spawn(move |_| turns.into_par_iter().rev().for_each(|turn| drop(fill(turn))))
            };
            sweep(Backwards { model, slots, fill_ahead: Some(&fill_ahead), turn: 0 })
        })
    }
}

impl Slot {
    fn fill(&mut self, model: &Linearized<'_>, turn: usize) {
        if self.turn < Some(turn) {
            let first = (model.steps().div_ceil(LANES) - 1 - turn) * LANES;
            model.fill(&mut self.chunk, first..model.steps().min(first + LANES));
            (self.turn, self.tally) = (Some(turn), self.chunk.tally());
        }
    }
}

impl<'a> Backwards<'a> {
    /// The last one must have been dropped.
    #[inline(never)]
    pub fn next_chunk(&mut self) -> Option<impl Deref<Target = Slot> + use<'a>> {
        let (turn, turns, batch) = (self.turn, self.model.steps().div_ceil(LANES), self.slots.len() / 2);
        if let Some(fill_ahead) = self.fill_ahead.filter(|_| turn % batch == 0 && turn + batch < turns) {
            fill_ahead(turn + batch..turns.min(turn + 2 * batch));
        }
        let slot = (turn < turns).then(|| &self.slots[turn % self.slots.len()])?;
        let mut slot: MutexGuard<'a, Slot> = slot.lock().unwrap_or_else(PoisonError::into_inner);
        slot.fill(self.model, turn);
        self.turn += 1;
        Some(slot)
    }
}
