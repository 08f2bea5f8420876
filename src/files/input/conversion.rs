//! Builds the text of a table from another format.

use super::text::{Origin, Text};
use crate::files::rows::Rows;

/// A table being made from another format.
pub struct Conversion {
    pub rows: Rows,
    lines: Vec<u32>,
}

impl Conversion {
    pub fn new<'a>(header: impl IntoIterator<Item = &'a str>) -> Self {
        let mut rows = Rows::default();
        header.into_iter().for_each(|name| rows.verbatim(&on_one_line(name)));
        rows.end_row();
        Self { rows, lines: Vec::new() }
    }

    pub fn text(&mut self, cell: &str) {
        self.rows.verbatim(&on_one_line(cell));
    }

    pub fn end_row(&mut self, source_line: usize) {
        self.rows.end_row();
        self.lines.push(source_line as u32);
    }

    pub fn finish(self, name: &str, origin: Origin) -> Text {
        Text { origin, source_lines: self.lines, ..Text::new(name.to_owned(), self.rows.into_string()) }
    }
}

fn on_one_line(text: &str) -> String {
    text.replace(['\n', '\r'], " ")
}
