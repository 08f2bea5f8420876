//! Turns a track's readings into the library's sensors.

use nalgebra::{Matrix2, Rotation2, Vector2};

use crate::Covariance;
use crate::files::model::{Circumstances, Model, Sensor, SensorKind};
use crate::files::projection::{Distortion, LatLon, Projection};
use crate::files::track::{Readings, Track};
use crate::model::Rotation;

/// No real track reaches this scale of the projection. Beyond it, a fix's noise would grow until
/// an outlier looked like a good fit.
pub const LARGEST_SCALE: f64 = 4.0;

/// The step and the place of each `lat-lon` measurement.
pub fn fixes<'a>(model: &'a Model, track: &'a Track) -> impl Iterator<Item = (u32, LatLon)> + 'a {
    let geographic = model.sensors.iter().zip(&track.readings).filter(|(s, _)| matches!(s.kind, SensorKind::LatLon));
    geographic.flat_map(|(_, readings)| {
        let fix =
            |index| (readings.steps[index], LatLon { lat: readings.values(index)[0], lon: readings.values(index)[1] });
        (0..readings.len()).map(fix).filter(|(_, place)| !place.lat.is_nan())
    })
}

pub fn sensor(model: &Model, track: &Track, number: usize, projection: Option<&Projection>) -> crate::Sensor {
    let (sensor, readings) = (&model.sensors[number], &track.readings[number]);
    let circumstances = Circumstances {
        beacons: &readings.beacons,
        inputs: &readings.inputs,
        steps: &readings.steps,
        times: &track.times,
        clock: track.clock(),
    };
    let mut built = sensor.unmeasured(model, circumstances);
    if let Some(bias) = sensor.build_bias(&readings.beacons, readings.len()) {
        built = built.bias(bias);
    }
    match sensor.kind {
        SensorKind::Velocity | SensorKind::SpeedCourse | SensorKind::Attitude => {
            add_directions(&mut built, (model, track), sensor, readings, projection);
        }
        _ => add_readings(&mut built, sensor, readings, &track.times, projection),
    }
    built
}

fn add_readings(
    built: &mut crate::Sensor,
    sensor: &Sensor,
    readings: &Readings,
    times: &[f64],
    projection: Option<&Projection>,
) {
    let present = |&value: &f64| (!value.is_nan()).then_some(value);
    let projection = projection.filter(|_| matches!(sensor.kind, SensorKind::LatLon));
    let shared = sensor.covariance(&[]);
    let mut noise = shared.as_matrix().clone();
    for (index, &step) in readings.steps.iter().enumerate() {
        let (time, values) = (times[step as usize], readings.values(index));
        let own = (!sensor.std_columns().is_empty()).then(|| sensor.covariance(readings.stds(index)));
        match (projection.filter(|_| !values[0].is_nan()), own) {
            (Some(projection), own) => {
                let (point, mut distortion) = projection.project(LatLon { lat: values[0], lon: values[1] });
                distortion.scale = distortion.scale.min(LARGEST_SCALE);
                noise.copy_from(own.as_ref().unwrap_or(&shared).as_matrix());
                // The columns are latitude and longitude, so north comes first.
                let (north, east) = (noise[(0, 0)], noise[(1, 1)]);
                let in_plane = if north == east {
                    Matrix2::identity() * north * distortion.scale.powi(2)
                } else {
                    let spread = distortion.to_plane() * Matrix2::new(east.sqrt(), 0.0, 0.0, north.sqrt());
                    spread * spread.transpose()
                };
                noise.fixed_view_mut::<2, 2>(0, 0).copy_from(&in_plane);
                built.push_with_noise(time, point.iter().chain(&values[2..]).map(present), &Covariance::matrix(&noise));
            }
            (None, Some(own)) => built.push_with_noise(time, values.iter().map(present), &own),
            (None, None) => built.push(time, values.iter().map(present)),
        }
    }
}

/// Turns the quaternion that `attitude` begins with about the vertical.
pub fn turn_attitude(attitude: &mut [f64], angle: f64) {
    let turned =
        Rotation::from_vector([0.0, 0.0, angle]) * Rotation::new([attitude[0], attitude[1], attitude[2], attitude[3]]);
    attitude[..4].copy_from_slice(&turned.to_quaternion());
}

/// Velocities and attitudes refer to true east and north, which the nearest fix relates to the map's axes.
fn add_directions(
    built: &mut crate::Sensor,
    (model, track): (&Model, &Track),
    sensor: &Sensor,
    readings: &Readings,
    projection: Option<&Projection>,
) {
    let mut fixes = Vec::from_iter(fixes(model, track));
    fixes.sort_by_key(|&(step, _)| step);
    for (index, &step) in readings.steps.iter().enumerate() {
        let near = fixes.get(fixes.partition_point(|&(other, _)| other < step)).or(fixes.last());
        let distortion = projection.zip(near).map(|(projection, &(_, place))| projection.project(place).1);
        let mut values = readings.values(index).to_vec();
        let mut noise = sensor.covariance(readings.stds(index));
        if let (SensorKind::SpeedCourse, &[speed, direction]) = (&sensor.kind, &values[..]) {
            let (velocity, covariance) = velocity(sensor, [speed, direction], &noise);
            let turn = distortion.map_or(Matrix2::identity(), Distortion::to_plane);
            let turned = turn * covariance * turn.transpose();
            (values, noise) =
                (velocity.as_slice().to_vec(), Covariance::matrix(&((turned + turned.transpose()) / 2.0)));
        }
        if let SensorKind::Attitude = sensor.kind {
            if let [roll, pitch, yaw] = values[..] {
                values = Rotation::from_roll_pitch_yaw([roll, pitch, yaw]).to_quaternion().into();
            }
            turn_attitude(&mut values, distortion.map_or(0.0, Distortion::rotation));
        } else if let Some(distortion) = distortion.filter(|_| !(values[0] + values[1]).is_nan()) {
            let turned = distortion.to_plane() * Vector2::new(values[0], values[1]);
            values[..2].copy_from_slice(turned.as_slice());
        }
        built.push_with_noise(
            track.times[step as usize],
            values.into_iter().map(|value| (!value.is_nan()).then_some(value)),
            &noise,
        );
    }
}

/// The velocity of a speed and a direction, and its noise. One standard deviation holds for the velocity as a whole.
fn velocity(sensor: &Sensor, [speed, direction]: [f64; 2], noise: &Covariance) -> (Vector2<f64>, Matrix2<f64>) {
    let ([along, angle], turn) = ([0, 1].map(|i| noise.as_matrix()[(i, i)]), Rotation2::new(direction).into_inner());
    // Near rest the course means nothing, so the error across tends to the speed's own.
    let across = if sensor.has_one_std() {
        along
    } else {
        (speed * speed * angle).max(along * (along / (along + speed * speed + f64::MIN_POSITIVE)))
    };
    let spread = turn * Matrix2::new(along.sqrt(), 0.0, 0.0, across.sqrt());
    (turn.column(0) * speed, spread * spread.transpose())
}
