//! The arithmetic of states: adding a step, and taking a difference.
//!
//! Users *store* a rotation as a quaternion. Inside the solver it is a rotation vector, in a *chart* that
//! has one number for each degree of freedom. So states, steps and covariances all have one size there.

use super::rotation::{left_jacobian, transform_rows};
use super::{Rotation, wrap_angle};

/// What the components of a state or of a measurement are: plain numbers, angles, or parts of rotations.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Space {
    /// Like the indices, in the chart.
    size: usize,
    angles: Vec<usize>,
    /// Where each begins, in order.
    rotations: Vec<usize>,
}

impl Space {
    /// From a model's declarations, which count stored numbers.
    pub fn new(stored_size: usize, angles: &[usize], rotations: &[usize]) -> Result<Self, String> {
        let mut rotations = rotations.to_vec();
        rotations.sort_unstable();
        let is_within = |i: usize| rotations.iter().any(|&first| (first..first + 4).contains(&i));
        if stored_size == 0 {
            return Err("it has no components".to_owned());
        } else if let Some(angle) = angles.iter().find(|&&angle| angle >= stored_size) {
            return Err(format!("component {angle} is declared an angle, but there are only {stored_size} components"));
        } else if let Some(first) = rotations.iter().find(|first| first.saturating_add(4) > stored_size) {
            return Err(format!("a quaternion is declared at {first}, but there are only {stored_size} components"));
        } else if rotations.windows(2).any(|pair| pair[1] < pair[0] + 4) || angles.iter().any(|&angle| is_within(angle))
        {
            return Err("a quaternion overlaps another, or an angle".to_owned());
        }
        let charted = |&i: &usize| i - rotations.partition_point(|&first| first < i);
        let (angles, firsts) = (angles.iter().map(charted).collect(), rotations.iter().map(charted).collect());
        Ok(Self { size: stored_size - rotations.len(), angles, rotations: firsts })
    }

    /// Of plain numbers.
    pub fn flat(size: usize) -> Self {
        Self { size, angles: Vec::new(), rotations: Vec::new() }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn stored_size(&self) -> usize {
        self.size + self.rotations.len()
    }

    pub fn angles(&self) -> &[usize] {
        &self.angles
    }

    #[inline(always)]
    pub fn rotations(&self) -> &[usize] {
        &self.rotations
    }

    /// Where the rotation begins that `component` is a part of.
    pub fn rotation_of(&self, component: usize) -> Option<usize> {
        self.rotations.iter().copied().find(|&first| (first..first + 3).contains(&component))
    }

    /// Where `component` is stored. For the first of a rotation's three, that is the quaternion's first.
    pub fn stored_index(&self, component: usize) -> usize {
        component + self.rotations.partition_point(|&first| first < component)
    }

    /// Whether its arithmetic is that of plain vectors.
    #[inline(always)]
    pub fn is_flat(&self) -> bool {
        self.angles.is_empty() && self.rotations.is_empty()
    }

    /// Brings angles into [−π, π].
    #[inline(always)]
    pub fn normalize(&self, point: &mut [f64]) {
        for &i in &self.angles {
            point[i] = wrap_angle(point[i]);
        }
    }

    /// Moves each of `points`, which lie one after another, by `scale` times its step. A rotation's step
    /// comes after it, and so is about the world's axes.
    #[inline]
    pub fn add(&self, points: &mut [f64], scale: f64, steps: &[f64]) {
        if !self.rotations.is_empty() {
            return self.add_with_rotations(points, scale, steps);
        }
        points.iter_mut().zip(steps).for_each(|(entry, step)| *entry += scale * step);
        if !self.is_flat() {
            points.chunks_exact_mut(self.size).for_each(|point| self.normalize(point));
        }
    }

    #[inline(never)]
    fn add_with_rotations(&self, points: &mut [f64], scale: f64, steps: &[f64]) {
        for (point, step) in points.chunks_exact_mut(self.size).zip(steps.chunks_exact(self.size)) {
            self.combine(
                point,
                step,
                |entry, step| entry + scale * step,
                |own, step| Rotation::from_vector([0, 1, 2].map(|i| scale * step[i])) * Rotation::of_chart(own),
            );
        }
    }

    /// The same for a copy of `points`.
    pub fn moved(&self, points: &[f64], scale: f64, steps: &[f64]) -> Vec<f64> {
        let mut moved = points.to_vec();
        self.add(&mut moved, scale, steps);
        moved
    }

    /// Replaces `origin` with the step that leads from it to `target`.
    #[inline(always)]
    pub fn step_to(&self, origin: &mut [f64], target: &[f64]) {
        if !self.rotations.is_empty() {
            return self.step_with_rotations(origin, target);
        }
        origin.iter_mut().zip(target).for_each(|(origin, target)| *origin = target - *origin);
        self.normalize(origin);
    }

    #[inline(never)]
    fn step_with_rotations(&self, origin: &mut [f64], target: &[f64]) {
        let turn = |origin: &[f64], target: &[f64]| Rotation::of_chart(target) * Rotation::of_chart(origin).inverse();
        self.combine(origin, target, |origin, target| target - origin, turn);
    }

    fn combine(
        &self,
        own: &mut [f64],
        other: &[f64],
        plain: impl Fn(f64, f64) -> f64,
        turn: impl Fn(&[f64], &[f64]) -> Rotation,
    ) {
        let mut from = 0;
        for &first in self.rotations.iter().chain([&self.size]) {
            (from..first).for_each(|i| own[i] = plain(own[i], other[i]));
            if first < self.size {
                let turned = turn(&own[first..], &other[first..]).to_vector();
                own[first..first + 3].copy_from_slice(&turned);
            }
            from = first + 3;
        }
        self.normalize(own);
    }

    /// The step that leads from `origin` to `target`.
    pub fn difference(&self, target: &[f64], origin: &[f64]) -> Vec<f64> {
        let mut step = origin.to_vec();
        self.step_to(&mut step, target);
        step
    }

    /// Turns the slopes of a prediction, in rows `stride` apart, into minus those of its `residual`. For a
    /// rotation they differ, by more the larger the residual is.
    #[inline(never)]
    pub fn follow_residual(&self, slopes: &mut [f64], stride: usize, residual: &[f64]) {
        for &first in &self.rotations {
            if let Some(factor) = left_jacobian(&residual[first..]).transpose().try_inverse() {
                transform_rows(slopes, stride, first, &factor);
            }
        }
    }

    /// Writes the stored form of a point in the chart.
    pub fn store(&self, chart: &[f64], stored: &mut [f64]) {
        let mut from = 0;
        for (count, &first) in self.rotations.iter().enumerate() {
            stored[from + count..first + count].copy_from_slice(&chart[from..first]);
            stored[first + count..][..4].copy_from_slice(&Rotation::of_chart(&chart[first..]).to_quaternion());
            from = first + 3;
        }
        stored[from + self.rotations.len()..self.stored_size()].copy_from_slice(&chart[from..self.size]);
    }

    /// The reverse. A quaternion may have any length but zero.
    pub fn chart(&self, stored: &[f64], chart: &mut [f64]) {
        let mut from = 0;
        for (count, &first) in self.rotations.iter().enumerate() {
            chart[from..first].copy_from_slice(&stored[from + count..first + count]);
            chart[first..][..3].copy_from_slice(&Rotation::of_stored(&stored[first + count..]).to_vector());
            from = first + 3;
        }
        chart[from..self.size].copy_from_slice(&stored[from + self.rotations.len()..self.stored_size()]);
    }

    pub fn stored(&self, chart: &[f64]) -> Vec<f64> {
        let mut stored = vec![0.0; self.stored_size()];
        self.store(chart, &mut stored);
        stored
    }

    pub fn charted(&self, stored: &[f64]) -> Vec<f64> {
        let mut chart = vec![0.0; self.size];
        self.chart(stored, &mut chart);
        chart
    }

    /// Whether each quaternion in `stored` is near enough to unit length to be meant as one.
    pub fn has_unit_quaternions(&self, stored: &[f64]) -> bool {
        let square =
            |&first: &usize| stored[self.stored_index(first)..][..4].iter().map(|part| part * part).sum::<f64>();
        !self.rotations.iter().map(square).any(|square| (square - 1.0).abs() > 0.1)
    }
}
