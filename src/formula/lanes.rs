//! Runs a tape on eight steps at once, so that each instruction is dispatched once for them all.

use super::Function;
use super::graph::Given;
use super::tape::{Moment, Operation, Tape};
use crate::kernel::lanes::elementary::{atan2, exp, exp_m1, ln, sin_cos};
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
        let (zero, one) = (part.zero(), part.splat(1.0));
        for (result, &(operation, places)) in (self.first_result()..).zip(&self.instructions) {
            let places = [places[0] as usize, places[1] as usize, places[2] as usize];
            macro_rules! argument {
                ($place:literal) => {
                    part.load(&registers[places[$place]])
                };
            }
            let value = match operation {
                Operation::Apply(Function::Add) => argument!(0) + argument!(1),
                Operation::Apply(Function::Subtract) => argument!(0) - argument!(1),
                Operation::Apply(Function::Multiply) => argument!(0) * argument!(1),
                Operation::Apply(Function::Divide) => argument!(0) / argument!(1),
                Operation::Apply(Function::Negate) => -argument!(0),
                Operation::Apply(Function::Abs) => argument!(0).abs(),
                Operation::Apply(Function::Sqrt) => argument!(0).sqrt(),
                Operation::Apply(Function::Hypot) => (argument!(0) * argument!(0) + argument!(1) * argument!(1)).sqrt(),
                Operation::Apply(Function::Less) => {
                    let (a, b) = (argument!(0), argument!(1));
                    one.where_or(a.is_below(b), zero.where_or(b.is_at_most(a), part.splat(f64::NAN)))
                }
                Operation::Apply(Function::If) => {
                    let condition = argument!(0);
                    argument!(2)
                        .where_or(condition.equals(zero), argument!(1))
                        .where_or(condition.is_number(), condition)
                }
                Operation::Apply(Function::Exp) => exp(argument!(0)),
                Operation::Apply(Function::Expm1) => exp_m1(argument!(0)),
                Operation::Apply(Function::Log) => ln(argument!(0)),
                Operation::Apply(Function::Atan2) => atan2(argument!(0), argument!(1)),
                Operation::Apply(Function::Atan) => atan2(argument!(0), one),
                Operation::SinCos => {
                    let (sin, cos) = sin_cos(argument!(0));
                    part.store(&mut registers[places[1]], sin);
                    part.store(&mut registers[places[2]], cos);
                    continue;
                }
                Operation::Nothing => continue,
                _ => {
                    self.execute_each(part.among(lanes), operation, places, result, registers);
                    continue;
                }
            };
            part.store(&mut registers[result], value);
        }
    }

    /// For what has no form in vectors.
    #[inline(never)]
    fn execute_each(&self, lanes: LaneSet, operation: Operation, places: [usize; 3], result: usize, all: &mut [Lanes]) {
        for lane in lanes.iter() {
            all[result][lane] = self.value_of(operation, |place| all[places[place]][lane]);
        }
    }
}
