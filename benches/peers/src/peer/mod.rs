//! Timed runs of each peer, in the fastest of its settings.

pub mod adskalman;
pub mod ceres;
pub mod clarabel;
pub mod factrs;
pub mod lapack;
