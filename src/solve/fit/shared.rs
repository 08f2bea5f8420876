//! Constants that several problems share, as parameters of a fit.

use nalgebra::DMatrix;

use super::{Fit, Parameter};
use crate::error::{Error, Item, Result};
use crate::problem::{Constant, Problem, Sharing, semidefinite_root};

/// The name under which a fit has the standard deviation of a constant between tracks.
fn spread_name(name: &str) -> String {
    format!("{name}_spread")
}

/// Each constant that some of `problems` share, as the first of those declares it.
pub(super) fn constants(problems: &[Problem]) -> Result<Vec<Constant>> {
    let mut found = Vec::<Constant>::new();
    for (constant, _) in problems.iter().filter(|problem| problem.uncertain.is_none()).flat_map(Problem::constants) {
        match found.iter().find(|other| other.name == constant.name) {
            Some(other) if other.sharing != constant.sharing => {
                let reason = format!("`{}` is not shared in the same way by all problems", constant.name);
                return Err(Error::InvalidModel { item: Item::Constant, reason });
            }
            Some(_) => {}
            None => found.push(constant.clone()),
        }
    }
    found.retain(Constant::is_common);
    Ok(found)
}

/// Each keeps within the bounds that the first of `problems` to have it gives it.
pub(super) fn parameters(constants: &[Constant], problems: &[Problem]) -> impl Iterator<Item = Parameter> {
    constants.iter().flat_map(|Constant { name, guess, std, sharing, .. }| {
        let spread = (*sharing == Sharing::Mean).then(|| Parameter::positive(spread_name(name), *std));
        let range = |problem: &Problem| Some(problem.range_of(problem.constants().find(|own| own.0.name == *name)?.1));
        let range = problems.iter().find_map(range).unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
        [Parameter::of_constant(name, (*guess, *std), range)].into_iter().chain(spread)
    })
}

/// `problem` with the constants that it shares at their values among these. Their priors count only where `keeps_prior`.
fn given(mut problem: Problem, names: &[String], values: &[f64], mut keeps_prior: impl FnMut(&str) -> bool) -> Problem {
    let value = |name: &str| Some(values[names.iter().position(|own| own == name)?]);
    for (constant, component) in problem.clone().constants() {
        let Some(found) = value(&constant.name).filter(|_| constant.is_common()) else { continue };
        let spread = value(&spread_name(&constant.name)).filter(|_| constant.sharing == Sharing::Mean);
        if spread.is_some() || !keeps_prior(&constant.name) {
            let (mean, std) = if spread.is_some() { (found, spread) } else { (constant.guess, None) };
            problem.prior.replace(component, mean, std.map_or(f64::INFINITY, |std| std * std));
        }
        if spread.is_none() {
            problem = problem.holding(&[component], &[found]);
        }
    }
    problem
}

/// The problems of one trial, in which each shared constant's prior counts once.
pub(super) fn at(problems: Vec<Problem>, names: &[String], values: &[f64]) -> Vec<Problem> {
    let mut counted = Vec::new();
    let mut is_first = |name: &str| {
        !counted.iter().any(|own| own == name) && {
            counted.push(name.to_owned());
            true
        }
    };
    problems.into_iter().map(|problem| given(problem, names, values, &mut is_first)).collect()
}

impl Problem {
    /// This problem with its [shared](Constant::shared) constants as `fit` has found them. Its solution's covariances
    /// include their uncertainty.
    ///
    /// # Errors
    /// If `fit` lacks one of them, or the data did not fix it.
    pub fn with_constants(&self, fit: &Fit) -> Result<Self> {
        let (mut places, mut components) = (Vec::new(), Vec::new());
        for (constant @ Constant { name, .. }, component) in self.constants() {
            if constant.is_common() {
                let refusal =
                    |why: &str| Error::InvalidModel { item: Item::Constant, reason: format!("{why} `{name}`") };
                let place = fit.place(name).ok_or_else(|| refusal("the fit has no"))?;
                fit.covariance[(place, place)]
                    .is_finite()
                    .then_some(())
                    .ok_or_else(|| refusal("the data do not fix"))?;
                places.push(place);
                components.push(component);
            }
        }
        let (count, covariance) = (places.len(), fit.covariance.select_rows(&places).select_columns(&places));
        let root = DMatrix::from_row_slice(count, count, &semidefinite_root(covariance.as_slice(), count));
        let mut problem = given(self.clone(), &fit.names, &fit.parameters, |_| false);
        problem.uncertain = (count > 0).then_some((components, root));
        Ok(problem)
    }
}
