//! Terms as a flat list of instructions.

use std::cell::RefCell;

use super::graph::{Given, Graph, Logged, Node, Term, ZERO};
use super::{Function, Table};
use crate::model::Batch;

/// Points that a batch runs at once.
const LANES: usize = 4;

/// When a model is called.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub index: usize,
    pub time: f64,
    pub dt: f64,
}

#[derive(Clone, Copy, Debug)]
enum Operation {
    Apply(Function),
    LookUp(u16, [bool; 2]),
}

/// Its registers hold the states, the numbers, what is given, and then one result for each instruction.
#[derive(Clone, Debug)]
pub(super) struct Tape {
    /// How many leading components of the state it reads.
    pub states: usize,
    numbers: Vec<f64>,
    pub given: Vec<Given>,
    instructions: Vec<(Operation, [u32; 3])>,
    /// The place and the register of each output that is not zero.
    outputs: Vec<(usize, usize)>,
    tables: Vec<Table>,
    logged: Vec<Logged>,
}

impl Tape {
    pub fn new(graph: &Graph, outputs: &[Term]) -> Self {
        let needed = graph.needed(outputs);
        let states =
            needed.iter().filter_map(|&term| if let Node::State(i) = graph.node(term) { Some(i + 1) } else { None });
        let mut tape = Self {
            states: states.max().unwrap_or(0),
            numbers: Vec::new(),
            given: Vec::new(),
            instructions: Vec::new(),
            outputs: Vec::new(),
            tables: graph.tables.clone(),
            logged: graph.logged.clone(),
        };
        let mut order = needed;
        order.sort_by_key(|&term| match graph.node(term) {
            Node::State(_) | Node::Number(_) => 0,
            Node::Given(_) => 1,
            _ => 2,
        });
        let mut registers = vec![0; graph.nodes.len()];
        for term in order {
            let mut register = tape.registers();
            let of = |term: Term| registers[term.0 as usize];
            match graph.node(term) {
                Node::State(i) => register = i,
                Node::Number(bits) => tape.numbers.push(f64::from_bits(bits)),
                Node::Given(given) => tape.given.push(given),
                Node::Apply(function, arguments) => {
                    tape.instructions.push((Operation::Apply(function), arguments.map(of)))
                }
                Node::LookUp { table, slopes, point: [x, y] } => {
                    tape.instructions.push((Operation::LookUp(table as u16, slopes), [x, y, y].map(of)));
                }
            }
            registers[term.0 as usize] = register as u32;
        }
        let nonzero = outputs.iter().enumerate().filter(|&(_, &term)| term != ZERO);
        tape.outputs = nonzero.map(|(place, term)| (place, registers[term.0 as usize] as usize)).collect();
        tape
    }

    fn registers(&self) -> usize {
        self.states + self.numbers.len() + self.given.len() + self.instructions.len()
    }

    pub fn logged(&self) -> impl Iterator<Item = &Logged> {
        self.given.iter().filter_map(|given| if let Given::Logged(at) = *given { self.logged.get(at) } else { None })
    }

    /// Hands `write` the place and the value of each output that is not known to be zero.
    #[inline]
    pub fn run(&self, moment: Moment, state: &[f64], mut write: impl FnMut(usize, f64)) {
        self.with_registers::<1>(moment, |registers| {
            registers.as_flattened_mut()[..self.states].copy_from_slice(&state[..self.states]);
            self.execute(registers);
            self.outputs.iter().for_each(|&(place, register)| write(place, registers[register][0]));
        });
    }

    pub fn run_into(&self, moment: Moment, state: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        self.run(moment, state, |place, value| out[place] = value);
    }

    pub fn run_batch(&self, moment: Moment, batch: Batch<'_>) {
        let Batch { states, outputs, output_size, strides, count, .. } = batch;
        self.with_registers::<LANES>(moment, |registers| {
            for first in (0..count).step_by(LANES) {
                for (i, register) in registers[..self.states].iter_mut().enumerate() {
                    *register = std::array::from_fn(|lane| states[(first + lane).min(count - 1) * strides[0] + i]);
                }
                self.execute(registers);
                for (lane, point) in (first..count).take(LANES).enumerate() {
                    let out = &mut outputs[point * strides[1]..][..output_size];
                    if self.outputs.len() < output_size {
                        out.fill(0.0);
                    }
                    self.outputs.iter().for_each(|&(place, register)| out[place] = registers[register][lane]);
                }
            }
        });
    }

    /// Lends registers in which all is set but the states and the results.
    #[inline(always)]
    fn with_registers<const L: usize>(&self, moment: Moment, work: impl FnOnce(&mut [[f64; L]])) {
        thread_local!(static REGISTERS: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) });
        REGISTERS.with_borrow_mut(|flat| {
            if flat.len() < L * self.registers() {
                flat.resize(L * self.registers(), 0.0);
            }
            let registers = &mut flat.as_chunks_mut::<L>().0[..self.registers()];
            let (numbers, given) = registers[self.states..].split_at_mut(self.numbers.len());
            numbers.iter_mut().zip(&self.numbers).for_each(|(register, &number)| *register = [number; L]);
            for (register, given) in given.iter_mut().zip(&self.given) {
                *register = [match *given {
                    Given::Time => moment.time,
                    Given::Interval => moment.dt,
                    Given::Logged(at) => match &self.logged[at] {
                        Logged::ByTime(input) => input.at(moment.time),
                        Logged::ByIndex(values) => values.get(moment.index).copied().unwrap_or(f64::NAN),
                    },
                }; L];
            }
            work(registers);
        });
    }

    #[inline(never)]
    fn execute<const L: usize>(&self, registers: &mut [[f64; L]]) {
        for (result, (operation, arguments)) in (registers.len() - self.instructions.len()..).zip(&self.instructions) {
            let argument = |place: usize| registers[arguments[place] as usize];
            registers[result] = match *operation {
                Operation::Apply(function) => function.evaluate(argument),
                Operation::LookUp(table, slopes) => std::array::from_fn(|lane| {
                    self.tables[usize::from(table)].at([argument(0)[lane], argument(1)[lane]], slopes)
                }),
            };
        }
    }
}
