//! A fit of motions that switch: the regimes are found, the parameters are fitted under those, and so on in turn.

use super::surface::Callback;
use super::{Fit, FitProgress, Parameter, Values, search};
use crate::error::Result;
use crate::problem::Problem;
use crate::solve::{Smoother, regimes};

const MOST_ROUNDS: usize = 10;
/// The regimes have settled once a round changes no more than one step in so many.
const SETTLED: usize = 200;

pub(super) fn run(
    settings: &Smoother,
    parameters: &[Parameter],
    build: &mut dyn FnMut(Values<'_>) -> Result<Vec<Problem>>,
    callback: Callback<'_>,
) -> Result<Fit> {
    let (mut parameters, mut known, mut evaluations, mut was_stopped) = (parameters.to_vec(), None, 0, false);
    for round in 1.. {
        let mut under = |values: Values<'_>| {
            let problems = build(values)?;
            let first = known.take().map_or_else(|| regimes::of_each(settings, &problems), Ok)?;
            regimes::under(problems, known.insert(first))
        };
        let mut counting_on = |progress: &FitProgress<'_>| {
            let flow = callback(&FitProgress { evaluations: evaluations + progress.evaluations, ..*progress });
            was_stopped |= flow.is_break();
            flow
        };
        let fit = search::run(settings, &parameters, &mut under, &mut counting_on)?;
        evaluations += fit.evaluations;
        let Some(before) = known.take().filter(|known| known.iter().any(Option::is_some) && !was_stopped) else {
            return Ok(Fit { evaluations, ..fit });
        };
        let own = Values { names: &fit.names[..parameters.len()], values: &fit.parameters[..parameters.len()] };
        let after = known.insert(regimes::of_each(settings, &build(own)?)?);
        let pairs = before.iter().flatten().zip(after.iter().flatten()).flat_map(|(a, b)| a.iter().zip(b.iter()));
        let has_settled = SETTLED * pairs.clone().filter(|(a, b)| a != b).count() <= pairs.count();
        if has_settled || round == MOST_ROUNDS {
            return Ok(Fit { evaluations, converged: fit.converged && has_settled, ..fit });
        }
        parameters.iter_mut().zip(&fit.parameters).for_each(|(parameter, &value)| parameter.value = value);
    }
    unreachable!("the last round returns")
}
