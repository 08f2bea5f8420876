//! The paper's figures, as SVG.

use std::error::Error;
use std::path::Path;

use plotters::coord::CoordTranslate;
use plotters::prelude::*;
use retrodict::{Method, Trajectory};

use crate::setups::STATIONS;

type Drawn = Result<(), Box<dyn Error>>;
/// A mean and its standard error at each iteration.
type Curve = Vec<(f64, f64)>;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(230, 159, 0),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
];
const FONT: &str = "sans-serif";

fn swatch(colour: RGBColor) -> impl Fn((i32, i32)) -> PathElement<(i32, i32)> {
    move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2))
}

fn legend<'a, C: CoordTranslate>(
    chart: &mut ChartContext<'a, SVGBackend<'a>, C>,
    position: SeriesLabelPosition,
) -> Drawn {
    let mut labels = chart.configure_series_labels();
    Ok(labels.position(position).label_font((FONT, 16)).background_style(WHITE.mix(0.85)).draw()?)
}

/// One trial: the truth, the stations and each method's track, on equal axes.
pub fn realisation(path: &Path, name: &str, truth: &Trajectory, tracks: &[(Method, Trajectory)]) -> Drawn {
    let points = |track: &Trajectory| -> Vec<(f64, f64)> {
        track.means().step_by(2).map(|state| (state[0], state[1])).collect()
    };
    let framed = || truth.means().chain(STATIONS.iter().map(|station| &station[..]));
    let [(left, right), (bottom, top)] = [0, 1]
        .map(|i| framed().fold((f64::MAX, f64::MIN), |(low, high), point| (low.min(point[i]), high.max(point[i]))));
    let (half, x, y) = (0.65 * (right - left).max(top - bottom), 0.5 * (left + right), 0.5 * (bottom + top));

    let root = SVGBackend::new(path, (620, 650)).into_drawing_area();
    root.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&root)
        .caption(format!("One trial with {name} sensors"), (FONT, 22))
        .margin(12)
        .x_label_area_size(45)
        .y_label_area_size(45)
        .build_cartesian_2d(x - half..x + half, y - half..y + half)?;
    chart.configure_mesh().max_light_lines(0).x_desc("x").y_desc("y").label_style((FONT, 15)).draw()?;
    for ((method, track), colour) in tracks.iter().zip(COLOURS) {
        // A diverged track leaves the frame, where its points would be drawn along the edge.
        let points = points(track);
        let inside =
            points.split(|point| (point.0 - x).abs().max((point.1 - y).abs()) > half).filter(|run| run.len() > 1);
        chart
            .draw_series(inside.map(|run| PathElement::new(run, colour.stroke_width(2))))?
            .label(method.name().to_uppercase())
            .legend(swatch(colour));
    }
    chart.draw_series(LineSeries::new(points(truth), BLACK.stroke_width(3)))?.label("truth").legend(swatch(BLACK));
    chart.draw_series(STATIONS.map(|[x, y]| TriangleMarker::new((x, y), 8, BLACK.filled())))?;
    legend(&mut chart, SeriesLabelPosition::LowerLeft)?;
    Ok(root.present()?)
}

/// Round values for a logarithmic axis.
fn ticks(low: f64, high: f64) -> Vec<f64> {
    let multiples: &[f64] = if high > 1e3 * low { &[1.0] } else { &[1.0, 2.0, 3.0, 5.0] };
    (-3..30)
        .flat_map(|power| multiples.iter().map(move |multiple| multiple * 10_f64.powi(power)))
        .filter(|tick| (low..high).contains(tick))
        .collect()
}

/// RMSE and NEES by iteration, with standard errors.
pub fn metrics(path: &Path, name: &str, curves: &[(Method, [Curve; 2])]) -> Drawn {
    let root = SVGBackend::new(path, (1000, 440)).into_drawing_area();
    root.fill(&WHITE)?;
    for (metric, (area, title)) in root.split_evenly((1, 2)).iter().zip(["RMSE", "NEES"]).enumerate() {
        let means = curves.iter().flat_map(|(_, curves)| &curves[metric]).map(|point| point.0);
        let (low, high) =
            means.fold((f64::MAX, f64::MIN), |(low, high), mean| (low.min(0.7 * mean), high.max(2.2 * mean)));
        let mut chart = ChartBuilder::on(area)
            .caption(format!("Mean {title}, {name} sensors"), (FONT, 22))
            .margin(12)
            .x_label_area_size(45)
            .y_label_area_size(55)
            .build_cartesian_2d(0.5..13.5, (low..high).log_scale().with_key_points(ticks(low, high)))?;
        let iteration = |&x: &f64| if x <= 10.0 { format!("{x:.0}") } else { String::new() };
        let value = |&y: &f64| if y < 1e3 { format!("{}", y as f32) } else { format!("{y:.0e}") };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_desc("iteration")
            .x_label_formatter(&iteration)
            .y_label_formatter(&value)
            .label_style((FONT, 15))
            .draw()?;
        for (order, ((method, curves), colour)) in (0..).zip(curves.iter().zip(COLOURS)) {
            // Each method is nudged sideways, so that the error bars do not hide each other.
            let points = (1..)
                .zip(&curves[metric])
                .map(|(i, &(mean, error))| (f64::from(i) + 0.05 * (f64::from(order) - 2.5), mean, error));
            chart
                .draw_series(LineSeries::new(points.clone().map(|(x, mean, _)| (x, mean)), colour.stroke_width(2)))?
                .label(method.name().to_uppercase())
                .legend(swatch(colour));
            chart.draw_series(points.map(|(x, mean, error)| {
                ErrorBar::new_vertical(x, (mean - error).max(low), mean, mean + error, colour.filled(), 4)
            }))?;
        }
        legend(&mut chart, SeriesLabelPosition::UpperRight)?;
    }
    Ok(root.present()?)
}
