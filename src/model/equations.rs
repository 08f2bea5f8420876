//! Ready-made models, written once for a plain number and for a vector of lanes.

use super::{Batch, MatrixMut, Moments, Pattern};
use crate::kernel::lanes::{LANES, Lanes, Part, Vector, ZEROS, in_lanes};

/// Where a model is evaluated, and where its results go.
pub(crate) trait Site<V: Vector> {
    fn number(&self, number: f64) -> V;
    fn state(&self, component: usize) -> V;
    fn dt(&self) -> V;
    /// Data of the model's own, by the number and the time of the step or of the measurement.
    fn look_up<const N: usize>(&self, data: impl Fn(usize, f64) -> [f64; N]) -> [V; N];
    fn wants_slopes(&self) -> bool;
    #[inline(always)]
    fn wants_values(&self) -> bool {
        true
    }
    fn set_value(&mut self, row: usize, value: V);
    /// An entry of the matrix that is asked for, if any is.
    fn set_entry(&mut self, row: usize, column: usize, entry: V);

    /// An entry of the Jacobian. The same ones must be set at every site.
    #[inline(always)]
    fn set_slope(&mut self, row: usize, column: usize, slope: V) {
        self.set_entry(row, column, slope);
    }

    /// An entry of the process noise on or below the diagonal, and its mirror image.
    #[inline(always)]
    fn set_noise(&mut self, row: usize, column: usize, entry: V) {
        self.set_entry(row, column, entry);
        self.set_entry(column, row, entry);
    }
}

/// Both methods must be `#[inline(always)]`.
pub(crate) trait Equations {
    /// That of the state, for a motion that has only one. Knowing it spares the checks of indices.
    const SIZE: Option<usize> = None;

    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>);

    /// That of a motion, apart from what depends on the state.
    #[inline(always)]
    fn process_noise<V: Vector>(&self, _: &mut impl Site<V>) {}
}

/// One step or measurement.
pub(crate) struct Single<'a, 'm> {
    pub index: usize,
    pub time: f64,
    pub dt: f64,
    pub state: &'a [f64],
    pub values: &'a mut [f64],
    /// The Jacobian or the noise.
    pub matrix: Option<&'a mut MatrixMut<'m>>,
}

impl Site<f64> for Single<'_, '_> {
    #[inline(always)]
    fn number(&self, number: f64) -> f64 {
        number
    }
    #[inline(always)]
    fn state(&self, component: usize) -> f64 {
        self.state[component]
    }
    #[inline(always)]
    fn dt(&self) -> f64 {
        self.dt
    }
    #[inline(always)]
    fn look_up<const N: usize>(&self, data: impl Fn(usize, f64) -> [f64; N]) -> [f64; N] {
        data(self.index, self.time)
    }
    #[inline(always)]
    fn wants_slopes(&self) -> bool {
        self.matrix.is_some()
    }
    #[inline(always)]
    fn set_value(&mut self, row: usize, value: f64) {
        self.values[row] = value;
    }
    #[inline(always)]
    fn set_entry(&mut self, row: usize, column: usize, entry: f64) {
        if let Some(matrix) = &mut self.matrix {
            matrix[(row, column)] = entry;
        }
    }
}

/// One point of a [`Batch`].
struct InLanes<'a, V> {
    part: Part<V>,
    moments: Moments<'a>,
    state_size: usize,
    state: &'a [Lanes],
    values: &'a mut [Lanes],
    wants_values: bool,
    /// The Jacobian or the noise, or nothing.
    matrix: &'a mut [Lanes],
}

impl<V: Vector> Site<V> for InLanes<'_, V> {
    #[inline(always)]
    fn number(&self, number: f64) -> V {
        self.part.splat(number)
    }
    #[inline(always)]
    fn state(&self, component: usize) -> V {
        self.part.load(&self.state[component])
    }
    #[inline(always)]
    fn dt(&self) -> V {
        self.part.load(self.moments.dt)
    }
    #[inline(always)]
    fn look_up<const N: usize>(&self, data: impl Fn(usize, f64) -> [f64; N]) -> [V; N] {
        let (mut found, mut vectors) = ([ZEROS; N], [self.part.zero(); N]);
        for lane in self.part.lanes() {
            let numbers = data(self.moments.index[lane % LANES], self.moments.time[lane % LANES]);
            (0..N).for_each(|i| found[i][lane % LANES] = numbers[i]);
        }
        for i in 0..N {
            vectors[i] = self.part.load(&found[i]);
        }
        vectors
    }
    #[inline(always)]
    fn wants_slopes(&self) -> bool {
        !self.matrix.is_empty()
    }
    #[inline(always)]
    fn wants_values(&self) -> bool {
        self.wants_values
    }
    #[inline(always)]
    fn set_value(&mut self, row: usize, value: V) {
        self.part.store(&mut self.values[row], value);
    }
    #[inline(always)]
    fn set_entry(&mut self, row: usize, column: usize, entry: V) {
        if let Some(place) = self.matrix.get_mut(row * self.state_size + column) {
            self.part.store(place, entry);
        }
    }
    /// The solver reads only the lower triangle.
    #[inline(always)]
    fn set_noise(&mut self, row: usize, column: usize, entry: V) {
        self.set_entry(row, column, entry);
    }
}

impl Batch<'_> {
    /// All that is wanted, but for noise that depends on the state.
    #[inline(always)]
    pub(crate) fn evaluate(&mut self, equations: &impl Equations) {
        in_lanes!(self.lanes, |part| self.evaluate_part(part, equations));
    }

    #[inline(always)]
    fn evaluate_part<V: Vector, E: Equations>(&mut self, part: Part<V>, equations: &E) {
        let (moments, wants_values, state_size) = (self.moments, self.wants_values, E::SIZE.unwrap_or(self.state_size));
        let cut = |entries: &[Lanes], power: u32| E::SIZE.map_or(entries.len(), |size| size.pow(power));
        for point in 0..self.points {
            let (state, values) = (&self.states[point * state_size..], &mut self.values[point * self.values_apart..]);
            let (state, values) = (&state[..state_size], values.split_at_mut(cut(values, 1)).0);
            let matrix =
                self.slopes.as_deref_mut().map(|matrix| matrix.split_at_mut(cut(matrix, 2)).0).unwrap_or_default();
            equations.evaluate(&mut InLanes { part, moments, state_size, state, values, wants_values, matrix });
        }
        if let Some(noise) = self.noise.as_mut().filter(|noise| !noise.is_begun) {
            let matrix = &mut noise.covariance[..state_size * state_size];
            equations.process_noise(&mut InLanes {
                part,
                moments,
                state_size,
                state: &[],
                values: &mut [],
                wants_values,
                matrix,
            });
        }
    }
}

/// Notes which slopes are set.
impl Site<f64> for Pattern {
    fn number(&self, number: f64) -> f64 {
        number
    }
    fn state(&self, _: usize) -> f64 {
        1.0
    }
    fn dt(&self) -> f64 {
        1.0
    }
    fn look_up<const N: usize>(&self, _: impl Fn(usize, f64) -> [f64; N]) -> [f64; N] {
        [1.0; N]
    }
    fn wants_slopes(&self) -> bool {
        true
    }
    fn set_value(&mut self, _: usize, _: f64) {}
    fn set_entry(&mut self, row: usize, column: usize, _: f64) {
        self.insert(row, column);
    }
}

/// The methods of `MotionModel` that follow from [`Equations`].
macro_rules! motion_from_equations {
    () => {
        #[inline]
        fn predict(&self, step: $crate::model::Step, state: &[f64], next: &mut [f64]) {
            let $crate::model::Step { index, time, dt } = step;
            self.evaluate(&mut $crate::model::Single { index, time, dt, state, values: next, matrix: None });
        }

        fn linearize(
            &self,
            step: $crate::model::Step,
            state: &[f64],
            next: &mut [f64],
            jacobian: &mut $crate::model::MatrixMut<'_>,
        ) {
            let $crate::model::Step { index, time, dt } = step;
            self.evaluate(&mut $crate::model::Single { index, time, dt, state, values: next, matrix: Some(jacobian) });
        }

        fn noise(&self, step: $crate::model::Step, covariance: &mut $crate::model::MatrixMut<'_>) {
            let ($crate::model::Step { index, time, dt }, matrix) = (step, Some(covariance));
            self.process_noise(&mut $crate::model::Single { index, time, dt, state: &[], values: &mut [], matrix });
        }

        fn evaluate_lanes(&self, mut batch: $crate::model::Batch<'_>) {
            batch.evaluate(self);
            batch.add_all_state_noise(self);
        }

        fn lane_pattern(&self) -> Option<$crate::model::Pattern> {
            let mut pattern = $crate::model::Pattern::empty(self.state_size(), self.state_size());
            self.evaluate(&mut pattern);
            Some(pattern)
        }
    };
}
pub(crate) use motion_from_equations;

/// The methods of `SensorModel` that follow from [`Equations`].
macro_rules! sensor_from_equations {
    () => {
        #[inline]
        fn predict(&self, reading: $crate::model::Reading, state: &[f64], value: &mut [f64]) {
            let $crate::model::Reading { index, time } = reading;
            self.evaluate(&mut $crate::model::Single { index, time, dt: 0.0, state, values: value, matrix: None });
        }

        fn linearize(
            &self,
            reading: $crate::model::Reading,
            state: &[f64],
            value: &mut [f64],
            jacobian: &mut $crate::model::MatrixMut<'_>,
        ) {
            let ($crate::model::Reading { index, time }, matrix) = (reading, Some(jacobian));
            self.evaluate(&mut $crate::model::Single { index, time, dt: 0.0, state, values: value, matrix });
        }

        fn evaluate_lanes(&self, mut batch: $crate::model::Batch<'_>) {
            batch.evaluate(self);
        }

        fn lane_pattern(&self, state_size: usize) -> Option<$crate::model::Pattern> {
            let mut pattern = $crate::model::Pattern::empty(self.size(), state_size);
            self.evaluate(&mut pattern);
            Some(pattern)
        }
    };
}
pub(crate) use sensor_from_equations;
