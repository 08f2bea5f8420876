//! Models written as formulas, with exact derivatives.
//!
//! Formulas are parsed from text or built from code, at run time. They can only compute. A model made of them knows by
//! itself whether it is affine, and which components it reads.
//!
//! ```
//! use retrodict::prelude::*;
//!
//! let mut formulas = Formulas::with_states(["angle", "rate"]);
//! formulas.constant("g", 9.81);
//! let rates = [formulas.parse("rate")?, formulas.parse("-g * sin(angle)")?];
//! let motion = formulas.continuous(&rates, Covariance::variances([0.0, 0.01])).with_angles([0]);
//! let offset = formulas.parse("sin(angle)")?;
//! let camera = Sensor::new(formulas.sensor(&[offset]), Covariance::std([0.02]));
//! # Ok::<(), retrodict::formula::Mistake>(())
//! ```
//!
//! Text has `+ - * / ^`, comparisons, `and`, `or`, `not`, and each [`Function`] by name. The names `t`, `dt` and `pi`
//! are known from the start, and any other spelling of a name goes between backticks. A formula may have 10,000
//! characters and be nested 100 deep, and all together may have 50,000 distinct terms.

mod derivative;
mod function;
mod graph;
mod lanes;
mod mistake;
mod models;
mod parse;
mod rewriting;
mod table;
mod tape;
mod token;

use std::collections::BTreeMap;

pub use function::Function;
pub(crate) use graph::Logged;
pub use graph::Term;
use graph::{Given, Graph, Node, ZERO};
pub use mistake::Mistake;
use models::Compiled;
pub use models::{FormulaMotion, FormulaSensor};
#[cfg(feature = "files")]
pub(crate) use parse::unknown;
pub use table::Table;

use crate::model::{Input, Integrated};
use crate::problem::Covariance;

/// A store of [terms](Term) and their names, from which models are made.
#[derive(Clone, Debug)]
pub struct Formulas {
    graph: Graph,
    names: BTreeMap<String, Term>,
    tables: BTreeMap<String, Table>,
}

impl Default for Formulas {
    fn default() -> Self {
        let mut formulas = Self { graph: Graph::new(), names: BTreeMap::new(), tables: BTreeMap::new() };
        for (name, term) in [("t", formulas.time()), ("dt", formulas.interval())] {
            formulas.define(name, term);
        }
        formulas.constant("pi", std::f64::consts::PI);
        formulas
    }
}

impl Formulas {
    /// A store in which the components of the state have these names.
    pub fn with_states<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> Self {
        let mut formulas = Self::default();
        for (component, name) in names.into_iter().enumerate() {
            let term = formulas.state(component);
            formulas.define(name.as_ref(), term);
        }
        formulas
    }

    /// A number.
    pub fn number(&mut self, number: f64) -> Term {
        self.graph.number(number)
    }

    /// A component of the state.
    pub fn state(&mut self, component: usize) -> Term {
        self.graph.insert(Node::State(component))
    }

    /// `t`: the time of a measurement or a rate, or at which a step begins.
    pub fn time(&mut self) -> Term {
        self.graph.insert(Node::Given(Given::Time))
    }

    /// `dt`: the length of a discrete step.
    pub fn interval(&mut self) -> Term {
        self.graph.insert(Node::Given(Given::Interval))
    }

    /// A logged signal at the time `t`.
    pub fn input(&mut self, input: Input) -> Term {
        self.logged(Logged::ByTime(input))
    }

    /// One of `values` for each measurement of a sensor, in the order added, or for each discrete step.
    pub fn indexed(&mut self, values: impl AsRef<[f64]>) -> Term {
        self.logged(Logged::ByIndex(values.as_ref().into()))
    }

    fn logged(&mut self, logged: Logged) -> Term {
        self.graph.logged.push(logged);
        self.graph.insert(Node::Given(Given::Logged(self.graph.logged.len() - 1)))
    }

    /// A function of other terms.
    ///
    /// # Panics
    /// If their number is not its [`arity`](Function::arity).
    pub fn apply(&mut self, function: Function, arguments: &[Term]) -> Term {
        assert_eq!(arguments.len(), function.arity(), "the number of arguments of `{}`", function.name());
        self.graph.apply::<3>(function, std::array::from_fn(|i| arguments.get(i).copied().unwrap_or(ZERO)))
    }

    /// A table's value at `point`.
    ///
    /// # Panics
    /// If that does not have the table's [`dimensions`](Table::dimensions), or there are over 65,536 tables.
    pub fn look_up(&mut self, table: &Table, point: &[Term]) -> Term {
        assert_eq!(point.len(), table.dimensions(), "the number of coordinates of a point in a table");
        let tables = &mut self.graph.tables;
        let at = tables.iter().position(|known| known.is(table)).unwrap_or_else(|| {
            tables.push(table.clone());
            tables.len() - 1
        });
        assert!(u16::try_from(at).is_ok(), "there are too many tables");
        self.graph.insert(Node::LookUp {
            table: at,
            slopes: [false; 2],
            point: [point[0], *point.get(1).unwrap_or(&ZERO)],
        })
    }

    /// Names a term, for any text that is parsed from now on.
    pub fn define(&mut self, name: &str, term: Term) {
        self.names.insert(name.to_owned(), term);
    }

    /// Names a number.
    pub fn constant(&mut self, name: &str, number: f64) {
        let term = self.number(number);
        self.define(name, term);
    }

    /// Names a table, which text can then call like a function.
    pub fn define_table(&mut self, name: &str, table: Table) {
        self.tables.insert(name.to_owned(), table);
    }

    /// Reads a formula.
    ///
    /// # Errors
    /// The first mistake in it, with its place.
    pub fn parse(&mut self, text: &str) -> Result<Term, Mistake> {
        parse::parse(self, text, &mut |_, _, _| None)
    }

    pub(crate) fn known_names(&self) -> impl Iterator<Item = &str> {
        self.names.keys().map(String::as_str)
    }

    /// The motion dx/dt = `rates` + white noise of the spectral `density`.
    pub fn continuous(&self, rates: &[Term], density: Covariance) -> Integrated {
        let flow = Compiled::new(&self.graph, rates);
        let form = flow.form();
        Integrated::new(flow, density.as_matrix().clone(), form)
    }

    /// The motion xₖ₊₁ = `next` + N(0, Q). `noise` is every entry of Q, row after row, and may depend on the state.
    pub fn discrete(&self, next: &[Term], noise: &[Term]) -> FormulaMotion {
        FormulaMotion::new(&self.graph, next, noise)
    }

    /// The measurement y = `predict`, of the state of any motion model.
    pub fn sensor(&self, predict: &[Term]) -> FormulaSensor {
        FormulaSensor::new(&self.graph, predict)
    }

    /// By how much a `comparison` with `<`, `<=`, `>` or `>=` holds, for an
    /// [inequality](crate::ProblemBuilder::inequality). There is none for any other term.
    pub fn margin(&mut self, comparison: Term) -> Option<Term> {
        self.graph.margin(comparison)
    }
}

/// For model files, whose formulas are read before the logs whose columns they name.
#[cfg(feature = "files")]
impl Formulas {
    pub(crate) fn parse_with(&mut self, text: &str, fallback: parse::Fallback<'_>) -> Result<Term, Mistake> {
        parse::parse(self, text, fallback)
    }

    /// Which logged signals `terms` read, counted in the order made.
    pub(crate) fn signals_read(&self, terms: &[Term]) -> Vec<usize> {
        let signal = |term| if let Node::Given(Given::Logged(at)) = self.graph.node(term) { Some(at) } else { None };
        self.graph.needed(terms).into_iter().filter_map(signal).collect()
    }

    pub(crate) fn set_signal(&mut self, signal: usize, logged: Logged) {
        self.graph.logged[signal] = logged;
    }

    pub(crate) fn is_free(&self, term: Term) -> bool {
        self.graph.degree(term) == graph::Degree::Free
    }

    pub(crate) fn reads(&self, terms: &[Term], part: Term) -> bool {
        self.graph.needed(terms).contains(&part)
    }

    pub(crate) fn value(&self, term: Term) -> Option<f64> {
        self.graph.value(term)
    }
}
