//! A mean count that is affine in the state has to stay in its range, to whose edge a count of zero drives it.

use std::sync::Arc;

use super::Family;
use crate::model::{MatrixMut, Reading, SensorModel};
use crate::problem::{Limit, Problem, Subject};

/// A sensor's means, by the step. One that has no measurement there gives a number that is within any range.
struct ByStep {
    model: Arc<dyn SensorModel>,
    indices: Vec<Option<u32>>,
}

impl SensorModel for ByStep {
    fn size(&self) -> usize {
        self.model.size()
    }

    fn predict(&self, step: Reading, state: &[f64], value: &mut [f64]) {
        self.linearize(
            step,
            state,
            value,
            &mut MatrixMut::from_rows(&mut vec![0.0; value.len() * state.len()], state.len()),
        );
    }

    fn linearize(&self, step: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        match self.indices.get(step.index).copied().flatten() {
            Some(index) => self.model.linearize(Reading::new(index as usize, step.time), state, value, jacobian),
            None => value.fill(0.5),
        }
    }

    fn is_linear(&self) -> bool {
        true
    }
}

impl Problem {
    /// The limits on such means, but for those that its own bounds imply, which must not count twice.
    pub(in crate::problem) fn edges(&self) -> Vec<Limit> {
        let (n, mut limits) = (self.n, Vec::<Limit>::new());
        let ranges = Vec::from_iter((0..n).map(|i| self.range_of(i)));
        for (number, sensor) in self.sensors.iter().enumerate().filter(|(_, sensor)| sensor.has_affine_counts()) {
            let top = if sensor.family() == Some(Family::Binomial) { 1.0 } else { f64::INFINITY };
            let (mut values, mut slopes) = (vec![0.0; sensor.size], vec![0.0; sensor.size * n]);
            // For each column, the first of each step's measurements that needs a limit, the second, and so on.
            let mut layers = vec![Vec::<Vec<Option<u32>>>::new(); sensor.size];
            for k in 0..self.steps() {
                let mut seen = vec![Vec::new(); sensor.size];
                for slot in self.slots(k..k + 1).iter().filter(|slot| slot.sensor as usize == number) {
                    slopes.fill(0.0);
                    let (reading, zeros) = (self.reading(*slot, k).1, vec![0.0; n]);
                    sensor.model.linearize(reading, &zeros, &mut values, &mut MatrixMut::from_rows(&mut slopes, n));
                    for (column, (row, &offset)) in slopes.chunks_exact(n).zip(&values).enumerate() {
                        let reach = |sign: f64| -> f64 {
                            let moving = row.iter().zip(&ranges).filter(|(slope, _)| **slope != 0.0);
                            offset
                                + moving
                                    .map(|(slope, range)| slope * range[usize::from(sign * slope > 0.0)])
                                    .sum::<f64>()
                        };
                        let (layers, seen) = (&mut layers[column], &mut seen[column]);
                        if (reach(-1.0) < 0.0 || reach(1.0) > top) && !seen.contains(&(offset, row.to_vec())) {
                            layers.resize(layers.len().max(seen.len() + 1), Vec::new());
                            layers[seen.len()].resize(k, None);
                            layers[seen.len()].push(Some(slot.index));
                            seen.push((offset, row.to_vec()));
                        }
                    }
                }
            }
            for (output, indices) in
                layers.into_iter().enumerate().flat_map(|(at, own)| own.into_iter().map(move |own| (at, own)))
            {
                let model = Arc::new(ByStep { model: sensor.model.clone(), indices });
                let subject = Subject::Function { index: number, model, output, reads: (0..n).collect() };
                limits.push(Limit { subject, range: [0.0, top] });
            }
        }
        limits
    }
}
