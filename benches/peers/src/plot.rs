//! The plot of time per step against track length.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

use crate::table::grouped;

/// From Okabe and Ito's palette, which survives colour blindness.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(60, 60, 60),
];
const FONT: &str = "sans-serif";

/// Draws a line for each name. Each row holds a track length, in rising order, and the nanoseconds
/// per step of every line there.
pub fn draw(path: &Path, cpu: &str, names: [&str; 5], rows: &[(usize, [f64; 5])]) -> Result<()> {
    let lengths: Vec<f64> = rows.iter().map(|row| row.0 as f64).collect();
    let times = || rows.iter().flat_map(|row| row.1);
    let (low, high) = (times().fold(f64::INFINITY, f64::min) / 1.5, times().fold(0.0, f64::max) * 1.5);
    let ticks = (0..7).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10_f64.powi(power)));
    let ticks: Vec<f64> = ticks.filter(|tick| (low..high).contains(tick)).collect();

    let root = SVGBackend::new(path, (860, 460)).into_drawing_area();
    root.fill(&WHITE)?;
    let root = root.titled(&format!("One iteration on the turn problem (one thread, {cpu})"), (FONT, 21))?;
    let (plot, legend) = root.split_horizontally(660);
    let x_axis = (lengths[0] / 1.5..lengths[lengths.len() - 1] * 1.5).log_scale().with_key_points(lengths);
    let mut chart = ChartBuilder::on(&plot)
        .margin(12)
        .x_label_area_size(50)
        .y_label_area_size(76)
        .build_cartesian_2d(x_axis, (low..high).log_scale().with_key_points(ticks))?;
    let label = |value: &f64| grouped(value.round() as usize);
    chart
        .configure_mesh()
        .x_desc("steps in the track, K")
        .y_desc("nanoseconds per step")
        .x_label_formatter(&label)
        .y_label_formatter(&label)
        .label_style((FONT, 17))
        .bold_line_style(RGBColor(225, 225, 225))
        .light_line_style(TRANSPARENT)
        .draw()?;

    // The legend lists the lines as they lie at the right edge, from the top down.
    let (last, mut order) = (rows[rows.len() - 1].1, [0, 1, 2, 3, 4]);
    order.sort_by(|&a, &b| last[b].total_cmp(&last[a]));
    for (place, line) in (0..).zip(order) {
        let (colour, y) = (COLOURS[line], 40 + 28 * place);
        let points = rows.iter().map(|(steps, times)| (*steps as f64, times[line]));
        chart.draw_series(LineSeries::new(points, colour.filled().stroke_width(2)).point_size(4))?;
        legend.draw(&PathElement::new([(0, y), (22, y)], colour.stroke_width(3)))?;
        legend.draw(&Text::new(names[line], (28, y - 6), (FONT, 17)))?;
    }
    Ok(root.present()?)
}
