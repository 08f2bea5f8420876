//! Dense algebra on one time step's blocks, specialised by state size and instruction set.
//!
//! A block is stored by rows, each padded with zeros to [`stride`] numbers so that it fills whole
//! vector registers. Stored results are *compact*: the same rows without the padding.

mod dispatch;
mod ldl;
mod log_product;
mod ops;
mod product;
mod size;
pub(crate) mod threads;

pub(crate) use dispatch::{Job, Tuning, dispatch, dispatch_portable};
pub(crate) use ldl::Ldl;
pub(crate) use log_product::LogProduct;
pub(crate) use ops::{Ops, Sign};
pub(crate) use product::Shape;
pub(crate) use pulp::Simd;
pub(crate) use size::{Buffer, Size, stride};
