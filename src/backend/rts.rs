//! The Kalman filter and Rauch–Tung–Striebel smoother: the independent check on the batch solvers.

use super::chain::{Chain, has_valid_variances};
use super::kalman::{Kalman, clear_cancelled};
use super::{Breakdown, Damping, Sweep};
use crate::kernel::{Job, Ldl, Ops, Sign, Simd, Size, dispatch, interrupt, provide};
use crate::linearize::{Chunk, Linearized};
use crate::model::rotation::{left_jacobian, transform_covariance};
use crate::problem::Means;

/// Filtered covariances and transposed smoother gains are kept in a [`Chain`]'s storage.
#[derive(Default)]
pub(crate) struct Rts {
    predicted_means: Vec<f64>,
    predicted_covariances: Vec<f64>,
    /// The largest ratio of a predicted variance to its pivot.
    conditioning: f64,
    /// The largest ratio of a predicted variance to the smoothed one.
    shrinkage: f64,
    /// Whether a variance may be zero.
    is_singular: bool,
}

/// Where the filter linearises.
enum Points<'a> {
    /// Along a given trajectory.
    Given(&'a Linearized<'a>),
    /// At its own predicted and filtered moments, like `model` otherwise. The predicted means are
    /// written to `x`.
    Own { model: &'a Linearized<'a>, x: &'a mut [f64] },
}

impl Rts {
    pub(super) fn solve(
        &mut self,
        model: &Linearized<'_>,
        damping: Option<Damping<'_>>,
        chain: &mut Chain,
        step: &mut [f64],
    ) -> Result<Sweep, Breakdown> {
        let sweep = dispatch(chain.n, Filter { rts: self, points: Points::Given(model), damping, chain, means: step })?;
        dispatch(chain.n, SmoothMeans { rts: self, chain, means: step });
        Ok(sweep)
    }

    /// The non-iterated smoother, extended or sigma-point as `model` is. Returns the means, the
    /// covariances, the lag-one covariances and an estimate of their relative error.
    pub fn first_pass(model: &Linearized<'_>, with_covariances: bool) -> Result<(Means, Chain, f64), Breakdown> {
        let (n, steps, mut rts, mut chain) = (model.problem().n, model.steps(), Self::default(), Chain::default());
        let (mut x, mut offsets) = (vec![0.0; steps * n], vec![0.0; steps * n]);
        chain.shape(n, steps, false);
        dispatch(
            n,
            Filter {
                rts: &mut rts,
                points: Points::Own { model, x: &mut x },
                damping: None,
                chain: &mut chain,
                means: &mut offsets,
            },
        )?;
        dispatch(n, SmoothMeans { rts: &rts, chain: &chain, means: &mut offsets });
        for (k, (state, offset)) in x.chunks_exact_mut(n).zip(offsets.chunks_exact(n)).enumerate() {
            model.problem().space.add(state, 1.0, offset);
            if state.iter().any(|entry| !entry.is_finite()) {
                return Err(Breakdown(k));
            }
        }
        if with_covariances {
            rts.covariances(&mut chain)?;
        }
        Ok((Means::from_flat(n, x), chain, rts.loss()))
    }

    pub(super) fn covariances(&mut self, chain: &mut Chain) -> Result<(), Breakdown> {
        dispatch(chain.n, SmoothCovariances { rts: self, chain })
    }

    /// Estimates the relative error of the covariances, which are differences of larger ones.
    pub(super) fn loss(&self) -> f64 {
        16.0 * f64::EPSILON * self.conditioning * self.shrinkage
    }
}

struct Filter<'a> {
    rts: &'a mut Rts,
    points: Points<'a>,
    damping: Option<Damping<'a>>,
    chain: &'a mut Chain,
    means: &'a mut [f64],
}

impl Job for Filter<'_> {
    type Output = Result<Sweep, Breakdown>;

    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output {
        let Self { rts, points, damping, chain, means } = self;
        let (model, mut own) = match points {
            Points::Given(model) => (model, None),
            Points::Own { model, x } => (model, Some(x)),
        };
        let (n, area, steps, weights) = (ops.n(), ops.n() * ops.n(), model.steps(), model.weights);
        let (mut kalman, mut ldl, mut block, mut gain) =
            (Kalman::new(ops), Ldl::new(ops), ops.new_block(), ops.new_block());
        let (mut chunk, mut sweep, mut belief) = (Chunk::default(), Sweep::default(), vec![0.0; n]);
        let mut spans = Chunk::spans(0..steps);
        provide(&mut rts.predicted_means, steps * n);
        provide(&mut rts.predicted_covariances, steps * area);
        (rts.conditioning, rts.is_singular) = (1.0, weights.is_singular);

        let space = &model.problem().space;
        if let Some(x) = &mut own {
            x[..n].copy_from_slice(&weights.prior.mean);
        }
        let offset = space.difference(&weights.prior.mean, &own.as_deref().unwrap_or(model.x)[..n]);
        ops.load_row(&mut kalman.mean, &offset);
        let mut prior = weights.prior.covariance.clone();
        for &first in space.rotations() {
            // The prior is about its own mean, and the filter's belief about this trajectory.
            transform_covariance(&mut prior, (n, n), first, &left_jacobian(&offset[first..]).transpose());
        }
        ops.load(&mut kalman.covariance, &prior);

        for k in 0..steps {
            let predicted = &mut rts.predicted_covariances[k * area..][..area];
            ops.store(predicted, &kalman.covariance);
            ops.store_row(&mut rts.predicted_means[k * n..], &kalman.mean);
            if let Some(x) = &own {
                chunk.fill_belief(&model.about_beliefs(&x[k * n..][..n], predicted), k, false);
            } else if !chunk.rows.contains(&k)
                && let Some(span) = spans.next()
            {
                model.fill(&mut chunk, span);
                sweep.tally += chunk.tally();
            }
            for index in if own.is_some() { chunk.rows_at(0) } else { chunk.measurement_rows(weights, k) } {
                kalman.update(ops, chunk.row(ops.stride(), index));
            }
            for row in damping.iter().flat_map(|damping| damping.rows(n, k)) {
                kalman.update(ops, row);
            }
            let filtered = &mut chain.blocks[k * area..][..area];
            ops.store(filtered, &kalman.covariance);
            ops.store_row(&mut means[k * n..], &kalman.mean);
            if !kalman.squares.is_finite()
                || !has_valid_variances(filtered, n)
                || (k % 256 == 255 && interrupt::is_stopped())
            {
                return Err(Breakdown(k));
            }
            if k + 1 == steps {
                break;
            }

            if let Some(x) = &own {
                belief.copy_from_slice(&x[k * n..][..n]);
                space.add(&mut belief, 1.0, &kalman.mean);
                kalman.mean.fill(0.0);
                chunk.fill_belief(&model.about_beliefs(&belief, filtered), k, true);
            }
            kalman.predict(ops, chunk.link(n, if own.is_some() { 0 } else { k }));
            if let Some(x) = &mut own {
                let next = &mut x[(k + 1) * n..][..n];
                next.copy_from_slice(&belief);
                space.add(next, 1.0, &kalman.mean);
                kalman.mean.fill(0.0);
            }
            // The smoother gain: Gᵀ = (P⁻)⁻¹ A P.
            ops.copy_block(&mut block, &kalman.covariance);
            if weights.is_singular {
                ldl.factor_semidefinite(ops, &mut block);
            } else {
                ldl.factor(ops, &mut block);
            }
            ldl.forward(ops, &mut kalman.cross);
            ops.scale_rows(&mut gain, &ldl.inverse_pivots, &kalman.cross);
            ldl.backward(ops, &mut gain);
            ops.store(&mut chain.couplings[k * area..], &gain);
            for i in 0..n {
                let ratio = ops.at(&kalman.covariance, i, i) * ldl.inverse_pivots[i];
                if !(ratio < 1e16 && (ratio > 0.0 || (ratio == 0.0 && weights.is_singular))) {
                    return Err(Breakdown(k));
                }
                rts.conditioning = if ratio > rts.conditioning { ratio } else { rts.conditioning };
            }
        }
        let tally = &mut sweep.tally;
        sweep.minimum = 0.5 * kalman.squares;
        sweep.decrement = (2.0 * tally.quadratic() - kalman.squares).abs();
        // That difference is only as fine as the cost itself.
        tally.resolution += 4.0 * tally.uncertainty();
        sweep.log_determinant = kalman.innovation_variances.ln() - tally.log_variance + tally.log_robust_weight;
        sweep.redundant = kalman.redundant;
        Ok(sweep)
    }
}

/// mₖ += Gₖ (mₖ₊₁ − m⁻ₖ₊₁), backwards.
struct SmoothMeans<'a> {
    rts: &'a Rts,
    chain: &'a Chain,
    means: &'a mut [f64],
}

impl Job for SmoothMeans<'_> {
    type Output = ();
    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) {
        let (n, last) = (ops.n(), self.chain.steps - 1);
        let (mut gain, mut mean, mut change) = (ops.new_block(), ops.new_row(), ops.new_row());
        ops.load_row(&mut mean, &self.means[last * n..]);
        for k in (0..last).rev() {
            ops.load_row(&mut change, &self.rts.predicted_means[(k + 1) * n..]);
            ops.add_scaled(&mut change, -1.0, &mean);
            ops.load(&mut gain, &self.chain.couplings[k * n * n..]);
            ops.load_row(&mut mean, &self.means[k * n..]);
            ops.tr_mul_vector(&mut mean, Sign::Subtract, &gain, &change);
            ops.store_row(&mut self.means[k * n..], &mean);
        }
    }
}

/// Pₖ += Gₖ (Pₖ₊₁ − P⁻ₖ₊₁) Gₖᵀ, backwards. Each gain gives way to the lag-one covariance.
struct SmoothCovariances<'a> {
    rts: &'a mut Rts,
    chain: &'a mut Chain,
}

impl Job for SmoothCovariances<'_> {
    type Output = Result<(), Breakdown>;
    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Self::Output {
        let (n, area, Self { rts, chain }) = (ops.n(), ops.n() * ops.n(), self);
        let (mut covariance, mut gain, mut change, mut product) =
            (ops.new_block(), ops.new_block(), ops.new_block(), ops.new_block());
        let mut shrinkage = 1.0;
        for k in (0..chain.steps).rev() {
            let block = &mut chain.blocks[k * area..][..area];
            if let Some(coupling) = chain.couplings.get_mut(k * area..(k + 1) * area) {
                ops.load(&mut gain, coupling);
                ops.mul(&mut product, Sign::Set, &covariance, &gain);
                ops.store(coupling, &product);
                ops.load(&mut change, &rts.predicted_covariances[(k + 1) * area..]);
                ops.add_block(&mut change, -1.0, &covariance);
                ops.mul(&mut product, Sign::Set, &change, &gain);
                ops.load(&mut covariance, block);
                ops.tr_mul(&mut covariance, Sign::Subtract, &gain, &product);
                if rts.is_singular {
                    clear_cancelled(ops, &mut covariance, |i| block[i * (n + 1)]);
                }
                ops.store(block, &covariance);
            } else {
                ops.load(&mut covariance, block);
            }
            ops.mirror(block, n);
            if !has_valid_variances(block, n) {
                return Err(Breakdown(k));
            }
            for i in 0..n {
                let predicted = rts.predicted_covariances[k * area + i * (n + 1)];
                if predicted > shrinkage * block[i * (n + 1)] {
                    // A variance that has cancelled to −0 must count as an infinite loss too.
                    shrinkage = predicted / block[i * (n + 1)].abs();
                }
            }
        }
        rts.shrinkage = shrinkage;
        Ok(())
    }
}
