//! Turns the record of a traced function into formulas.

use pyo3::prelude::*;
use retrodict::formula::{Formulas, Function, Table, Term};
use retrodict::model::Input;

use crate::arrays::{Numbers, refusal};

/// An operation's name, the earlier operations that it takes, a number, and any arrays.
type Operation = (String, Vec<usize>, f64, Vec<Numbers>);

/// The operations, and those that are the outputs.
#[derive(FromPyObject)]
pub struct Program(Vec<Operation>, Vec<usize>);

const MOST_TABLES: usize = 60_000;

impl Program {
    pub fn compile(self) -> PyResult<(Formulas, Vec<Term>)> {
        let (mut formulas, mut terms, mut tables) = (Formulas::default(), Vec::new(), 0);
        let pick = |terms: &[Term], places: &[usize]| {
            places
                .iter()
                .map(|&at| terms.get(at).copied())
                .collect::<Option<Vec<_>>>()
                .ok_or_else(|| refusal("the trace is damaged"))
        };
        for (name, places, number, arrays) in self.0 {
            let arguments = pick(&terms, &places)?;
            let samples = || arrays[0].values.iter().copied().zip(arrays[1].values.iter().copied());
            tables += usize::from(name == "table");
            terms.push(match (name.as_str(), &arrays[..], arguments.len()) {
                ("number", ..) => formulas.number(number),
                ("state", ..) => formulas.state(number as usize),
                ("time", ..) => formulas.time(),
                ("interval", ..) => formulas.interval(),
                ("held", [_, _], _) => formulas.input(Input::held(samples())),
                ("interpolated", [_, _], _) => formulas.input(Input::interpolated(samples())),
                ("indexed", [values], _) => formulas.indexed(&values.values),
                ("table", ..) if tables > MOST_TABLES => return Err(refusal("the function looks up too many tables")),
                ("table", [x, values], 1) => {
                    formulas.look_up(&Table::curve(&x.values, &values.values).map_err(refusal)?, &arguments)
                }
                ("table", [x, y, values], 2) => formulas
                    .look_up(&Table::surface(&x.values, &y.values, &values.values).map_err(refusal)?, &arguments),
                (name, _, count) => match Function::named(name).filter(|function| function.arity() == count) {
                    Some(function) => formulas.apply(function, &arguments),
                    None => return Err(refusal(format!("there is no function `{name}` of {count} arguments"))),
                },
            });
        }
        Ok((formulas, pick(&terms, &self.1)?))
    }
}
