//! Sites for the measurements that are censored or Student's. Their curvature at the mode says little of how far the state
//! may go: an interval is flat inside, and a limit on one side.

use crate::linearize::{Cost, Site, Slopes};
use crate::model::{MatrixMut, wrap_angle};
use crate::problem::{Family, MotionLoss, Problem, Sensor};

/// Each site has a number at every step. Beyond this many for each that is used, they are not worth their memory.
const SPARSEST: usize = 32;

/// As many as there are such values at any one step, at the trajectory `x`. Each is a prediction in units of its noise.
pub(super) fn sites(problem: &Problem, x: &[f64]) -> Vec<Site> {
    let has_sites = |sensor: &Sensor| sensor.family().is_some_and(Family::is_additive);
    let (n, steps, mut sites) = (problem.n, problem.steps(), Vec::<Site>::new());
    let (mut values, mut slopes) = (Vec::new(), Vec::new());
    for k in (0..steps).take_while(|_| problem.sensors.iter().any(has_sites)) {
        let mut used = 0;
        for (sensor, reading) in problem.slots(k..k + 1).iter().map(|&slot| problem.reading(slot, k)) {
            let Some(density) = sensor.density.as_deref().filter(|_| has_sites(sensor)) else { continue };
            values.resize(sensor.size, 0.0);
            slopes.clear();
            slopes.resize(sensor.size * n, 0.0);
            sensor.model.linearize(reading, &x[k * n..][..n], &mut values, &mut MatrixMut::from_rows(&mut slopes, n));
            for (column, &predicted) in values.iter().enumerate() {
                let (datum, std) =
                    (density.datum(reading.index, column), sensor.variance(reading.index, column).sqrt());
                let (value, cost) = match density.family {
                    _ if sensor.value(reading.index, column).is_nan() => continue,
                    Family::StudentT => {
                        let error = predicted - datum.value;
                        let is_angle = sensor.space.angles().contains(&column);
                        (
                            if is_angle { wrap_angle(error) } else { error },
                            Cost::Loss(MotionLoss::StudentT(datum.parameter)),
                        )
                    }
                    _ if datum.value == datum.parameter => continue,
                    _ => {
                        let origin = sensor.value(reading.index, column);
                        (
                            predicted - origin,
                            Cost::Between([datum.value, datum.parameter].map(|end| (end - origin) / std)),
                        )
                    }
                };
                if used == sites.len() {
                    if (used + 1) * steps > SPARSEST * (steps + problem.measured) {
                        return Vec::new();
                    }
                    let blank = Site::new(Cost::Gaussian, Slopes::Step(vec![0.0; x.len()]), vec![f64::NAN; steps]);
                    sites.push(Site { costs: vec![Cost::Gaussian; steps], ..blank });
                }
                let (site, value) = (&mut sites[used], value / std);
                if let Slopes::Step(all) = &mut site.slopes {
                    all[k * n..][..n].iter_mut().zip(&slopes[column * n..]).for_each(|(own, slope)| *own = slope / std);
                }
                (site.values[k], site.costs[k], used) = (value, cost, used + 1);
                (site.residuals[k], site.weights[k]) = first_term(cost, value);
            }
        }
    }
    sites
}

/// A residual and a weight to begin with.
fn first_term(cost: Cost, value: f64) -> (f64, f64) {
    match cost {
        Cost::Loss(loss) => (-value, loss.cost_and_weight(value).1),
        Cost::Between([low, high]) if (high - low).is_finite() => (-value, (1.0 + (high - low).powi(2) / 12.0).recip()),
        Cost::Between([low, high]) => (value.clamp(low, high) - value, 0.5 / (1.0 + value.clamp(low, high).powi(2))),
        _ => (0.0, 0.0),
    }
}
