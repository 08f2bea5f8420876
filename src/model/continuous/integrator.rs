//! Dormand and Prince's Runge–Kutta pair of orders five and four, with sub-steps that vary continuously.
//!
//! The usual control retries a sub-step that just fails at a clearly shorter length, which makes the result jump as
//! the state changes. Here it is retried at a length that tends to the same one, so a cost built on it has no jumps.

use super::flow::{Breakdown, Flow, Transition, multiply};
use super::spread::{SubStep, gather};
use crate::kernel::interrupt;

pub(crate) const MOST_STEPS: usize = 100_000;
/// After this many sub-steps, their pace shows how many there will be.
const STEPS_TO_JUDGE: usize = 2000;
/// Work that is interrupted ends within so many sub-steps.
const STEPS_TO_POLL: usize = 32;
/// The shortest sub-step, as a share of the interval.
const SHORTEST: f64 = 1e-14;

const NODES: [f64; 6] = [0.2, 0.3, 0.8, 8.0 / 9.0, 1.0, 1.0];
const STAGES: [&[f64]; 6] = [
    &[0.2],
    &[3.0 / 40.0, 9.0 / 40.0],
    &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0],
    &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0],
    &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0],
    &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0],
];
const ERROR: [f64; 7] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339_200.0, 22.0 / 525.0, -1.0 / 40.0];

#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub flow: &'a dyn Flow,
    pub tolerance: f64,
    pub from: f64,
    pub dt: f64,
    pub state: &'a [f64],
    /// The columns of the density's root. Without them only the state is found.
    pub sources: Option<&'a [f64]>,
}

pub(super) fn integrate(task: Task<'_>, found: &mut Transition, scratch: &mut Vec<f64>) -> Result<(), Breakdown> {
    found.begin(task.state);
    if !interrupt::allows(0) {
        return Err(Breakdown::Abandoned);
    }
    // A size that the compiler knows unrolls the small products.
    match (task.state.len(), task.sources.is_some()) {
        (n, false) => Run::new(n, n, task, found, scratch).all(),
        (2, true) => Run::new(2, 6, task, found, scratch).all(),
        (3, true) => Run::new(3, 12, task, found, scratch).all(),
        (4, true) => Run::new(4, 20, task, found, scratch).all(),
        (n, true) => Run::new(n, n + n * n, task, found, scratch).all(),
    }
}

struct Run<'a> {
    n: usize,
    /// What is integrated: the state, and then perhaps the Jacobian of the sub-step.
    width: usize,
    task: Task<'a>,
    found: &'a mut Transition,
    stages: &'a mut [f64],
    trial: &'a mut [f64],
    error: &'a mut [f64],
    slopes: &'a mut [f64],
    /// What each component's error is measured against, from the sub-steps so far.
    scales: &'a mut [f64],
    rest: &'a mut [f64],
}

impl<'a> Run<'a> {
    #[inline(always)]
    fn new(n: usize, width: usize, task: Task<'a>, found: &'a mut Transition, scratch: &'a mut Vec<f64>) -> Self {
        scratch.resize(scratch.len().max(9 * width + 2 * n * n + 11 * n), 0.0);
        let (stages, rest) = scratch.split_at_mut(7 * width);
        let (trial, rest) = rest.split_at_mut(width);
        let (error, rest) = rest.split_at_mut(width);
        let (slopes, rest) = rest.split_at_mut(n * n);
        let (scales, rest) = rest.split_at_mut(n);
        scales.fill(0.0);
        Self { n, width, task, found, stages, trial, error, slopes, scales, rest }
    }

    /// Integrates piece by piece, between the times at which an input changes.
    #[inline(always)]
    fn all(mut self) -> Result<(), Breakdown> {
        let Task { flow, from, dt, .. } = self.task;
        let (mut start, mut wanted) = (from, dt);
        loop {
            let end = flow.next_change(start);
            let is_last = end - from >= dt;
            let length = if is_last { dt - (start - from) } else { end - start };
            // A held input must keep its value up to the very end of the piece.
            self.piece(length, &mut wanted, |elapsed| (start + elapsed).min(end.next_down()))?;
            if is_last {
                return Ok(());
            }
            start = end;
        }
    }

    #[inline(always)]
    fn piece(&mut self, length: f64, wanted: &mut f64, clock: impl Fn(f64) -> f64) -> Result<(), Breakdown> {
        let (n, flow, (rates, slopes)) = (self.n, self.task.flow, self.stages[..self.width].split_at_mut(self.n));
        match self.width > n {
            true => flow.slopes(clock(0.0), &self.found.state, rates, slopes),
            false => flow.rates(clock(0.0), &self.found.state, rates),
        }
        if self.stages[..self.width].iter().any(|entry| !entry.is_finite()) {
            return Err(Breakdown::Undefined);
        }
        let (mut elapsed, mut steps, mut allowed) = (0.0, 0, 1.0);
        while elapsed < length {
            let h = wanted.min(length - elapsed);
            let error = self.try_step(h, |share| clock(elapsed + share * h));
            if error <= allowed {
                self.accept(h);
                elapsed = if h < length - elapsed { elapsed + h } else { length };
                // A sub-step that the end of a piece has cut short says little about the next one.
                *wanted = (h * (0.85 * error.powf(-0.2)).min(5.0)).max(*wanted - 5.0 * h);
                (steps, allowed) = (steps + 1, 1.0);
                if steps % STEPS_TO_POLL == 0 && !interrupt::allows(steps) {
                    return Err(Breakdown::Abandoned);
                }
            } else {
                *wanted = h * (allowed / error).powf(0.25).max(0.1);
                // Retries that close in on the bound from above must end.
                allowed += 0.25;
            }
            if *wanted < SHORTEST * length {
                return Err(Breakdown::Explodes);
            }
            if steps >= STEPS_TO_JUDGE && steps as f64 * length > MOST_STEPS as f64 * elapsed {
                return Err(Breakdown::Stiff);
            }
        }
        Ok(())
    }

    /// Fills the stages and the trial point, and returns the error over the tolerance.
    #[inline(always)]
    fn try_step(&mut self, h: f64, clock: impl Fn(f64) -> f64) -> f64 {
        let (n, width, flow) = (self.n, self.width, self.task.flow);
        for (stage, (weights, node)) in (1..).zip(STAGES.into_iter().zip(NODES)) {
            combine(width, h, weights, self.stages, self.trial);
            self.trial[..n].iter_mut().zip(&self.found.state).for_each(|(trial, x)| *trial += x);
            let (rates, jacobian_rates) = self.stages[stage * width..][..width].split_at_mut(n);
            if width > n {
                (0..n).for_each(|i| self.trial[n + i * (n + 1)] += 1.0);
                flow.slopes(clock(node), &self.trial[..n], rates, self.slopes);
                multiply(n, n, self.slopes, &self.trial[n..], jacobian_rates);
            } else {
                flow.rates(clock(node), &self.trial[..n], rates);
            }
        }
        combine(width, h, &ERROR, self.stages, self.error);
        if !self.error[..width].iter().sum::<f64>().is_finite() {
            return f64::INFINITY;
        }
        // The share of the largest scale is for a rate that is only rounding.
        let floor = 1e-6 * (0..n).map(|i| self.scale(i)).fold(f64::MIN_POSITIVE, f64::max);
        let of_state = (0..n).map(|i| self.error[i].abs() / (self.scale(i) + floor)).fold(0.0, f64::max);
        // Products of mirrored entries do not depend on the components' units.
        let mirrored =
            |i: usize| (0..n).map(|j| (self.error[n + i * n + j] * self.error[n + j * n + i]).abs()).sum::<f64>();
        let of_jacobian = if width > n { 10.0 * (0..n).map(mirrored).sum::<f64>().sqrt() } else { 0.0 };
        of_state.max(of_jacobian) / self.task.tolerance
    }

    /// How far a component has moved, so that its origin does not matter. The share of its rate lets a sub-step cross
    /// a jump in that, and the share of its size allows for rounding.
    #[inline(always)]
    fn scale(&self, i: usize) -> f64 {
        let rate = self.stages[i].abs().max(self.stages[6 * self.width + i].abs());
        let moved = (self.trial[i] - self.task.state[i]).abs();
        self.scales[i].max(moved + 1e-3 * self.task.dt * rate + 1e-6 * self.trial[i].abs())
    }

    #[inline(always)]
    fn accept(&mut self, length: f64) {
        let (n, width) = (self.n, self.width);
        (0..n).for_each(|i| self.scales[i] = self.scale(i));
        self.found.state[..n].copy_from_slice(&self.trial[..n]);
        if let Some(sources) = self.task.sources.filter(|_| width > n) {
            let (jacobian, first_slopes) = (&self.trial[n..], &self.stages[n..width]);
            self.found.pass_through(n, jacobian, self.rest);
            let step = SubStep { length, jacobian, first_slopes, last_slopes: self.slopes };
            gather(n, &step, sources, &mut self.found.noise, self.rest);
            self.stages[n..width].copy_from_slice(&self.slopes[..n * n]);
        }
        self.stages.copy_within(6 * width..6 * width + n, 0);
    }
}

/// `out = h Σ weight × stage`
#[inline(always)]
fn combine(width: usize, h: f64, weights: &[f64], stages: &[f64], out: &mut [f64]) {
    let out = &mut out[..width];
    out.fill(0.0);
    for (weight, stage) in weights.iter().zip(stages.chunks_exact(width)) {
        out.iter_mut().zip(stage).for_each(|(sum, rate)| *sum += h * weight * rate);
    }
}
