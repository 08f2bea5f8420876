//! The rows' share of a comparison.
//!
//! For a row with the residual `r`, the slopes `J` and the weight `w`, the negative log-likelihood changes by
//! `w r dr + ½ r² dw` in the misfit, and by `w J P dJᵀ + ½ (J P Jᵀ − 1 / w) dw` in the volume.

use super::{Band, Sums, Wanted, differs};
use crate::kernel::lanes::{LaneBuffer, LaneSet, Lanes, Part, Vector};
use crate::linearize::Rows;
use crate::problem::{Family, Loss, Problem};

#[derive(Default)]
pub(super) struct RowTerms {
    /// For each row, whether its weight comes from a robust loss. Its noise must then be the same in all models.
    is_robust: Vec<bool>,
    /// For each row, the density that it stands for.
    families: Vec<Option<Family>>,
    /// For each row, `J P` and `J P Jᵀ`.
    spreads: LaneBuffer,
    variances: LaneBuffer,
}

/// The lanes in which a row is there and has noise, and its weight in those.
#[inline(always)]
fn noisy<V: Vector>(part: Part<V>, weight: &Lanes) -> (V::Mask, V) {
    let weight = part.load(weight);
    let weight = part.keep(weight.is_below(part.splat(f64::INFINITY)), weight);
    (part.zero().is_below(weight), weight)
}

impl RowTerms {
    #[inline(always)]
    pub fn prepare<V: Vector>(
        &mut self,
        part: Part<V>,
        (problem, rows): (&Problem, &Rows),
        band: Option<&Band>,
        rounding: &mut Lanes,
    ) {
        let (n, count) = (problem.n, rows.all().len());
        self.is_robust.clear();
        self.is_robust.resize(count, false);
        self.families.clear();
        self.families.resize(count, None);
        for round in &rows.rounds {
            let sensor = &problem.sensors[round.sensor];
            self.is_robust[round.first_row..][..sensor.size].fill(sensor.loss != Loss::Squared);
            self.families[round.first_row..][..sensor.size].fill(sensor.family());
        }
        let Some(band) = band else { return };
        let (spreads, variances) = (self.spreads.zeroed(count * n), self.variances.first(count));
        for (at, row) in rows.all().iter().enumerate() {
            let (slopes, spread) = (&rows.jacobians[at * n..][..row.width], &mut spreads[at * n..][..n]);
            let (mut variance, mut size) = (part.zero(), part.zero());
            for (j, slope) in slopes.iter().enumerate() {
                let slope = part.load(slope);
                for (sum, entry) in spread.iter_mut().zip(&band.own[j * n..][..n]) {
                    part.add(sum, slope * part.load(entry));
                }
                size = size.plus_product(slope * slope, part.load(&band.own[j * (n + 1)]));
            }
            for (slope, entry) in slopes.iter().zip(&*spread) {
                variance = variance.plus_product(part.load(slope), part.load(entry));
            }
            let (is_there, weight) = noisy(part, &row.weight);
            part.store(&mut variances[at], variance);
            part.add(rounding, part.keep(is_there, weight * size));
        }
    }

    /// The residuals of `sums` from `first` on are the rows'.
    #[inline(always)]
    pub fn compare<V: Vector>(
        &self,
        part: Part<V>,
        [own, other]: [&Rows; 2],
        (n, number, first): (usize, usize, usize),
        wanted: Wanted<'_>,
        sums: &mut Sums,
    ) {
        let ([gain, tilt_gain], has_volume, zero) = (wanted.gains(number), wanted.band().is_some(), part.zero());
        let forces = if wanted.has_forces() { &mut sums.forces[sums.first..][..n] } else { &mut [] };
        let (residuals, pulls) = (&mut sums.residuals[first..], &mut sums.pulls[first..]);
        let (slopes, tilted, spreads) = (&own.jacobians[..], &other.jacobians[..], &self.spreads[..]);
        let (mut misfit, mut volume, mut moves) = (zero, zero, zero);
        for (at, (row, changed)) in own.all().iter().zip(other.all()).enumerate() {
            let ((is_there, weight), residual) = (noisy(part, &row.weight), part.load(&row.residual));
            let (moved, new_weight) = (part.load(&changed.residual) - residual, part.load(&changed.weight));
            // The share by which the weight grows, to first order in the variance.
            let growth = match zero.all(new_weight.equals(part.load(&row.weight))) {
                true => zero,
                false => part.keep(is_there, part.splat(1.0) - weight / new_weight),
            };
            let growth_gain = match (self.families[at], wanted) {
                // The size of the noise has a row of its own.
                (Some(Family::StateNoise), Wanted::Information(_)) => 0.0,
                // A pseudo-measurement's residual and its weight mean nothing apart.
                (Some(_), _) => gain,
                (None, _) => 1.0,
            };
            let change = part.keep(is_there, moved * gain + growth * residual * growth_gain);
            part.store(&mut residuals[at], change);
            part.store(&mut pulls[at], weight * change);
            let (mut spread, mut tilts) = (zero, zero);
            for j in 0..row.width.max(changed.width) {
                let slope = if j < row.width { part.load(&slopes[at * n + j]) } else { zero };
                let tilt = if j < changed.width { part.load(&tilted[at * n + j]) } else { zero } - slope;
                tilts = tilts + tilt.abs();
                if let Some(sum) = forces.get_mut(j) {
                    part.add(sum, weight * (slope * change + tilt * tilt_gain * residual));
                }
                if has_volume {
                    spread = spread.plus_product(tilt, part.load(&spreads[at * n + j]));
                }
            }
            moves = moves + part.keep(is_there, moved.abs());
            if zero.any(part.splat(f64::MAX).is_below(new_weight + part.load(&row.weight))) {
                let is_exact = |weight: &Lanes| LaneSet::those(|lane| weight[lane] == f64::INFINITY);
                let exact = is_exact(&row.weight);
                sums.flags.tilts_exact |= exact != is_exact(&changed.weight) || differs(part, tilts, exact);
                sums.flags.shifts_exact |= differs(part, moved, exact);
            }
            if has_volume {
                let half = growth * 0.5;
                let own_noise = if self.is_robust[at] { zero } else { half };
                misfit = misfit + part.keep(is_there, weight * residual * (moved + own_noise * residual));
                spread = spread.plus_product(half, part.load(&self.variances[at]));
                volume = volume + part.keep(is_there, weight * spread - own_noise);
            }
        }
        sums.flags.moves_mean |= differs(part, moves, LaneSet::ALL);
        part.add(&mut sums.misfit, misfit);
        part.add(&mut sums.volume, volume);
    }
}
