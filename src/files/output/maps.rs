//! The smoothed tracks as GPX and GeoJSON.

use std::io::{self, Write};

use jiff::Timestamp;
use quick_xml::escape::escape;
use serde_json::json;

use super::Found;
use crate::files::input::roles;
use crate::files::input::stamp::Nanoseconds;
use crate::files::model::Uncertainty;
use crate::files::projection::{LatLon, median};
use crate::files::wording::printable;

pub const GPX_FRAME: [&str; 2] = [
    "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<gpx version=\"1.1\" creator=\"retrodict\" xmlns=\"http://www.topografix.com/GPX/1/1\">\n",
    "</gpx>\n",
];
pub const GEOJSON_FRAME: [&str; 2] = ["{\"type\":\"FeatureCollection\",\"features\":[\n", "\n]}\n"];

struct Point {
    step: usize,
    place: LatLon,
    height: Option<f64>,
    std: f64,
    speed: Option<f64>,
}

/// Those whose place is determined. A motion in the plane that smooths no heights takes them from a column that is kept.
fn points(Found { model, track, estimate }: Found<'_>) -> Vec<Point> {
    let (kept, mut points) = (roles::find(&model.data.kept, roles::HEIGHT).first().copied(), Vec::new());
    estimate.visit(model, track, 0..track.steps(), |step, state| {
        let height = if model.motion.dimensions() == Some(3) {
            Some(state.mean[2])
        } else if let Some(heights) = estimate.journey.as_ref().and_then(|account| account.heights.as_ref()) {
            Some(heights.at(step)[0])
        } else {
            kept.map(|column| track.signal_at(column, step))
        };
        let speed = model.motion.vectors().nth(1).map(|vx| state.mean[vx].hypot(state.mean[vx + 1]));
        let (height, std) = (height.filter(|height| height.is_finite()), state.std(0).hypot(state.std(1)));
        points.extend(state.place.map(|place| Point { step, place, height, std, speed }));
    });
    points
}

/// A new segment begins after a gap, so that no map draws a line across it.
pub fn write_gpx(out: &mut dyn Write, found: Found<'_>) -> io::Result<()> {
    let (track, points) = (found.track, points(found));
    let gap = (20.0 * median(track.times.windows(2).map(|pair| pair[1] - pair[0])).unwrap_or(0.0)).max(60.0);
    writeln!(out, "<trk>")?;
    track.id.iter().try_for_each(|id| writeln!(out, "<name>{}</name>", escape(printable(id))))?;
    for segment in points.chunk_by(|a, b| track.times[b.step] - track.times[a.step] <= gap) {
        writeln!(out, "<trkseg>")?;
        for &Point { step, place: LatLon { lat, lon }, height, .. } in segment {
            write!(out, "<trkpt lat=\"{lat:.9}\" lon=\"{lon:.9}\">")?;
            height.iter().try_for_each(|height| write!(out, "<ele>{height:.3}</ele>"))?;
            let time =
                Timestamp::from_nanosecond(track.first_time + 1000 * (track.times[step] * 1e6).round() as Nanoseconds);
            time.iter().filter(|_| track.is_dated).try_for_each(|time| write!(out, "<time>{time}</time>"))?;
            writeln!(out, "</trkpt>")?;
        }
        writeln!(out, "</trkseg>")?;
    }
    writeln!(out, "</trk>")
}

/// One feature, whose properties have a list with an entry for each point.
pub fn write_geojson(out: &mut dyn Write, found: Found<'_>, uncertainty: Uncertainty) -> io::Result<()> {
    let points = points(found);
    let has_heights = points.iter().all(|point| point.height.is_some());
    let position = |point: &Point| {
        Vec::from_iter([point.place.lon, point.place.lat].into_iter().chain(point.height.filter(|_| has_heights)))
    };
    let geometry = match &points[..] {
        [] => json!(null),
        [point] => json!({ "type": "Point", "coordinates": position(point) }),
        _ => json!({ "type": "LineString", "coordinates": Vec::from_iter(points.iter().map(position)) }),
    };
    let mut properties = json!({
        "track": found.track.id,
        "times": Vec::from_iter(points.iter().map(|point| found.track.stamp(point.step))),
        "speeds": Vec::from_iter(points.iter().map(|point| point.speed)),
    });
    if uncertainty != Uncertainty::Omitted {
        properties["stds"] = points.iter().map(|point| point.std).collect();
    }
    write!(out, "{{\"type\":\"Feature\",\"properties\":{properties},\"geometry\":{geometry}}}")
}
