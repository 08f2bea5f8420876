//! Draws a problem's truth and measurements from its own models.

use retrodict::{Covariance, Result, Simulator, Trajectory};

use crate::problem::{Measured, Problem};

/// `first` is the first state, or the mean of it where there is a prior.
pub fn draw(problem: &Problem, seed: u64, first: &[f64]) -> Result<(Trajectory, Vec<Vec<f64>>)> {
    let (motion, mut simulator) = (&*problem.parts.motion().model, Simulator::new(seed));
    let spread = problem
        .parts
        .2
        .as_ref()
        .map(|(_, covariance)| covariance.matrix().map(|entry| if entry.is_finite() { entry } else { 0.0 }));
    let first = spread.map_or_else(
        || Ok(first.to_vec()),
        |spread| simulator.draw_state(motion, first, &Covariance::matrix(&spread)),
    )?;
    let truth = simulator.track(motion, first, problem.inner.times())?;
    let values = problem
        .parts
        .1
        .iter()
        .map(|sensor| measure(&mut simulator, sensor, &problem.inner, &truth))
        .collect::<Result<_>>()?;
    Ok((truth, values))
}

fn measure(
    simulator: &mut Simulator,
    sensor: &Measured,
    problem: &retrodict::Problem,
    truth: &Trajectory,
) -> Result<Vec<f64>> {
    let (model, times, noises) = (&*sensor.model().model, &sensor.1.values, &sensor.3);
    if times.is_empty() {
        return Ok(Vec::new());
    }
    let states = Trajectory::new(times.iter().filter_map(|&time| problem.step_at(time)).map(|step| truth.mean(step)))?;
    if noises.shape.len() == 2 {
        return Ok(simulator.measurements(model, &noises.covariance(), times, &states)?.concat());
    }
    let exact = simulator.measurements(model, &Covariance::std(vec![0.0; noises.side(0)]), times, &states)?;
    let noisy =
        exact.iter().zip(noises.matrices()).map(|(values, noise)| simulator.draw(values, &Covariance::matrix(&noise)));
    Ok(noisy.collect::<Result<Vec<_>>>()?.concat())
}
