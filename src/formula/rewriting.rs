//! What densities and inequalities make of a formula's structure.

use super::Function::{self, *};
use super::graph::{Degree, Graph, Node, ONE, Term, ZERO};
use crate::model::LinkFunction;

/// The logarithm of a mean that is zero whatever the state, as for no exposure. Its exponential is still a number.
const LOG_OF_ZERO: f64 = -690.0;

impl Graph {
    fn arguments_of(&self, term: Term, wanted: Function) -> Option<[Term; 3]> {
        if let Node::Apply(function, arguments) = self.node(term) {
            (function == wanted).then_some(arguments)
        } else {
            None
        }
    }

    /// The `link` of `term`, if that undoes the term's own outer function.
    pub(super) fn linked(&mut self, term: Term, link: LinkFunction) -> Option<Term> {
        if link == LinkFunction::Logit {
            return self.logit(term);
        }
        // The factors that are free of the state, and the sum of the others' logarithms.
        let (mut pending, mut factor, mut sum) = (vec![(term, Multiply, Add)], ONE, ZERO);
        for _ in 0..self.nodes.len() {
            let Some((term, times, plus)) = pending.pop() else {
                self.value(factor).is_none_or(|factor| factor >= 0.0).then_some(())?;
                let (is_zero, least) = (self.apply(Equal, [factor, ZERO]), self.number(LOG_OF_ZERO));
                let offset = self.apply(Log, [factor]);
                let whole = self.apply(Add, [offset, sum]);
                return Some(self.apply(If, [is_zero, least, whole]));
            };
            match self.node(term) {
                _ if self.degree(term) == Degree::Free => factor = self.apply(times, [factor, term]),
                Node::Apply(Exp, [a, ..]) => sum = self.apply(plus, [sum, a]),
                Node::Apply(Multiply, [a, b, _]) => pending.extend([(a, times, plus), (b, times, plus)]),
                Node::Apply(Divide, [a, b, _]) if plus == Add => {
                    pending.extend([(a, times, plus), (b, Divide, Subtract)])
                }
                Node::Apply(Power, [base, exponent, _]) if self.value(base).is_some_and(|base| base > 0.0) => {
                    let log = self.apply(Log, [base]);
                    let product = self.apply(Multiply, [log, exponent]);
                    sum = self.apply(plus, [sum, product]);
                }
                _ => break,
            }
        }
        None
    }

    fn logit(&mut self, term: Term) -> Option<Term> {
        if let Some([a, ..]) = self.arguments_of(term, Logistic) {
            return Some(a);
        }
        let [above, below, _] = self.arguments_of(term, Divide)?;
        let [_, power, _] = self.arguments_of(below, Add).filter(|sum| sum[0] == ONE)?;
        let [a, ..] = self.arguments_of(power, Exp)?;
        if above == ONE { Some(self.apply(Negate, [a])) } else { (above == power).then_some(a) }
    }

    /// By how much a comparison holds.
    pub(super) fn margin(&mut self, comparison: Term) -> Option<Term> {
        let negated = self.arguments_of(comparison, Equal).filter(|sides| sides[1] == ZERO).map(|sides| sides[0]);
        let [less, greater, _] = self.arguments_of(negated.unwrap_or(comparison), Less)?;
        Some(self.apply(Subtract, if negated.is_some() { [less, greater] } else { [greater, less] }))
    }

    /// As few affine functions of the first `size` states as `term` depends on them through, and the term written in
    /// those. The further states follow them.
    pub(super) fn factored(&mut self, term: Term, size: usize) -> (Vec<Term>, Term) {
        let needed = self.needed(&[term]);
        // For an affine term, the part of it that is left without its outer shifts and factors.
        let (mut cores, mut predictors) = (vec![None; self.nodes.len()], Vec::new());
        for &own in &needed {
            let (node, core) = (self.node(own), |term: &Term| cores[term.0 as usize]);
            let moving = Vec::from_iter(node.arguments().iter().filter(|&&term| self.degree(term) != Degree::Free));
            let is_affine = self.degree(own) == Degree::Affine && moving.iter().all(|term| core(term).is_some());
            if !is_affine {
                predictors.extend(moving.iter().copied().filter_map(core));
            }
            cores[own.0 as usize] = match (node, &moving[..]) {
                (Node::State(i), _) => (i < size).then_some(own),
                (_, [only]) if is_affine => core(only),
                _ => is_affine.then_some(own),
            };
        }
        predictors.extend(cores[term.0 as usize]);
        predictors.sort_unstable();
        predictors.dedup();
        let is_state = |&term: &Term| matches!(self.node(term), Node::State(i) if i < size);
        let states = Vec::from_iter(needed.iter().copied().filter(is_state));
        if states.len() <= predictors.len() {
            predictors = if states.is_empty() { vec![ZERO] } else { states };
        }
        let mut written = vec![ZERO; self.nodes.len()];
        for own in needed {
            let new = |term: Term| written[term.0 as usize];
            written[own.0 as usize] = match (predictors.iter().position(|&term| term == own), self.node(own)) {
                (Some(place), _) if own != ZERO => self.insert(Node::State(place)),
                (_, Node::State(i)) if i >= size => self.insert(Node::State(i - size + predictors.len())),
                (_, Node::Apply(function, arguments)) => self.apply(function, arguments.map(new)),
                (_, Node::LookUp { table, slopes, point }) => {
                    self.insert(Node::LookUp { table, slopes, point: point.map(new) })
                }
                _ => own,
            };
        }
        (predictors, written[term.0 as usize])
    }
}
