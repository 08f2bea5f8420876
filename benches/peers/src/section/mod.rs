//! The sections of the report. Each prints one table.

mod adskalman;
mod covariances;
mod densities;
mod lapack;
mod long;
pub mod memory;
mod optimisers;
mod scaling;
mod threads;
mod variants;

use std::path::Path;

use anyhow::{Context, Result};
use clap::ValueEnum;

use crate::race::Effort;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Section {
    /// An iteration against Ceres
    Ceres,
    /// An iteration against factrs
    Factrs,
    /// A linear solve against LAPACK's banded Cholesky
    Lapack,
    /// A linear smooth against adskalman
    Adskalman,
    /// Bounds and absolute values against Clarabel
    Clarabel,
    /// Poisson counts against Gaussian noise
    Counts,
    /// The cost of all covariances
    Covariances,
    /// The cost of QR, of formulas and of automatic differentiation
    Variants,
    /// Two threads against one
    Threads,
    /// Peak memory per step
    Memory,
    /// Tracks of one and ten million steps
    Long,
    /// A plot of time per step against track length
    Scaling,
}

impl Section {
    pub fn run(self, effort: Effort, plot: Option<&Path>) -> Result<()> {
        match self {
            Self::Ceres => optimisers::ceres(effort),
            Self::Factrs => optimisers::factrs(effort),
            Self::Lapack => lapack::run(effort),
            Self::Adskalman => adskalman::run(effort),
            Self::Clarabel => densities::clarabel(effort),
            Self::Counts => densities::counts(effort),
            Self::Covariances => covariances::run(effort),
            Self::Variants => variants::run(effort),
            Self::Threads => threads::run(effort),
            Self::Memory => memory::run(effort),
            Self::Long => long::run(effort),
            Self::Scaling => scaling::run(effort, plot.context("it needs --plot")?),
        }
    }
}
