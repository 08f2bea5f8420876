//! "Lost in the Woods", from UTIAS, for T. Barfoot's course: a robot whose laser sights landmarks.

use std::path::Path;

use retrodict::prelude::*;

use super::{Fallible, read};

const PERIOD: f64 = 0.1;

/// Range and bearing to a landmark, from a laser mounted `offset` ahead of the robot's centre.
struct Laser {
    offset: f64,
    /// The landmark of each sighting.
    landmarks: Vec<[f64; 2]>,
}

impl DifferentiableSensor<3, 2> for Laser {
    const ANGLES: &[usize] = &[1];

    fn predict<T: Real>(&self, reading: Reading, [x, y, heading]: [T; 3]) -> [T; 2] {
        let ([mark_x, mark_y], (sin, cos)) = (self.landmarks[reading.index], heading.sin_cos());
        let (dx, dy) = (-x - cos * self.offset + mark_x, -y - sin * self.offset + mark_y);
        [(dx * dx + dy * dy).sqrt(), dy.atan2(dx) - heading]
    }
}

/// Where the odometry's noise acts.
#[derive(Clone, Copy)]
pub enum Noise {
    /// On both coordinates alike.
    Isotropic,
    /// On the speed and the turn rate only, so that Q has rank two and depends on the heading.
    Odometry,
}

pub struct Woods {
    pub problem: Problem,
    /// The steps at which the true position is known, with that position.
    truth: Vec<(usize, [f64; 2])>,
}

impl Woods {
    pub fn load(folder: &Path, noise: Noise) -> Fallible<Self> {
        let parameters = read(&folder.join("params.csv"), ["d", "r_var", "b_var", "v_var", "om_var"])?;
        let [offset, range_variance, bearing_variance, speed_variance, rate_variance] =
            *parameters.first().ok_or("no parameters")?;
        let steps = read(&folder.join("steps.csv"), ["t", "v", "om", "x_true", "y_true", "th_true", "true_valid"])?;
        let landmarks = read(&folder.join("landmarks.csv"), ["x", "y"])?;
        let sightings = read(&folder.join("observations.csv"), ["k", "landmark", "range", "bearing"])?;

        // A row's speed and turn rate are those of the move that ends there.
        let odometry = steps.windows(2).map(|pair| (pair[0][0], [pair[1][1], pair[1][2]]));
        let motion = match noise {
            Noise::Isotropic => Unicycle::new(odometry, PERIOD * speed_variance, PERIOD * rate_variance),
            Noise::Odometry => {
                Unicycle::new(odometry, 0.0, 0.0).with_odometry_noise(speed_variance.sqrt(), rate_variance.sqrt())
            }
        };
        let laser = Laser { offset, landmarks: sightings.iter().map(|row| landmarks[row[1] as usize]).collect() };
        let laser = Sensor::new(laser.autodiff(), Covariance::variances([range_variance, bearing_variance]))
            .measurements(sightings.iter().map(|&[k, _, range, bearing]| (steps[k as usize][0], [range, bearing])));
        let problem = Problem::builder(motion)
            .prior(&steps.first().ok_or("no steps")?[3..6], Covariance::std([0.1; 3]))
            .times(steps.iter().map(|row| row[0]))
            .sensor(laser)
            .build()?;
        let truth =
            steps.iter().enumerate().filter(|(_, row)| row[6] == 1.0).map(|(k, row)| (k, [row[3], row[4]])).collect();
        Ok(Self { problem, truth })
    }

    pub fn position_rmse(&self, solution: &Solution) -> Fallible<f64> {
        let estimate = Trajectory::new(self.truth.iter().map(|&(k, _)| solution.mean(k)))?;
        Ok(rmse(&estimate, &Trajectory::new(self.truth.iter().map(|(_, position)| position))?, &[0, 1])?)
    }
}
