//! Range and bearing between the tracked object and known points.

use super::arctangent::atan2;
use super::check_state_holds;
use crate::model::{MatrixMut, Reading, SensorModel, wrap_angle};

/// Known points: one for all of a sensor's measurements, or one for each.
///
/// An array such as `[x, y]` converts into a single one.
#[derive(Clone, Debug, PartialEq)]
pub struct Beacons {
    coordinates: Vec<f64>,
    dimensions: usize,
    per_reading: bool,
    ragged: bool,
}

impl Beacons {
    /// The same point for every measurement.
    pub fn fixed(point: impl AsRef<[f64]>) -> Self {
        Self { per_reading: false, ..Self::per_measurement([point]) }
    }

    /// One point for each measurement, in the order that those are added to the sensor: a moving
    /// station, or whichever of several beacons answered.
    pub fn per_measurement<P: AsRef<[f64]>>(points: impl IntoIterator<Item = P>) -> Self {
        let (mut coordinates, mut dimensions, mut ragged) = (Vec::new(), None, false);
        for point in points {
            ragged |= *dimensions.get_or_insert(point.as_ref().len()) != point.as_ref().len();
            coordinates.extend_from_slice(point.as_ref());
        }
        Self { coordinates, dimensions: dimensions.unwrap_or(2), per_reading: true, ragged }
    }

    #[inline(always)]
    fn at(&self, reading: Reading) -> &[f64] {
        &self.coordinates[if self.per_reading { reading.index * self.dimensions } else { 0 }..][..self.dimensions]
    }

    fn validate(&self, least_dimensions: usize, state_size: usize, readings: usize) -> Result<(), String> {
        if self.ragged || self.dimensions < least_dimensions {
            return Err(format!(
                "its beacons must all have the same number of coordinates, at least {least_dimensions}"
            ));
        }
        let count = self.coordinates.len() / self.dimensions;
        if self.per_reading && count != readings {
            return Err(format!("it has {count} beacons for {readings} measurements"));
        }
        if let Some(at) = self.coordinates.iter().position(|coordinate| !coordinate.is_finite()) {
            return Err(format!("beacon {} is not finite", at / self.dimensions));
        }
        check_state_holds(if count == 0 { 0 } else { self.dimensions }, state_size)
    }
}

impl<const D: usize> From<[f64; D]> for Beacons {
    fn from(point: [f64; D]) -> Self {
        Self::fixed(point)
    }
}

/// The distance to a beacon, in as many dimensions as the beacon has. The state must begin with
/// that many coordinates.
#[derive(Clone, Debug, PartialEq)]
pub struct Range(Beacons);

impl Range {
    /// Ranges to `beacons`.
    pub fn new(beacons: impl Into<Beacons>) -> Self {
        Self(beacons.into())
    }
}

#[inline(always)]
fn distance(beacon: &[f64], state: &[f64]) -> f64 {
    beacon.iter().zip(state).map(|(beacon, x)| (x - beacon).powi(2)).sum::<f64>().sqrt()
}

#[inline(always)]
fn linearize_distance(beacon: &[f64], state: &[f64], gradient: &mut [f64]) -> f64 {
    let distance = distance(beacon, state);
    if distance == 0.0 {
        // On the beacon any unit vector is a slope, and unlike zero it leads away.
        gradient[..beacon.len()].fill((beacon.len() as f64).sqrt().recip());
    } else {
        let inverse = distance.recip();
        gradient
            .iter_mut()
            .zip(beacon.iter().zip(state))
            .for_each(|(slope, (beacon, x))| *slope = (x - beacon) * inverse);
    }
    distance
}

impl SensorModel for Range {
    fn size(&self) -> usize {
        1
    }

    #[inline(always)]
    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        value[0] = distance(self.0.at(reading), state);
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        value[0] = linearize_distance(self.0.at(reading), state, jacobian.row_mut(0));
    }

    fn leading_inputs(&self) -> Option<usize> {
        Some(self.0.dimensions)
    }

    fn validate(&self, state_size: usize, readings: usize) -> Result<(), String> {
        self.0.validate(1, state_size, readings)
    }
}

/// A direction in the x–y plane, in radians counter-clockwise.
#[derive(Clone, Debug, PartialEq)]
pub struct Bearing {
    beacons: Beacons,
    heading: Option<usize>,
}

impl Bearing {
    /// The direction from a station to the object, measured from the x axis.
    pub fn from_station(stations: impl Into<Beacons>) -> Self {
        Self { beacons: stations.into(), heading: None }
    }

    /// The direction from the object to a landmark, measured from the object's heading, which is
    /// component `heading` of the state.
    pub fn to_landmark(landmarks: impl Into<Beacons>, heading: usize) -> Self {
        Self { beacons: landmarks.into(), heading: Some(heading) }
    }

    /// The bearing, and the object's offset from the beacon.
    #[inline(always)]
    fn measure(&self, reading: Reading, state: &[f64]) -> (f64, f64, f64) {
        let beacon = self.beacons.at(reading);
        let (dx, dy) = (state[0] - beacon[0], state[1] - beacon[1]);
        let bearing = match self.heading {
            None => atan2(dy, dx),
            Some(heading) => wrap_angle(atan2(-dy, -dx) - state[heading]),
        };
        (bearing, dx, dy)
    }

    #[inline(always)]
    fn linearize_into(&self, reading: Reading, state: &[f64], gradient: &mut [f64]) -> f64 {
        let (bearing, dx, dy) = self.measure(reading, state);
        // On the beacon a bearing says nothing of the position.
        let inverse = Some((dx * dx + dy * dy).recip()).filter(|inverse| inverse.is_finite()).unwrap_or(0.0);
        (gradient[0], gradient[1]) = (-dy * inverse, dx * inverse);
        if let Some(heading) = self.heading {
            gradient[heading] -= 1.0;
        }
        bearing
    }

    fn inputs(&self) -> usize {
        self.heading.map_or(2, |heading| heading.saturating_add(1).max(2))
    }
}

impl SensorModel for Bearing {
    fn size(&self) -> usize {
        1
    }

    #[inline(always)]
    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        value[0] = self.measure(reading, state).0;
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        value[0] = self.linearize_into(reading, state, jacobian.row_mut(0));
    }

    fn angles(&self) -> &[usize] {
        &[0]
    }

    fn leading_inputs(&self) -> Option<usize> {
        Some(self.inputs())
    }

    fn validate(&self, state_size: usize, readings: usize) -> Result<(), String> {
        self.beacons.validate(2, state_size, readings).and(check_state_holds(self.inputs(), state_size))
    }
}

/// A [`Range`] and a [`Bearing`] to the same beacon, in that order.
#[derive(Clone, Debug, PartialEq)]
pub struct RangeBearing(Bearing);

impl RangeBearing {
    /// As [`Bearing::from_station`]: a radar, say.
    pub fn from_station(stations: impl Into<Beacons>) -> Self {
        Self(Bearing::from_station(stations))
    }

    /// As [`Bearing::to_landmark`]: a robot's laser scanner, say.
    pub fn to_landmark(landmarks: impl Into<Beacons>, heading: usize) -> Self {
        Self(Bearing::to_landmark(landmarks, heading))
    }
}

impl SensorModel for RangeBearing {
    fn size(&self) -> usize {
        2
    }

    #[inline(always)]
    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        value[0] = distance(self.0.beacons.at(reading), state);
        value[1] = self.0.measure(reading, state).0;
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        value[0] = linearize_distance(self.0.beacons.at(reading), state, jacobian.row_mut(0));
        value[1] = self.0.linearize_into(reading, state, jacobian.row_mut(1));
    }

    fn angles(&self) -> &[usize] {
        &[1]
    }

    fn leading_inputs(&self) -> Option<usize> {
        Some(self.0.inputs().max(self.0.beacons.dimensions))
    }

    fn validate(&self, state_size: usize, readings: usize) -> Result<(), String> {
        self.0.validate(state_size, readings)
    }
}
