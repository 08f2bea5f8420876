//! Handles to the library's models.

use std::sync::Arc;

use pyo3::prelude::*;
use retrodict::model::{self, Integrated, MotionModel};
use retrodict::models::{self, Beacons, ImuNoise, Inertial, Switching};

use crate::arrays::{Numbers, refusal};
use crate::callback::{Callback, CalledMotion, CalledSensor};
use crate::per_step::{Affine, StepwiseMotion, StepwiseSensor};
use crate::program::Program;

#[pyclass(frozen)]
#[derive(Clone)]
pub struct Motion {
    pub model: Arc<dyn MotionModel>,
    pub callbacks: Vec<Arc<Callback>>,
    /// The one with which its state begins, if any.
    pub inertial: Option<Inertial>,
}

impl Motion {
    fn new(model: impl MotionModel) -> Self {
        Self { model: Arc::new(model), callbacks: Vec::new(), inertial: None }
    }
}

fn timed<const N: usize>(times: &Numbers, rows: &Numbers) -> Vec<(f64, [f64; N])> {
    times.values.iter().copied().zip(rows.values.as_chunks().0.iter().copied()).collect()
}

#[pymethods]
impl Motion {
    #[staticmethod]
    fn kinematic(derivatives: usize, dimensions: usize, noise: f64) -> Self {
        match derivatives {
            0 => Self::new(models::RandomWalk::new(dimensions, noise)),
            1 => Self::new(models::ConstantVelocity::new(dimensions, noise)),
            _ => Self::new(models::ConstantAcceleration::new(dimensions, noise)),
        }
    }

    #[staticmethod]
    fn damped_velocity(dimensions: usize, noise: f64, time_constant: f64) -> Self {
        Self::new(models::DampedVelocity::new(dimensions, noise, time_constant))
    }

    #[staticmethod]
    fn stacked(parts: Vec<Py<Self>>) -> Self {
        let stack = parts.iter().fold(models::Stacked::new(), |stack, part| stack.with(part.get().model.clone()));
        let callbacks = parts.iter().flat_map(|part| &part.get().callbacks).cloned().collect();
        Self { callbacks, inertial: parts.first().and_then(|first| first.get().inertial.clone()), ..Self::new(stack) }
    }

    #[staticmethod]
    fn switching(
        regimes: Vec<Py<Self>>,
        stay: Option<f64>,
        transitions: Option<Numbers>,
        known: Option<Vec<u8>>,
    ) -> Self {
        let motion = regimes.iter().fold(Switching::new(), |motion, own| motion.with(own.get().model.clone()));
        let motion = transitions
            .iter()
            .fold(stay.into_iter().fold(motion, Switching::stay), |motion, own| motion.transitions(&own.matrix()));
        let callbacks = regimes.iter().flat_map(|own| &own.get().callbacks).cloned().collect();
        Self { callbacks, ..Self::new(known.into_iter().fold(motion, Switching::known)) }
    }

    #[staticmethod]
    fn drift(stds: Numbers, time_constant: f64) -> Self {
        Self::new(models::Drift::new(&stds.values, time_constant))
    }

    #[staticmethod]
    fn trend(noise: f64, slope_noise: f64) -> Self {
        Self::new(models::Trend::new(noise, slope_noise))
    }

    #[staticmethod]
    fn cycle(period: f64, noise: f64, time_constant: Option<f64>) -> Self {
        Self::new(time_constant.into_iter().fold(models::Cycle::new(period, noise), models::Cycle::time_constant))
    }

    #[staticmethod]
    fn season(length: usize, noise: f64) -> Self {
        Self::new(models::Season::new(length, noise))
    }

    #[staticmethod]
    fn coordinated_turn(noise: f64, turn_noise: f64) -> Self {
        Self::new(models::CoordinatedTurn::new(noise, turn_noise))
    }

    #[staticmethod]
    fn unicycle(times: Numbers, odometry: Numbers, noise: [f64; 2], along_arcs: bool, stds: Option<[f64; 2]>) -> Self {
        let unicycle = models::Unicycle::new(timed(&times, &odometry), noise[0], noise[1]);
        let unicycle = if along_arcs { unicycle.along_arcs() } else { unicycle };
        Self::new(stds.into_iter().fold(unicycle, |unicycle, [speed, turn]| unicycle.with_odometry_noise(speed, turn)))
    }

    /// `levels` are the densities, the bias walks and the first biases' standard deviations, each as a pair.
    #[staticmethod]
    fn inertial(times: Numbers, samples: Numbers, levels: [f64; 6], gravity: f64, clock_offset: f64) -> Self {
        let noise =
            ImuNoise::new(levels[0], levels[1]).bias_walks(levels[2], levels[3]).bias_stds(levels[4], levels[5]);
        let motion =
            Inertial::new(timed(&times, &samples), noise).with_gravity(gravity).with_clock_offset(clock_offset);
        Self { inertial: Some(motion.clone()), ..Self::new(motion) }
    }

    #[staticmethod]
    fn linear(matrices: Numbers, offsets: Numbers, noises: Numbers) -> Self {
        let affine = Affine { matrices, offsets };
        match affine.constant().filter(|_| noises.shape.len() <= 2) {
            Some((matrix, offset)) => {
                Self::new(models::LinearMotion::new(&matrix, noises.covariance()).with_offset(offset))
            }
            None => Self::new(StepwiseMotion { affine, noises }),
        }
    }

    /// With a `function`, the program gives only the noise.
    #[staticmethod]
    #[pyo3(signature = (program, size, angles, function, is_linear = false))]
    fn discrete(
        program: Program,
        size: usize,
        angles: Vec<usize>,
        function: Option<Py<PyAny>>,
        is_linear: bool,
    ) -> PyResult<Self> {
        let (formulas, terms) = program.compile()?;
        let (next, noise) = terms.split_at_checked(size).ok_or_else(|| refusal("the trace is damaged"))?;
        let traced = Self::new(formulas.discrete(next, noise).with_angles(angles));
        Ok(match function.map(Callback::new) {
            Some(callback) => Self {
                callbacks: vec![callback.clone()],
                ..Self::new(CalledMotion { callback, frame: traced.model, is_linear })
            },
            None => traced,
        })
    }

    #[staticmethod]
    fn continuous(program: Program, density: Numbers, angles: Vec<usize>, tolerance: f64) -> PyResult<Self> {
        let (formulas, rates) = program.compile()?;
        Ok(Self::new(formulas.continuous(&rates, density.covariance()).with_angles(angles).with_tolerance(tolerance)))
    }

    #[staticmethod]
    #[pyo3(signature = (function, density, angles, tolerance, is_linear = false))]
    fn called_continuous(
        function: Py<PyAny>,
        density: Numbers,
        angles: Vec<usize>,
        tolerance: f64,
        is_linear: bool,
    ) -> Self {
        let callback = Callback::new(function);
        let own = callback.clone();
        let motion =
            Integrated::from_fn(move |time, state, rates| own.call((0, time, 0.0), state, rates), &density.matrix());
        let motion = if is_linear { motion.linear() } else { motion };
        Self { callbacks: vec![callback], ..Self::new(motion.with_angles(angles).with_tolerance(tolerance)) }
    }

    /// The unit that an IMU's samples are plainly in, if that is not the right one.
    fn wrong_unit(&self) -> Option<&'static str> {
        Some(match self.inertial.as_ref()?.wrong_unit()? {
            models::WrongUnit::ForceInG => "the accelerometer seems to be in g, and not in m/s²",
            models::WrongUnit::RateInDegrees => "the gyroscope seems to be in degrees, and not in radians, a second",
            _ => "the accelerometer reads many times gravity, so it is not in m/s²",
        })
    }
}

#[pyclass(frozen)]
#[derive(Clone)]
pub struct SensorModel {
    pub model: Arc<dyn model::SensorModel>,
    pub callback: Option<Arc<Callback>>,
}

impl SensorModel {
    fn new(model: impl model::SensorModel) -> Self {
        Self { model: Arc::new(model), callback: None }
    }
}

#[pymethods]
impl SensorModel {
    #[staticmethod]
    fn position(dimensions: usize, lever_arm: Option<[f64; 3]>) -> Self {
        lever_arm.map_or_else(
            || Self::new(models::Position::new(dimensions)),
            |arm| Self::new(models::Antenna::new(arm, Inertial::ATTITUDE)),
        )
    }

    #[staticmethod]
    fn velocity(dimensions: usize) -> Self {
        Self::new(models::Velocity::new(dimensions))
    }

    #[staticmethod]
    fn attitude() -> Self {
        Self::new(models::Attitude::new(Inertial::ATTITUDE))
    }

    #[staticmethod]
    fn magnetometer(field: [f64; 3]) -> Self {
        Self::new(models::Magnetometer::new(field, Inertial::ATTITUDE))
    }

    #[staticmethod]
    fn beacon(points: Numbers, has_range: bool, has_bearing: bool, heading: Option<usize>) -> Self {
        let points = if points.shape.len() == 1 {
            Beacons::fixed(&points.values)
        } else {
            Beacons::per_measurement(points.rows())
        };
        match (has_range, has_bearing, heading) {
            (_, false, _) => Self::new(models::Range::new(points)),
            (false, true, None) => Self::new(models::Bearing::from_station(points)),
            (false, true, Some(heading)) => Self::new(models::Bearing::to_landmark(points, heading)),
            (true, true, None) => Self::new(models::RangeBearing::from_station(points)),
            (true, true, Some(heading)) => Self::new(models::RangeBearing::to_landmark(points, heading)),
        }
    }

    #[staticmethod]
    fn linear(matrices: Numbers, offsets: Numbers, angles: Vec<usize>) -> Self {
        let affine = Affine { matrices, offsets };
        match affine.constant() {
            Some((matrix, offset)) => {
                Self::new(models::LinearSensor::new(&matrix).with_offset(offset).with_angles(angles))
            }
            None => Self::new(StepwiseSensor { affine, angles }),
        }
    }

    #[staticmethod]
    fn traced(program: Program, angles: Vec<usize>) -> PyResult<Self> {
        let (formulas, terms) = program.compile()?;
        Ok(Self::new(formulas.sensor(&terms).with_angles(angles)))
    }

    /// By how much each of the program's comparisons holds.
    #[staticmethod]
    fn margins(program: Program) -> PyResult<Self> {
        let (mut formulas, terms) = program.compile()?;
        let margins = terms.into_iter().map(|term| formulas.margin(term)).collect::<Option<Vec<_>>>();
        let margins = margins.filter(|all| !all.is_empty()).ok_or_else(|| {
            refusal("an inequality must return a comparison of the state with <, <=, > or >=, or a list of those")
        })?;
        Ok(Self::new(formulas.sensor(&margins)))
    }

    #[staticmethod]
    #[pyo3(signature = (function, size, angles, is_linear = false))]
    fn called(function: Py<PyAny>, size: usize, angles: Vec<usize>, is_linear: bool) -> Self {
        let callback = Callback::new(function);
        Self { callback: Some(callback.clone()), ..Self::new(CalledSensor { callback, size, angles, is_linear }) }
    }
}
