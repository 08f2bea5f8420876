//! Maps WGS 84 onto a plane, by stereographic projection of the conformal sphere.
//!
//! The map is conformal, so near any point it only turns and scales. Undoing that, point by point,
//! gives true metres and true north while the smoothing problem stays linear. It has no seam at the
//! date line, and nothing special happens at the poles.

use nalgebra::{Matrix2, Vector2, Vector3};

const EQUATORIAL_RADIUS: f64 = 6_378_137.0;
const FLATTENING: f64 = 1.0 / 298.257_223_563;
const SQUARED_ECCENTRICITY: f64 = FLATTENING * (2.0 - FLATTENING);

/// In degrees.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize)]
pub struct LatLon {
    pub lat: f64,
    pub lon: f64,
}

/// A plane whose x and y are metres east and north at its origin.
#[derive(Clone, Copy)]
pub struct Projection {
    pub origin: LatLon,
    centre: SpherePoint,
    north: Vector3<f64>,
}

/// How the plane distorts the ground near one point.
#[derive(Clone, Copy)]
pub struct Distortion {
    /// Plane metres in a true metre.
    pub scale: f64,
    /// True east, as a unit vector in the plane.
    east: Vector2<f64>,
}

/// A place on the conformal sphere of radius one.
#[derive(Clone, Copy)]
struct SpherePoint {
    up: Vector3<f64>,
    east: Vector3<f64>,
    /// True metres in a radian there.
    radius: f64,
}

impl SpherePoint {
    fn new(place: LatLon) -> Self {
        let ((sin, cos), (sin_lon, cos_lon)) = (place.lat.to_radians().sin_cos(), place.lon.to_radians().sin_cos());
        let eccentricity = SQUARED_ECCENTRICITY.sqrt();
        let shift = (eccentricity * (eccentricity * sin).atanh()).sinh();
        // The conformal latitude's tangent is `rise / cos`, which is kept as a pair for the poles' sake.
        let rise = sin * (1.0 + shift * shift).sqrt() - shift;
        let length = (rise * rise + cos * cos).sqrt();
        Self {
            up: Vector3::new(cos * cos_lon, cos * sin_lon, rise) / length,
            east: Vector3::new(-sin_lon, cos_lon, 0.0),
            radius: EQUATORIAL_RADIUS * length / (1.0 - SQUARED_ECCENTRICITY * sin * sin).sqrt(),
        }
    }
}

/// The series in the third flattening, whose first omitted terms are a few nanometres.
fn geodetic_latitude(conformal: f64) -> f64 {
    const N: f64 = FLATTENING / (2.0 - FLATTENING);
    const TERMS: [f64; 5] = [
        N * (2.0 + N * (-2.0 / 3.0 + N * (-2.0 + N * (116.0 / 45.0 + N * 26.0 / 45.0)))),
        N * N * (7.0 / 3.0 + N * (-8.0 / 5.0 + N * (-227.0 / 45.0 + N * 2704.0 / 315.0))),
        N * N * N * (56.0 / 15.0 + N * (-136.0 / 35.0 - N * 1262.0 / 105.0)),
        N * N * N * N * (4279.0 / 630.0 - N * 332.0 / 35.0),
        N * N * N * N * N * 4174.0 / 315.0,
    ];
    let (sin, cos) = (2.0 * conformal).sin_cos();
    // Clenshaw's recurrence for the sum of TERMS[j] sin(2 (j + 1) conformal).
    let (sum, _) = TERMS.iter().rev().fold((0.0, 0.0), |(last, before), term| (term + 2.0 * cos * last - before, last));
    conformal + sum * sin
}

impl Projection {
    pub fn new(origin: LatLon) -> Self {
        let centre = SpherePoint::new(origin);
        Self { origin, centre, north: centre.up.cross(&centre.east) }
    }

    /// Centred on the place nearest to the median of `places`, which a minority of outliers cannot move far.
    pub fn centred_on(places: &[LatLon]) -> Option<Self> {
        const SAMPLE: usize = 1001;
        let sample = places.iter().step_by(places.len() / SAMPLE + 1);
        let sample: Vec<_> = sample.map(|&place| (place, SpherePoint::new(place).up)).collect();
        let median = Vector3::from_fn(|axis, _| median(sample.iter().map(|(_, up)| up[axis])).unwrap_or(0.0));
        let nearest = sample.iter().min_by(|a, b| (a.1 - median).norm().total_cmp(&(b.1 - median).norm()))?;
        Some(Self::new(nearest.0))
    }

    /// The place's x and y, and the distortion there.
    pub fn project(&self, place: LatLon) -> (Vector2<f64>, Distortion) {
        let point = SpherePoint::new(place);
        let across = |vector: Vector3<f64>| Vector2::new(vector.dot(&self.centre.east), vector.dot(&self.north));
        // The floor keeps an outlier at the antipode finite.
        let nearness = (1.0 + point.up.dot(&self.centre.up)).max(1e-12);
        let east = across(point.east) * nearness - across(point.up) * point.east.dot(&self.centre.up);
        let stretch = 2.0 * self.centre.radius / nearness;
        let east = east.try_normalize(0.0).unwrap_or(Vector2::x());
        // Measuring from the centre keeps the origin at exactly zero, unless that would lose the antipode.
        let offset = if nearness > 1e-12 { across(point.up - self.centre.up) } else { Vector2::new(1e-6, 0.0) };
        (offset * stretch, Distortion { scale: stretch / point.radius, east })
    }

    /// The place at `x` and `y`, with a longitude within ±180°.
    pub fn locate(&self, x: f64, y: f64) -> LatLon {
        let (x, y) = (x / (2.0 * self.centre.radius), y / (2.0 * self.centre.radius));
        let up = self.centre.up * (1.0 - x * x - y * y) + (self.centre.east * x + self.north * y) * 2.0;
        let lat = geodetic_latitude(up.z.atan2(up.x.hypot(up.y))).to_degrees().clamp(-90.0, 90.0);
        LatLon { lat, lon: up.y.atan2(up.x).to_degrees() }
    }
}

impl Distortion {
    /// Turns true metres east and north into the plane's x and y.
    pub fn to_plane(self) -> Matrix2<f64> {
        Matrix2::new(self.east.x, -self.east.y, self.east.y, self.east.x) * self.scale
    }

    /// The inverse of [`to_plane`](Self::to_plane).
    pub fn to_ground(self) -> Matrix2<f64> {
        Matrix2::new(self.east.x, self.east.y, -self.east.y, self.east.x) / self.scale
    }

    /// The angle from the x axis to true east.
    pub fn rotation(self) -> f64 {
        self.east.y.atan2(self.east.x)
    }
}

pub fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

#[cfg(test)]
mod tests {
    use geographiclib_rs::{DirectGeodesic, Geodesic, InverseGeodesic};

    use super::*;

    #[test]
    fn agrees_with_geodesics_everywhere() {
        let earth = Geodesic::wgs84();
        let walk = |from: LatLon, azimuth: f64, metres: f64| {
            let (lat, lon) = earth.direct(from.lat, from.lon, azimuth, metres);
            LatLon { lat, lon }
        };
        for (lat, lon) in [(0.0, 0.0), (50.8, -1.1), (-35.0, 179.9), (89.5, 40.0), (-90.0, 0.0)] {
            let projection = Projection::new(LatLon { lat, lon });
            for (azimuth, metres) in [(10.0, 1e3), (100.0, 4e5), (200.0, 9e5), (340.0, 4e6)] {
                let place = walk(projection.origin, azimuth, metres);
                let (point, distortion) = projection.project(place);
                let back = projection.locate(point.x, point.y);
                let error: f64 = earth.inverse(place.lat, place.lon, back.lat, back.lon);
                assert!(error < 1e-7, "{place:?} comes back {error} m away");
                for (azimuth, expected) in [(90.0, Vector2::x()), (0.0, Vector2::y())] {
                    let [ahead, behind] = [0.5, -0.5].map(|metres| projection.project(walk(place, azimuth, metres)).0);
                    assert!((distortion.to_ground() * (ahead - behind) - expected).norm() < 1e-7, "{place:?}");
                    assert!((distortion.to_plane() * expected - (ahead - behind)).norm() < 1e-7, "{place:?}");
                }
            }
        }
    }
}
