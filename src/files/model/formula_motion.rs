//! The `[motion]` table of a model written as formulas.

use std::sync::Arc;

use super::Inputs;
use super::equations::{Equations, Expressions};
use super::section::{Entry, Section};
use crate::Covariance;
use crate::files::failure::Result;
use crate::files::limits;
use crate::files::wording::quoted;
use crate::formula::{Function, Logged};
use crate::model::MotionModel;

pub const KEYS: &[&str] = &[
    "model",
    "states",
    "angles",
    "rates",
    "next",
    "noise",
    "covariance",
    "covariance_scale",
    "inputs",
    "interpolate",
    "fixed",
];

#[derive(Clone)]
pub struct FormulaMotion {
    /// One for each state, and then any entries of the covariance.
    pub terms: Expressions,
    size: usize,
    is_continuous: bool,
    /// Spectral densities, unless the covariance is given. It is then multiplied by `scale`.
    pub noise: Vec<f64>,
    pub scale: f64,
    pub interpolates: bool,
    /// How many of x, y and z the state begins with, if two or more, and whether their velocities make a second vector.
    pub dimensions: Option<usize>,
    pub vectors: usize,
}

pub fn read_states(section: &Section<'_>) -> Result<Vec<String>> {
    section.allow(KEYS)?;
    let entry = section.required("states", "a list of their names")?;
    let states = entry.list(Entry::text)?;
    if !(1..=limits::COMPONENTS).contains(&states.len()) {
        return Err(entry.must_be(format_args!("from 1 to the limit of {} names", limits::COMPONENTS)));
    }
    match states.iter().enumerate().find(|&(at, name)| name == "t" || name == "dt" || states[..at].contains(name)) {
        Some((_, name)) => Err(entry.failure(format_args!("has {}, which has a meaning already", quoted(name)))),
        None => Ok(states),
    }
}

impl FormulaMotion {
    /// `states` are its own, without any unknown constants.
    pub fn read(section: &Section<'_>, states: &[String], equations: &mut Equations) -> Result<Self> {
        let (size, is_continuous) = (states.len(), section.get("rates").is_some());
        let entry = match (section.get("rates"), section.get("next")) {
            (Some(entry), None) | (None, Some(entry)) => entry,
            _ => {
                return Err(section.failure(
                    "needs either `rates` (each state's derivative) or `next` (its next value), and not both",
                ));
            }
        };
        let mut terms = entry.list_of(size, "state", |entry| equations.parse(entry))?;
        if is_continuous {
            equations.refuse_interval(entry, &terms)?;
        }
        let noise = match (section.get("covariance"), section.get("covariance_scale")) {
            (Some(matrix), _) if is_continuous || section.get("noise").is_some() => {
                return Err(matrix.failure("goes with `next`, and replaces `noise`"));
            }
            (Some(matrix), _) => {
                terms.extend(
                    matrix
                        .list_of(size, "state", |row| row.list_of(size, "state", |entry| equations.parse(entry)))?
                        .concat(),
                );
                Vec::new()
            }
            (None, Some(scale)) => return Err(scale.failure("applies only to a `covariance`; remove it")),
            (None, None) => section.required("noise", "the variance that each state gains in a second")?.list_of(
                size,
                "state",
                Entry::level,
            )?,
        };
        let leading =
            |names: [&str; 3], from: usize| names.into_iter().zip(&states[from..]).take_while(|(a, b)| a == b).count();
        let dimensions = Some(leading(["x", "y", "z"], 0)).filter(|&count| count >= 2);
        Ok(Self {
            terms: equations.expressions(section, terms, states)?,
            size,
            is_continuous,
            noise,
            scale: section.optional("covariance_scale", Entry::factor)?.unwrap_or(1.0),
            interpolates: section.flag("interpolate")?,
            dimensions,
            vectors: dimensions.map_or(0, |count| 1 + usize::from(leading(["vx", "vy", "vz"], count) >= count)),
        })
    }

    pub fn build(&self, equations: &Equations, inputs: &Inputs) -> Arc<dyn MotionModel> {
        let mut formulas = equations.bound(&self.terms, inputs.clock, |at| Logged::ByTime(inputs.signals[at].clone()));
        let ((own, covariance), n) = (self.terms.terms.split_at(self.size), self.size + equations.unknowns.len());
        let (angles, zero) = (self.terms.angles.iter().copied(), formulas.number(0.0));
        let constant = |i: usize| if self.is_continuous { zero } else { formulas.state(i) };
        let (terms, density) = (Vec::from_iter(own.iter().copied().chain((self.size..n).map(constant))), |i: usize| {
            self.noise.get(i).copied().unwrap_or(0.0)
        });
        if self.is_continuous {
            return Arc::new(
                formulas
                    .continuous(&terms, Covariance::variances(Vec::from_iter((0..n).map(density))))
                    .with_angles(angles),
            );
        }
        let entry = |at: usize| {
            let (i, j) = (at / n, at % n);
            let factors = match covariance.get(i * self.size + j).filter(|_| j < self.size) {
                Some(&term) => [formulas.number(self.scale), term],
                None => [formulas.number(if i == j { density(i) } else { 0.0 }), formulas.interval()],
            };
            formulas.apply(Function::Multiply, &factors)
        };
        let noise = Vec::from_iter((0..n * n).map(entry));
        Arc::new(formulas.discrete(&terms, &noise).with_angles(angles))
    }
}
