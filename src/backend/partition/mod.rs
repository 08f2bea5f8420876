//! Banded Cholesky with a stretch of the track in each lane, on any number of threads.
//!
//! Each stretch is reduced to a [message](message) on its two ends. The messages make a chain that is many times
//! shorter, and is eliminated step by step. Its solution then gives every stretch the ends that it needs for its own.

mod covariances;
mod front;
mod groups;
mod message;
mod substitution;
mod worker;

use groups::Grouping;
use message::{Join, message_len};
use substitution::{Factor, Stage};
use worker::{Eliminator, Inverter, Reduced, Storage, Substitutor, System};

use super::chain::Chain;
use super::probe::{Peak, Right, Substituted};
use super::{Breakdown, Damping, Sweep};
use crate::kernel::lanes::{LANES, LaneBuffer, Lanes, read_lane};
use crate::kernel::{Buffer, dispatch, provide, threads};
use crate::linearize::{Bundle, ErrorLog, Linearized};

/// The largest group that is eliminated in lanes. Beyond it one block fills the registers and the cache by itself,
/// and the spike's extra arithmetic no longer pays.
const LARGEST_GROUP: usize = 16;

/// Up to this size a block is cheap to factor again, which a long track does to save the memory of its factor.
const LARGEST_RECOMPUTED: usize = 6;
/// Finding a factor again makes an iteration about half as long again, which is no price to pay for fewer bytes than these.
const SMALL_FACTOR: usize = 64 << 20;

#[derive(Default)]
struct Worker {
    eliminator: Eliminator,
    substitutor: Substitutor,
    inverter: Inverter,
    /// Holds a factor that is not kept.
    scratch: LaneBuffer,
}

#[derive(Default)]
pub(super) struct Partition {
    grouping: Grouping,
    workers: Vec<Worker>,
    threads: usize,
    /// Whether the factor is kept in the chain's storage. If not, each pass finds it again.
    is_kept: bool,
    diagonals: Buffer,
    spikes: LaneBuffer,
    messages: Vec<f64>,
    /// The stretches' first steps, and a vector on those.
    ends: Chain,
    end_vector: Vec<f64>,
    /// Each bundle's Ω and Γ, where they are kept.
    pub errors: Vec<Vec<Lanes>>,
}

/// One bundle's share of what is stored for the whole track.
struct Share<'a> {
    bundle: Bundle,
    first_stretch: usize,
    /// Those of the chain's blocks and couplings and of the diagonals, if the factor is kept.
    kept: Option<[&'a mut [f64]; 3]>,
    spikes: &'a mut [Lanes],
}

impl Share<'_> {
    /// The first step has no factor, which leaves room to begin on a cache line.
    fn storage<'s>(&'s mut self, scratch: &'s mut LaneBuffer, grouping: &Grouping) -> (Storage<'s>, &'s mut [Lanes]) {
        let aligned = |numbers: &'s mut [f64]| {
            let start = numbers.as_ptr().align_offset(size_of::<Lanes>()).min(LANES - 1);
            numbers[start..].as_chunks_mut().0
        };
        let storage = match &mut self.kept {
            Some([factors, gains, diagonals]) => {
                Storage { factors: aligned(factors), gains: aligned(gains), diagonals: diagonals.as_chunks_mut().0 }
            }
            None => Storage::within(scratch, grouping.widths, self.bundle),
        };
        (storage, self.spikes)
    }

    /// The factor of the last solve, which was of `system`.
    fn factor<'s>(
        &'s mut self,
        system: System<'_>,
        eliminator: &mut Eliminator,
        scratch: &'s mut LaneBuffer,
    ) -> Factor<'s> {
        let (bundle, is_kept) = (self.bundle, self.kept.is_some());
        let (mut storage, spikes) = self.storage(scratch, system.grouping);
        if !is_kept && eliminator.eliminate(system, bundle, &mut storage, None).is_err() {
            // Only a model that is no pure function can fail the second time.
            storage.factors.fill([f64::NAN; LANES]);
        }
        storage.into_factor(system.grouping.widths, bundle, spikes)
    }
}

/// That of the first step of `stretch`, in a track of so many `steps`.
fn breakdown_at(stretch: usize, steps: usize) -> Breakdown {
    Breakdown(Bundle::all(steps).nth(stretch / LANES).map_or(0, |bundle| bundle.steps_at(0)[stretch % LANES]))
}

impl Partition {
    /// Prepares for `model`, and returns whether its groups are small enough.
    pub fn suits(&mut self, model: &Linearized<'_>, damping: Option<Damping<'_>>, parallel: bool) -> bool {
        self.threads = threads::count(parallel).min(Bundle::all(model.steps()).len());
        if self.grouping.suit(model, damping) || self.workers.len() < self.threads {
            self.workers.resize_with(self.threads.max(self.workers.len()), Worker::default);
            self.workers.iter_mut().for_each(|worker| worker.eliminator.suit(&self.grouping));
        }
        self.grouping.largest() <= LARGEST_GROUP
    }

    pub fn is_kept(&self) -> bool {
        self.is_kept
    }

    /// Gives `work` each bundle, with its item of `items`.
    fn for_each_bundle<T>(
        &mut self,
        chain: &mut Chain,
        items: impl Iterator<Item = T> + Send,
        work: impl Fn(&mut Worker, &Grouping, Share<'_>, T) + Sync,
    ) {
        let (usual, n, grouping) = (Bundle::usual_steps(chain.steps), chain.n, &self.grouping);
        let blocks = chain.blocks.chunks_mut(usual * n * n).zip(chain.couplings.chunks_mut(usual * n * n));
        let kept = blocks.zip(self.diagonals.chunks_mut(usual * n)).map(|((a, b), c)| Some([a, b, c]));
        let kept = kept.take(if self.is_kept { usize::MAX } else { 0 }).chain(std::iter::repeat_with(|| None));
        let shares =
            Bundle::all(chain.steps).zip(kept).zip(self.spikes.chunks_exact_mut(grouping.widths.block)).enumerate();
        let shares =
            shares.map(|(at, ((bundle, kept), spikes))| Share { bundle, first_stretch: at * LANES, kept, spikes });
        threads::for_each_with(&mut self.workers[..self.threads], shares.zip(items), |worker, (share, item)| {
            work(worker, grouping, share, item);
        });
    }

    /// Factors `model`, which it [`suits`](Self::suits), and leaves the targets in `step`, which is padded. A factor that
    /// `is_needed` later is kept in `chain`.
    pub fn factor(
        &mut self,
        (model, damping): (&Linearized<'_>, Option<Damping<'_>>),
        is_needed: bool,
        chain: &mut Chain,
        step: &mut [f64],
    ) -> Result<Sweep, Breakdown> {
        let (n, steps, widths, sparsity) =
            (model.problem().n, model.steps(), self.grouping.widths, &model.problem().sparsity);
        let (bundles, usual) = (Bundle::all(steps), Bundle::usual_steps(steps));
        let is_cheap =
            sparsity.moves_in_lanes && sparsity.measures_in_lanes && self.grouping.largest() <= LARGEST_RECOMPUTED;
        let is_worth_keeping = !is_cheap || steps * (2 * n + 1) * n * size_of::<f64>() <= SMALL_FACTOR;
        self.is_kept = is_needed || is_worth_keeping || model.spread.is_some() || model.problem().is_quadratic();
        chain.shape_padded(n, steps, self.is_kept);
        if self.is_kept && self.diagonals.len() < step.len() {
            self.diagonals = Buffer::zeros(step.len());
        }
        self.spikes.grow_to(bundles.len() * widths.block);
        let (mut messages, mut errors) = (std::mem::take(&mut self.messages), std::mem::take(&mut self.errors));
        provide(&mut messages, bundles.len() * LANES * message_len(n));
        errors.resize_with(if model.spread.is_some() && is_worth_keeping { bundles.len() } else { 0 }, Vec::new);

        let mut sweeps = Vec::from_iter(bundles.clone().map(|_| Ok(Sweep::default())));
        let logs = errors.iter_mut().map(Some).chain(std::iter::repeat_with(|| None));
        let outputs = step
            .chunks_mut(usual * n)
            .zip(messages.chunks_mut(LANES * message_len(n)))
            .zip(sweeps.iter_mut().zip(logs));
        self.for_each_bundle(chain, outputs, |worker, grouping, mut share, ((targets, messages), (sweep, mut log))| {
            let (bundle, Worker { eliminator, scratch, .. }) = (share.bundle, worker);
            let (mut storage, spikes) = share.storage(scratch, grouping);
            let reduced = Reduced { targets: targets.as_chunks_mut().0, spikes, messages };
            eliminator.frame.workshop.errors = ErrorLog::writing(log.as_deref_mut());
            *sweep = eliminator.eliminate(System { model, damping, grouping }, bundle, &mut storage, Some(reduced));
            eliminator.frame.workshop.errors.hand_back(log);
        });
        (self.messages, self.errors) = (messages, errors);
        let mut sweep = sweeps.into_iter().sum::<Result<Sweep, Breakdown>>()?;

        self.ends.shape(n, bundles.map(|bundle| bundle.lanes_at(0).len()).sum(), false);
        let join = Join { messages: &self.messages, chain: &mut self.ends, targets: &mut self.end_vector };
        let (decrement, log_determinant) = dispatch(n, join).map_err(|stretch| breakdown_at(stretch, steps))?;
        (sweep.decrement, sweep.log_determinant) =
            (sweep.decrement + decrement, sweep.log_determinant + log_determinant);
        Ok(sweep)
    }

    /// Turns the targets in `vector` into the solution.
    pub fn back_substitute(
        &mut self,
        system: (&Linearized<'_>, Option<Damping<'_>>),
        chain: &mut Chain,
        vector: &mut [f64],
    ) {
        self.expand(system, chain, vector, None, false);
    }

    /// With `flips`, each stretch's targets and its share of the `probe` first take its sign.
    fn expand(
        &mut self,
        (model, damping): (&Linearized<'_>, Option<Damping<'_>>),
        chain: &mut Chain,
        vector: &mut [f64],
        flips: Option<(&[Lanes], &mut [f64])>,
        finds_peak: bool,
    ) -> Peak {
        let (n, usual, mut at_ends) = (chain.n, Bundle::usual_steps(chain.steps), std::mem::take(&mut self.end_vector));
        self.ends.back_substitute(&mut at_ends, false);
        let (signs, probe) = flips.unwrap_or_default();
        let flips = signs.iter().zip(probe.chunks_mut(usual * n)).map(Some).chain(std::iter::repeat_with(|| None));
        let mut peaks = vec![Peak::default(); Bundle::all(chain.steps).len()];
        let items = vector.chunks_mut(usual * n).zip(flips).zip(&mut peaks);
        self.for_each_bundle(chain, items, |worker, grouping, mut share, ((vector, flip), peak)| {
            let (Worker { eliminator, substitutor, scratch, .. }, bundle) = (worker, share.bundle);
            if let Some((signs, probe)) = flip {
                let flipped = |entry: &Lanes| std::array::from_fn(|lane| signs[lane] * entry[lane]);
                vector.as_chunks_mut().0.iter_mut().for_each(|target| *target = flipped(target));
                let entries = substitutor.vectors.first(bundle.length * n);
                entries.iter_mut().zip(probe.as_chunks().0).for_each(|(entry, chosen)| *entry = flipped(chosen));
                bundle.unpack(probe, entries, n);
            }
            substitutor.take_ends(&at_ends, share.first_stretch, n);
            let factor = share.factor(System { model, damping, grouping }, eliminator, scratch);
            substitutor.run(Stage::Expand, grouping, factor, vector.as_chunks_mut().0);
            if finds_peak {
                *peak = substitutor.peak(grouping, bundle, factor);
            }
            bundle.unpack(vector, &substitutor.vectors, n);
        });
        self.end_vector = at_ends;
        peaks.into_iter().fold(Peak::default(), Peak::higher)
    }

    /// Solves JᵀJ z = b in place, with the last factor, which was of `model` without damping. The vectors are padded.
    pub fn solve(
        &mut self,
        model: &Linearized<'_>,
        chain: &mut Chain,
        vector: &mut [f64],
        right: Right<'_>,
    ) -> Substituted {
        let (wants_peak, mut probe) = (right.wants_peak(), right.into_probe());
        let (n, usual, bundles) = (chain.n, Bundle::usual_steps(chain.steps), Bundle::all(chain.steps).len());
        vector[chain.steps * n..].fill(0.0);
        // What each stretch passes on to its first end and to its last, and its share of bᵀz.
        let (width, mut passed) = (2 * n + 1, vec![0.0; bundles * LANES * (2 * n + 1)]);
        let probes = probe
            .iter_mut()
            .flat_map(|probe| probe.chunks_mut(usual * n))
            .map(Some)
            .chain(std::iter::repeat_with(|| None));
        let items = vector.chunks_mut(usual * n).zip(probes).zip(passed.chunks_mut(LANES * width));
        self.for_each_bundle(chain, items, |worker, grouping, mut share, ((vector, probe), passed)| {
            let (Worker { eliminator, substitutor, scratch, .. }, bundle) = (worker, share.bundle);
            let factor = share.factor(System { model, damping: None, grouping }, eliminator, scratch);
            if probe.is_none() {
                bundle.pack(substitutor.vectors.first(bundle.length * n), vector, n);
            }
            let stage = if probe.is_some() { Stage::Probe } else { Stage::Reduce };
            substitutor.run(stage, grouping, factor, vector.as_chunks_mut().0);
            if let Some(probe) = probe {
                probe.copy_from_slice(substitutor.vectors[..bundle.length * n].as_flattened());
            }
            passed
                .chunks_exact_mut(width)
                .enumerate()
                .for_each(|(lane, ends)| read_lane(&substitutor.ends, lane, ends));
        });

        let (mut signs, mut carried, mut decrement) = (vec![[1.0; LANES]; bundles], vec![0.0; n], 0.0);
        for (stretch, (target, passed)) in
            self.end_vector.chunks_exact_mut(n).zip(passed.chunks_exact(width)).enumerate()
        {
            let (own, handed_on) = passed.split_at(n);
            // The signs within a stretch agree among themselves, and all together must follow those before.
            let sign = if probe.is_some() { self.ends.agreement(stretch, &carried, own).signum() } else { 1.0 };
            signs[stretch / LANES][stretch % LANES] = sign;
            (0..n).for_each(|i| target[i] = carried[i] + sign * own[i]);
            decrement += handed_on[n] + self.ends.pass_on(stretch, target, &mut carried);
            (0..n).for_each(|i| carried[i] += sign * handed_on[i]);
        }
        let peak = self.expand((model, None), chain, vector, probe.map(|probe| (&signs[..], probe)), wants_peak);
        Substituted { peak, decrement }
    }

    /// Selected inversion: replaces the kept factor with the covariances.
    pub fn marginalize(&mut self, chain: &mut Chain) -> Result<(), Breakdown> {
        let mut ends = std::mem::take(&mut self.ends);
        let at_ends = ends.marginalize(false);
        let mut outcomes = Vec::from_iter(Bundle::all(chain.steps).map(|_| Ok(())));
        self.for_each_bundle(
            chain,
            outcomes.iter_mut(),
            |Worker { inverter, scratch, .. }, grouping, mut share, outcome| {
                let (bundle, first_stretch) = (share.bundle, share.first_stretch);
                let (storage, spikes) = share.storage(scratch, grouping);
                *outcome = inverter.run(
                    grouping,
                    bundle,
                    storage.into_factor(grouping.widths, bundle, spikes),
                    &ends,
                    first_stretch,
                );
                let [marginals, lag_one, _] = share.kept.expect("the factor was kept");
                inverter.write(grouping, bundle, [marginals, lag_one]);
            },
        );
        self.ends = ends;
        chain.shape(chain.n, chain.steps, false);
        at_ends.map_err(|Breakdown(stretch)| breakdown_at(stretch, chain.steps))?;
        outcomes.into_iter().collect()
    }
}
