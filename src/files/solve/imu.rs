//! Turns a track's IMU rows into the library's inertial model.

use crate::models::Inertial;

use crate::files::model::Imu;
use crate::files::projection::median;
use crate::files::track::Track;

/// An instrument that is silent for more than this many of its usual intervals has dropped out.
const DROPOUT: f64 = 5.0;

/// The accelerometer and the gyroscope may have rows of their own. Each is then interpolated at the other's,
/// and a row that falls in a dropout of either is left out, so that the library sees the gap.
pub fn motion(imu: &Imu, track: &Track) -> Inertial {
    let mut samples = Vec::from_iter(track.imu.iter().map(|&(step, values)| (track.times[step as usize], values)));
    for (column, scale) in imu.scales().into_iter().enumerate() {
        if samples.iter().any(|(_, values)| values[column].is_nan()) {
            fill_column(&mut samples, column);
        }
        samples.iter_mut().for_each(|(_, values)| values[column] *= scale);
    }
    imu.build(samples.into_iter().filter(|(_, values)| values.iter().all(|value| !value.is_nan())))
}

fn fill_column(samples: &mut [(f64, [f64; 6])], column: usize) {
    let logged = Vec::from_iter(
        samples.iter().map(|(time, values)| (*time, values[column])).filter(|(_, value)| !value.is_nan()),
    );
    let usual =
        median(logged.windows(2).map(|pair| pair[1].0 - pair[0].0).filter(|&interval| interval > 0.0)).unwrap_or(0.0);
    for (time, values) in samples.iter_mut().filter(|(_, values)| values[column].is_nan()) {
        let after = logged.partition_point(|(logged, _)| logged < time);
        values[column] = match (after.checked_sub(1).map(|before| logged[before]), logged.get(after)) {
            (_, Some(&(late, value))) if late == *time => value,
            (Some((early, from)), Some(&(late, to))) if late - early <= DROPOUT * usual => {
                from + (to - from) * (*time - early) / (late - early)
            }
            _ => f64::NAN,
        };
    }
}
