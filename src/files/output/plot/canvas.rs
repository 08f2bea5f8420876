//! Axes and styles that the panels share.

use std::io;
use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::files::wording::printable;

/// Drawing units in a pixel. Plotters rounds to whole units, which would make curves jagged.
pub const ZOOM: u32 = 10;

pub const INK: RGBColor = RGBColor(0x33, 0x38, 0x40);
const GRID: RGBColor = RGBColor(0xe8, 0xea, 0xed);

/// Pixels around the plotting area.
const LEFT: u32 = 78;
const RIGHT: u32 = 24;
const TOP: u32 = 40;
const BOTTOM: u32 = 50;

pub type Point = (f64, f64);
pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
pub type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<io::Error>>;

pub fn units(pixels: f64) -> i32 {
    (pixels * f64::from(ZOOM)) as i32
}

pub fn stroke(colour: impl Color, pixels: f64) -> ShapeStyle {
    colour.stroke_width(units(pixels) as u32)
}

pub fn font(pixels: f64) -> TextStyle<'static> {
    ("sans-serif", units(pixels)).into_font().color(&INK)
}

/// The part of the plane that a panel shows.
#[derive(Clone)]
pub struct View {
    pub x: Range<f64>,
    pub y: Range<f64>,
}

impl View {
    /// Holds `points` with a margin.
    pub fn around(points: impl Iterator<Item = Point> + Clone) -> Self {
        Self { x: span(points.clone().map(|point| point.0)), y: span(points.map(|point| point.1)) }
    }

    /// Widens one side until a unit is equally long on both axes of `area`.
    pub fn with_equal_axes(self, area: &Area<'_>) -> Self {
        let (width, height) = area.dim_in_pixel();
        let (width, height) = (f64::from(width - (LEFT + RIGHT) * ZOOM), f64::from(height - (TOP + BOTTOM) * ZOOM));
        let per_unit = ((self.x.end - self.x.start) / width).max((self.y.end - self.y.start) / height);
        let widened = |side: Range<f64>, length: f64| {
            let middle = side.start.midpoint(side.end);
            middle - per_unit * length / 2.0..middle + per_unit * length / 2.0
        };
        Self { x: widened(self.x, width), y: widened(self.y, height) }
    }

    pub fn contains(&self, point: Point) -> bool {
        self.x.contains(&point.0) && self.y.contains(&point.1)
    }
}

/// Never so wide or so narrow that the search for tick marks would fail.
fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let values = values.filter(|value| value.abs() < 1e100);
    let bounds = values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let (low, high) = bounds.unwrap_or((0.0, 1.0));
    let size = low.abs().max(high.abs());
    let margin =
        if high - low > 1e-9 * size + 1e-12 { 0.05 * (high - low) } else { (1e-6 * size).max(0.01 * size.min(100.0)) };
    let margin = if margin > 1e-14 { margin } else { 1.0 };
    low - margin..high + margin
}

/// With as many digits as tell neighbouring ticks apart.
pub fn tick(value: f64, side: &Range<f64>) -> String {
    let resolution = ((side.end - side.start) / 100.0).log10().floor();
    let value = if value.abs() < 10_f64.powf(resolution) { 0.0 } else { value };
    let digits = (value.abs().log10().floor() - resolution).clamp(0.0, 15.0) as usize;
    let short: f64 = format!("{value:.digits$e}").parse().unwrap_or(value);
    if short == 0.0 || (1e-4..1e8).contains(&short.abs()) { format!("{short}") } else { format!("{short:e}") }
}

type TickFormat = Box<dyn Fn(f64, &Range<f64>) -> String>;

pub struct Axis {
    pub label: String,
    pub ticks: usize,
    pub format: TickFormat,
}

impl Axis {
    pub fn new(label: &str, ticks: usize) -> Self {
        Self { label: label.to_owned(), ticks, format: Box::new(tick) }
    }
}

pub fn chart<'a, 'b>(area: &'a Area<'b>, title: &str, view: &View, x: Axis, y: Axis) -> Drawn<Chart<'a, 'b>> {
    area.draw_text(&printable(title), &font(19.0), (units(LEFT.into()), units(15.0)))?;
    let mut chart = ChartBuilder::on(area)
        .margin_top(TOP * ZOOM)
        .margin_right(RIGHT * ZOOM)
        .margin_left(6 * ZOOM)
        .margin_bottom(8 * ZOOM)
        .x_label_area_size((BOTTOM - 8) * ZOOM)
        .y_label_area_size((LEFT - 6) * ZOOM)
        .build_cartesian_2d(view.x.clone(), view.y.clone())?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(stroke(GRID, 1.0))
        .axis_style(stroke(INK.mix(0.5), 1.0))
        .set_all_tick_mark_size(units(4.0))
        .label_style(font(14.0))
        .axis_desc_style(font(16.0))
        .x_labels(x.ticks)
        .y_labels(y.ticks)
        .x_label_formatter(&|&value| (x.format)(value, &view.x))
        .y_label_formatter(&|&value| (y.format)(value, &view.y))
        .x_desc(printable(&x.label))
        .y_desc(printable(&y.label))
        .draw()?;
    Ok(chart)
}
