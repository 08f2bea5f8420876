//! The three panels.

use plotters::prelude::*;

use super::canvas::{Area, Axis, Chart, Drawn, INK, View, chart, font, stroke, tick, units};
use super::scene::{Figure, Point, Scene, TIME_LABEL};
use crate::console::printable;
use crate::output::rounded;

/// Okabe and Ito's colours, which colour-blind readers can tell apart. Vermilion is kept for outliers.
const TRACK_COLOURS: [RGBColor; 5] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0x56, 0xb4, 0xe9),
];
const OUTLIER: RGBColor = RGBColor(0xd5, 0x5e, 0x00);
const LONGEST_NAME: usize = 30;

fn coloured(scene: &Scene) -> impl Iterator<Item = (&Figure, RGBColor)> {
    scene.tracks.iter().zip(TRACK_COLOURS.into_iter().cycle())
}

fn all<'a>(scene: &'a Scene, part: fn(&Figure) -> &Vec<Point>) -> impl Iterator<Item = Point> + Clone + 'a {
    scene.tracks.iter().flat_map(part).copied()
}

/// The tracks decide the view. Other things widen it only if they are near, lest an outlier shrink a track to a dot.
fn main_view(area: &Area<'_>, scene: &Scene) -> View {
    let square = |view: View| if scene.is_map { view.with_equal_axes(area) } else { view };
    let lines = all(scene, |figure| &figure.line);
    let regions = scene.tracks.iter().flat_map(|figure| figure.regions.iter().flatten()).copied();
    let smallest_regions = scene.tracks.iter().filter_map(|figure| {
        let width = |region: &&Vec<Point>| View::around(region.iter().copied()).x;
        figure.regions.iter().min_by(|a, b| (width(a).end - width(a).start).total_cmp(&(width(b).end - width(b).start)))
    });
    let core: Vec<Point> = lines.chain(smallest_regions.flatten().copied()).collect();
    let View { x, y } = square(View::around(core.iter().copied()));
    let tripled = |side: std::ops::Range<f64>| 2.0 * side.start - side.end..2.0 * side.end - side.start;
    let near = View { x: tripled(x), y: tripled(y) };
    let others = regions.chain(all(scene, |figure| &figure.measurements)).chain(scene.beacons.iter().copied());
    square(View::around(core.iter().copied().chain(others.filter(|&point| near.contains(point)))))
}

pub fn tracks(area: &Area<'_>, scene: &Scene) -> Drawn {
    let view = main_view(area, scene);
    let mut chart = chart(area, &scene.title, &view, Axis::new(&scene.axes[0], 8), Axis::new(&scene.axes[1], 8))?;
    let visible =
        |points: &mut dyn Iterator<Item = Point>| points.filter(|&point| view.contains(point)).collect::<Vec<_>>();
    let middle = |(x, y): (i32, i32)| (x + units(8.0), y);

    for (number, (figure, colour)) in coloured(scene).enumerate() {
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
    }
    let measurements = visible(&mut all(scene, |figure| &figure.measurements));
    if !measurements.is_empty() {
        let (radius, style) = (units(1.8), INK.mix(0.45).filled());
        let series = chart.draw_series(measurements.into_iter().map(|point| Circle::new(point, radius, style)))?;
        series.label("measurements").legend(move |at| Circle::new(middle(at), radius, style));
    }
    for (figure, colour) in coloured(scene) {
        let style = stroke(colour, if scene.tracks.len() > TRACK_COLOURS.len() { 1.2 } else { 2.0 });
        chart.draw_series(figure.line.first().map(|&first| Circle::new(first, units(3.0), colour.filled())))?;
        let series = chart.draw_series([PathElement::new(figure.line.clone(), style)])?;
        if scene.tracks.len() <= TRACK_COLOURS.len() {
            let name: String =
                figure.name.as_deref().unwrap_or("track, from the dot").chars().take(LONGEST_NAME).collect();
            series
                .label(printable(&name))
                .legend(move |(x, y)| PathElement::new([(x, y), (x + units(16.0), y)], style));
        }
    }
    let outliers = visible(&mut all(scene, |figure| &figure.outliers));
    let hidden = all(scene, |figure| &figure.outliers).count() - outliers.len();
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
    if scene.tracks.is_empty() {
        return Ok(());
    }
    chart
        .configure_series_labels()
        .position(emptiest_corner(scene, &view))
        .margin(units(8.0))
        .legend_area_size(units(24.0))
        .label_font(font(15.0))
        .background_style(WHITE.mix(0.85))
        .draw()
}

fn emptiest_corner(scene: &Scene, view: &View) -> SeriesLabelPosition {
    let corners = [
        (SeriesLabelPosition::UpperLeft, 0.0, 1.0),
        (SeriesLabelPosition::UpperRight, 1.0, 1.0),
        (SeriesLabelPosition::LowerRight, 1.0, 0.0),
        (SeriesLabelPosition::LowerLeft, 0.0, 0.0),
    ];
    let part = |value: f64, side: &std::ops::Range<f64>| (value - side.start) / (side.end - side.start);
    let crowd = |&(_, right, up): &(_, f64, f64)| {
        let points = all(scene, |figure| &figure.line).chain(scene.beacons.iter().copied());
        points.filter(|&(x, y)| (part(x, &view.x) - right).abs() < 0.3 && (part(y, &view.y) - up).abs() < 0.25).count()
    };
    corners.into_iter().min_by_key(crowd).map_or(SeriesLabelPosition::UpperLeft, |(corner, ..)| corner)
}

pub fn uncertainty(area: &Area<'_>, scene: &Scene) -> Drawn {
    let mut view = View::around(all(scene, |figure| &figure.std_by_time).flat_map(|point| [point, (point.0, 0.0)]));
    view.y.start = 0.0;
    let mut chart = chart(area, "Uncertainty", &view, Axis::new(TIME_LABEL, 5), Axis::new(&scene.std_label, 6))?;
    coloured(scene).try_for_each(|(figure, colour)| curve(&mut chart, figure.std_by_time.clone(), colour, 1))
}

pub fn cost(area: &Area<'_>, scene: &Scene) -> Drawn {
    let costs = all(scene, |figure| &figure.cost_by_iteration);
    let (low, high) =
        costs.clone().fold((f64::INFINITY, 0.0_f64), |(low, high), (_, cost)| (low.min(cost), high.max(cost)));
    let is_logarithmic = high > 1000.0 * low.max(1e-2);
    let scaled = |(iteration, cost): Point| (iteration, if is_logarithmic { cost.max(1e-2).log10() } else { cost });
    // Without some room above the lowest cost, the ticks would spell out differences that do not matter.
    let room = costs.clone().map(|(iteration, _)| (iteration, 1.00002 * low + 0.001));
    let mut view = View::around(costs.chain(room).map(scaled));
    view.x = view.x.start - 0.4..view.x.end + 0.4;
    let (mut x, mut y) = (Axis::new("iteration", 6), Axis::new("cost", 6));
    x.format = |value, side| if (value - value.round()).abs() < 1e-6 { tick(value, side) } else { String::new() };
    if is_logarithmic {
        y.format = |value, _| rounded(10_f64.powf(value));
    }
    let mut chart = chart(area, "Cost by iteration", &view, x, y)?;
    let most_dots = if scene.tracks.len() > TRACK_COLOURS.len() { 1 } else { 40 };
    coloured(scene).try_for_each(|(figure, colour)| {
        curve(&mut chart, figure.cost_by_iteration.iter().copied().map(scaled).collect(), colour, most_dots)
    })
}

/// A line, with its points marked if there are at most `most_dots`.
fn curve(chart: &mut Chart<'_, '_>, points: Vec<Point>, colour: RGBColor, most_dots: usize) -> Drawn {
    if points.len() <= most_dots {
        chart.draw_series(points.iter().map(|&point| Circle::new(point, units(2.6), colour.filled())))?;
    }
    chart.draw_series([PathElement::new(points, stroke(colour, 1.5))]).map(drop)
}
