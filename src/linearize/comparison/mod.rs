//! How the likelihood changes from one affine model to others that differ a little from it.
//!
//! By Fisher's identity, the change is the posterior mean of the change in each term's own log-density. That takes the
//! residuals and the band of the covariances, and no further solve.

mod links;
mod rows;

use nalgebra::DMatrix;

use super::frame::Frame;
use super::inputs::Purpose;
use super::{Bundle, Linearized};
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, Part, Vector, ZEROS, each_lane, gather, in_lanes};
use crate::kernel::threads;
use crate::problem::Blocks;
use links::LinkTerms;
use rows::RowTerms;

/// What a comparison is to find.
#[derive(Clone, Copy)]
pub(crate) enum Wanted<'a> {
    /// The change in −∇L.
    Forces,
    /// The products of the changes in the whitened residual.
    Products,
    /// The products and the forces of the *working residuals*, in which a change of the mean counts twice, as it does in
    /// the covariance of the measurements. What no step explains of them is twice the average information. It says of
    /// each model whether only its noise differs, which can also change a residual once that is decorrelated.
    Information(&'a [bool]),
    /// The change in the likelihood, by these marginal and lag-one covariances.
    Likelihood([Blocks<&'a [f64]>; 2]),
    /// The last two at once.
    Both(&'a [bool], [Blocks<&'a [f64]>; 2]),
}

impl<'a> Wanted<'a> {
    fn band(self) -> Option<[Blocks<&'a [f64]>; 2]> {
        if let Self::Likelihood(band) | Self::Both(_, band) = self { Some(band) } else { None }
    }

    fn has_forces(self) -> bool {
        matches!(self, Self::Forces | Self::Information(_) | Self::Both(..))
    }

    fn has_products(self) -> bool {
        matches!(self, Self::Products | Self::Information(_) | Self::Both(..))
    }

    /// The factors on a change in a residual, and on the force of a change in a slope, for the model of this `number`.
    fn gains(self, number: usize) -> [f64; 2] {
        match self {
            Self::Information(is_noise) | Self::Both(is_noise, _) if !is_noise[number] => [2.0, 0.0],
            _ => [1.0; 2],
        }
    }
}

/// The change to one other model.
#[derive(Clone, Copy, Default)]
pub(crate) struct Change {
    /// In the least cost.
    pub misfit: f64,
    /// In the rest of the negative log-likelihood.
    pub volume: f64,
    /// Whether any residual differs.
    pub moves_mean: bool,
    /// Whether some equation without noise has other slopes, or has gained noise. The identity then fails.
    pub tilts_exact: bool,
    /// Whether one has another residual, for which the same holds if the trajectory is the same.
    pub shifts_exact: bool,
}

#[derive(Clone)]
pub(crate) struct Comparison {
    pub changes: Vec<Change>,
    pub products: DMatrix<f64>,
    /// A bound on the rounding error in a volume, for a change of the size of the noise itself.
    pub rounding: f64,
    pub forces: Vec<Vec<f64>>,
}

/// What is added up in lanes for one other model.
#[derive(Default)]
struct Sums {
    flags: Change,
    misfit: Lanes,
    volume: Lanes,
    /// At each step of the bundle, and at the one after.
    forces: LaneBuffer,
    /// Where those of the present steps begin.
    first: usize,
    /// The change in each of their residuals, and that times its weight.
    residuals: LaneBuffer,
    pulls: LaneBuffer,
}

/// The covariances of a frame's steps, by rows: with themselves, of the next with them, and of the next.
#[derive(Default)]
struct Band {
    own: LaneBuffer,
    cross: LaneBuffer,
    next: LaneBuffer,
}

/// One thread's scratch.
struct Worker {
    own: Frame,
    others: Vec<(Frame, Sums)>,
    band: Band,
    links: LinkTerms,
    rows: RowTerms,
}

#[inline(always)]
fn differs<V: Vector>(part: Part<V>, difference: V, lanes: LaneSet) -> bool {
    !lanes.without(part.lanes_where(difference.equals(part.zero()))).is_empty()
}

impl Linearized<'_> {
    /// This model must be at its minimum. All must have [unfactored](super::Weights::unfactored) weights, and the same
    /// steps and measurements.
    pub fn compare(&self, others: &[Linearized<'_>], wanted: Wanted<'_>, parallel: bool) -> Comparison {
        let (n, count, bundles) = (self.problem().n, others.len(), Bundle::all(self.steps()));
        let worker = || Worker {
            own: Frame::default(),
            others: others.iter().map(|_| Default::default()).collect(),
            band: Band::default(),
            links: LinkTerms::new(self, others),
            rows: RowTerms::default(),
        };
        let parallel = parallel && threads::worthwhile(self.steps() * (count + 1), n);
        let mut workers = Vec::from_iter((0..threads::count(parallel).min(bundles.len())).map(|_| worker()));
        let changes = vec![Change::default(); count];
        let mut whole =
            Comparison { changes, products: DMatrix::zeros(count, count), rounding: 0.0, forces: Vec::new() };
        let mut parts = vec![whole.clone(); bundles.len()];
        threads::for_each_with(&mut workers, bundles.zip(&mut parts), |worker, (bundle, part)| {
            *part = worker.compare((self, others), bundle, wanted);
        });
        whole.forces.resize(count, Vec::new());
        for part in parts {
            for (sum, change) in whole.changes.iter_mut().zip(part.changes) {
                (sum.misfit, sum.volume) = (sum.misfit + change.misfit, sum.volume + change.volume);
                sum.moves_mean |= change.moves_mean;
                sum.tilts_exact |= change.tilts_exact;
                sum.shifts_exact |= change.shifts_exact;
            }
            for (all, own) in whole.forces.iter_mut().zip(part.forces) {
                // A bundle's last link pulls at the first step of the next.
                let overlap = all.len().min(n);
                all.iter_mut().rev().zip(own[..overlap].iter().rev()).for_each(|(sum, own)| *sum += own);
                all.reserve_exact(Bundle::padded_steps(self.steps()) * n + n - all.len());
                all.extend_from_slice(&own[overlap..]);
            }
            (whole.products, whole.rounding) = (whole.products + part.products, whole.rounding + part.rounding);
        }
        whole.forces.iter_mut().for_each(|forces| forces.truncate(self.x.len()));
        whole
    }
}

impl Worker {
    fn compare(
        &mut self,
        (model, others): (&Linearized<'_>, &[Linearized<'_>]),
        bundle: Bundle,
        wanted: Wanted<'_>,
    ) -> Comparison {
        let (Self { own, others: frames, band, links, rows }, n, count) = (self, model.problem().n, others.len());
        let (mut products, mut rounding) = (vec![ZEROS; count * count], ZEROS);
        bundle.begin(own, model, Purpose::Comparison);
        for (other, (frame, sums)) in others.iter().zip(&mut *frames) {
            bundle.begin(frame, other, Purpose::Comparison);
            (sums.flags, sums.misfit, sums.volume) = Default::default();
            sums.forces.zeroed(if wanted.has_forces() { (bundle.length + 1) * n } else { 0 });
        }
        for offset in 0..bundle.length {
            bundle.fill(own, model, offset);
            let (linked, length) = (bundle.lanes_at(offset + 1), links.len() + own.rows.all().len());
            let band = wanted.band().map(|blocks| band.advance(blocks, bundle, offset));
            for (other, (frame, sums)) in others.iter().zip(&mut *frames) {
                bundle.fill(frame, other, offset);
                sums.first = offset * n;
                [&mut sums.residuals, &mut sums.pulls].into_iter().for_each(|entries| entries.grow_to(length));
            }
            in_lanes!(LaneSet::ALL, |part| {
                links.prepare(part, &own.links, linked, band, &mut rounding);
                rows.prepare(part, (model.problem(), &own.rows), band, &mut rounding);
                for (number, (frame, sums)) in frames.iter_mut().enumerate() {
                    links.compare(part, [&own.links, &frame.links], (number, linked), wanted, sums);
                    rows.compare(part, [&own.rows, &frame.rows], (n, number, links.len()), wanted, sums);
                }
                for i in 0..if wanted.has_products() { count } else { 0 } {
                    for (product, (_, other)) in products[i * count..][..=i].iter_mut().zip(&*frames) {
                        let mut sum = part.load(product);
                        for (residual, pull) in frames[i].1.residuals[..length].iter().zip(&other.pulls[..length]) {
                            sum = Vector::plus_product(sum, part.load(residual), part.load(pull));
                        }
                        part.store(product, sum);
                    }
                }
            });
        }
        let forces = |(_, sums): &mut (Frame, Sums)| {
            let (mut forces, (own, beyond)) = (
                vec![0.0; LANES * bundle.length * n],
                sums.forces[..(bundle.length + 1) * n].split_at_mut(bundle.length * n),
            );
            for (first, beyond) in own.iter_mut().zip(&*beyond) {
                (1..LANES).for_each(|lane| first[lane] += beyond[lane - 1]);
            }
            bundle.unpack(&mut forces, own, n);
            forces.extend(beyond.iter().map(|beyond| beyond[LANES - 1]));
            forces
        };
        let change = |(_, sums): &(Frame, Sums)| Change {
            misfit: sums.misfit.iter().sum(),
            volume: sums.volume.iter().sum(),
            ..sums.flags
        };
        Comparison {
            changes: frames.iter().map(change).collect(),
            products: DMatrix::from_fn(count, count, |i, j| products[i.max(j) * count + i.min(j)].iter().sum()),
            rounding: f64::EPSILON * rounding.iter().sum::<f64>(),
            forces: frames.iter_mut().filter(|_| wanted.has_forces()).map(forces).collect(),
        }
    }
}

impl Band {
    /// Moves on to the steps at `offset`.
    fn advance(&mut self, [covariances, lag_one]: [Blocks<&[f64]>; 2], bundle: Bundle, offset: usize) -> &Self {
        let area = covariances.side().pow(2);
        let take = |entries: &mut LaneBuffer, blocks: &[f64], offset: usize| {
            let (entries, steps) = (entries.first(area), bundle.steps_at(offset));
            if let Some(last) = blocks.len().checked_sub(area) {
                gather(entries, blocks, each_lane(|lane| last.min(steps[lane] * area)));
            }
        };
        if offset == 0 {
            take(&mut self.next, covariances.flat(), 0);
        }
        std::mem::swap(&mut self.own, &mut self.next);
        take(&mut self.next, covariances.flat(), offset + 1);
        take(&mut self.cross, lag_one.flat(), offset);
        self
    }
}
