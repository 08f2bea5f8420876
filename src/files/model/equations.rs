//! What a model file's formulas share: `[constants]`, `[tables]`, `[values]` and the log's columns.

use super::section::{Entry, Section};
use crate::Constant;
use crate::files::failure::{Failure, Result};
use crate::files::limits;
use crate::files::wording::quoted;
use crate::formula::{self, Formulas, Function, Logged, Table, Term};
use crate::model::Input;

/// The logged signal that is added to a step's time to give `t`. Column j is signal j + 1.
const CLOCK: usize = 0;

pub struct Equations {
    pub formulas: Formulas,
    /// Names that only a log can give a meaning.
    pub columns: Vec<ColumnName>,
    pub unknowns: Vec<Constant>,
    /// The names under `[constants]`.
    pub constants: Vec<String>,
}

pub struct ColumnName {
    pub name: String,
    /// The start of a message about the place where it is first used.
    place: String,
    pub is_declared: bool,
}

/// The formulas of one model.
#[derive(Clone, Default)]
pub struct Expressions {
    pub terms: Vec<Term>,
    pub angles: Vec<usize>,
    /// The columns that they read, and those columns' signals.
    pub columns: Vec<String>,
    signals: Vec<usize>,
}

fn placeholder(formulas: &mut Formulas) -> Term {
    formulas.input(Input::held([(0.0, 0.0)]))
}

impl Equations {
    /// Appends the names of the unknown constants to `states`.
    pub fn read(root: &Section<'_>, states: &mut Vec<String>) -> Result<Self> {
        let mut formulas = Formulas::default();
        let (since_first, clock) = (formulas.time(), placeholder(&mut formulas));
        let time = formulas.apply(Function::Add, &[since_first, clock]);
        formulas.define("t", time);
        let mut equations = Self { formulas, columns: Vec::new(), unknowns: Vec::new(), constants: Vec::new() };
        (0..states.len()).for_each(|component| equations.name_state(states, component));
        let entries = |key: &'static str| {
            Ok(root
                .optional(key, |entry| entry.section(format_args!("[{key}]")))?
                .map_or_else(Vec::new, |table| table.entries()))
        };
        for entry in entries("constants")? {
            equations.check_new(entry)?;
            equations.read_constant(entry, states)?;
            equations.constants.push(entry.key.to_owned());
        }
        for entry in entries("tables")? {
            equations.check_new(entry)?;
            equations.formulas.define_table(entry.key, read_table(entry)?);
        }
        for entry in entries("values")? {
            let term = equations.parse(entry)?;
            equations.check_new(entry)?;
            equations.formulas.define(entry.key, term);
        }
        Ok(equations)
    }

    fn name_state(&mut self, states: &[String], component: usize) {
        let term = self.formulas.state(component);
        self.formulas.define(&states[component], term);
    }

    fn check_new(&self, entry: Entry<'_>) -> Result<()> {
        if self.columns.iter().any(|column| column.name == entry.key) {
            Err(entry.failure("is used before it is defined; a value may use only those above it"))
        } else if entry.key != "pi" && self.formulas.known_names().any(|name| name == entry.key) {
            Err(entry.failure("has a meaning already; choose another name"))
        } else {
            Ok(())
        }
    }

    fn read_constant(&mut self, entry: Entry<'_>, states: &mut Vec<String>) -> Result<()> {
        if !entry.is_table() {
            let number = entry.number_that(f64::is_finite, "a number, or `{ guess = …, std = … }` if it is unknown")?;
            self.formulas.constant(entry.key, number);
            return Ok(());
        }
        let table = entry.section(format_args!("the constant {}", quoted(entry.key)))?;
        table.allow(&["guess", "std", "shared", "varying"])?;
        let guess = table.required("guess", "about what it is")?.number()?;
        let std =
            table.required("std", "how far off that may be")?.number_that(|std| std >= 0.0, "zero, positive or inf")?;
        if states.len() >= limits::COMPONENTS {
            return Err(
                entry.failure(format_args!("takes the state beyond the limit of {} components", limits::COMPONENTS))
            );
        }
        let constant = Constant::new(entry.key, guess, std);
        self.unknowns.push(match (table.flag("shared")?, table.flag("varying")?) {
            (true, true) => return Err(table.failure("is either `shared` or `varying`, and not both")),
            (_, true) if !std.is_normal() => {
                return Err(table.failure("is `varying`, so it needs a positive, finite `std`"));
            }
            (_, true) => constant.varying(),
            (true, _) => constant.shared(),
            _ => constant,
        });
        states.push(entry.key.to_owned());
        self.name_state(states, states.len() - 1);
        Ok(())
    }

    /// Reads a formula or a number. A name that has no meaning yet is taken to be a column.
    pub fn parse(&mut self, entry: Entry<'_>) -> Result<Term> {
        let (text, columns) = (entry.text_or_number()?, &mut self.columns);
        let place =
            |at: usize| entry.failure(format_args!("has a mistake at character {} of {}", at + 1, quoted(&text))).0;
        let parsed = self.formulas.parse_with(&text, &mut |formulas, name, at| {
            let term = (columns.len() < limits::COMPONENTS).then(|| placeholder(formulas))?;
            columns.push(ColumnName { name: name.to_owned(), place: place(at), is_declared: false });
            formulas.define(name, term);
            Some(term)
        });
        let term = parsed.map_err(|mistake| Failure(format!("{}: {}", place(mistake.place), mistake.message)))?;
        match self.formulas.value(term).is_some_and(|value| !value.is_finite()) {
            true => Err(entry.failure(format_args!("has {}, which is not a finite number", quoted(&text)))),
            false => Ok(term),
        }
    }

    /// Gathers a table's `terms`. Its `angles` are among `names`, and its `inputs` say which names are columns.
    pub fn expressions(&mut self, section: &Section<'_>, terms: Vec<Term>, names: &[String]) -> Result<Expressions> {
        let angle = |entry: Entry<'_>| {
            let name = entry.column()?;
            let absent = || {
                entry.failure(format_args!(
                    "has a mistake: {}",
                    formula::unknown("such name as", &name, names.iter().map(String::as_str))
                ))
            };
            names.iter().position(|own| *own == name).ok_or_else(absent)
        };
        let angles = section.optional("angles", |entry| entry.list(angle))?.unwrap_or_default();
        let mut declare = |entry: Entry<'_>| {
            let name = entry.text()?;
            let column = self.columns.iter_mut().find(|column| column.name == name);
            column.map(|column| column.is_declared = true).ok_or_else(|| entry.must_be("a column that a formula reads"))
        };
        section.optional("inputs", |entry| entry.list(&mut declare))?;
        let signals = Vec::from_iter(self.formulas.signals_read(&terms).into_iter().filter(|&signal| signal != CLOCK));
        let columns = signals.iter().map(|signal| self.columns[signal - 1].name.clone()).collect();
        Ok(Expressions { terms, angles, columns, signals })
    }

    pub fn refuse_interval(&mut self, entry: Entry<'_>, terms: &[Term]) -> Result<()> {
        let interval = self.formulas.interval();
        match self.formulas.reads(terms, interval) {
            true => {
                Err(entry
                    .failure("reads `dt`, which has a meaning only in the `next` and `covariance` of a discrete step"))
            }
            false => Ok(()),
        }
    }

    /// The formulas, in which the columns of `expressions` have the values that `logged` gives for their places.
    pub fn bound(&self, expressions: &Expressions, clock: f64, logged: impl Fn(usize) -> Logged) -> Formulas {
        let mut formulas = self.formulas.clone();
        formulas.set_signal(CLOCK, Logged::ByTime(Input::held([(0.0, clock)])));
        expressions.signals.iter().enumerate().for_each(|(at, &signal)| formulas.set_signal(signal, logged(at)));
        formulas
    }

    /// The names that have a meaning without a log.
    pub fn own_names(&self) -> impl Iterator<Item = &str> {
        self.formulas.known_names().filter(|name| self.columns.iter().all(|column| column.name != *name))
    }

    /// Says that `column` is none of `headings` either.
    pub fn misspelt<'a>(&'a self, column: &ColumnName, headings: impl Iterator<Item = &'a str>) -> Failure {
        Failure(format!(
            "{}: {}",
            column.place,
            formula::unknown("state, constant or column", &column.name, self.own_names().chain(headings))
        ))
    }
}

fn read_table(entry: Entry<'_>) -> Result<Table> {
    let table = entry.section(format_args!("[tables.{}]", entry.key))?;
    table.allow(&["x", "y", "values"])?;
    let (x, values) = (
        table.required("x", "a list of points that increase")?.list(Entry::number)?,
        table.required("values", "one for each point")?,
    );
    let made = match table.optional("y", |y| y.list(Entry::number))? {
        None => Table::curve(&x, values.list_of(x.len(), "`x`", Entry::number)?),
        Some(y) => Table::surface(
            &x,
            &y,
            values.list_of(x.len(), "`x`", |row| row.list_of(y.len(), "`y`", Entry::number))?.concat(),
        ),
    };
    made.map_err(|error| table.failure(format_args!("cannot be used: {error}")))
}
