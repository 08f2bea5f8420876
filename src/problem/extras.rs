//! The components that a problem adds to its motion's state: named constants, and then each sensor's biases.

use std::ops::Range;
use std::sync::Arc;

use super::{Constant, Problem, Sensor};
use crate::error::{Error, Item, Result};
use crate::model::{Drift, MotionModel, Stacked, Widened};

/// Its places count a rotation as four numbers.
#[derive(Debug, Default)]
pub(crate) struct Extras {
    /// The size of the motion's own state.
    pub own: usize,
    /// Each with its place.
    pub constants: Vec<(Constant, usize)>,
    /// For each sensor.
    biases: Vec<Range<usize>>,
    /// The size of the state that sensors are written for. Any biases follow that.
    pub visible: usize,
}

impl Extras {
    /// Makes room for them in `motion`, and has the `sensors` read their biases.
    pub(super) fn new(
        motion: &mut Arc<dyn MotionModel>,
        constants: Vec<Constant>,
        sensors: &mut [Sensor],
    ) -> Result<Self> {
        let (own, mut extras) = (motion.state_size(), Self { own: motion.state_size(), ..Self::default() });
        let mut stack = Stacked::new().with_shared(motion.clone());
        for (at, constant) in constants.iter().enumerate() {
            let is_outside =
                |i: usize| i >= own || motion.rotations().iter().any(|first| (*first..first + 4).contains(&i));
            let outside = constant.place.filter(|&i| is_outside(i));
            let outside =
                outside.map(|i| format!("`{}` is at {i}, which is no number of the motion's state", constant.name));
            if let Some(reason) = constant.fault(&constants[..at]).or(outside) {
                return Err(Error::InvalidModel { item: Item::Constant, reason });
            }
            extras.constants.push((constant.clone(), constant.place.unwrap_or(stack.state_size())));
            if constant.place.is_none() {
                stack = stack.with(Drift::new([f64::INFINITY], f64::INFINITY));
            }
        }
        let (visible, mut places) = (stack.state_size(), Vec::new());
        for (number, sensor) in sensors.iter_mut().enumerate() {
            let (first, item) = (stack.state_size(), Item::SensorModel { sensor: number });
            let mut own = Vec::new();
            if let Some(bias) = sensor.bias.take() {
                let (drift, groups) = bias
                    .resolved(&*sensor.model, sensor.times.len())
                    .map_err(|reason| Error::InvalidModel { item, reason })?;
                own.extend(groups.into_iter().map(|group| (first + group * sensor.size) as u32));
                stack = stack.with(drift);
            }
            extras.biases.push(first..stack.state_size());
            places.push(own);
        }
        extras.visible = visible;
        sensors.iter_mut().zip(places).for_each(|(sensor, biases)| extras.widen(sensor, biases));
        if stack.state_size() > own {
            *motion = Arc::new(stack);
        }
        Ok(extras)
    }

    /// Lets `sensor` read the whole state. `biases` has the place of each measurement's, if it has any.
    pub(crate) fn widen(&self, sensor: &mut Sensor, biases: Vec<u32>) {
        if self.biases.iter().any(|own| !own.is_empty()) {
            sensor.model = Arc::new(Widened { model: sensor.model.clone(), visible: self.visible, biases });
        }
    }
}

impl Problem {
    /// Where the [biases](super::Bias) of a sensor are in the state: those of the first beacon or group, column by
    /// column, and then those of the next. Beacons count in the order of their first measurements.
    ///
    /// In a covariance they come one place earlier for each rotation in the state.
    pub fn biases(&self, sensor: usize) -> Range<usize> {
        self.extras.biases.get(sensor).cloned().unwrap_or_default()
    }

    /// Each named constant, and its component of the tangent.
    pub(crate) fn constants(&self) -> impl Iterator<Item = (&Constant, usize)> {
        let component = |place: usize| (0..self.n).find(|&i| self.space.stored_index(i) == place).unwrap_or(place);
        self.extras.constants.iter().map(move |(constant, place)| (constant, component(*place)))
    }

    /// Whether it has a [`Constant`] that is shared or varying, and that no fit has given a value yet.
    pub fn shares_constants(&self) -> bool {
        self.uncertain.is_none() && self.constants().any(|(own, _)| own.is_common())
    }

    /// A name on a component that moves would be silently wrong.
    pub(super) fn check_constants(&self) -> Result<()> {
        let (mut state, mut next) = (self.prior.mean.clone(), vec![0.0; self.n]);
        if self.steps() > 1 && !self.extras.constants.is_empty() {
            self.space.add(&mut state, 0.01, &Vec::from_iter((2..).take(self.n).map(|i| f64::from(i).sqrt())));
            self.confine_start(&mut state);
            self.motion.predict(self.step(0), &state, &mut next);
            let change = self.space.difference(&next, &state);
            let moves = |i: usize| change[i].abs() > 1e-12 * state[i].abs() || self.process_noise.largest[i] > 0.0;
            if let Some((constant, _)) = self.constants().find(|&(_, i)| moves(i)) {
                let reason = format!("the motion changes `{}`, or gives it noise", constant.name);
                return Err(Error::InvalidModel { item: Item::Constant, reason });
            }
        }
        Ok(())
    }
}
