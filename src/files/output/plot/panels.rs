//! Draws the panels.

use plotters::prelude::*;

use super::canvas::{Area, Axis, Drawn, INK, Point, View, chart, font, stroke, units};
use super::scene::{Panel, Scene};
use super::sketch::Figure;
use crate::files::projection::{LatLon, Projection};
use crate::files::wording::{printable, rounded};

/// Okabe and Ito's colours, which colour-blind readers can tell apart. Vermilion is kept for outliers, and yellow for rests.
const TRACK_COLOURS: [RGBColor; 5] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0x56, 0xb4, 0xe9),
];
const OUTLIER: RGBColor = RGBColor(0xd5, 0x5e, 0x00);
const REST: RGBColor = RGBColor(0xf0, 0xe4, 0x42);
const LONGEST_NAME: usize = 30;

fn coloured(panel: &Panel) -> impl Iterator<Item = (&Figure, RGBColor)> {
    panel.figures.iter().zip(TRACK_COLOURS.into_iter().cycle())
}

fn all<'a>(panel: &'a Panel, part: fn(&Figure) -> &Vec<Point>) -> impl Iterator<Item = Point> + Clone + 'a {
    panel.figures.iter().flat_map(part).copied()
}

/// The tracks decide the view. Other things widen it only if they are near, lest an outlier shrink a track to a dot.
fn main_view(area: &Area<'_>, scene: &Scene, panel: &Panel) -> View {
    let square = |view: View| if panel.state.is_none() { view.with_equal_axes(area) } else { view };
    let lines = all(panel, |figure| &figure.line);
    let regions = panel.figures.iter().flat_map(|figure| figure.regions.iter().flatten()).copied();
    let smallest_regions = panel.figures.iter().filter_map(|figure| {
        let width = |region: &&Vec<Point>| View::around(region.iter().copied()).x;
        figure.regions.iter().min_by(|a, b| (width(a).end - width(a).start).total_cmp(&(width(b).end - width(b).start)))
    });
    let core: Vec<Point> = lines.chain(smallest_regions.flatten().copied()).collect();
    let View { x, y } = square(View::around(core.iter().copied()));
    let tripled = |side: std::ops::Range<f64>| 2.0 * side.start - side.end..2.0 * side.end - side.start;
    let near = View { x: tripled(x), y: tripled(y) };
    let others = regions.chain(all(panel, |figure| &figure.measurements)).chain(scene.beacons.iter().copied());
    square(View::around(core.iter().copied().chain(others.filter(|&point| near.contains(point)))))
}

pub fn tracks(area: &Area<'_>, scene: &Scene, place: usize) -> Drawn {
    let panel = &scene.panels[place];
    let (view, ticks) = (main_view(area, scene, panel), if scene.panels.len() > 3 { 4 } else { 8 });
    let (x, y) = match (&panel.state, scene.map) {
        (Some((_, name)), _) => (scene.timeline.axis(&view.x, ticks), Axis::new(name, 5)),
        (None, Some(Projection { origin: LatLon { lat, lon }, .. })) => {
            (Axis::new(&format!("metres east of {lon:.5}°"), 8), Axis::new(&format!("metres north of {lat:.5}°"), 8))
        }
        (None, None) => (Axis::new("x", 8), Axis::new("y", 8)),
    };
    let title = match (panel.figures.len(), scene.tracks) {
        _ if place > 0 => String::new(),
        (0, _) => "No track could be solved".to_owned(),
        (1, 1) => "Smoothed track".to_owned(),
        (drawn, all) if drawn == all => format!("{all} smoothed tracks"),
        (drawn, all) => format!("{drawn} of {all} tracks"),
    };
    let mut chart = chart(area, &title, &view, x, y)?;
    let visible =
        |points: &mut dyn Iterator<Item = Point>| points.filter(|&point| view.contains(point)).collect::<Vec<_>>();
    let middle = |(x, y): (i32, i32)| (x + units(8.0), y);

    for (number, (figure, colour)) in coloured(panel).enumerate() {
        // Opaque, because many overlapping regions would add up to the track's own colour and hide it.
        let pale = |channel: u8| 255 - (255 - channel) / 6;
        let (fill, outlines) =
            (RGBColor(pale(colour.0), pale(colour.1), pale(colour.2)).filled(), figure.regions.iter().cloned());
        let series = chart.draw_series(outlines.clone().map(|outline| Polygon::new(outline, fill)))?;
        if number == 0 {
            let patch = move |(x, y)| Rectangle::new([(x, y - units(5.0)), (x + units(16.0), y + units(5.0))], fill);
            series.label("95% region").legend(patch);
        }
        chart.draw_series(outlines.map(|outline| PathElement::new(outline, stroke(colour.mix(0.35), 0.6))))?;
        let arcs = figure
            .wide_regions
            .iter()
            .flat_map(|outline| outline.chunk_by(|&a, &b| view.contains(a) && view.contains(b)));
        chart.draw_series(
            arcs.filter(|arc| arc.len() > 1).map(|arc| PathElement::new(arc, stroke(colour.mix(0.35), 0.6))),
        )?;
    }
    let measurements = visible(&mut all(panel, |figure| &figure.measurements));
    if !measurements.is_empty() {
        let (radius, style) = (units(1.8), INK.mix(0.45).filled());
        let series = chart.draw_series(measurements.into_iter().map(|point| Circle::new(point, radius, style)))?;
        series.label("measurements").legend(move |at| Circle::new(middle(at), radius, style));
    }
    for (figure, colour) in coloured(panel) {
        let style = stroke(colour, if panel.figures.len() > TRACK_COLOURS.len() { 1.2 } else { 2.0 });
        chart.draw_series(figure.line.first().map(|&first| Circle::new(first, units(3.0), colour.filled())))?;
        let series = chart.draw_series([PathElement::new(figure.line.clone(), style)])?;
        if panel.figures.len() <= TRACK_COLOURS.len() {
            let name: String =
                figure.name.as_deref().unwrap_or("track, from the dot").chars().take(LONGEST_NAME).collect();
            series
                .label(printable(&name))
                .legend(move |(x, y)| PathElement::new([(x, y), (x + units(16.0), y)], style));
        }
    }
    let rests = visible(&mut all(panel, |figure| &figure.rests));
    if !rests.is_empty() {
        let mark = |radius: f64, style: ShapeStyle| Circle::new((0, 0), units(radius), style);
        let series = chart.draw_series(
            rests.into_iter().map(|at| EmptyElement::at(at) + mark(5.0, INK.filled()) + mark(3.8, REST.filled())),
        )?;
        series
            .label("at rest")
            .legend(move |at| EmptyElement::at(middle(at)) + mark(5.0, INK.filled()) + mark(3.8, REST.filled()));
    }
    let outliers = visible(&mut all(panel, |figure| &figure.outliers));
    let hidden = all(panel, |figure| &figure.outliers).count() - outliers.len();
    if hidden + outliers.len() > 0 {
        let (size, style) = (units(3.0), stroke(OUTLIER, 1.3));
        let label = if hidden == 0 { "outliers".to_owned() } else { format!("outliers ({hidden} out of view)") };
        let series = chart.draw_series(outliers.into_iter().map(|point| Cross::new(point, size, style)))?;
        series.label(label).legend(move |at| Cross::new(middle(at), size, style));
    }
    let beacons = visible(&mut scene.beacons.iter().copied());
    if !beacons.is_empty() {
        let (size, style) = (units(6.0), INK.filled());
        let series = chart.draw_series(beacons.into_iter().map(|point| TriangleMarker::new(point, size, style)))?;
        series.label("station or beacon").legend(move |at| TriangleMarker::new(middle(at), size, style));
    }
    if panel.figures.is_empty() || place > 0 {
        return Ok(());
    }
    chart
        .configure_series_labels()
        .position(emptiest_corner(scene, panel, &view))
        .margin(units(8.0))
        .legend_area_size(units(24.0))
        .label_font(font(15.0))
        .background_style(WHITE.mix(0.85))
        .draw()
}

fn emptiest_corner(scene: &Scene, panel: &Panel, view: &View) -> SeriesLabelPosition {
    let corners = [
        (SeriesLabelPosition::UpperLeft, 0.0, 1.0),
        (SeriesLabelPosition::UpperRight, 1.0, 1.0),
        (SeriesLabelPosition::LowerRight, 1.0, 0.0),
        (SeriesLabelPosition::LowerLeft, 0.0, 0.0),
    ];
    let part = |value: f64, side: &std::ops::Range<f64>| (value - side.start) / (side.end - side.start);
    let crowd = |&(_, right, up): &(_, f64, f64)| {
        let points = all(panel, |figure| &figure.line).chain(scene.beacons.iter().copied());
        points.filter(|&(x, y)| (part(x, &view.x) - right).abs() < 0.3 && (part(y, &view.y) - up).abs() < 0.25).count()
    };
    corners.into_iter().min_by_key(crowd).map_or(SeriesLabelPosition::UpperLeft, |(corner, ..)| corner)
}

pub fn uncertainty(area: &Area<'_>, scene: &Scene) -> Drawn {
    let panel = &scene.panels[0];
    let mut view = View::around(all(panel, |figure| &figure.stds).flat_map(|point| [point, (point.0, 0.0)]));
    view.y.start = 0.0;
    let label = match (&panel.state, scene.map) {
        (Some((_, name)), _) => format!("std of {name}"),
        (None, map) => format!("position std{}", if map.is_some() { " (m)" } else { "" }),
    };
    let mut chart = chart(area, "Uncertainty", &view, scene.timeline.axis(&view.x, 4), Axis::new(&label, 6))?;
    if let [figure] = &panel.figures[..] {
        let band =
            |&[from, to]: &[f64; 2]| Rectangle::new([(from, view.y.start), (to, view.y.end)], REST.mix(0.35).filled());
        chart.draw_series(figure.rest_times.iter().map(band))?;
    }
    for (figure, colour) in coloured(panel) {
        let alone = figure.stds.first().filter(|_| figure.stds.len() == 1);
        chart.draw_series(alone.map(|&point| Circle::new(point, units(2.6), colour.filled())))?;
        chart.draw_series([PathElement::new(figure.stds.clone(), stroke(colour, 1.5))])?;
    }
    Ok(())
}

/// The scale is linear up to `KNEE`, and beyond it each tenfold takes the room of one unit.
pub fn residuals(area: &Area<'_>, scene: &Scene) -> Drawn {
    const KNEE: f64 = 5.0;
    let squeezed = |&(time, size): &Point| (time, if size > KNEE { KNEE + (size / KNEE).log10() } else { size });
    let panel = &scene.panels[0];
    let points = panel.figures.iter().flat_map(|figure| figure.residuals.iter().flatten()).map(squeezed);
    let times = all(panel, |figure| &figure.stds).flat_map(|(time, _)| [(time, 0.0), (time, 3.0)]);
    let mut view = View::around(points.chain(times));
    view.y.start = 0.0;
    let format =
        Box::new(|value: f64, _: &_| rounded(if value > KNEE { KNEE * 10_f64.powf(value - KNEE) } else { value }));
    let y = Axis { format, ..Axis::new("distance from the track (std)", 6) };
    let mut chart = chart(area, "Residuals", &view, scene.timeline.axis(&view.x, 4), y)?;
    for (Figure { residuals: [good, wild], .. }, colour) in coloured(panel) {
        chart
            .draw_series(good.iter().map(|point| Circle::new(squeezed(point), units(1.5), colour.mix(0.5).filled())))?;
        chart.draw_series(wild.iter().map(|point| Cross::new(squeezed(point), units(3.0), stroke(OUTLIER, 1.3))))?;
    }
    Ok(())
}
