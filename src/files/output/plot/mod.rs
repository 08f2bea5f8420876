//! The SVG picture: the tracks, and their uncertainty and residuals over time.

mod canvas;
mod panels;
mod scene;
mod sketch;
mod timeline;

use std::io::{self, Write};

use plotters::prelude::*;

use canvas::{Drawn, ZOOM};
pub use scene::Scene;

const WIDTH: u32 = 1100;
const MAIN_WIDTH: u32 = 720;
/// That of the page, unless it has many rows of panels, and that of such a row.
const HEIGHT: u32 = 640;
const ROW_HEIGHT: u32 = 210;

pub fn write(out: &mut dyn Write, scene: &Scene) -> io::Result<()> {
    let columns = if scene.panels.len() > 3 { 2 } else { 1 };
    let (mut svg, rows) = (String::new(), scene.panels.len().div_ceil(columns));
    let height = HEIGHT.max(ROW_HEIGHT * rows as u32);
    draw(&mut svg, scene, height, (rows, columns)).map_err(io::Error::other)?;
    // The view box stays zoomed, so the picture shrinks to its size with curves finer than a pixel.
    let size = |zoom| format!("width=\"{}\" height=\"{}\"", WIDTH * zoom, height * zoom);
    out.write_all(svg.replacen(&size(ZOOM), &size(1), 1).as_bytes())
}

fn draw(svg: &mut String, scene: &Scene, height: u32, grid: (usize, usize)) -> Drawn {
    let page = SVGBackend::with_string(svg, (WIDTH * ZOOM, height * ZOOM)).into_drawing_area();
    page.fill(&WHITE)?;
    let (main, side) = page.split_horizontally(MAIN_WIDTH * ZOOM);
    let (upper, lower) = side.split_vertically(height * ZOOM / 2);
    for (number, area) in main.split_evenly(grid).iter().enumerate().take(scene.panels.len()) {
        panels::tracks(area, scene, number)?;
    }
    panels::uncertainty(&upper, scene)?;
    panels::residuals(&lower, scene)?;
    page.present()
}
