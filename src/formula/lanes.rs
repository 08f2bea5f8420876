//! Runs a tape on eight steps at once, so that each instruction is dispatched once for them all.

use super::Function;
use super::graph::Given;
use super::tape::{Moment, Operation, Tape};
use crate::kernel::lanes::elementary::{atan2, exp, ln, sin_cos};
use crate::kernel::lanes::{LANES, LaneSet, Lanes, Part, Vector, in_lanes};
use crate::model::Moments;

impl Tape {
    /// Sets the registers that are the same at every state.
    pub fn prepare_lanes(&self, moments: Moments<'_>, registers: &mut [Lanes]) {
        let (numbers, given) = registers[self.states..].split_at_mut(self.numbers.len());
        numbers.iter_mut().zip(&self.numbers).for_each(|(register, &number)| *register = [number; LANES]);
        for (register, &given) in given.iter_mut().zip(&self.given) {
            let moment = |lane: usize| Moment { index: moments.index[lane], time: moments.time[lane], dt: 0.0 };
            *register = match given {
                Given::Time => *moments.time,
                Given::Interval => *moments.dt,
                Given::Logged(_) => std::array::from_fn(|lane| self.given_at(given, moment(lane))),
            };
        }
    }

    /// Runs on prepared `registers`, and writes the values and the entries that are not known to be zero. The matrix
    /// has so many `columns`. Returns the lanes in which it is not finite.
    #[allow(clippy::assign_op_pattern, reason = "of the vectors, only `f64` has `+=`")]
    pub fn run_lanes(
        &self,
        lanes: LaneSet,
        state: &[Lanes],
        registers: &mut [Lanes],
        values: &mut [Lanes],
        (matrix, columns): (&mut [Lanes], usize),
    ) -> LaneSet {
        let mut failed = lanes;
        in_lanes!(lanes, |part| {
            for (register, component) in registers[..self.states].iter_mut().zip(state) {
                part.store(register, part.load(component));
            }
            self.execute_lanes(part, lanes, registers);
            for &(place, register) in &self.values {
                part.store(&mut values[place], part.load(&registers[register]));
            }
            let mut sum = part.zero();
            for &(row, column, register) in &self.entries {
                let entry = part.load(&registers[register]);
                part.store(&mut matrix[row * columns + column], entry);
                sum = sum + entry;
            }
            failed = failed.without(part.lanes_where(sum.abs().is_below(part.splat(f64::INFINITY))));
        });
        failed
    }

    #[inline(always)]
    fn execute_lanes<V: Vector>(&self, part: Part<V>, lanes: LaneSet, registers: &mut [Lanes]) {
        let (zero, one, mut first) = (part.zero(), part.splat(1.0), self.first_result());
        let mut instructions = &self.instructions[..];
        for &length in &self.runs {
            let run = instructions.split_off(..length).unwrap_or_default();
            let (known, results) = registers.split_at_mut(first);
            first += length;
            macro_rules! each {
                (|$($argument:ident),*| $value:expr) => {
                    for (result, (_, places)) in results.iter_mut().zip(run) {
                        let mut places = places.iter();
                        $(let $argument = part.load(&known[places.next().map_or(0, |&place| place as usize)]);)*
                        part.store(result, $value);
                    }
                };
            }
            match run[0].0 {
                Operation::Apply(Function::Add) => each!(|a, b| a + b),
                Operation::Apply(Function::Subtract) => each!(|a, b| a - b),
                Operation::Apply(Function::Multiply) => each!(|a, b| a * b),
                Operation::Apply(Function::Divide) => each!(|a, b| a / b),
                Operation::Apply(Function::Negate) => each!(|a| -a),
                Operation::Apply(Function::Abs) => each!(|a| a.abs()),
                Operation::Apply(Function::Sqrt) => each!(|a| a.sqrt()),
                Operation::Apply(Function::Hypot) => each!(|a, b| (a * a + b * b).sqrt()),
                Operation::Apply(Function::Less) => {
                    each!(|a, b| one.where_or(a.is_below(b), zero.where_or(b.is_at_most(a), part.splat(f64::NAN))));
                }
                Operation::Apply(Function::If) => {
                    each!(|test, a, b| b.where_or(test.equals(zero), a).where_or(test.is_number(), test));
                }
                Operation::Apply(Function::Exp) => each!(|a| exp(a)),
                Operation::Apply(Function::Log) => each!(|a| ln(a)),
                Operation::Apply(Function::Atan2) => each!(|y, x| atan2(y, x)),
                Operation::SinCos => {
                    let (sin, cos) = sin_cos(part.load(&known[run[0].1[0] as usize]));
                    part.store_all(results, [sin, cos]);
                }
                Operation::Nothing => {}
                _ => self.execute_each(part.among(lanes), run, known, results),
            }
        }
    }

    /// For what has no form in vectors.
    #[inline(never)]
    fn execute_each(&self, lanes: LaneSet, run: &[(Operation, [u32; 3])], known: &[Lanes], results: &mut [Lanes]) {
        for (result, &(operation, places)) in results.iter_mut().zip(run) {
            lanes
                .iter()
                .for_each(|lane| result[lane] = self.value_of(operation, |place| known[places[place] as usize][lane]));
        }
    }
}
