//! Inertial navigation: motion that an accelerometer and a gyroscope drive.

mod aiding;
mod between;
mod preintegration;
mod samples;

use std::f64::consts::TAU;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use nalgebra::{UnitQuaternion, Vector3};

pub use aiding::{Antenna, Attitude, Magnetometer};
pub use between::Navigation;
use preintegration::{Bias, Increment};
use samples::Samples;
pub use samples::WrongUnit;

use super::check_density;
use crate::model::{Adaptation, MatrixMut, MotionModel, Rotation, Step};

/// The noise of an IMU, the same on each axis. Lengths are in metres, angles in radians and times in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct ImuNoise {
    /// For the accelerometer and the gyroscope, as are the others.
    densities: [f64; 2],
    bias_walks: [f64; 2],
    bias_stds: [f64; 2],
}

impl ImuNoise {
    /// Takes the densities of white noise, in m/s²/√Hz and rad/s/√Hz. Vibration counts too, so they are often ten
    /// times those of the data sheet. The biases are those of a cheap MEMS unit until they are set.
    pub fn new(accelerometer: f64, gyroscope: f64) -> Self {
        Self { densities: [accelerometer, gyroscope], bias_walks: [1e-3, 2e-5], bias_stds: [0.2, 0.01] }
    }

    /// Sets how far each bias wanders in a second. The defaults are 10⁻³ m/s² and 2 × 10⁻⁵ rad/s.
    pub fn bias_walks(self, accelerometer: f64, gyroscope: f64) -> Self {
        Self { bias_walks: [accelerometer, gyroscope], ..self }
    }

    /// Sets the standard deviations of the first biases, for a problem without a prior. The defaults are 0.2 m/s²
    /// and 0.01 rad/s.
    pub fn bias_stds(self, accelerometer: f64, gyroscope: f64) -> Self {
        Self { bias_stds: [accelerometer, gyroscope], ..self }
    }
}

/// A body that carries an IMU, in a flat world that does not turn and has z up.
///
/// | part | in the state | in a covariance |
/// |---|---|---|
/// | position | 0 to 2 | 0 to 2 |
/// | velocity | 3 to 5 | 3 to 5 |
/// | attitude, from the IMU's axes to the world's | 6 to 9 | 6 to 8 |
/// | accelerometer bias | 10 to 12 | 9 to 11 |
/// | gyroscope bias | 13 to 15 | 12 to 14 |
///
/// The steps are those of the aiding sensors, and the samples between them are integrated once. It needs no prior
/// and no start. [`between`](Self::between) gives the state at any other times.
#[derive(Clone)]
pub struct Inertial {
    samples: Arc<Samples>,
    noise: ImuNoise,
    gravity: f64,
    clock_offset: f64,
    /// One for each step of a problem, once it is built.
    increments: Arc<[Increment]>,
}

/// Errors of the bias correction grow with the square of a step, and a bias is held within one.
const LONGEST_STEP: f64 = 1.25;
/// The seconds over which the accelerometer is averaged to find which way is up.
const LEVELLING: f64 = 5.0;
const HEADINGS: u32 = 6;

impl Inertial {
    /// Where the attitude begins, in the state and in a covariance.
    pub const ATTITUDE: usize = 6;

    /// Takes samples in any order: a time, then the specific force (+g upwards at rest) and the angular rate, in the
    /// IMU's own right-handed axes. The signal is linear between them, and those that share a time are averaged.
    pub fn new(samples: impl IntoIterator<Item = (f64, [f64; 6])>, noise: ImuNoise) -> Self {
        Self {
            samples: Arc::new(Samples::new(samples)),
            noise,
            gravity: 9.806_65,
            clock_offset: 0.0,
            increments: Arc::new([]),
        }
    }

    /// Sets the local gravity. The default is 9.80665 m/s².
    #[must_use]
    pub fn with_gravity(self, gravity: f64) -> Self {
        Self { gravity, ..self }
    }

    /// Sets another noise. Clones share their samples, so this is cheap in a noise fit.
    #[must_use]
    #[cfg(feature = "files")]
    pub(crate) fn with_noise(self, noise: ImuNoise) -> Self {
        Self { noise, ..self }
    }

    /// Sets what must be added to the samples' stamps to put them on the clock of the other sensors.
    /// [`Smoother::fit_offset`](crate::Smoother::fit_offset) can find it.
    #[must_use]
    pub fn with_clock_offset(self, clock_offset: f64) -> Self {
        Self { clock_offset, ..self }
    }

    /// The unit that the samples seem to be in, if that is plainly not the one that they should be in.
    pub fn wrong_unit(&self) -> Option<WrongUnit> {
        self.samples.wrong_unit(self.gravity)
    }

    fn integrate(&self, from: f64, dt: f64, bias: Bias) -> Increment {
        Increment::new(&self.samples, (from, dt), self.clock_offset, bias, self.noise.densities)
    }

    /// Shows the increment of `step`. One that was not prepared is integrated at the biases of `state`.
    fn with_increment<T>(&self, step: Step, state: &[f64], visit: impl FnOnce(&Increment) -> T) -> T {
        match self.increments.get(step.index).filter(|increment| increment.span == (step.time, step.dt)) {
            Some(increment) => visit(increment),
            None => visit(&self.integrate(step.time, step.dt, Bias::of(state))),
        }
    }
}

impl MotionModel for Inertial {
    fn state_size(&self) -> usize {
        16
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        next.copy_from_slice(&self.with_increment(step, state, |increment| increment.apply(state, self.gravity)));
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.with_increment(step, state, |increment| {
            next.copy_from_slice(&increment.apply(state, self.gravity));
            increment.write_slopes(state, jacobian);
        });
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        self.with_increment(step, &[0.0; 16], |increment| increment.write_even_noise(covariance));
        (0..6).for_each(|i| covariance[(9 + i, 9 + i)] = self.noise.bias_walks[i / 3].powi(2) * step.dt);
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        let attitude = Rotation::of_stored(&state[Self::ATTITUDE..]);
        self.with_increment(step, state, |increment| increment.write_tilt_noise(attitude, covariance));
        true
    }

    fn rotations(&self) -> &[usize] {
        &[Self::ATTITUDE]
    }

    fn first_variance(&self, component: usize) -> Option<f64> {
        // A bias that is known to be zero still needs a variance, or it would have no prior at all.
        Some(self.noise.bias_stds.get(component.checked_sub(9)? / 3)?.max(1e-12).powi(2))
    }

    /// Over some seconds the specific force points up, which leaves only the heading open.
    fn first_guesses(&self, time: f64) -> Vec<Vec<f64>> {
        let up = self.integrate(time, LEVELLING, Bias::default()).velocity;
        let upside_down = UnitQuaternion::from_axis_angle(&Vector3::x_axis(), TAU / 2.0);
        let level = UnitQuaternion::rotation_between(&up, &Vector3::z()).unwrap_or(upside_down);
        let guess = |heading: u32| {
            let turn = Rotation::from_vector([0.0, 0.0, TAU * f64::from(heading) / f64::from(HEADINGS)]);
            [&[0.0; 6][..], &(turn * Rotation::new([level.w, level.i, level.j, level.k])).to_quaternion(), &[0.0; 6]]
                .concat()
        };
        // In free fall or without gravity, nothing shows which way is up.
        let shows_up = self.gravity > 0.0 && (0.5..1.5).contains(&(up.norm() / (LEVELLING * self.gravity)));
        (0..if shows_up { HEADINGS } else { 0 }).map(guess).collect()
    }

    fn longest_step(&self) -> f64 {
        LONGEST_STEP
    }

    fn input_gaps(&self, from: f64, to: f64) -> Vec<Range<f64>> {
        let gaps = self.samples.gaps(from - self.clock_offset, to - self.clock_offset);
        gaps.map(|gap| gap.start + self.clock_offset..gap.end + self.clock_offset).collect()
    }

    fn adapted(&self, Adaptation { times, states, .. }: Adaptation<'_>) -> Option<Arc<dyn MotionModel>> {
        let bias = |k: usize| states.map_or(Bias::default(), |states| Bias::of(&states[16 * k..]));
        if states.is_some() && self.increments.iter().enumerate().all(|(k, increment)| increment.serves(bias(k))) {
            return None;
        }
        let increments =
            times.windows(2).enumerate().map(|(k, pair)| self.integrate(pair[0], pair[1] - pair[0], bias(k)));
        Some(Arc::new(Self { increments: increments.collect(), ..self.clone() }))
    }

    fn validate(&self) -> Result<(), String> {
        let ImuNoise { densities, bias_walks, bias_stds } = self.noise;
        for (name, levels) in [("noise", densities), ("bias_walk", bias_walks), ("bias_std", bias_stds)] {
            check_density(&format!("accelerometer_{name}"), levels[0])?;
            check_density(&format!("gyroscope_{name}"), levels[1])?;
        }
        check_density("gravity", self.gravity)?;
        check_density("the size of the clock offset", self.clock_offset.abs())?;
        self.samples.validate()
    }
}

impl fmt::Debug for Inertial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inertial").field("noise", &self.noise).field("gravity", &self.gravity).finish_non_exhaustive()
    }
}
