//! A file of named points.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::Dialect;
use super::header::Wanted;
use super::number::Numbers;
use super::source::read_table;
use super::table::Table;
use crate::files::failure::{Result, fail};
use crate::files::notes::Notes;
use crate::files::wording::quoted;

pub struct BeaconFile {
    pub path: PathBuf,
    pub ids: Vec<String>,
    pub points: Vec<Vec<f64>>,
    /// Each one's z, where the file has a column of them that `points` has no room for.
    pub heights: Option<Vec<f64>>,
    index: HashMap<String, u32>,
}

impl BeaconFile {
    /// The ids are in the column called `id` or `id_column`, or else in the first that is no coordinate.
    pub fn read(path: &Path, id_column: &str, dimensions: usize, dialect: &Dialect, notes: &Notes) -> Result<Self> {
        let axes = &["x", "y", "z"][..dimensions];
        let text = read_table(path, dialect, notes)?;
        let table = Table::new(&text, &dialect.with_own_header(), Wanted::Names(axes), notes)?;
        let height = table.column("z")?.filter(|_| dimensions == 2);
        let remedy = format!("a file of beacons needs the header `id,{}`", axes.join(","));
        let coordinates = axes.iter().map(|axis| table.required_column(axis, &remedy)).collect::<Result<Vec<_>>>()?;
        let unused = (0..table.header.len()).find(|column| !coordinates.contains(column) && Some(*column) != height);
        let id = match table.column(id_column)?.or(table.column("id")?).or(unused) {
            Some(column) => column,
            None => table.required_column("id", &remedy)?,
        };

        let mut file =
            Self { path: path.to_owned(), ids: Vec::new(), points: Vec::new(), heights: None, index: HashMap::new() };
        let mut numbers = Numbers::new(&table, dialect.decimal);
        table.for_each_row(id == 0, |row| {
            let name = row.cell(id);
            if name.is_empty() || file.index.insert(key(name).to_owned(), file.ids.len() as u32).is_some() {
                return Err(
                    row.failure(id, format!("{} is empty or repeated; give each beacon its own id", quoted(name)))
                );
            }
            let coordinate = |&column: &usize| {
                numbers.read(&row, column)?.ok_or_else(|| row.failure(column, "the coordinate is missing; fill it in"))
            };
            file.points.push(coordinates.iter().map(coordinate).collect::<Result<_>>()?);
            if let Some(column) = height {
                file.heights
                    .get_or_insert_default()
                    .push(numbers.read(&row, column).ok().flatten().unwrap_or(f64::NAN));
            }
            file.ids.push(name.to_owned());
            Ok(())
        })?;
        numbers.finish(&table)?;
        if file.ids.is_empty() {
            fail!("{} has no rows below its header; list the beacons there", table.name());
        }
        Ok(file)
    }

    pub fn find(&self, id: &str) -> Option<u32> {
        self.index.get(key(id)).copied()
    }
}

/// Data frames write 3 as 3.0 in a column that has gaps or is stored with the coordinates.
fn key(id: &str) -> &str {
    let whole = id.strip_suffix(".0").or_else(|| id.strip_suffix(",0"));
    whole.filter(|whole| whole.parse::<i64>().is_ok()).unwrap_or(id)
}
