//! A sensor's `density`, or its `log_density`.

use super::equations::Equations;
use super::section::{Entry, Section};
use super::{Circumstances, Model, Sensor, SensorKind};
use crate::files::failure::Result;
use crate::formula::Term;
use crate::model::{Reading, SensorModel};

pub const KEYS: &[&str] = &["density", "log_density", "trials", "dispersion", "shape", "dof", "lower", "upper"];

/// A term among these is a formula of the log's columns.
#[derive(Clone, Default)]
pub enum Density {
    #[default]
    Gaussian,
    Poisson,
    Binomial {
        trials: Term,
    },
    NegativeBinomial {
        dispersion: f64,
    },
    Gamma {
        shape: f64,
    },
    StudentT {
        dof: f64,
    },
    Censored {
        limits: [Option<Term>; 2],
    },
    Interval,
    /// These read the state too.
    StateNoise {
        stds: Vec<Term>,
    },
    Own,
}

/// Each with the keys that it takes.
const DENSITIES: [(&str, &[&str]); 9] = [
    ("gaussian", &[]),
    ("poisson", &[]),
    ("binomial", &["trials"]),
    ("negative-binomial", &["dispersion"]),
    ("gamma", &["shape"]),
    ("student-t", &["dof"]),
    ("censored", &["lower", "upper"]),
    ("interval", &[]),
    ("state-noise", &[]),
];

impl Density {
    /// For a sensor of so many `columns`.
    pub fn read(section: &Section<'_>, is_formula: bool, columns: usize, equations: &mut Equations) -> Result<Self> {
        let (entry, choices) = (section.get("density"), DENSITIES.map(|own| (own.0, own)));
        let (name, keys) = entry.map(|entry| entry.choice(&choices)).transpose()?.unwrap_or(DENSITIES[0]);
        if let Some(stray) = KEYS[2..].iter().filter(|key| !keys.contains(key)).find_map(|key| section.get(key)) {
            let owner = DENSITIES.iter().find(|(_, keys)| keys.contains(&stray.key)).map_or("", |own| own.0);
            return Err(stray.failure(format_args!("needs `density = \"{owner}\"`")));
        }
        let own = section.get("log_density");
        if let Some(entry) = own.or(entry.filter(|_| !matches!(name, "gaussian" | "student-t"))).filter(|_| !is_formula)
        {
            return Err(entry.failure("needs `model = \"formula\"` here, with the states' names in its formulas"));
        }
        let mut known = |entry: Entry<'_>| {
            let term = equations.parse(entry)?;
            equations.refuse_interval(entry, &[term])?;
            if equations.formulas.is_free(term) {
                Ok(term)
            } else {
                Err(entry.must_be("a number or a column, and not unknown"))
            }
        };
        let density = match name {
            _ if own.is_some() => match entry.or(section.get("predict")) {
                Some(other) => return Err(other.failure("is replaced by `log_density`; remove one of them")),
                None => Self::Own,
            },
            "poisson" => Self::Poisson,
            "binomial" => {
                Self::Binomial { trials: known(section.required("trials", "a number, or a column's name")?)? }
            }
            "negative-binomial" => {
                let meaning = "the r in the counts' variance, mean + mean² / r";
                Self::NegativeBinomial { dispersion: section.required("dispersion", meaning)?.factor()? }
            }
            "gamma" => {
                Self::Gamma { shape: section.required("shape", "the squared mean over the variance")?.factor()? }
            }
            "student-t" => {
                Self::StudentT { dof: section.required("dof", "its degrees of freedom, such as 4")?.factor()? }
            }
            "censored" => match [section.optional("lower", &mut known)?, section.optional("upper", &mut known)?] {
                [None, None] => return Err(section.failure("is censored, so it needs a `lower` or an `upper` limit")),
                limits => Self::Censored { limits },
            },
            "interval" if columns % 2 == 1 => {
                return Err(section.failure("needs `columns` of each interval's lower end, and then of each upper end"));
            }
            "interval" => Self::Interval,
            "state-noise" => {
                let entry = section.required("std", "a formula, or a list with one for each column")?;
                let mut parse = |entry: Entry<'_>| equations.parse(entry);
                let stds = if entry.is_list() {
                    entry.list_of(columns, "column", parse)?
                } else {
                    vec![parse(entry)?; columns]
                };
                equations.refuse_interval(entry, &stds)?;
                Self::StateNoise { stds }
            }
            _ => Self::Gaussian,
        };
        let idle: &[&str] = match density {
            Self::Gaussian => &[],
            Self::StudentT { .. } | Self::Censored { .. } | Self::Interval => &["loss", "covariance"],
            Self::StateNoise { .. } => &["loss", "covariance", "bias", "default_std"],
            _ => &["loss", "covariance", "bias", "default_std", "std", "std_scale"],
        };
        match idle.iter().find_map(|key| section.get(key)) {
            Some(idle) => Err(idle.failure("does not go with this sensor's density; remove it")),
            None => Ok(density),
        }
    }

    pub fn terms(&self) -> Vec<Term> {
        match self {
            Self::Binomial { trials } => vec![*trials],
            Self::Censored { limits } => limits.iter().flatten().copied().collect(),
            Self::StateNoise { stds } => stds.clone(),
            _ => Vec::new(),
        }
    }

    /// The key of the number that a fit may change, and that number.
    pub fn level(&mut self) -> Option<(&'static str, &mut f64)> {
        match self {
            Self::NegativeBinomial { dispersion } => Some(("dispersion", dispersion)),
            Self::Gamma { shape } => Some(("shape", shape)),
            _ => None,
        }
    }
}

impl Sensor {
    /// The library's sensor, without any measurement yet.
    pub fn unmeasured(&self, model: &Model, readings: Circumstances<'_>) -> crate::Sensor {
        let (built, noise) = (self.build(model, readings), self.covariance(&[]));
        let known = |term: Option<Term>, otherwise: f64| match (term, &self.kind) {
            (Some(term), SensorKind::Formula { predict, .. }) => {
                let (formula, mut values) =
                    (readings.formulas(model, predict).sensor(&[term]), vec![0.0; readings.steps.len()]);
                for (index, value) in values.chunks_exact_mut(1).enumerate() {
                    formula.predict(Reading::new(index, readings.times[readings.steps[index] as usize]), &[], value);
                }
                values
            }
            _ => vec![otherwise],
        };
        match self.density {
            Density::Gaussian => crate::Sensor::new(built, noise).loss(self.loss),
            Density::Poisson => crate::Sensor::poisson(built),
            Density::Binomial { trials } => crate::Sensor::binomial(built, known(Some(trials), 1.0)),
            Density::NegativeBinomial { dispersion } => crate::Sensor::negative_binomial(built, [dispersion]),
            Density::Gamma { shape } => crate::Sensor::gamma(built, [shape]),
            Density::StudentT { dof } => crate::Sensor::student_t(built, noise, dof),
            Density::Censored { limits: [lower, upper] } => {
                crate::Sensor::censored(built, noise, known(lower, f64::NEG_INFINITY), known(upper, f64::INFINITY))
            }
            Density::Interval => crate::Sensor::interval(built, noise),
            Density::StateNoise { .. } => crate::Sensor::state_noise(built),
            Density::Own => crate::Sensor::density(built, self.columns.len()),
        }
    }
}
