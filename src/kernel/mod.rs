//! Dense algebra on the blocks of a few time steps, for each instruction set.
//!
//! There are two ways to fill a vector register. [`lanes`] puts the same entry of eight steps in one, which is how
//! models are linearised and how the banded Cholesky eliminates. [`rows`] puts a part of one block's row in it, for
//! the recursions that take one step at a time.

mod buffer;
mod eigen;
mod instructions;
pub(crate) mod interrupt;
pub(crate) mod lanes;
mod log_product;
mod rows;
pub(crate) mod special;
pub(crate) mod threads;

pub(crate) use buffer::{Buffer, provide};
pub(crate) use eigen::split_symmetric;
pub(crate) use instructions::Instructions;
pub(crate) use log_product::LogProduct;
pub(crate) use pulp::Simd;
pub(crate) use rows::{Dynamic, Job, Ldl, Ops, Plain, Shape, Sign, Size, dispatch, stride};

#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
