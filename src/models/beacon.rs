//! Range and bearing between the tracked object and known points.

use super::check_state_holds;
use crate::kernel::lanes::Vector;
use crate::kernel::lanes::elementary::{atan2, wrap_angle};
use crate::model::{Equations, SensorModel, Site, sensor_from_equations};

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

    /// How far the object is from the beacon along `axis`.
    #[inline(always)]
    fn offset<V: Vector>(&self, site: &impl Site<V>, axis: usize) -> V {
        let [beacon] = match self.per_reading {
            true => site.look_up(|index, _| [self.coordinates[index * self.dimensions + axis]]),
            false => [site.number(self.coordinates[axis])],
        };
        site.state(axis) - beacon
    }

    /// Sets the distance as the first value.
    #[inline(always)]
    fn measure_distance<V: Vector>(&self, site: &mut impl Site<V>) {
        let (zero, mut square) = (site.number(0.0), site.number(0.0));
        for axis in 0..self.dimensions {
            let offset = self.offset(site, axis);
            square = square.plus_product(offset, offset);
        }
        let distance = square.sqrt();
        site.set_value(0, distance);
        if site.wants_slopes() {
            // On the beacon any unit vector is a slope, and unlike zero it leads away.
            let (is_on_beacon, inverse) = (distance.equals(zero), distance.recip());
            let away = site.number((self.dimensions as f64).sqrt().recip());
            for axis in 0..self.dimensions {
                site.set_slope(0, axis, away.where_or(is_on_beacon, self.offset(site, axis) * inverse));
            }
        }
    }

    /// That of one measurement. It is empty if all have the same.
    fn point(&self, index: usize) -> &[f64] {
        let own = self.coordinates.get(index * self.dimensions..(index + 1) * self.dimensions);
        own.filter(|_| self.per_reading).unwrap_or_default()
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

impl Equations for Range {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        self.0.measure_distance(site);
    }
}

impl SensorModel for Range {
    sensor_from_equations!();

    fn beacon(&self, index: usize) -> &[f64] {
        self.0.point(index)
    }

    fn size(&self) -> usize {
        1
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

    /// Sets the bearing as the value `row`.
    #[inline(always)]
    fn measure<V: Vector>(&self, site: &mut impl Site<V>, row: usize) {
        let (dx, dy) = (self.beacons.offset(site, 0), self.beacons.offset(site, 1));
        if site.wants_values() {
            let towards = if self.heading.is_some() { -1.0 } else { 1.0 };
            let mut bearing = atan2(dy * towards, dx * towards);
            if let Some(heading) = self.heading {
                bearing = wrap_angle(bearing - site.state(heading));
            }
            site.set_value(row, bearing);
        }
        if site.wants_slopes() {
            // On the beacon a bearing says nothing of the position.
            let (inverse, zero) = ((dx * dx).plus_product(dy, dy).recip(), site.number(0.0));
            let inverse = inverse.where_or(inverse.is_below(site.number(f64::INFINITY)), zero);
            let slopes = [-dy * inverse, dx * inverse];
            site.set_slope(row, 0, slopes[0]);
            site.set_slope(row, 1, slopes[1]);
            if let Some(heading) = self.heading {
                site.set_slope(row, heading, *slopes.get(heading).unwrap_or(&zero) - 1.0);
            }
        }
    }

    fn inputs(&self) -> usize {
        self.heading.map_or(2, |heading| heading.saturating_add(1).max(2))
    }
}

impl Equations for Bearing {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        self.measure(site, 0);
    }
}

impl SensorModel for Bearing {
    sensor_from_equations!();

    fn beacon(&self, index: usize) -> &[f64] {
        self.beacons.point(index)
    }

    fn size(&self) -> usize {
        1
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

impl Equations for RangeBearing {
    #[inline(always)]
    fn evaluate<V: Vector>(&self, site: &mut impl Site<V>) {
        self.0.beacons.measure_distance(site);
        self.0.measure(site, 1);
    }
}

impl SensorModel for RangeBearing {
    sensor_from_equations!();

    fn beacon(&self, index: usize) -> &[f64] {
        self.0.beacons.point(index)
    }

    fn size(&self) -> usize {
        2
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
