//! Finds the parts of a time stamp that stand in columns of their own.

use super::date;
use super::roles::{self, Shape};
use super::stamp::{SECOND, Unit};
use super::table::Table;

/// The rows by which a column is taken for a part.
const SAMPLE: usize = 300;

/// `named` and every other part that changes within the table, in the order in which they are read.
pub fn completed(table: &Table<'_>, named: &[usize]) -> Vec<usize> {
    let (shapes, mut columns) = (table.shapes(), named.to_vec());
    let shape = |column: usize| shapes.get(column).copied().unwrap_or(Shape::Missing);
    let beside = |wanted: Shape| {
        let nearest = (0..shapes.len()).filter(|&at| shapes[at] == wanted).min_by_key(|at| at.abs_diff(named[0]));
        nearest.filter(|&at| roles::is_time(&table.header[at]) && changes(table, &[at], wanted))
    };
    match (named.len(), shape(named[0])) {
        (1, Shape::Clock) => {
            let calendar = roles::calendar(&table.header);
            let day = calendar.get(..3).filter(|day| changes(table, day, Shape::Number)).map(<[usize]>::to_vec);
            columns.splice(..0, beside(Shape::Date).map(|date| vec![date]).or(day).unwrap_or_default());
        }
        (1, Shape::Date) => columns.extend(beside(Shape::Clock)),
        _ => {}
    }
    let last = columns[columns.len() - 1];
    let others = || (0..shapes.len()).filter(|column| !named.contains(column));
    if matches!(shape(last), Shape::Clock | Shape::Instant) {
        let is_half_day = |cell: &str| cell.eq_ignore_ascii_case("am") || cell.eq_ignore_ascii_case("pm");
        columns.extend(others().find(|&at| shapes[at] == Shape::Text && all_cells(table, at, is_half_day)));
        let is_zone = |&at: &usize| {
            let is_read = |cell: &str| date::parse(&format!("2000-01-01 10:00 {cell}"), None, None).is_ok();
            roles::is_zone(&table.header[at]) && all_cells(table, at, is_read) && changes(table, &[at], shapes[at])
        };
        columns.extend(others().find(is_zone));
    }
    let is_whole = |cell: &str| roles::decimals(cell) == 0 || !cell.contains(':') && shape(last) != Shape::Number;
    let is_fraction = |&at: &usize| {
        fraction_unit(&table.header[at]).is_some_and(|unit| {
            all_cells(table, at, |cell| unit.read(cell).is_some_and(|(_, time)| (0..SECOND).contains(&time)))
                && changes(table, &[at], Shape::Number)
        })
    };
    columns.extend(others().find(is_fraction).filter(|_| all_cells(table, last, is_whole)));
    columns
}

/// For a heading that is nothing but a unit below the second.
pub fn fraction_unit(heading: &str) -> Option<Unit> {
    let unit = roles::time_unit(heading).filter(|unit| ["ms", "us", "ns"].contains(unit));
    Unit::named(unit.filter(|_| roles::words(heading).len() == 1)?)
}

fn all_cells(table: &Table<'_>, column: usize, is_fitting: impl Fn(&str) -> bool) -> bool {
    let (mut fitting, mut rows) = (0, 0);
    table.scan(SAMPLE, |row| (fitting, rows) = (fitting + usize::from(is_fitting(row.cell(column))), rows + 1));
    // A few bad rows do not change what a column is.
    10 * fitting > 9 * rows
}

fn changes(table: &Table<'_>, columns: &[usize], shape: Shape) -> bool {
    let (mut first, mut changes) = (None, false);
    _ = table.walk(true, |row| {
        let cells = || columns.iter().map(|&column| row.cell(column));
        if cells().all(|cell| Shape::of(cell) == shape) {
            changes = !first.get_or_insert_with(|| Vec::from_iter(cells().map(str::to_owned))).iter().eq(cells());
        }
        Ok(!changes)
    });
    changes
}
