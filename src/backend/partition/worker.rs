//! What one thread does with a bundle.

use super::covariances::{Inversion, SCRATCH_BLOCKS};
use super::front::{Front, Reduction, Role, Task};
use super::groups::{Grouping, Widths};
use super::message;
use super::substitution::{Factor, Stage, Substitution};
use crate::backend::chain::Chain;
use crate::backend::probe::Peak;
use crate::backend::{Breakdown, Damping, Sweep};
use crate::kernel::lanes::blocks::BlockJob;
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, LogProducts, Vector, ZEROS, gather, in_lanes};
use crate::linearize::{Bundle, Frame, Linearized, Purpose};

/// The system that is being solved.
#[derive(Clone, Copy)]
pub(super) struct System<'a> {
    pub model: &'a Linearized<'a>,
    pub damping: Option<Damping<'a>>,
    pub grouping: &'a Grouping,
}

/// Where a bundle's factor is written.
pub(super) struct Storage<'a> {
    pub factors: &'a mut [Lanes],
    pub gains: &'a mut [Lanes],
    pub diagonals: &'a mut [Lanes],
}

impl<'a> Storage<'a> {
    /// In a thread's scratch, for a factor that is not kept.
    pub fn within(scratch: &'a mut LaneBuffer, widths: Widths, bundle: Bundle) -> Self {
        let entries = scratch.first(bundle.length * (widths.factor + widths.block + widths.vector));
        let (factors, rest) = entries.split_at_mut(bundle.length * widths.factor);
        let (gains, diagonals) = rest.split_at_mut(bundle.length * widths.block);
        Self { factors, gains, diagonals }
    }

    pub fn into_factor(self, widths: Widths, bundle: Bundle, spikes: &'a [Lanes]) -> Factor<'a> {
        Factor {
            length: bundle.length,
            widths,
            factors: self.factors,
            gains: self.gains,
            diagonals: self.diagonals,
            spikes,
        }
    }
}

/// Where the reduction of a bundle to its messages is written.
pub(super) struct Reduced<'a> {
    pub targets: &'a mut [Lanes],
    pub spikes: &'a mut [Lanes],
    pub messages: &'a mut [f64],
}

#[derive(Default)]
pub(super) struct Eliminator {
    pub frame: Frame,
    fronts: Vec<Front>,
}

impl Eliminator {
    pub fn suit(&mut self, grouping: &Grouping) {
        self.fronts.resize_with(grouping.groups.len(), Front::default);
        self.fronts.iter_mut().zip(&grouping.groups).for_each(|(front, group)| front.suit(group));
    }

    /// Linearises and factors a bundle. With `reduced` it finds the messages too, and the sweep's sums within the stretches.
    pub fn eliminate(
        &mut self,
        System { model, damping, grouping }: System<'_>,
        bundle: Bundle,
        storage: &mut Storage<'_>,
        mut reduced: Option<Reduced<'_>>,
    ) -> Result<Sweep, Breakdown> {
        let (widths, mut determinant) = (grouping.widths, LogProducts::default());
        let purpose = if reduced.is_some() { Purpose::Everything } else { Purpose::Matrix };
        bundle.begin(&mut self.frame, model, purpose);
        self.fronts.iter_mut().for_each(Front::begin_stretch);
        for offset in 0..bundle.length {
            let mut failed = LaneSet::NONE;
            bundle.fill(&mut self.frame, model, offset);
            for (group, front) in grouping.groups.iter().zip(&mut self.fronts) {
                if damping.is_some() || bundle.lanes_at(offset) != LaneSet::ALL {
                    front.add_diagonal_terms(group, (bundle, offset), damping);
                }
                let place = offset * widths.vector + group.offsets.vector;
                let role = offset.checked_sub(1).map_or(Role::First, |before| Role::Later {
                    factor: &mut storage.factors[before * widths.factor + group.offsets.factor..],
                    gain: &mut storage.gains[before * widths.block + group.offsets.block..],
                });
                let reduction = reduced.as_mut().map(|Reduced { targets, spikes, .. }| Reduction {
                    kept: if offset == 0 { &mut spikes[group.offsets.block..] } else { &mut targets[place..] },
                    determinant: &mut determinant,
                });
                let task = Task { diagonal: &mut storage.diagonals[place..], role, reduction };
                failed |= front.advance(group, &self.frame, model.problem().sparsity.is_motion_linear, task);
            }
            if let Some(lane) = failed.lowest() {
                return Err(Breakdown(bundle.steps_at(offset)[lane]));
            }
        }
        let Some(Reduced { messages, .. }) = reduced else { return Ok(Sweep::default()) };
        let mut sweep =
            Sweep { tally: self.frame.tally(), log_determinant: determinant.ln(LaneSet::ALL), ..Sweep::default() };
        messages.fill(0.0);
        for (group, front) in grouping.groups.iter().zip(&mut self.fronts) {
            message::write(messages, widths.vector, group, front, &storage.diagonals[group.offsets.vector..]);
            sweep.decrement -= front.parts().first[0].iter().sum::<f64>();
        }
        Ok(sweep)
    }
}

#[derive(Default)]
pub(super) struct Substitutor {
    /// A vector for each step of the bundle.
    pub vectors: LaneBuffer,
    /// One for each end, and then the sum of the squared targets over their variances.
    pub ends: LaneBuffer,
    scratch: LaneBuffer,
}

impl Substitutor {
    pub fn run(&mut self, stage: Stage, grouping: &Grouping, factor: Factor<'_>, targets: &mut [Lanes]) {
        let n = grouping.widths.vector;
        let (vectors, (first, rest)) =
            (self.vectors.first(factor.length * n), self.ends.first(2 * n + 1).split_at_mut(n));
        let (last, [decrement]) = rest.split_last_chunk_mut().expect("room for the sum");
        *decrement = ZEROS;
        for group in &grouping.groups {
            let scratch = self.scratch.first(4 * n);
            Substitution { stage, group, factor, targets, vectors, ends: [first, last], decrement, scratch }
                .dispatch(group.size(), LaneSet::ALL);
        }
    }

    /// That of the solution that [`Stage::Expand`] has left.
    pub fn peak(&self, grouping: &Grouping, bundle: Bundle, factor: Factor<'_>) -> Peak {
        let (n, mut squares, mut offsets) = (grouping.widths.vector, ZEROS, ZEROS);
        in_lanes!(LaneSet::ALL, |part| {
            let (mut highest, mut at) = (part.zero(), part.zero());
            for (offset, (vector, diagonal)) in
                self.vectors.chunks_exact(n).zip(factor.diagonals.chunks_exact(n)).take(bundle.length).enumerate()
            {
                let is_within = part.mask(bundle.lanes_at(offset));
                for (&i, diagonal) in grouping.order.iter().zip(diagonal) {
                    let square =
                        part.keep(is_within, part.load(&vector[i]) * part.load(&vector[i]) * part.load(diagonal));
                    let square = square.where_or(square.is_number(), part.splat(f64::INFINITY));
                    at = part.splat(offset as f64).where_or(highest.is_below(square), at);
                    highest = highest.at_least(square);
                }
            }
            part.store(&mut squares, highest);
            part.store(&mut offsets, at);
        });
        let peak = |lane: usize| Peak { step: bundle.steps_at(offsets[lane] as usize)[lane], square: squares[lane] };
        (0..LANES).map(peak).fold(Peak::default(), Peak::higher)
    }

    /// Takes the bundle's ends from a `solution` at every stretch's first step.
    pub fn take_ends(&mut self, solution: &[f64], first_stretch: usize, n: usize) {
        for (end, entries) in self.ends.first(2 * n).chunks_exact_mut(n).enumerate() {
            // A stretch has no coupling to an end that lies beyond the track, so any numbers serve for that.
            gather(
                entries,
                solution,
                std::array::from_fn(|lane| ((first_stretch + lane + end) * n).min(solution.len() - n)),
            );
        }
    }
}

#[derive(Default)]
pub(super) struct Inverter {
    marginals: LaneBuffer,
    lag_one: LaneBuffer,
    scratch: LaneBuffer,
    failed: Vec<LaneSet>,
}

impl Inverter {
    /// `ends` holds the covariances of the stretches' first steps.
    pub fn run(
        &mut self,
        grouping: &Grouping,
        bundle: Bundle,
        factor: Factor<'_>,
        ends: &Chain,
        first_stretch: usize,
    ) -> Result<(), Breakdown> {
        let (n, len) = (ends.n, bundle.length * grouping.widths.block);
        self.failed.clear();
        self.failed.resize(bundle.length, LaneSet::NONE);
        for group in &grouping.groups {
            let (size, area) = (group.size(), group.size() * group.size());
            let scratch = self.scratch.first(SCRATCH_BLOCKS * area + 2 * size);
            for (at, (j, i)) in
                group.components.iter().flat_map(|j| group.components.iter().map(move |i| (j, i))).enumerate()
            {
                let entry = |blocks: &[f64], later: usize, (column, row): (usize, usize)| {
                    std::array::from_fn(|lane| {
                        *blocks.get(((first_stretch + lane + later) * n + column) * n + row).unwrap_or(&0.0)
                    })
                };
                scratch[at] = entry(&ends.blocks, 0, (*j, *i));
                scratch[area + at] = entry(&ends.blocks, 1, (*j, *i));
                scratch[2 * area + at] = entry(&ends.couplings, 0, (*i, *j));
            }
            let (marginals, lag_one) = (self.marginals.first(len), self.lag_one.first(len));
            Inversion { group, factor, marginals, lag_one, scratch, failed: &mut self.failed }
                .dispatch(size, LaneSet::ALL);
        }
        let failures =
            self.failed.iter().enumerate().filter_map(|(offset, lanes)| Some(bundle.steps_at(offset)[lanes.lowest()?]));
        failures.min().map_or(Ok(()), |step| Err(Breakdown(step)))
    }

    /// Writes what [`run`](Self::run) found to the bundle's shares of the track's covariances.
    pub fn write(&self, grouping: &Grouping, bundle: Bundle, [marginals, lag_one]: [&mut [f64]; 2]) {
        let (n, width) = (grouping.widths.vector, grouping.widths.block);
        for (out, found) in [(marginals, &self.marginals), (lag_one, &self.lag_one)] {
            if let [_] = grouping.groups[..] {
                bundle.unpack(out, found, width);
                continue;
            }
            out.fill(0.0);
            let mut stretches = out.chunks_exact_mut(bundle.length * n * n);
            let stretches: [_; LANES] = std::array::from_fn(|_| stretches.next().expect("a whole bundle"));
            for offset in 0..bundle.length {
                for (&place, entry) in grouping.places.iter().zip(&found[offset * width..]) {
                    (0..LANES).for_each(|lane| stretches[lane][offset * n * n + place] = entry[lane]);
                }
            }
        }
    }
}
