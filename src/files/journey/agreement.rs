//! Whether a logged speed and course agree with the fixes, and in which unit.

use nalgebra::Vector2;

use super::fixes::{Fix, Fixes};
use crate::files::log::Logs;
use crate::files::model::{Model, SPEED_UNITS};
use crate::files::projection::median;
use crate::files::solve::projection;

/// They are compared over so many intervals. Noise hides the motion over few, and bends between sparse fixes add up over many.
const SPANS: [usize; 3] = [1, 5, 25];
/// The median error that is tolerated, beside the way itself.
const TOLERANCE: f64 = 0.2;
const FEWEST: usize = 5;
/// So many rows of each track are looked at, in a few parts, and about so many tracks.
const PART: usize = 1000;
const PARTS: usize = 8;
const TRACKS: usize = 100;

/// The name and the size of the unit, if any makes them agree. `model` has read the speeds as m/s.
pub fn speed_unit(model: &Model, logs: &Logs) -> Option<(&'static str, f64)> {
    let (journey, mut parts) = (model.journey.as_ref()?, Vec::new());
    for rows in logs.tracks.iter().step_by(logs.tracks.len().div_ceil(TRACKS)).map(|head| head.rows.clone()) {
        for first in rows.clone().step_by(rows.len().div_ceil(PARTS).max(PART)) {
            let track = logs.part(model, first..rows.end.min(first + PART));
            parts.push(Fixes::in_plane(model, journey, &track, projection(model, &track).as_ref()).list);
        }
    }
    let mut best = None;
    for span in SPANS {
        let mut ways =
            Vec::from_iter(parts.iter().flat_map(|part| part.windows(span + 1).step_by(span)).filter_map(ways));
        // At rest anything agrees or nothing does.
        ways.sort_by(|a, b| b[1].norm().total_cmp(&a[1].norm()));
        let long = ways.get(FEWEST.max(ways.len() / 50) - 1).map_or(f64::INFINITY, |way| way[1].norm() / 3.0);
        for (name, unit) in SPEED_UNITS {
            let errors = ways
                .iter()
                .filter(|way| way[1].norm() > long)
                .map(|[seen, logged]| (seen - logged * unit).norm() / (logged.norm() * unit));
            let error = median(errors).unwrap_or(f64::INFINITY);
            if error < best.map_or(TOLERANCE, |(least, _)| least) {
                best = Some((error, (name, unit)));
            }
        }
    }
    best.map(|(_, unit)| unit)
}

/// The way from the first fix to the last, as they show it and as the logged velocities do.
fn ways(fixes: &[Fix]) -> Option<[Vector2<f64>; 2]> {
    let part = |[a, b]: &[Fix; 2]| Some((a.velocity?.1 + b.velocity?.1) * (0.5 * (b.time - a.time)));
    Some([fixes[fixes.len() - 1].point - fixes[0].point, fixes.array_windows().map(part).sum::<Option<_>>()?])
}
