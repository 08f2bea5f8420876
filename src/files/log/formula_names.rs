//! Checks the names in a model's formulas against the logs' headings.

use crate::files::failure::Result;
use crate::files::input::table::Table;
use crate::files::model::Model;
use crate::files::notes::Notes;
use crate::files::wording::quoted;

pub fn check(model: &Model, tables: &[Table<'_>], notes: &Notes) -> Result<()> {
    let (equations, headings) = (&model.equations, tables.iter().flat_map(|table| &table.header).map(String::as_str));
    let used = model.data.time.iter().map(String::as_str).chain(model.measured_columns());
    for column in &equations.columns {
        let name = column.name.as_str();
        let is_absent = tables.iter().all(|table| matches!(table.column(name), Ok(None)));
        // Headings match in any letter case, which would turn a forgotten constant `T` into the time.
        let is_lookalike = !column.is_declared
            && !headings.clone().any(|heading| heading == name)
            && used.clone().chain(equations.own_names()).any(|own| own != name && own.eq_ignore_ascii_case(name));
        if is_absent || is_lookalike {
            return Err(equations.misspelt(column, headings));
        }
    }
    for constant in equations.constants.iter().filter(|&constant| used.clone().all(|own| own != constant)) {
        if let Some(table) = tables.iter().find(|table| table.header.contains(constant)) {
            let (file, name) = (table.name(), quoted(constant));
            notes.warn(format!("{file} has a column {name}, but formulas read the constant of that name"));
        }
    }
    Ok(())
}
