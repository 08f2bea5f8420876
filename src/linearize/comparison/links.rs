//! The links' share of a comparison.
//!
//! A link's noise is `w = residual + δ′ − F δ`. With `W = Q⁻¹` and `λ = W E[w]`, the negative log-likelihood changes by
//! `λᵀ d residual − ½ λᵀ dQ λ` in the misfit, and by `½ tr((W − W Cov(w) W) dQ) − tr(W Cov(w, δ) dFᵀ)` in the volume.

use super::{Band, Sums, Wanted, differs};
use crate::kernel::lanes::{LaneBuffer, LaneSet, Lanes, Part, Vector};
use crate::linearize::{Linearized, Links, ROUNDING};

/// A component whose variance the others explain up to this share has no noise of its own.
const DEPENDENT: f64 = 1e-9;

/// The entries that are not zero in all lanes, each with its column.
type SparseRow = Vec<(usize, Lanes)>;

/// An entry of the transition, with the place of its row among the noisy components.
#[derive(Clone, Copy)]
struct Entry {
    row: usize,
    column: usize,
    place: Option<usize>,
}

/// Its matrices have a row for each component that can have noise.
#[derive(Default)]
pub(super) struct LinkTerms {
    n: usize,
    noisy: Vec<usize>,
    /// Those of any of the models.
    entries: Vec<Entry>,
    /// For each component, the lanes in which it has no noise.
    exact: Vec<LaneSet>,
    has_exact: bool,
    /// For each, the variance that is only the rounding of its values, as a regression leaves it.
    least: Vec<f64>,
    /// Those in which the others' noise is singular.
    dependent: LaneSet,
    precision: LaneBuffer,
    /// The same without its zeros, of which most models have many.
    weights: Vec<SparseRow>,
    multipliers: LaneBuffer,
    /// The volume's derivatives by the transition, but for its sign, and twice those by the noise.
    by_transition: LaneBuffer,
    by_noise: LaneBuffer,
    /// Cov(w, δ), and two square matrices.
    cross: LaneBuffer,
    squares: [LaneBuffer; 2],
    /// For each other model, the change in the noise, and whether there is any.
    noise_changes: Vec<(LaneBuffer, bool)>,
}

/// `out = a b`, where `a` is square, and `b` is a matrix, or else the transpose of a square one.
#[inline(always)]
fn multiply<V: Vector>(part: Part<V>, out: &mut [Lanes], a: &[SparseRow], b: &[Lanes], transposed: bool) {
    let side = a.len();
    let width = if out.len() == side { 1 } else { out.len() / side };
    let (down, across) = if transposed { (1, width) } else { (width, 1) };
    for j in 0..width {
        for (i, row) in a.iter().enumerate() {
            let mut sum = part.zero();
            for (l, weight) in row {
                sum = sum.plus_product(part.load(weight), part.load(&b[l * down + j * across]));
            }
            part.store(&mut out[i * width + j], sum);
        }
    }
}

impl LinkTerms {
    pub fn new(model: &Linearized<'_>, others: &[Linearized<'_>]) -> Self {
        let (n, noise) = (model.problem().n, &model.problem().process_noise);
        let may_be_noisy = |i: &usize| noise.largest[*i] > 0.0 || noise.depends_on_state || model.has_dense_noise();
        let noisy = Vec::from_iter((0..n).filter(may_be_noisy));
        let entry = |at: usize| Entry { row: at / n, column: at % n, place: noisy.binary_search(&(at / n)).ok() };
        let is_there = |entry: &Entry| others.iter().chain([model]).any(|own| own.can_drive(entry.column, entry.row));
        let mut sizes = vec![0.0_f64; n];
        for state in model.x.chunks_exact(n).take_while(|_| model.spread.is_some()) {
            sizes.iter_mut().zip(state).for_each(|(size, entry)| *size = size.max(entry.abs()));
        }
        Self {
            n,
            least: sizes.into_iter().map(|size| (1e3 * ROUNDING * size).powi(2)).collect(),
            entries: (0..n * n).map(entry).filter(is_there).collect(),
            noisy,
            exact: vec![LaneSet::ALL; n],
            noise_changes: others.iter().map(|_| Default::default()).collect(),
            ..Self::default()
        }
    }

    /// The residuals that a link has.
    pub fn len(&self) -> usize {
        self.noisy.len()
    }

    #[inline(always)]
    pub fn prepare<V: Vector>(
        &mut self,
        part: Part<V>,
        links: &Links,
        lanes: LaneSet,
        band: Option<&Band>,
        rounding: &mut Lanes,
    ) {
        let (n, m) = (self.n, self.len());
        if links.noise.is_new || lanes != LaneSet::ALL {
            self.invert(part, &links.noise.covariance, lanes);
        }
        let residuals = self.squares[0].first(m);
        for (own, &i) in residuals.iter_mut().zip(&self.noisy) {
            part.store(own, part.keep(part.mask(lanes), part.load(&links.residual[i])));
        }
        multiply(part, self.multipliers.first(m), &self.weights, residuals, false);
        let Some(band) = band else { return };
        self.find_derivatives(part, &links.transition, band);
        for (at, &i) in self.noisy.iter().enumerate() {
            part.add(rounding, part.load(&self.precision[at * (m + 1)]) * part.load(&band.next[i * (n + 1)]));
        }
        part.store_in(self.dependent, rounding, part.splat(f64::INFINITY));
    }

    /// A generalised inverse, by sweeping out one component after another.
    #[inline(always)]
    fn invert<V: Vector>(&mut self, part: Part<V>, covariance: &[Lanes], lanes: LaneSet) {
        let (n, m) = (self.n, self.len());
        let (matrix, column) = (self.precision.first(m * m), self.squares[0].first(m));
        for (a, &i) in self.noisy.iter().enumerate() {
            for (b, &j) in self.noisy.iter().enumerate() {
                let entry = part.load(&covariance[i.max(j) * n + i.min(j)]);
                part.store(&mut matrix[a * m + b], part.keep(part.mask(lanes), entry));
            }
        }
        self.dependent = LaneSet::NONE;
        self.exact.fill(lanes);
        for (at, &i) in self.noisy.iter().enumerate() {
            let (whole, pivot) = (part.load(&covariance[i * (n + 1)]), part.load(&matrix[at * (m + 1)]));
            let least = part.splat(self.least[i].max(1e-290));
            let is_regular = (whole * DEPENDENT).at_least(least).is_below(pivot);
            self.exact[i] = lanes & part.lanes_where(whole.is_at_most(least));
            self.dependent |= lanes.without(part.lanes_where(is_regular) | self.exact[i]);
            let weight = part.keep(is_regular, pivot.recip());
            column.copy_from_slice(&matrix[at * m..][..m]);
            for a in 0..m {
                let share = part.load(&column[a]) * weight;
                for b in 0..m {
                    part.add(&mut matrix[a * m + b], -(share * part.load(&column[b])));
                }
            }
            for a in 0..m {
                let share = if a == at { -weight } else { part.load(&column[a]) * weight };
                part.store(&mut matrix[a * m + at], share);
                part.store(&mut matrix[at * m + a], share);
            }
        }
        self.has_exact = self.exact.iter().any(|lanes| !lanes.is_empty());
        self.weights.resize_with(m, Vec::new);
        for (a, row) in self.weights.iter_mut().enumerate() {
            row.clear();
            for (b, entry) in matrix[a * m..][..m].iter_mut().enumerate() {
                part.store(entry, -part.load(entry));
                if differs(part, part.load(entry), LaneSet::ALL) {
                    row.push((b, *entry));
                }
            }
        }
    }

    #[inline(always)]
    fn find_derivatives<V: Vector>(&mut self, part: Part<V>, transition: &[Lanes], band: &Band) {
        let (n, m, [own, product]) = (self.n, self.noisy.len(), &mut self.squares);
        let (cross, own, product) = (self.cross.first(m * n), own.first(m * m), product.first(m * m));
        for (a, &i) in self.noisy.iter().enumerate() {
            cross[a * n..][..n].copy_from_slice(&band.cross[i * n..][..n]);
            self.noisy.iter().enumerate().for_each(|(b, &j)| own[a * m + b] = band.next[i * n + j]);
        }
        for &Entry { row, column, place } in &self.entries {
            let (Some(a), slope) = (place, -part.load(&transition[row * n + column])) else { continue };
            for (sum, entry) in cross[a * n..][..n].iter_mut().zip(&band.own[column * n..][..n]) {
                part.add(sum, slope * part.load(entry));
            }
            for (sum, &j) in own[a * m..][..m].iter_mut().zip(&self.noisy) {
                part.add(sum, slope * part.load(&band.cross[j * n + column]));
            }
        }
        for &Entry { row, column, place } in &self.entries {
            let (Some(b), slope) = (place, -part.load(&transition[row * n + column])) else { continue };
            for a in 0..m {
                part.add(&mut own[a * m + b], slope * part.load(&cross[a * n + column]));
            }
        }
        let (precision, by_noise) = (&self.weights[..], self.by_noise.first(m * m));
        multiply(part, self.by_transition.first(m * n), precision, cross, false);
        multiply(part, product, precision, own, false);
        multiply(part, by_noise, precision, product, true);
        for (entry, weight) in by_noise.iter_mut().zip(&*self.precision) {
            part.store(entry, part.load(weight) - part.load(entry));
        }
    }

    /// Compares with the other model of this `number`.
    #[inline(always)]
    pub fn compare<V: Vector>(
        &mut self,
        part: Part<V>,
        [own, other]: [&Links; 2],
        (number, lanes): (usize, LaneSet),
        wanted: Wanted<'_>,
        sums: &mut Sums,
    ) {
        let (n, m, mask) = (self.n, self.len(), part.mask(lanes));
        let (has_volume, (noise, is_changed)) = (wanted.band().is_some(), &mut self.noise_changes[number]);
        let (noise, before, after) = (noise.first(m * m), &own.noise.covariance, &other.noise.covariance);
        if own.noise.is_new || other.noise.is_new || lanes != LaneSet::ALL {
            *is_changed = false;
            for (a, &i) in self.noisy.iter().enumerate() {
                for (b, &j) in self.noisy.iter().enumerate() {
                    let at = i.max(j) * n + i.min(j);
                    let change = part.keep(mask, part.load(&after[at]) - part.load(&before[at]));
                    *is_changed |= differs(part, change, lanes);
                    part.store(&mut noise[a * m + b], change);
                }
            }
        }
        for (i, &exact) in self.exact.iter().enumerate().take_while(|_| self.has_exact) {
            let gained = part.load(&after[i * (n + 1)]) - part.load(&before[i * (n + 1)]);
            sums.flags.tilts_exact |= differs(part, gained, exact);
            sums.flags.shifts_exact |=
                differs(part, part.load(&other.residual[i]) - part.load(&own.residual[i]), exact);
        }
        let ([gain, tilt_gain], mut misfit, mut volume) = (wanted.gains(number), part.zero(), part.zero());
        let (multipliers, residuals, mut moved) = (&self.multipliers[..m], &mut sums.residuals[..m], part.zero());
        for (a, &i) in self.noisy.iter().enumerate() {
            let (change, mut spread) = (part.load(&other.residual[i]) - part.load(&own.residual[i]), part.zero());
            if *is_changed {
                for (entry, multiplier) in noise[a * m..][..m].iter().zip(multipliers) {
                    spread = spread.plus_product(part.load(entry), part.load(multiplier));
                }
            }
            misfit = misfit.plus_product(part.load(&multipliers[a]), change - spread * 0.5);
            moved = moved + change.abs();
            part.store(&mut residuals[a], part.keep(mask, change * gain - spread));
        }
        sums.flags.moves_mean |= differs(part, moved, lanes);
        if wanted.has_forces() || wanted.has_products() {
            multiply(part, &mut sums.pulls[..m], &self.weights, residuals, false);
        }
        if has_volume && *is_changed {
            for (entry, by_noise) in noise.iter().zip(&self.by_noise[..m * m]) {
                volume = volume.plus_product(part.load(entry) * 0.5, part.load(by_noise));
            }
        }
        let (slopes, tilted) = (&own.transition[..n * n], &other.transition[..n * n]);
        let forces = if wanted.has_forces() { &mut sums.forces[sums.first..][..2 * n] } else { &mut [] };
        for &Entry { row, column, place } in &self.entries {
            let slope = part.load(&slopes[row * n + column]);
            let change = part.load(&tilted[row * n + column]) - slope;
            if self.has_exact {
                sums.flags.tilts_exact |= differs(part, change, self.exact[row]);
            }
            let Some(a) = place else { continue };
            if has_volume {
                volume = volume.minus_product(change, part.load(&self.by_transition[a * n + column]));
            }
            if let Some(sum) = forces.get_mut(column) {
                let force = slope * part.load(&sums.pulls[a]) + change * tilt_gain * part.load(&multipliers[a]);
                part.add(sum, part.keep(mask, force));
            }
        }
        for (a, &i) in self.noisy.iter().enumerate().take_while(|_| wanted.has_forces()) {
            part.store(&mut forces[n + i], -part.load(&sums.pulls[a]));
        }
        part.add(&mut sums.misfit, part.keep(mask, misfit));
        part.add(&mut sums.volume, part.keep(mask, volume));
    }
}
