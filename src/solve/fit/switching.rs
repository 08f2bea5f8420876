//! A fit of motions that switch: the regimes are found, the parameters are fitted under those, and so on in turn.

use super::surface::Callback;
use super::{Fit, FitProgress, Parameter, Values, search};
use crate::error::Result;
use crate::problem::Problem;
use crate::solve::{Smoother, regimes::Held};

const MOST_ROUNDS: usize = 10;
/// The regimes have settled once a round changes no more than one step in so many.
const SETTLED: usize = 200;

pub(super) fn run(
    settings: &Smoother,
    parameters: &[Parameter],
    build: &mut dyn FnMut(Values<'_>) -> Result<Vec<Problem>>,
    callback: Callback<'_>,
) -> Result<Fit> {
    let (mut parameters, mut held, mut evaluations, mut was_stopped) = (parameters.to_vec(), Held::default(), 0, false);
    for round in 1.. {
        let mut counting_on = |progress: &FitProgress<'_>| {
            let flow = callback(&FitProgress { evaluations: evaluations + progress.evaluations, ..*progress });
            was_stopped |= flow.is_break();
            flow
        };
        let fit =
            search::run(settings, &parameters, &mut |values| held.apply(settings, build(values)?), &mut counting_on)?;
        evaluations += fit.evaluations;
        let fit = Fit { evaluations, log_likelihood: fit.log_likelihood + held.log_probability, ..fit };
        if held.regimes().next().is_none() || was_stopped {
            return Ok(fit);
        }
        let (before, count) = (std::mem::take(&mut held), parameters.len());
        held.apply(settings, build(Values { names: &fit.names[..count], values: &fit.parameters[..count] })?)?;
        let changed = before.regimes().zip(held.regimes()).filter(|(a, b)| a != b).count();
        let has_settled = SETTLED * changed <= held.regimes().count();
        if has_settled || round == MOST_ROUNDS {
            return Ok(Fit { converged: fit.converged && has_settled, ..fit });
        }
        parameters.iter_mut().zip(&fit.parameters).for_each(|(parameter, &value)| parameter.value = value);
    }
    unreachable!("the last round returns")
}
