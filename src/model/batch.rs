//! A call of a model on eight steps at once.

use super::{MatrixMut, MotionModel, Reading, SensorModel, Step};
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, Lanes, read_lane, write_lane};

/// When each lane is. A model may compute the lanes that are not wanted too, so a measurement's number is always valid.
/// A step's may lie beyond the track.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moments<'a> {
    /// The number of the step, or of the measurement.
    pub index: &'a [usize; LANES],
    pub time: &'a Lanes,
    /// Zero for a measurement.
    pub dt: &'a Lanes,
}

impl Moments<'_> {
    pub fn step(&self, lane: usize) -> Step {
        Step::new(self.index[lane], self.time[lane], self.dt[lane])
    }

    pub fn reading(&self, lane: usize) -> Reading {
        Reading::new(self.index[lane], self.time[lane])
    }
}

/// Memory that the caller lends to a model.
#[derive(Debug, Default)]
pub(crate) struct Scratch {
    pub numbers: Vec<f64>,
    pub lanes: LaneBuffer,
    /// That of a model within this one.
    inner: Option<Box<Scratch>>,
}

/// Users cannot name this type, so the trait methods that take it are not theirs to override.
#[derive(Debug)]
pub struct Batch<'a> {
    /// What is written to any other lane means nothing.
    pub(crate) lanes: LaneSet,
    pub(crate) moments: Moments<'a>,
    pub(crate) state_size: usize,
    /// How many points each lane has, in `states` one after another.
    pub(crate) points: usize,
    pub(crate) states: &'a [Lanes],
    /// The outputs at successive points begin `values_apart` entries apart.
    pub(crate) values: &'a mut [Lanes],
    pub(crate) values_apart: usize,
    /// If not, a model may skip what only they need.
    pub(crate) wants_values: bool,
    /// For a single point, the Jacobian by rows. Entries outside the model's pattern need not be written.
    pub(crate) slopes: Option<&'a mut [Lanes]>,
    pub(crate) noise: Option<NoiseRequest<'a>>,
    pub(crate) scratch: &'a mut Scratch,
}

/// What is wanted of the process noise, of which only the lower triangle is written.
#[derive(Debug)]
pub(crate) struct NoiseRequest<'a> {
    pub covariance: &'a mut [Lanes],
    /// Whether `covariance` already holds the part that does not depend on the state. If not, the entries that the model never writes are zero.
    pub is_begun: bool,
    /// Where the rest is taken, if there is any.
    pub states: Option<&'a [Lanes]>,
}

impl Batch<'_> {
    /// Calls a motion model on one lane after another. `N` is its state's size, or zero if only the run time knows that.
    ///
    /// A lane's noise is asked for right after its Jacobian, since a model may find both in one go.
    pub(crate) fn move_each<const N: usize>(mut self, motion: &(impl MotionModel + ?Sized)) {
        for lane in self.lanes.iter() {
            let step = self.moments.step(lane);
            self.evaluate_lane::<N, N>(lane, self.state_size, |state, next, slopes| match slopes {
                Some(slopes) => motion.linearize(step, state, next, slopes),
                None => motion.predict(step, state, next),
            });
            self.write_noise(lane, &|covariance| motion.noise(step, covariance));
            self.add_state_noise(lane, &|state, covariance| motion.state_noise(step, state, covariance));
        }
    }

    /// The same for a sensor model, whose own size is `M`.
    pub(crate) fn measure_each<const N: usize, const M: usize>(mut self, sensor: &(impl SensorModel + ?Sized)) {
        for lane in self.lanes.iter() {
            let reading = self.moments.reading(lane);
            self.evaluate_lane::<N, M>(lane, sensor.size(), |state, value, slopes| match slopes {
                Some(slopes) => sensor.linearize(reading, state, value, slopes),
                None => sensor.predict(reading, state, value),
            });
        }
    }

    /// Adds the noise that depends on the state, for a model that has done the rest in lanes.
    pub(crate) fn add_all_state_noise(&mut self, motion: &dyn MotionModel) {
        if self.noise.as_ref().is_some_and(|noise| noise.states.is_some()) {
            for lane in self.lanes.iter() {
                let step = self.moments.step(lane);
                self.add_state_noise(lane, &|state, covariance| motion.state_noise(step, state, covariance));
            }
        }
    }

    /// `function` writes a value of this `size` at a state, and a Jacobian if it is given one. Fixed sizes keep the numbers
    /// in registers on their way in and out of the lanes.
    #[inline(always)]
    pub(crate) fn evaluate_lane<const N: usize, const M: usize>(
        &mut self,
        lane: usize,
        size: usize,
        function: impl Fn(&[f64], &mut [f64], Option<&mut MatrixMut<'_>>),
    ) {
        let mut fixed = ([0.0; N], [0.0; M], [[0.0; N]; M]);
        let (state, value, matrix) = if const { N > 0 } {
            debug_assert_eq!((N, M), (self.state_size, size));
            (&mut fixed.0[..], &mut fixed.1[..], fixed.2.as_flattened_mut())
        } else {
            let (state, rest) = self.scratch.numbers(self.state_size * (size + 1) + size).split_at_mut(self.state_size);
            let (value, matrix) = rest.split_at_mut(size);
            (state, value, matrix)
        };
        let n = state.len();
        for point in 0..self.points {
            read_lane(&self.states[point * n..][..n], lane, state);
            if let Some(slopes) = &mut self.slopes {
                matrix.fill(0.0);
                function(state, value, Some(&mut MatrixMut::from_rows(matrix, n)));
                write_lane(&mut slopes[..matrix.len()], lane, matrix);
            } else {
                function(state, value, None);
            }
            write_lane(&mut self.values[point * self.values_apart..][..value.len()], lane, value);
        }
    }

    #[inline]
    fn write_noise(&mut self, lane: usize, noise: &dyn Fn(&mut MatrixMut<'_>)) {
        let Some(request) = self.noise.as_mut().filter(|request| !request.is_begun) else { return };
        let n = self.state_size;
        let matrix = self.scratch.numbers(n * n);
        matrix.fill(0.0);
        noise(&mut MatrixMut::from_rows(matrix, n));
        (0..n).for_each(|i| write_lane(&mut request.covariance[i * n..], lane, &matrix[i * n..][..=i]));
    }

    #[inline]
    fn add_state_noise(&mut self, lane: usize, noise: &dyn Fn(&[f64], &mut MatrixMut<'_>) -> bool) {
        let Some(NoiseRequest { covariance, states: Some(states), .. }) = &mut self.noise else { return };
        let n = self.state_size;
        let (state, matrix) = self.scratch.numbers(n + n * n).split_at_mut(n);
        read_lane(states, lane, state);
        matrix.fill(0.0);
        noise(state, &mut MatrixMut::from_rows(matrix, n));
        let mut is_lopsided = false;
        for i in 0..n {
            let (row, variance) = (&matrix[i * n..][..=i], 1e-18 * matrix[i * (n + 1)]);
            for (j, (entry, &own)) in covariance[i * n..].iter_mut().zip(row).enumerate() {
                let asymmetry = own - matrix[j * n + i];
                is_lopsided |= asymmetry != 0.0 && asymmetry * asymmetry > variance * matrix[j * (n + 1)];
                entry[lane % LANES] += own;
            }
        }
        if is_lopsided {
            covariance[0][lane] = f64::NAN;
        }
    }
}

impl Scratch {
    /// For a model that calls another: `len` entries of zero, and the other's scratch.
    pub fn nested(&mut self, len: usize) -> (&mut [Lanes], &mut Self) {
        (self.lanes.zeroed(len), self.inner.get_or_insert_default())
    }

    #[inline]
    fn numbers(&mut self, len: usize) -> &mut [f64] {
        if self.numbers.len() < len {
            self.numbers.resize(len, 0.0);
        }
        &mut self.numbers[..len]
    }
}
