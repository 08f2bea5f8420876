//! CSV in memory.

use super::wording::as_text;

/// Unlike a general writer, it also quotes what a spreadsheet with another separator would split.
#[derive(Default)]
pub struct Rows {
    content: String,
    is_within_row: bool,
}

impl Rows {
    fn begin_cell(&mut self) {
        if std::mem::replace(&mut self.is_within_row, true) {
            self.content.push(',');
        }
    }

    /// Text for people, which no spreadsheet will run.
    pub fn text(&mut self, cell: &str) {
        self.verbatim(&as_text(cell));
    }

    pub fn verbatim(&mut self, cell: &str) {
        self.begin_cell();
        if cell.contains([',', ';', '\t', '|', '"', '\n', '\r']) {
            self.content.extend(["\"", &cell.replace('"', "\"\""), "\""]);
        } else {
            self.content.push_str(cell);
        }
    }

    /// Each in the fewest digits that read back exactly. NaN is an empty cell.
    pub fn numbers(&mut self, numbers: impl IntoIterator<Item = f64>) {
        let mut digits = zmij::Buffer::new();
        for number in numbers {
            self.begin_cell();
            self.content.push_str(if number.is_nan() { "" } else { digits.format(number) });
        }
    }

    pub fn end_row(&mut self) {
        self.content.push('\n');
        self.is_within_row = false;
    }

    pub fn into_string(self) -> String {
        self.content
    }
}
