//! A smoothed trajectory in the terms of the output: true east and north, and gaps where nothing is known.

use std::ops::Range;

use crate::model::{Rotation, wrap_angle};
use crate::models::Inertial;
use crate::{Problem, Solution, Trajectory};
use nalgebra::{DMatrix, Matrix3, Vector2};

use super::measurements::turn_attitude;
use super::{Misfit, is_outlier};
use crate::files::journey::Account;
use crate::files::model::{HEADING, Model, Motion};
use crate::files::projection::{LatLon, Projection};
use crate::files::track::Track;

pub struct Estimate {
    /// In the plane of the projection, if there is one.
    pub solution: Solution,
    /// An inertial solution has far fewer steps than its track, and these find the states in between.
    pub inertial: Option<Box<(Inertial, Problem)>>,
    pub projection: Option<Projection>,
    pub journey: Option<Box<Account>>,
}

/// One step's estimate, in storage that is reused from step to step.
#[derive(Clone)]
pub struct StepEstimate {
    /// NaN where the state is undetermined.
    pub mean: Vec<f64>,
    /// An undetermined state has an infinite variance, and NaN for its other entries. It is zero if it was skipped.
    pub covariance: DMatrix<f64>,
    pub place: Option<LatLon>,
}

impl StepEstimate {
    pub fn new(model: &Model) -> Self {
        let side = model.tangent.len();
        Self { mean: vec![0.0; model.states.len()], covariance: DMatrix::zeros(side, side), place: None }
    }

    /// Of an inertial state: roll, pitch and yaw, and then their standard deviations.
    pub fn euler_angles(&self) -> [f64; 6] {
        let at = Inertial::ATTITUDE;
        let [roll, pitch, yaw] = Rotation::new([0, 1, 2, 3].map(|i| self.mean[at + i])).to_roll_pitch_yaw();
        let ((sin, cos), tan, secant) = (yaw.sin_cos(), pitch.tan(), pitch.cos().recip());
        let slopes = Matrix3::new(cos * secant, sin * secant, 0.0, -sin, cos, 0.0, cos * tan, sin * tan, 1.0);
        let variances = (slopes * self.covariance.fixed_view::<3, 3>(at, at) * slopes.transpose()).diagonal();
        let std = |i: usize| if roll.is_nan() { f64::INFINITY } else { variances[i].max(0.0).sqrt() };
        [roll, pitch, yaw, std(0), std(1), std(2)]
    }

    /// The parts of the mean that a component of the covariance belongs to.
    fn parts(&self, component: usize) -> Range<usize> {
        match component.checked_sub(Inertial::ATTITUDE).filter(|_| self.mean.len() > self.covariance.nrows()) {
            None => component..component + 1,
            Some(..3) => Inertial::ATTITUDE..Inertial::ATTITUDE + 4,
            Some(_) => component + 1..component + 2,
        }
    }

    /// Blanks what is undetermined, and turns the rest to the ground.
    fn finish(&mut self, motion: &Motion, projection: Option<&Projection>) {
        let components = 0..self.covariance.nrows();
        for component in components.clone() {
            if self.covariance[(component, component)].is_infinite() {
                let parts = self.parts(component);
                self.mean[parts].fill(f64::NAN);
            }
        }
        if let Some(projection) = projection {
            self.turn_to_ground(motion, projection);
        }
        for component in components {
            if self.mean[self.parts(component).start].is_nan() {
                self.covariance.fill_row(component, f64::NAN);
                self.covariance.fill_column(component, f64::NAN);
                self.covariance[(component, component)] = f64::INFINITY;
            }
        }
    }

    pub fn std(&self, state: usize) -> f64 {
        self.covariance[(state, state)].max(0.0).sqrt()
    }

    /// Finds the place of a state in the plane, and turns all but its x and y to true east and north there.
    pub fn turn_to_ground(&mut self, motion: &Motion, projection: &Projection) {
        self.place = (!(self.mean[0] + self.mean[1]).is_nan()).then(|| projection.locate(self.mean[0], self.mean[1]));
        let distortion = projection.project(self.place.unwrap_or(projection.origin)).1;
        let (turn, size) = (distortion.to_ground(), self.covariance.nrows());
        for x in motion.vectors().filter(|&x| x > 0 || self.place.is_some()) {
            let turned = |first: f64, second: f64| (turn * Vector2::new(first, second)).data.0[0];
            if x > 0 {
                [self.mean[x], self.mean[x + 1]] = turned(self.mean[x], self.mean[x + 1]);
            }
            let entries = &mut self.covariance;
            for i in 0..size {
                [entries[(x, i)], entries[(x + 1, i)]] = turned(entries[(x, i)], entries[(x + 1, i)]);
            }
            for i in 0..size {
                [entries[(i, x)], entries[(i, x + 1)]] = turned(entries[(i, x)], entries[(i, x + 1)]);
            }
        }
        self.covariance.fill_upper_triangle_with_lower_triangle();
        if motion.imu().is_some() {
            turn_attitude(&mut self.mean[Inertial::ATTITUDE..], -distortion.rotation());
        }
        if motion.has_heading() {
            self.mean[HEADING] = wrap_angle(self.mean[HEADING] - distortion.rotation());
        }
    }
}

impl Estimate {
    /// On a straight line between the solver's steps, which serves for constants and biases.
    fn interpolated(&self, time: f64) -> (Vec<f64>, DMatrix<f64>) {
        let (solution, times) = (&self.solution, self.solution.times());
        let before = times.partition_point(|&step| step <= time).max(1) - 1;
        let after = (before + 1).min(times.len() - 1);
        let share = if after > before { (time - times[before]) / (times[after] - times[before]) } else { 0.0 };
        let blend = |a: f64, b: f64| if a.is_infinite() { a } else { a + share * (b - a) };
        let [first, last] =
            [before, after].map(|step| solution.covariance(step).expect("an inertial solution has them"));
        (
            solution.mean(before).iter().zip(solution.mean(after)).map(|(&a, &b)| blend(a, b)).collect(),
            first.zip_map(&last, blend),
        )
    }

    /// Shows the mean and the covariance of each of `steps`, as the solver has them. A skipped covariance is empty.
    fn visit_in_plane(&self, track: &Track, steps: Range<usize>, mut visit: impl FnMut(usize, &[f64], &[f64])) {
        match self.inertial.as_deref() {
            None => {
                let (trajectory, mut covariance) = (self.solution.trajectory(), Vec::new());
                for step in steps {
                    covariance.clear();
                    covariance.extend(trajectory.covariance(step).iter().flatten());
                    visit(step, trajectory.mean(step), &covariance);
                }
            }
            Some((motion, problem)) => {
                let states = motion
                    .between(problem, &self.solution, &track.times[steps.clone()])
                    .expect("the problem spans the track");
                for (step, found) in steps.zip(states) {
                    if problem.state_size() == found.state.len() {
                        visit(step, &found.state, found.covariance.as_slice());
                        continue;
                    }
                    let (mut mean, mut covariance) = self.interpolated(track.times[step]);
                    mean[..found.state.len()].copy_from_slice(&found.state);
                    covariance.view_mut((0, 0), found.covariance.shape()).copy_from(&found.covariance);
                    visit(step, &mean, covariance.as_slice());
                }
            }
        }
    }

    pub fn visit(
        &self,
        model: &Model,
        track: &Track,
        steps: Range<usize>,
        mut visit: impl FnMut(usize, &StepEstimate),
    ) {
        let mut estimate = StepEstimate::new(model);
        self.visit_in_plane(track, steps, |step, mean, covariance| {
            estimate.mean.copy_from_slice(mean);
            match covariance {
                [] => estimate.covariance.fill(0.0),
                _ => estimate.covariance.copy_from_slice(covariance),
            }
            estimate.finish(&model.motion, self.projection.as_ref());
            if let Some(account) = &self.journey {
                for i in 0..2 {
                    estimate.covariance[(i, i)] = account.plane.whole_variance(step, estimate.covariance[(i, i)]);
                }
            }
            visit(step, &estimate);
        });
    }

    /// The readings that lie far from the track, with the fixes that a journey has rejected.
    pub fn outliers(&self) -> Vec<Misfit> {
        let rejected = self.journey.iter().flat_map(|account| account.rejections.iter().copied());
        self.solution.residuals().iter().filter(|own| is_outlier(own)).map(Misfit::from).chain(rejected).collect()
    }

    /// Appends the numbers that a step has about the regimes. Any standard deviation comes last.
    pub fn add_regimes(&self, model: &Model, step: usize, has_std: bool, numbers: &mut Vec<f64>) {
        if let Some(account) = &self.journey {
            numbers.push(account.is_at_rest[step].into());
            numbers.extend(
                account.marks[step].map_or([f64::NAN; 2], |own| [own.is_rejected, own.is_repeat].map(f64::from)),
            );
            if model.journey.as_ref().is_some_and(|journey| journey.height.is_some()) {
                let height = account.heights.as_ref().map_or([f64::NAN, f64::NAN, f64::INFINITY], |own| own.at(step));
                numbers.extend(&height[..2 + usize::from(has_std)]);
            }
        } else if let Some(regimes) = self.solution.regimes() {
            numbers.push(regimes[step].into());
            numbers.extend(self.solution.regime_probabilities(step).unwrap_or_default());
        }
    }

    /// Shows other `states` than the solution's, from the solver's step `first` on, at those of the track's steps that the
    /// solver has.
    pub fn visit_states(
        &self,
        model: &Model,
        track: &Track,
        (first, states): (usize, &Trajectory),
        mut visit: impl FnMut(usize, &StepEstimate),
    ) {
        let mut estimate = StepEstimate::new(model);
        for (&time, state) in self.solution.times()[first..].iter().zip(states.means()) {
            if let Some(step) = Some(track.step_near(time)).filter(|&step| track.times[step] == time) {
                estimate.mean.copy_from_slice(state);
                estimate.finish(&model.motion, self.projection.as_ref());
                visit(step, &estimate);
            }
        }
    }

    pub fn read_step(&self, model: &Model, track: &Track, step: usize, into: &mut StepEstimate) {
        self.visit(model, track, step..step + 1, |_, estimate| into.clone_from(estimate));
    }

    pub fn mean_in_plane(&self, track: &Track, step: usize) -> Vec<f64> {
        let mut found = Vec::new();
        self.visit_in_plane(track, step..step + 1, |_, mean, _| found.extend(mean));
        found
    }

    /// Measurements and results are corrected for the projection's scale, but the motion model is not.
    pub(super) fn distortion_warning(&self) -> Option<String> {
        const TOLERATED_SCALE: f64 = 1.03;
        let projection = self.projection.as_ref()?;
        let furthest = self.solution.trajectory().means().map(|mean| mean[0].hypot(mean[1])).fold(0.0, f64::max);
        let scale = projection.project(projection.locate(furthest, 0.0)).1.scale;
        (scale > TOLERATED_SCALE).then(|| {
            format!(
                "it reaches {:.0} km from its origin, where the map stretches the motion by {:.0}%; \
                 split the track, or give the sensor a `loss` if an outlier is the cause",
                furthest / 1e3,
                100.0 * (scale - 1.0)
            )
        })
    }
}
