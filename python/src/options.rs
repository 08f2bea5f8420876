//! Keyword arguments as the solver's settings.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use retrodict::{Backend, LineSearch, Marquardt, Method, SigmaPoints, Smoother, Start};

use crate::arrays::{Numbers, refusal};

fn choice<T: Clone>(key: &str, value: &Bound<'_, PyAny>, choices: &[(&str, T)]) -> PyResult<T> {
    let given: String = value.extract().unwrap_or_default();
    let names = || Vec::from_iter(choices.iter().map(|choice| choice.0));
    let chosen = choices.iter().find(|choice| choice.0 == given).map(|choice| choice.1.clone());
    chosen.ok_or_else(|| refusal(format!("{key} is {value:?}, but must be one of {:?}", names())))
}

fn sigma_points(value: &Bound<'_, PyAny>) -> PyResult<SigmaPoints> {
    match (value.extract::<(String, f64, f64, f64)>(), value.extract::<(String, usize)>(), value.extract::<String>()) {
        (Ok((rule, alpha, beta, kappa)), ..) if rule == "unscented" => Ok(SigmaPoints::unscented(alpha, beta, kappa)),
        (_, Ok((rule, order)), _) if rule == "gauss-hermite" => Ok(SigmaPoints::gauss_hermite(order)),
        (.., Ok(rule)) if rule == "cubature" => Ok(SigmaPoints::cubature()),
        _ => Err(refusal(
            "sigma_points must be 'cubature', ('unscented', alpha, beta, kappa) or ('gauss-hermite', order)",
        )),
    }
}

/// Whether the options leave the covariances in.
pub fn wants_covariances(options: &Bound<'_, PyDict>) -> PyResult<bool> {
    options.get_item("covariances")?.map_or(Ok(true), |value| value.is_truthy())
}

pub fn smoother(options: &Bound<'_, PyDict>) -> PyResult<Smoother> {
    let methods = Vec::from_iter([Method::Auto].into_iter().chain(Method::PAPER).map(|method| (method.name(), method)));
    let backends = [Backend::Auto, Backend::Cholesky, Backend::Sparse, Backend::Qr, Backend::Rts]
        .map(|backend| (backend.name(), backend));
    let starts = [("auto", Start::Auto), ("first-pass", Start::FirstPass), ("dead-reckoning", Start::DeadReckoning)];
    let is_paper = options.get_item("paper")?.map_or(Ok(false), |value| value.is_truthy())?;
    let mut smoother = if is_paper { Smoother::paper(Method::LmIpls) } else { Smoother::new() };
    for (key, value) in options {
        let key: String = key.extract()?;
        smoother = match key.as_str() {
            "paper" => smoother,
            "method" => smoother.method(choice(&key, &value, &methods)?),
            "backend" => smoother.backend(choice(&key, &value, &backends)?),
            "start" => match value.extract::<Numbers>() {
                Ok(states) => smoother.start(Start::Given(states.trajectory()?)),
                Err(_) => smoother.start(choice(&key, &value, &starts)?),
            },
            "max_iterations" => smoother.max_iterations(value.extract()?),
            "tolerance" => smoother.tolerance(value.extract()?),
            "sigma_points" => smoother.sigma_points(sigma_points(&value)?),
            "inner_iterations" => smoother.inner_iterations(value.extract()?),
            "damping" => {
                let [initial, factor] = value.extract()?;
                let scaling = if is_paper { retrodict::Scaling::Identity } else { retrodict::Scaling::Posterior };
                smoother.marquardt(Marquardt::default().initial_lambda(initial).factor(factor).scaling(scaling))
            }
            "line_search" => match value.extract::<[f64; 2]>() {
                Ok([c1, c2]) => smoother.line_search(LineSearch::ArmijoWolfe { c1, c2 }),
                Err(_) => smoother.line_search(choice(&key, &value, &[("exact", LineSearch::Exact)])?),
            },
            "allow_undetermined" => smoother.allow_undetermined(value.is_truthy()?),
            "covariances" => smoother.covariances(value.is_truthy()?),
            "parallel" => smoother.parallel(value.is_truthy()?),
            _ => return Err(PyTypeError::new_err(format!("there is no option {key:?}; see help(retrodict.Options)"))),
        };
    }
    Ok(smoother)
}
