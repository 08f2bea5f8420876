//! Simulated logs of models with unknown constants, which are written as states without noise.

use retrodict::Result;
use retrodict::model::MotionModel;
use retrodict::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// dx/dt = −k x
    Decay,
    Autoregression,
    /// Its stiffness and its damping.
    Oscillator,
    /// That of one of two sensors.
    Gain,
    /// A population's growth rate and capacity, by Ricker's map in logarithms.
    Population,
}

impl Kind {
    pub const ALL: [Self; 5] = [Self::Decay, Self::Autoregression, Self::Oscillator, Self::Gain, Self::Population];

    /// The true values, and the guesses.
    pub fn constants(self) -> [&'static [f64]; 2] {
        match self {
            Self::Decay => [&[0.105], &[0.3]],
            Self::Autoregression => [&[0.5], &[0.0]],
            Self::Oscillator => [&[1.0, 0.2], &[1.5, 0.5]],
            Self::Gain => [&[2.0], &[1.0]],
            Self::Population => [&[0.8, 1.0], &[0.5, 1.5]],
        }
    }

    /// The components that come before the constants.
    pub fn states(self) -> usize {
        1 + usize::from(self == Self::Oscillator)
    }

    fn formulas(self, texts: &[&str]) -> (Formulas, Vec<retrodict::formula::Term>) {
        let names = if self == Self::Oscillator { &["x", "v", "a", "b"][..] } else { &["x", "a", "b"] };
        let mut formulas = Formulas::with_states(names[..self.states() + self.constants()[0].len()].iter().copied());
        let terms = texts.iter().map(|text| formulas.parse(text).expect("these formulas are valid")).collect();
        (formulas, terms)
    }

    fn motion(self) -> Box<dyn MotionModel> {
        let continuous = |rates: &[&str], densities: &[f64]| {
            let (formulas, terms) = self.formulas(rates);
            Box::new(formulas.continuous(&terms, Covariance::variances(densities)))
        };
        let discrete = |next: &[&str], variance: f64| {
            let (mut formulas, terms) = self.formulas(next);
            let noise =
                Vec::from_iter((0..next.len().pow(2)).map(|at| formulas.number(if at == 0 { variance } else { 0.0 })));
            Box::new(formulas.discrete(&terms, &noise))
        };
        match self {
            Self::Decay => continuous(&["-a * x", "0"], &[0.11, 0.0]),
            Self::Autoregression => discrete(&["a * x", "a"], 1.0),
            Self::Oscillator => continuous(&["v", "-a * x - b * v", "0", "0"], &[0.0, 0.3, 0.0, 0.0]),
            Self::Gain => discrete(&["0.9 * x", "a"], 0.09),
            Self::Population => discrete(&["x + a * (1 - exp(x) / b)", "a", "b"], 0.04),
        }
    }

    /// A true track of so many steps, and its problem.
    pub fn draw(self, steps: u32, seed: u64) -> Result<(Trajectory, Problem)> {
        let (interval, std) = match self {
            Self::Oscillator => (0.5, 0.5),
            Self::Population => (1.0, 0.1),
            _ => (1.0, 1.0),
        };
        let (times, mut simulator) =
            (Vec::from_iter((0..steps).map(|k| interval * f64::from(k))), Simulator::new(seed));
        let ([truth, guesses], rest) = (self.constants(), vec![0.0; self.states()]);
        let first = Vec::from_iter(rest.iter().map(|_| 0.3 * simulator.normal()).chain(truth.iter().copied()));
        let track = simulator.track(&self.motion(), first, &times)?;
        let (formulas, terms) = self.formulas(if self == Self::Gain { &["x", "a * x"] } else { &["x"] });
        let (model, noise) = (formulas.sensor(&terms), Covariance::std(vec![std; terms.len()]));
        let values = simulator.measurements(&model, &noise, &times, &track)?;
        let stds = Vec::from_iter(rest.iter().map(|_| 0.3).chain(guesses.iter().map(|_| 2.0)));
        let builder = Problem::builder(self.motion()).prior([&rest, guesses].concat(), Covariance::std(stds));
        Ok((track, builder.sensor(Sensor::new(model, noise).measurements(times.into_iter().zip(values))).build()?))
    }

    /// Each constant's error in standard deviations, and then that of the first state at each step.
    pub fn errors(self, truth: &Trajectory, solution: &Solution) -> [Vec<f64>; 2] {
        let error = |k: usize, i: usize| (solution.mean(k)[i] - truth.mean(k)[i]) / solution.std(k, i).unwrap_or(0.0);
        [
            (self.states()..truth.state_size()).map(|i| error(0, i)).collect(),
            (0..truth.steps()).map(|k| error(k, 0)).collect(),
        ]
    }
}
