//! A sensor's error that does not average out.

use std::collections::HashMap;

use crate::model::{Drift, MotionModel, SensorModel};

/// Each set of biases makes the state larger, and a solve slower by the cube of that.
const MOST_COMPONENTS: usize = 256;

/// An unknown error that is added to a [`Sensor`](crate::Sensor)'s values, and is constant or drifts.
///
/// There is one for each column, and for a ready-made sensor of several beacons, one for each column and beacon. They
/// become [components of the state](super::Problem::biases), which the models need not know of.
///
/// ```
/// use retrodict::prelude::*;
///
/// let mut gps = Sensor::new(Position::new(2), Covariance::std([0.5, 0.5])).bias(Bias::new([3.0]).time_constant(30.0));
/// (0..100).map(f64::from).for_each(|t| gps.push(t, [t, 0.0]));
/// let problem = Problem::builder(ConstantVelocity::new(2, 0.01)).sensor(gps).build()?;
/// assert_eq!(problem.biases(0), 4..6);
/// assert!(Smoother::new().smooth(&problem)?.std(50, 0).unwrap() > 2.0);
/// # Ok::<(), retrodict::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Bias {
    stds: Vec<f64>,
    time_constant: f64,
    groups: Option<Vec<usize>>,
    /// There are at least so many.
    sets: usize,
}

impl Bias {
    /// A constant bias about zero. `stds` has one standard deviation for all columns, or one for each.
    pub fn new(stds: impl AsRef<[f64]>) -> Self {
        Self { stds: stds.as_ref().to_vec(), time_constant: f64::INFINITY, groups: None, sets: 1 }
    }

    /// Makes it a [`Drift`](crate::models::Drift), whose correlation falls by a factor of e in this time.
    pub fn time_constant(self, time_constant: f64) -> Self {
        Self { time_constant, ..self }
    }

    /// Says for each measurement, in the order that they are added, which set of biases it has. They count from zero.
    pub fn by(self, groups: impl IntoIterator<Item = usize>) -> Self {
        Self { groups: Some(groups.into_iter().collect()), ..self }
    }

    /// Makes room for so many sets, whether or not a measurement has them.
    #[cfg(feature = "files")]
    pub(crate) fn with_sets(self, sets: usize) -> Self {
        Self { sets, ..self }
    }

    /// The motion of all the biases of a sensor with `count` measurements, and each measurement's set.
    pub(super) fn resolved(&self, model: &dyn SensorModel, count: usize) -> Result<(Drift, Vec<usize>), String> {
        let (size, mut beacons) = (model.size(), HashMap::new());
        let beacon = |index: usize| {
            let (key, next) =
                (Vec::from_iter(model.beacon(index).iter().map(|at| (at + 0.0).to_bits())), beacons.len());
            *beacons.entry(key).or_insert(next)
        };
        let groups = self.groups.clone().unwrap_or_else(|| (0..count).map(beacon).collect());
        let sets = groups.iter().max().map_or(0, |last| last.saturating_add(1)).max(self.sets);
        if !model.rotations().is_empty() {
            Err("a rotation cannot have a bias".to_owned())
        } else if ![1, size].contains(&self.stds.len()) {
            Err(format!(
                "its bias has {} standard deviations, but needs one, or one for each of {size} columns",
                self.stds.len()
            ))
        } else if groups.len() != count {
            Err(format!("its bias is `by` {} groups, but needs one for each of {count} measurements", groups.len()))
        } else if sets.saturating_mul(size) > MOST_COMPONENTS {
            Err(format!("it would have {sets} sets of biases; if its beacons move, say with `by` which is which"))
        } else {
            let drift =
                Drift::new(Vec::from_iter(self.stds.iter().copied().cycle().take(sets * size)), self.time_constant);
            drift.validate().map_err(|reason| format!("in its bias, {reason}")).map(|()| (drift, groups))
        }
    }
}
