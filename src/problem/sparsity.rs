//! What is zero at every step, so that the solver can skip it.

use super::{Problem, Subject};
use crate::model::{MatrixMut, Pattern};

/// A division of the state's components into groups.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Groups {
    /// For each component, the lowest of its group.
    leaders: Vec<usize>,
}

impl Groups {
    /// Each component on its own.
    pub fn apart(n: usize) -> Self {
        Self { leaders: (0..n).collect() }
    }

    pub fn together(n: usize) -> Self {
        Self { leaders: vec![0; n] }
    }

    pub fn is_one(&self) -> bool {
        self.leaders.iter().all(|&leader| leader == 0)
    }

    #[inline]
    pub fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.leaders[a], self.leaders[b]);
        if a != b {
            self.leaders.iter_mut().filter(|leader| **leader == a.max(b)).for_each(|leader| *leader = a.min(b));
        }
    }

    fn join_all(&mut self, mut components: impl Iterator<Item = usize>) {
        components.next().into_iter().for_each(|first| components.by_ref().for_each(|other| self.join(first, other)));
    }

    /// Joins the components that a symmetric `matrix` couples. Its row `i` is that of `component(i)`.
    pub fn join_coupled(&mut self, matrix: &[f64], size: usize, component: impl Fn(usize) -> usize) {
        for i in 0..size {
            (0..i).filter(|j| matrix[i * size + j] != 0.0).for_each(|j| self.join(component(i), component(j)));
        }
    }

    pub fn are_joined(&self, a: usize, b: usize) -> bool {
        self.leaders[a] == self.leaders[b]
    }

    /// Each group's components, as they come in `order`.
    pub fn members(&self, order: &[usize]) -> Vec<Vec<usize>> {
        let leaders = (0..self.leaders.len()).filter(|&i| self.leaders[i] == i);
        leaders.map(|leader| order.iter().copied().filter(|&i| self.leaders[i] == leader).collect()).collect()
    }
}

#[derive(Debug)]
pub(crate) struct SensorShape {
    /// For each row of the Jacobian, how many leading columns hold its entries, also once the rows are decorrelated.
    pub widths: Vec<usize>,
    /// Whether the model leaves any of those unwritten.
    pub has_holes: bool,
}

/// That of the models' Taylor expansions.
#[derive(Debug, Default)]
pub(crate) struct Sparsity {
    pub transition: Pattern,
    pub sensors: Vec<SensorShape>,
    /// Components in different groups share no motion, no noise and no measurement.
    pub groups: Groups,
    pub is_motion_linear: bool,
    /// Whether the motion evaluates its lanes at once, which makes that cheap, and whether every sensor does.
    pub moves_in_lanes: bool,
    pub measures_in_lanes: bool,
}

impl Sparsity {
    /// Ready-made models and formulas know their patterns. Those of other linear models are found by trial.
    pub fn of(problem: &Problem) -> Self {
        let (n, mut groups) = (problem.n, problem.process_noise.groups.clone());
        let known = problem.motion.lane_pattern();
        let moves_in_lanes = known.is_some();
        let transition = known.unwrap_or_else(|| scan_motion(problem, &mut groups));
        (0..n).for_each(|i| groups.join_all(transition.columns_in(i).chain([i])));

        let mut patterns = Vec::from_iter(problem.sensors.iter().map(|sensor| sensor.model.lane_pattern(n)));
        let measures_in_lanes = patterns.iter().all(Option::is_some);
        if !groups.is_one() {
            scan_sensors(problem, &mut patterns);
        }
        let shapes = problem.sensors.iter().zip(patterns).map(|(sensor, pattern)| {
            let (pattern, rows) = (pattern.unwrap_or_else(|| Pattern::full(sensor.size, n)), 0..sensor.size);
            let mut widths = Vec::from_iter(rows.clone().map(|row| pattern.width(row)));
            rows.clone().for_each(|row| groups.join_all(pattern.columns_in(row)));
            // A density with several predictors mixes their rows.
            if sensor.correlated || sensor.family().is_some_and(super::Family::has_free_scale) {
                groups.join_all(rows.clone().flat_map(|row| pattern.columns_in(row)));
                widths = vec![widths.iter().copied().max().unwrap_or(0); sensor.size];
            }
            SensorShape {
                has_holes: rows.zip(&widths).any(|(row, &width)| pattern.columns_in(row).count() < width),
                widths,
            }
        });
        let sensors = shapes.collect();
        for limit in problem.limits.iter() {
            if let Subject::Function { reads, .. } = &limit.subject {
                groups.join_all(reads.iter().copied());
            }
        }
        Self {
            transition,
            sensors,
            groups,
            is_motion_linear: problem.motion.is_linear(),
            moves_in_lanes,
            measures_in_lanes,
        }
    }
}

/// The search ends once all components are in one group, since little is then to be gained.
fn scan_motion(problem: &Problem, groups: &mut Groups) -> Pattern {
    let (n, mut pattern) = (problem.n, Pattern::empty(problem.n, problem.n));
    if !problem.motion.is_linear() {
        return Pattern::full(n, n);
    }
    let (mut next, mut matrix) = (vec![0.0; n], vec![0.0; n * n]);
    for k in 0..problem.steps() - 1 {
        matrix.fill(0.0);
        problem.motion.linearize(
            problem.step(k),
            &problem.prior.mean,
            &mut next,
            &mut MatrixMut::from_rows(&mut matrix, n),
        );
        if pattern.cover(&matrix) {
            (0..n).for_each(|i| groups.join_all(pattern.columns_in(i).chain([i])));
        }
        if groups.is_one() {
            return Pattern::full(n, n);
        }
    }
    pattern
}

/// Finds the patterns that are missing, of the sensors that are linear.
fn scan_sensors(problem: &Problem, patterns: &mut [Option<Pattern>]) {
    let (n, mut numbers) = (problem.n, Vec::new());
    let is_scanned = |(sensor, known): (&super::Sensor, &Option<Pattern>)| known.is_none() && sensor.model.is_linear();
    let is_scanned = Vec::from_iter(problem.sensors.iter().zip(&*patterns).map(is_scanned));
    for k in (0..problem.steps()).take_while(|_| is_scanned.contains(&true)) {
        for &slot in problem.slots(k..k + 1).iter().filter(|slot| is_scanned[slot.sensor as usize]) {
            let (sensor, reading) = problem.reading(slot, k);
            numbers.clear();
            numbers.resize(sensor.size * (n + 1), 0.0);
            let (value, matrix) = numbers.split_at_mut(sensor.size);
            sensor.model.linearize(reading, &problem.prior.mean, value, &mut MatrixMut::from_rows(matrix, n));
            patterns[slot.sensor as usize].get_or_insert_with(|| Pattern::empty(sensor.size, n)).cover(matrix);
        }
    }
}
