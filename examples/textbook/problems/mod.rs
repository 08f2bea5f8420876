//! Textbook problems, each with its truth drawn from its own prior and model.
//!
//! Whatever includes this module also needs `experiments/setups.rs` as `crate::setups`.

#![allow(dead_code, reason = "tests use only some of it")]

mod chaotic;
mod constants;
mod formulas;
mod navigation;
mod orbital;
mod oscillating;
mod parts;
mod tracking;

use std::fmt;

use retrodict::Result;
use retrodict::prelude::*;

use crate::setups::Trial;
use parts::Log;

type Simulate = fn(&mut Simulator) -> Result<Log>;

/// What is known of the first state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Opening {
    Prior,
    NoPrior,
}

const EITHER: &[Opening] = &[Opening::Prior, Opening::NoPrior];
/// For data that a different track explains just as well.
const PRIOR_ONLY: &[Opening] = &[Opening::Prior];

const NO_PRIOR: &[Opening] = &[Opening::NoPrior];

const PROBLEMS: &[(&str, Simulate, &[Opening])] = &[
    ("lorenz", chaotic::lorenz, EITHER),
    ("duffing", chaotic::duffing, EITHER),
    ("ikeda", chaotic::ikeda, EITHER),
    ("pendulum", oscillating::pendulum, EITHER),
    ("van-der-pol", oscillating::van_der_pol, EITHER),
    ("sinusoid", oscillating::sinusoid, PRIOR_ONLY),
    ("kepler-ranges", orbital::ranges, EITHER),
    ("kepler-angles", orbital::angles, EITHER),
    ("falling-body", constants::falling_body, EITHER),
    ("lotka-volterra", constants::lotka_volterra, EITHER),
    ("range-only", tracking::range_only, EITHER),
    ("bearings-only", tracking::bearings_only, EITHER),
    ("tdoa", tracking::time_differences, EITHER),
    ("radar", tracking::radar, EITHER),
    ("turn-fixes", tracking::turn_on_fixes, EITHER),
    ("landmarks", navigation::landmarks, EITHER),
    ("terrain", navigation::terrain, PRIOR_ONLY),
    ("formula-turn-by-radar", |simulator| formulas::TURN_BY_RADAR.simulate(simulator), NO_PRIOR),
    ("formula-doppler-radar", |simulator| formulas::DOPPLER_RADAR.simulate(simulator), NO_PRIOR),
    ("formula-two-bearings", |simulator| formulas::TWO_BEARINGS.simulate(simulator), NO_PRIOR),
    ("formula-signal-strength", |simulator| formulas::SIGNAL_STRENGTH.simulate(simulator), NO_PRIOR),
    ("formula-camera", |simulator| formulas::CAMERA.simulate(simulator), NO_PRIOR),
    ("formula-theodolite", |simulator| formulas::THEODOLITE.simulate(simulator), NO_PRIOR),
    ("formula-satellite", |simulator| formulas::SATELLITE.simulate(simulator), NO_PRIOR),
    ("formula-thermistor", |simulator| formulas::THERMISTOR.simulate(simulator), NO_PRIOR),
    ("formula-acidity", |simulator| formulas::ACIDITY.simulate(simulator), NO_PRIOR),
    ("formula-culture", |simulator| formulas::CULTURE.simulate(simulator), NO_PRIOR),
    ("formula-predators", |simulator| formulas::PREDATORS.simulate(simulator), NO_PRIOR),
    ("formula-two-tanks", |simulator| formulas::TWO_TANKS.simulate(simulator), NO_PRIOR),
    ("formula-enzyme", |simulator| formulas::ENZYME.simulate(simulator), NO_PRIOR),
    ("formula-capacitor", |simulator| formulas::CAPACITOR.simulate(simulator), NO_PRIOR),
    ("formula-lamp", |simulator| formulas::LAMP.simulate(simulator), NO_PRIOR),
];

/// A problem, with or without its prior. A seed gives the same truth and measurements for both.
#[derive(Clone, Copy)]
pub struct Case {
    pub name: &'static str,
    pub opening: Opening,
    simulate: Simulate,
}

impl Case {
    pub fn all() -> impl Iterator<Item = Self> {
        PROBLEMS.iter().flat_map(|&(name, simulate, openings)| {
            openings.iter().map(move |&opening| Self { name, opening, simulate })
        })
    }

    /// Whether it is one of those written as formulas, which have no prior and no guess.
    pub fn is_written(&self) -> bool {
        self.name.starts_with("formula")
    }

    pub fn trial(self, seed: u64) -> Result<Trial> {
        (self.simulate)(&mut Simulator::new(seed))?.into_trial(self.opening)
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.opening {
            Opening::Prior => write!(f, "{}, with prior", self.name),
            Opening::NoPrior => write!(f, "{}, no prior", self.name),
        }
    }
}
