//! Algebra on one step's blocks, with a part of a row in each register.
//!
//! A block is stored by rows, each padded with zeros to [`stride`] numbers so that it fills whole
//! vector registers. Stored results are *compact*: the same rows without the padding.

mod dispatch;
mod ldl;
mod ops;
mod product;
mod size;

pub(crate) use dispatch::{Job, dispatch};
pub(crate) use ldl::Ldl;
pub(crate) use ops::{Ops, Plain, Sign};
pub(crate) use product::Shape;
pub(crate) use size::{Dynamic, Size, stride};
