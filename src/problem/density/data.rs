//! Checks a density's measurements, and works out what never changes of each.

use super::{Density, Family};
use crate::kernel::special::{LN_ROOT_TAU, stirling_error, student_normalizer};

/// What stands in for a variance where a measurement has no Gaussian stand-in.
const UNKNOWN: f64 = 1e200;

/// One column of one measurement. Its cost is half its deviance: zero where the prediction suits it best.
#[derive(Clone, Copy, Default)]
pub(crate) struct Datum {
    /// Or the lower end of a value that is censored. It is NaN where the value is missing.
    pub value: f64,
    /// The trials, the dispersion, the shape, the degrees of freedom, or the upper end.
    pub parameter: f64,
    /// The value's logarithm, or for a binomial the least that its cost would be without this.
    pub offset: f64,
    /// What the negative log-density has beyond the cost.
    pub normalizer: f64,
}

/// A value and its variance.
type StandIn = [f64; 2];

/// Minus the logarithm of the probability of `y` successes in `n` trials, at the probability that suits them best.
fn binomial_peak(y: f64, n: f64, failures: f64) -> f64 {
    match y > 0.0 && failures > 0.0 {
        true => {
            let errors = stirling_error(y) + stirling_error(failures) - stirling_error(n);
            LN_ROOT_TAU + 0.5 * (y * failures / n).ln() + errors
        }
        false => 0.0,
    }
}

fn require(holds: bool, name: &str, value: f64, rule: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(format!("its {name} is {value}, but must be {rule}")) }
}

fn require_count(name: &str, value: f64) -> Result<(), String> {
    require(value >= 0.0 && value.fract() == 0.0, name, value, "a whole number, zero or more")
}

impl Density {
    pub(super) fn parameter(&self, which: usize, index: usize, column: usize) -> f64 {
        match &self.parameters[which][..] {
            [only] => *only,
            all if all.len() * self.width() == self.given.len() => all[index],
            all => all[index * self.columns + column],
        }
    }

    /// Checks how many parameters there are, for so many measurements.
    pub(in crate::problem) fn check_parameters(&self, count: usize) -> Result<(), String> {
        let odd = self.parameters.iter().map(Vec::len).find(|len| ![1, count, count * self.columns].contains(len));
        odd.map_or(Ok(()), |len| Err(format!("it has a parameter with {len} numbers, for {count} measurements")))
    }

    /// Takes the next measurement, whose `stand_ins` hold the variances that were stated. It has one for each predictor.
    pub(in crate::problem) fn take_next(&mut self, stand_ins: &mut [StandIn]) -> Result<(), String> {
        let index = self.data.len() / self.columns;
        stand_ins.iter_mut().for_each(|stand_in| stand_in[0] = f64::NAN);
        if self.family == Family::Own {
            let values = &self.given[index * self.columns..][..self.columns];
            self.data.extend(values.iter().map(|&value| Datum { value, ..Datum::default() }));
            stand_ins[0] = [if values[0].is_nan() { f64::NAN } else { 0.0 }, UNKNOWN];
            let is_whole = values.iter().all(|value| value.is_nan() == values[0].is_nan());
            return is_whole.then_some(()).ok_or_else(|| "a log-density needs all its values, or none".to_owned());
        }
        for (column, stand_in) in stand_ins.iter_mut().enumerate().take(self.columns) {
            let datum;
            (datum, *stand_in) = self.datum_of(index, column, stand_in[1])?;
            self.data.push(datum);
        }
        Ok(())
    }

    fn datum_of(&self, index: usize, column: usize, variance: f64) -> Result<(Datum, StandIn), String> {
        let (y, parameter) = (self.given[index * self.width() + column], self.parameter(0, index, column));
        let (mut datum, is_positive) = (Datum { value: y, parameter, ..Datum::default() }, parameter > 0.0);
        if self.family == Family::Interval {
            let high = self.given[index * self.width() + self.columns + column];
            require(
                y.is_nan() || high.is_nan() || y <= high,
                "lower end",
                y,
                &format!("at most its upper end, {high}"),
            )?;
            return Ok(between([y.max(f64::NEG_INFINITY), high.min(f64::INFINITY)], variance));
        }
        if y.is_nan() {
            return Ok((datum, [y, variance]));
        }
        // The mean that suits it, and the variance of that one's link function.
        let (mean, spread) = match self.family {
            Family::Poisson | Family::NegativeBinomial => {
                require_count("count", y)?;
                let is_poisson = self.family == Family::Poisson;
                require(is_poisson || is_positive && parameter.is_finite(), "dispersion", parameter, "positive")?;
                datum.offset = y.max(1.0).ln();
                datum.normalizer = match is_poisson {
                    _ if y == 0.0 => 0.0,
                    true => LN_ROOT_TAU + 0.5 * datum.offset + stirling_error(y),
                    false => binomial_peak(y, y + parameter, parameter) + (y / parameter).ln_1p(),
                };
                (y + 0.5, (y + 0.5).recip() + if is_poisson { 0.0 } else { parameter.recip() })
            }
            Family::Binomial => {
                require_count("count", y).and(require_count("number of trials", parameter))?;
                require(y <= parameter, "count", y, &format!("at most its {parameter} trials"))?;
                let entropy = |count: f64| if count > 0.0 { count * (parameter / count).ln() } else { 0.0 };
                (datum.offset, datum.normalizer) =
                    (entropy(y) + entropy(parameter - y), binomial_peak(y, parameter, parameter - y));
                let p = if is_positive { (y + 0.5) / (parameter + 1.0) } else { f64::NAN };
                let spread = if is_positive { ((parameter + 1.0) * p * (1.0 - p)).recip() } else { 1.0 };
                let own = [p, (p * (1.0 - p) / (parameter + 1.0)).min(1.0)];
                return Ok((datum, if self.is_linked { [(p / (1.0 - p)).ln(), spread] } else { own }));
            }
            Family::Gamma => {
                require(y > 0.0, "value", y, "positive")?;
                require(is_positive && parameter.is_finite(), "shape", parameter, "positive")?;
                datum.offset = y.ln();
                datum.normalizer = LN_ROOT_TAU + datum.offset - 0.5 * parameter.ln() + stirling_error(parameter);
                (y, parameter.recip())
            }
            Family::Censored => {
                let upper = self.parameter(1, index, column);
                require(parameter < upper, "lower limit", parameter, &format!("below its upper limit, {upper}"))?;
                let ends = match y {
                    _ if y <= parameter => [f64::NEG_INFINITY, parameter],
                    _ if y >= upper => [upper, f64::INFINITY],
                    _ => [y; 2],
                };
                return Ok(between(ends, variance));
            }
            Family::StudentT => {
                require(is_positive && parameter.is_finite(), "`dof`", parameter, "positive")?;
                return Ok((
                    Datum { normalizer: student_normalizer(parameter) + 0.5 * variance.ln(), ..datum },
                    [y, variance],
                ));
            }
            Family::StateNoise | Family::Interval | Family::Own => {
                return Ok((Datum { normalizer: LN_ROOT_TAU, ..datum }, [y, variance]));
            }
        };
        Ok((datum, if self.is_linked { [mean.ln(), spread] } else { [mean, spread * mean * mean] }))
    }
}

fn between([low, high]: [f64; 2], variance: f64) -> (Datum, StandIn) {
    let normalizer = if low == high { LN_ROOT_TAU + 0.5 * variance.ln() } else { 0.0 };
    let value = match (low.is_finite(), high.is_finite()) {
        (true, true) => low.midpoint(high),
        (true, false) => low,
        (false, true) => high,
        (false, false) => f64::NAN,
    };
    (Datum { value: low, parameter: high, offset: 0.0, normalizer }, [value, variance])
}
