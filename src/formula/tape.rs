//! Terms as a flat list of instructions.

use std::cell::RefCell;

use super::graph::{Given, Graph, Logged, Node, Term, ZERO};
use super::{Function, Table};
use crate::model::MatrixMut;

/// When a model is called.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub index: usize,
    pub time: f64,
    pub dt: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operation {
    Apply(Function),
    /// Gives the sine, and writes the cosine to the register after.
    SinCos,
    /// Holds the place of a result that another instruction writes.
    Nothing,
    LookUp(u16, [bool; 2]),
}

/// Its registers hold the states, the numbers, what is given, and then one result for each instruction.
#[derive(Clone, Debug)]
pub(super) struct Tape {
    /// How many leading components of the state it reads.
    pub states: usize,
    pub numbers: Vec<f64>,
    pub given: Vec<Given>,
    pub instructions: Vec<(Operation, [u32; 3])>,
    /// The lengths of its runs of one operation, in which no instruction needs the result of another.
    pub runs: Vec<usize>,
    /// The place and the register of each value that is not zero.
    pub values: Vec<(usize, usize)>,
    /// The row, the column and the register of each such entry of the matrix.
    pub entries: Vec<(usize, usize, usize)>,
    tables: Vec<Table>,
    logged: Vec<Logged>,
}

impl Tape {
    /// It gives some `values`, and a `matrix` by rows of so many `columns`.
    pub fn new(graph: &Graph, values: &[Term], matrix: &[Term], columns: usize) -> Self {
        let needed = graph.needed(&[values, matrix].concat());
        let states =
            needed.iter().filter_map(|&term| if let Node::State(i) = graph.node(term) { Some(i + 1) } else { None });
        let mut tape = Self {
            states: states.max().unwrap_or(0),
            numbers: Vec::new(),
            given: Vec::new(),
            instructions: Vec::new(),
            runs: Vec::new(),
            values: Vec::new(),
            entries: Vec::new(),
            tables: graph.tables.clone(),
            logged: graph.logged.clone(),
        };
        let mut order = needed;
        // Each term comes after its arguments, and beside others of its kind, so that they share one dispatch.
        let mut depths = vec![0_u32; graph.nodes.len()];
        for &term in &order {
            let deepest = graph.node(term).arguments().iter().map(|argument| depths[argument.0 as usize] + 1).max();
            depths[term.0 as usize] = deepest.unwrap_or(0);
        }
        let key = |term: Term| match graph.node(term) {
            Node::State(_) | Node::Number(_) => 0,
            Node::Given(_) => 1,
            Node::Apply(function, _) => depths[term.0 as usize] << 8 | function as u32,
            Node::LookUp { .. } => depths[term.0 as usize] << 8 | 0xff,
        };
        let mut keyed = Vec::from_iter(order.iter().map(|&term| u64::from(key(term)) << 32 | u64::from(term.0)));
        keyed.sort_unstable();
        order = keyed.into_iter().map(|key| Term(key as u32)).collect();
        let (mut registers, mut angles) = (vec![0; graph.nodes.len()], vec![None; graph.nodes.len()]);
        for term in order {
            let mut register = tape.registers();
            let of = |term: Term| registers[term.0 as usize];
            match graph.node(term) {
                Node::State(i) => register = i,
                Node::Number(bits) => tape.numbers.push(f64::from_bits(bits)),
                Node::Given(given) => tape.given.push(given),
                Node::Apply(function @ (Function::Sin | Function::Cos), [angle, ..]) => {
                    // Derivatives need both, and together they cost about as much as one.
                    let sine = *angles[angle.0 as usize].get_or_insert_with(|| tape.push_sin_cos(of(angle)));
                    register = sine + usize::from(function == Function::Cos);
                }
                Node::Apply(function, arguments) => {
                    tape.instructions.push((Operation::Apply(function), arguments.map(of)))
                }
                Node::LookUp { table, slopes, point: [x, y] } => {
                    tape.instructions.push((Operation::LookUp(table as u16, slopes), [x, y, y].map(of)));
                }
            }
            registers[term.0 as usize] = register as u32;
        }
        let mut first = tape.first_result();
        for (at, (operation, arguments)) in tape.instructions.iter().enumerate() {
            let continues = at > 0
                && *operation == tape.instructions[at - 1].0
                && arguments.iter().all(|&place| (place as usize) < first);
            match tape.runs.last_mut().filter(|_| continues) {
                Some(length) => *length += 1,
                None => (first, _) = (tape.states + tape.numbers.len() + tape.given.len() + at, tape.runs.push(1)),
            }
        }
        let nonzero = |terms: &[Term]| {
            let places = terms.iter().enumerate().filter(|&(_, &term)| term != ZERO);
            Vec::from_iter(places.map(|(place, term)| (place, registers[term.0 as usize] as usize)))
        };
        let entry = |(place, register)| (place / columns.max(1), place % columns.max(1), register);
        (tape.values, tape.entries) = (nonzero(values), nonzero(matrix).into_iter().map(entry).collect());
        tape
    }

    /// Returns the register of the sine, which that of the cosine follows.
    fn push_sin_cos(&mut self, angle: u32) -> usize {
        let sine = self.registers();
        self.instructions.push((Operation::SinCos, [angle; 3]));
        self.instructions.push((Operation::Nothing, [0; 3]));
        sine
    }

    pub fn first_result(&self) -> usize {
        self.states + self.numbers.len() + self.given.len()
    }

    pub fn registers(&self) -> usize {
        self.first_result() + self.instructions.len()
    }

    pub fn logged(&self) -> impl Iterator<Item = &Logged> {
        self.given.iter().filter_map(|given| if let Given::Logged(at) = *given { self.logged.get(at) } else { None })
    }

    /// Writes the values, and the entries that are not known to be zero. Returns the sum of those.
    pub fn run(&self, moment: Moment, state: &[f64], values: &mut [f64], matrix: Option<&mut MatrixMut<'_>>) -> f64 {
        thread_local!(static REGISTERS: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) });
        REGISTERS.with_borrow_mut(|registers| {
            self.execute(moment, state, registers);
            values.fill(0.0);
            self.values.iter().for_each(|&(place, register)| values[place] = registers[register]);
            let Some(matrix) = matrix else { return 0.0 };
            self.entries.iter().fold(0.0, |sum, &(row, column, register)| {
                matrix[(row, column)] = registers[register];
                sum + registers[register]
            })
        })
    }

    pub fn given_at(&self, given: Given, moment: Moment) -> f64 {
        match given {
            Given::Time => moment.time,
            Given::Interval => moment.dt,
            Given::Logged(at) => match &self.logged[at] {
                Logged::ByTime(input) => input.at(moment.time),
                Logged::ByIndex(values) => values.get(moment.index).copied().unwrap_or(f64::NAN),
            },
        }
    }

    fn execute(&self, moment: Moment, state: &[f64], registers: &mut Vec<f64>) {
        if registers.len() < self.registers() {
            registers.resize(self.registers(), 0.0);
        }
        let given = self.given.iter().map(|&given| self.given_at(given, moment));
        let mut places = registers.iter_mut();
        let inputs = state[..self.states].iter().chain(&self.numbers).copied().chain(given);
        inputs.for_each(|input| places.next().into_iter().for_each(|register| *register = input));
        for (result, &(operation, places)) in (self.first_result()..).zip(&self.instructions) {
            let argument = |place: usize| registers[places[place] as usize];
            match operation {
                Operation::SinCos => (registers[result], registers[result + 1]) = argument(0).sin_cos(),
                Operation::Nothing => {}
                _ => registers[result] = self.value_of(operation, argument),
            }
        }
    }

    /// That of an operation with one result.
    #[inline(always)]
    pub fn value_of(&self, operation: Operation, argument: impl Fn(usize) -> f64) -> f64 {
        match operation {
            Operation::Apply(function) => function.evaluate(argument),
            Operation::LookUp(table, slopes) => self.tables[usize::from(table)].at([argument(0), argument(1)], slopes),
            Operation::SinCos | Operation::Nothing => unreachable!("these have no single result"),
        }
    }
}
