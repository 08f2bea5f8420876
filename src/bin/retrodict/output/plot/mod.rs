//! The SVG picture: the tracks, their uncertainty over time, and the cost by iteration.

mod canvas;
mod panels;
mod scene;

use std::io::{self, Write};

use plotters::prelude::*;

use super::Results;
use canvas::{Drawn, ZOOM};
use scene::Scene;

const WIDTH: u32 = 1100;
const HEIGHT: u32 = 640;
const MAIN_WIDTH: u32 = 720;

pub fn write(out: &mut dyn Write, results: &Results<'_>) -> io::Result<()> {
    let mut svg = String::new();
    draw(&mut svg, &Scene::new(results)).map_err(io::Error::other)?;
    // The view box stays zoomed, so the picture shrinks to its size with curves finer than a pixel.
    let size = |zoom| format!("width=\"{}\" height=\"{}\"", WIDTH * zoom, HEIGHT * zoom);
    out.write_all(svg.replacen(&size(ZOOM), &size(1), 1).as_bytes())
}

fn draw(svg: &mut String, scene: &Scene) -> Drawn {
    let page = SVGBackend::with_string(svg, (WIDTH * ZOOM, HEIGHT * ZOOM)).into_drawing_area();
    page.fill(&WHITE)?;
    let (main, side) = page.split_horizontally(MAIN_WIDTH * ZOOM);
    let (upper, lower) = side.split_vertically(HEIGHT * ZOOM / 2);
    panels::tracks(&main, scene)?;
    panels::uncertainty(&upper, scene)?;
    panels::cost(&lower, scene)?;
    page.present()
}
