//! Draws of the step δ about its mean.

use nalgebra::DMatrix;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::{backward, forward, two_filter};
use crate::backend::Breakdown;
use crate::backend::chain::Chain;
use crate::error::Result;
use crate::linearize::{Curvatures, Feed, Linearized};

pub(crate) struct Sampler {
    /// With this, each step is drawn given the one before. Where that would lose digits, every term gets a draw of its own
    /// noise, and the model is solved again.
    chain: Option<Chain>,
    mean: Vec<f64>,
}

impl Sampler {
    pub fn new(model: &Linearized<'_>) -> Result<Self> {
        let (mut chain, mut step) = (Chain::default(), vec![0.0; model.x.len()]);
        chain.shape(model.problem().n, model.steps(), false);
        let eliminated = backward::eliminate((model, None), (&mut Feed::default(), false), &mut chain, &mut step)?;
        if eliminated.is_ok()
            && forward::substitute(&chain, model.x, &mut step).is_ok()
            && forward::marginalize(&mut chain.clone()).is_ok()
        {
            return Ok(Self { chain: Some(chain), mean: step });
        } else if model.weights.curvatures == Curvatures::Exact {
            return Err(Breakdown(0).into());
        }
        two_filter::find_step((model, None), &mut step)?;
        Ok(Self { chain: None, mean: step })
    }

    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// Returns the draw's squared length in standard deviations, where that is known.
    pub fn draw(&self, model: &Linearized<'_>, seed: u64, deviations: &mut [f64]) -> Result<Option<f64>> {
        if let Some(chain) = &self.chain {
            return Ok(Some(follow(chain, seed, deviations)));
        }
        two_filter::find_step((&Linearized { perturbation: Some(seed), ..*model }, None), deviations)?;
        deviations.iter_mut().zip(&self.mean).for_each(|(deviation, step)| *deviation -= step);
        Ok(None)
    }

    /// Cov(xᵢ, xⱼ) for `i <= j`, if there is a chain.
    pub fn covariance_between(&self, i: usize, j: usize) -> Option<DMatrix<f64>> {
        let (chain, mut band) = (self.chain.as_ref()?, self.chain.clone()?);
        forward::marginalize(&mut band).ok()?;
        let block = |all: &[f64], k: usize| {
            DMatrix::from_column_slice(chain.n, chain.n, &all[k * chain.n * chain.n..][..chain.n * chain.n])
        };
        Some((i..j).fold(block(&band.blocks, i), |so_far, k| so_far * block(&chain.couplings, k).transpose()))
    }
}

fn follow(chain: &Chain, seed: u64, deviations: &mut [f64]) -> f64 {
    let mut square = 0.0;
    let (n, area, mut generator) = (chain.n, chain.n * chain.n, Xoshiro256PlusPlus::seed_from_u64(seed));
    deviations.fill(0.0);
    for (k, root) in chain.blocks.chunks_exact(area).enumerate() {
        let (earlier, own) = deviations[..(k + 1) * n].split_at_mut(k * n);
        let mut add =
            |share: f64, column: &[f64]| own.iter_mut().zip(column).for_each(|(sum, entry)| *sum += share * entry);
        if let Some(before) = k.checked_sub(1) {
            let gain = chain.couplings[before * area..].chunks_exact(n);
            earlier[before * n..].iter().zip(gain).for_each(|(&share, column)| add(share, column));
        }
        for column in root.chunks_exact(n) {
            let draw = generator.sample(StandardNormal);
            add(draw, column);
            square += if column.iter().any(|&entry| entry != 0.0) { draw * draw } else { 0.0 };
        }
    }
    square
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linearize::Weights;
    use crate::prelude::*;

    #[test]
    fn a_slow_track_far_from_the_origin_is_no_reason_to_leave_the_chain() {
        let northing = |k: u32| 5e6 + 0.1 * f64::from(k);
        let fixes = (0..200).map(|k| (f64::from(k), [northing(k) + f64::from(k * k).sin()]));
        let sensor = Sensor::new(Position::new(1), Covariance::std([0.7])).measurements(fixes);
        let problem = Problem::builder(ConstantVelocity::new(1, 0.1)).sensor(sensor).build().unwrap();
        let states = Vec::from_iter((0..200).flat_map(|k| [northing(k), 0.1]));
        let sampler = Sampler::new(&Linearized::taylor(&Weights::new(&problem), &states));
        assert!(sampler.unwrap().chain.is_some());
    }
}
