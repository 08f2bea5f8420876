//! Exact derivatives, as further terms.

use std::f64::consts::FRAC_2_SQRT_PI;

use super::Function;
use super::graph::{Degree, Graph, Node, ONE, Term, ZERO};
use crate::kernel::special::LN_ROOT_TAU;

impl Graph {
    /// The Jacobian of `outputs` with respect to the first `states` components, by rows.
    pub(super) fn jacobian(&mut self, outputs: &[Term], states: usize) -> Vec<Term> {
        let (mut needed, mut jacobian) = (self.needed(outputs), vec![ZERO; outputs.len() * states]);
        needed.retain(|&term| self.degree(term) != Degree::Free);
        let mut slopes = vec![ZERO; self.nodes.len()];
        for state in 0..states {
            for &term in &needed {
                slopes[term.0 as usize] = self.slope(term, state, &slopes);
            }
            outputs.iter().enumerate().for_each(|(i, term)| jacobian[i * states + state] = slopes[term.0 as usize]);
        }
        jacobian
    }

    /// `slopes` has those of the term's arguments.
    fn slope(&mut self, term: Term, state: usize, slopes: &[Term]) -> Term {
        let (node, of) = (self.node(term), |term: Term| slopes[term.0 as usize]);
        // Choosing between slopes, and not weighing them, keeps an undefined branch out.
        let choice = match node {
            Node::State(own) => return if own == state { ONE } else { ZERO },
            _ if node.arguments().iter().all(|&argument| of(argument) == ZERO) => return ZERO,
            Node::Apply(sum @ (Function::Add | Function::Subtract | Function::Negate), arguments) => {
                return self.apply(sum, arguments.map(of));
            }
            Node::Apply(Function::If, choice) => Some(choice),
            Node::Apply(Function::Min, [a, b, _]) => Some([self.apply(Function::Less, [b, a]), b, a]),
            Node::Apply(Function::Max, [a, b, _]) => Some([self.apply(Function::Less, [a, b]), b, a]),
            _ => None,
        };
        if let Some([condition, a, b]) = choice {
            return self.apply(Function::If, [condition, of(a), of(b)]);
        }
        let moving = node.arguments().iter().enumerate().filter(|&(_, &argument)| of(argument) != ZERO);
        moving.fold(ZERO, |sum, (place, &argument)| {
            let partial = self.partial(term, place);
            let product = self.apply(Function::Multiply, [partial, of(argument)]);
            self.apply(Function::Add, [sum, product])
        })
    }

    /// The derivative of `term` with respect to its argument at `place`.
    fn partial(&mut self, term: Term, place: usize) -> Term {
        use Function::*;
        let (function, a, b) = match self.node(term) {
            Node::Apply(function, [a, b, _]) => (function, a, b),
            Node::LookUp { table, mut slopes, point } if !slopes[place] => {
                slopes[place] = true;
                return self.insert(Node::LookUp { table, slopes, point });
            }
            _ => return ZERO,
        };
        let (own, other) = if place == 0 { (a, b) } else { (b, a) };
        // Terms in prefix form.
        macro_rules! term {
            (($function:ident $($argument:tt)*)) => {{
                let arguments = [$(term!($argument)),*];
                self.apply($function, arguments)
            }};
            ({ $number:expr }) => { self.number($number) };
            ($term:ident) => { $term };
        }
        match (function, place) {
            (Multiply, _) => other,
            (Divide, 0) => term!((Divide ONE b)),
            (Divide, _) => term!((Negate (Divide term b))),
            (Power, 0) => term!((Multiply b (Power a (Subtract b ONE)))),
            (Power, _) => term!((If term (Multiply term (Log a)) ZERO)),
            (Modulo, 0) | (Wrap, _) => ONE,
            (Modulo, _) => term!((Negate (Floor (Divide a b)))),
            (Abs, _) => term!((Sign a)),
            (Sqrt, _) => term!((Divide {0.5} term)),
            (Cbrt, _) => term!((Divide {1.0 / 3.0} (Multiply term term))),
            (Hypot, _) => term!((Divide own term)),
            (Exp, _) => term,
            (Expm1, _) => term!((Exp a)),
            (Log, _) => term!((Divide ONE a)),
            (Log1p, _) => term!((Divide ONE (Add ONE a))),
            (Log10, _) => term!((Divide {std::f64::consts::LOG10_E} a)),
            (Sin, _) => term!((Cos a)),
            (Cos, _) => term!((Negate (Sin a))),
            (Tan, _) => term!((Add ONE (Multiply term term))),
            (Asin, _) => term!((Divide ONE (Sqrt (Subtract ONE (Multiply a a))))),
            (Acos, _) => term!((Divide {-1.0} (Sqrt (Subtract ONE (Multiply a a))))),
            (Atan, _) => term!((Divide ONE (Add ONE (Multiply a a)))),
            (Atan2, 0) => term!((Divide b (Add (Multiply a a) (Multiply b b)))),
            (Atan2, _) => term!((Divide (Negate a) (Add (Multiply a a) (Multiply b b)))),
            (Sinh, _) => term!((Cosh a)),
            (Cosh, _) => term!((Sinh a)),
            (Tanh, _) => term!((Subtract ONE (Multiply term term))),
            (Asinh, _) => term!((Divide ONE (Hypot ONE a))),
            (Acosh, _) => term!((Divide ONE (Sqrt (Subtract (Multiply a a) ONE)))),
            (Atanh, _) => term!((Divide ONE (Subtract ONE (Multiply a a)))),
            (Erf, _) => term!((Multiply {FRAC_2_SQRT_PI} (Exp (Negate (Multiply a a))))),
            (Erfc, _) => term!((Multiply {-FRAC_2_SQRT_PI} (Exp (Negate (Multiply a a))))),
            (NormalCdf, _) => term!((Exp (Subtract (Multiply {-0.5} (Multiply a a)) {LN_ROOT_TAU}))),
            (LogNormalCdf, _) => term!((Exp (Subtract (Subtract (Multiply {-0.5} (Multiply a a)) {LN_ROOT_TAU}) term))),
            (Logistic, _) => term!((Multiply term (Logistic (Negate a)))),
            (LogGamma, _) => term!((Polygamma ZERO a)),
            (Polygamma, 1) => term!((Polygamma (Add a ONE) b)),
            (Less | Equal | Sign | Floor | Ceil | Polygamma, _) => ZERO,
            (Add | Subtract | Negate | If | Min | Max, _) => unreachable!("these have rules of their own"),
        }
    }
}
