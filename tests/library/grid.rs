//! The exact posterior of one component, by sums over a fine grid. It shares no code with the library.

use std::f64::consts::TAU;

pub fn normal(error: f64, std: f64) -> f64 {
    (-0.5 * (error / std).powi(2)).exp() / (std * TAU.sqrt())
}

/// The first state is standard normal, and like every later prediction is conditioned on lying within `range`.
pub struct Exact {
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
    pub log_likelihood: f64,
}

impl Exact {
    /// `change` is the density of a step, and `measured` that of step k's values in a state.
    pub fn new(
        range: [f64; 2],
        steps: usize,
        change: impl Fn(f64) -> f64,
        measured: impl Fn(usize, f64) -> f64,
    ) -> Self {
        const CELLS: usize = 500;
        let width = (range[1] - range[0]) / CELLS as f64;
        let grid = Vec::from_iter((0..CELLS).map(|i| range[0] + width * (i as f64 + 0.5)));
        let kernel = Vec::from_iter((0..CELLS).map(|apart| change(width * apart as f64)));
        let spread = |mass: &[f64]| {
            Vec::from_iter(
                (0..CELLS).map(|i| mass.iter().enumerate().map(|(j, own)| own * kernel[i.abs_diff(j)]).sum::<f64>()),
            )
        };
        let scaled = |mass: Vec<f64>| {
            let total: f64 = mass.iter().sum();
            (Vec::from_iter(mass.into_iter().map(|own| own / total)), total)
        };
        let seen =
            |k: usize, mass: &[f64]| scaled(mass.iter().zip(&grid).map(|(own, &x)| own * measured(k, x)).collect());
        let (mut predicted, mut filtered, mut log_likelihood) =
            (grid.iter().map(|&x| normal(x, 1.0)).collect(), Vec::new(), 0.0);
        for k in 0..steps {
            let (mass, total) = seen(k, &scaled(predicted).0);
            (predicted, log_likelihood) = (spread(&mass), log_likelihood + total.ln());
            filtered.push(mass);
        }
        let (mut later, mut means, mut variances) = (vec![1.0; CELLS], vec![0.0; steps], vec![0.0; steps]);
        for k in (0..steps).rev() {
            let mass = scaled(filtered[k].iter().zip(&later).map(|(a, b)| a * b).collect()).0;
            means[k] = mass.iter().zip(&grid).map(|(own, x)| own * x).sum();
            variances[k] = mass.iter().zip(&grid).map(|(own, x)| own * (x - means[k]).powi(2)).sum();
            later = spread(&seen(k, &later).0);
        }
        Self { means, variances, log_likelihood }
    }

    /// The root mean square distance of the state at step `k` from `point`.
    pub fn distance(&self, k: usize, point: f64) -> f64 {
        (self.variances[k] + (self.means[k] - point).powi(2)).sqrt()
    }
}
