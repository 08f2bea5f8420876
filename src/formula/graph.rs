//! Terms that share their common parts, and what each depends on.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Function, Table};
use crate::model::Input;

/// A formula, or a part of one. It means something only to the [`Formulas`](super::Formulas) that made it, and to
/// later clones of those.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term(pub(super) u32);

pub(super) const ZERO: Term = Term(0);
pub(super) const ONE: Term = Term(1);

/// What a model is given at each call, apart from the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Given {
    Time,
    Interval,
    Logged(usize),
}

/// Unused arguments are [`ZERO`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Node {
    /// Its bits.
    Number(u64),
    State(usize),
    Given(Given),
    Apply(Function, [Term; 3]),
    LookUp {
        table: usize,
        slopes: [bool; 2],
        point: [Term; 2],
    },
}

#[derive(Clone, Debug)]
pub(crate) enum Logged {
    ByTime(Input),
    /// By the number of the measurement, or of the step.
    ByIndex(Arc<[f64]>),
}

/// How a term depends on the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Degree {
    Free,
    Affine,
    Nonlinear,
}

/// A term comes after its arguments, so nothing here recurses.
#[derive(Clone, Debug)]
pub(super) struct Graph {
    pub nodes: Vec<Node>,
    degrees: Vec<Degree>,
    known: HashMap<Node, Term>,
    pub tables: Vec<Table>,
    pub logged: Vec<Logged>,
}

impl Node {
    pub fn arguments(&self) -> &[Term] {
        match self {
            Self::Apply(function, arguments) => &arguments[..function.arity()],
            Self::LookUp { point, .. } => point,
            _ => &[],
        }
    }
}

impl Graph {
    pub fn new() -> Self {
        let mut graph = Self { nodes: vec![], degrees: vec![], known: HashMap::new(), tables: vec![], logged: vec![] };
        [0.0, 1.0].into_iter().for_each(|number| _ = graph.number(number));
        graph
    }

    pub fn node(&self, term: Term) -> Node {
        self.nodes[term.0 as usize]
    }

    pub fn degree(&self, term: Term) -> Degree {
        self.degrees[term.0 as usize]
    }

    pub fn value(&self, term: Term) -> Option<f64> {
        if let Node::Number(bits) = self.node(term) { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn number(&mut self, number: f64) -> Term {
        // Adding zero turns −0 into 0.
        self.insert(Node::Number((number + 0.0).to_bits()))
    }

    pub fn insert(&mut self, node: Node) -> Term {
        if let Some(&term) = self.known.get(&node) {
            return term;
        }
        let term = Term(self.nodes.len() as u32);
        self.degrees.push(self.degree_of(node));
        self.nodes.push(node);
        self.known.insert(node, term);
        term
    }

    fn degree_of(&self, node: Node) -> Degree {
        let highest = node.arguments().iter().map(|&term| self.degree(term)).max().unwrap_or(Degree::Free);
        let is_free = |term: Term| self.degree(term) == Degree::Free;
        match node {
            Node::State(_) => Degree::Affine,
            _ if highest == Degree::Free => highest,
            Node::Apply(Function::Add | Function::Subtract | Function::Negate, _) => highest,
            Node::Apply(Function::Multiply | Function::If, [a, ..]) if is_free(a) => highest,
            Node::Apply(Function::Multiply | Function::Divide, [_, b, _]) if is_free(b) => highest,
            _ => Degree::Nonlinear,
        }
    }

    /// Folds numbers, and drops what changes nothing.
    pub fn apply<const N: usize>(&mut self, function: Function, given: [Term; N]) -> Term {
        use Function::{Add, Divide, If, Multiply, Negate, Power, Sqrt, Subtract};
        let mut arguments: [Term; 3] = std::array::from_fn(|i| given.get(i).copied().unwrap_or(ZERO));
        if matches!(function, Add | Multiply) {
            arguments[..2].sort();
        }
        let ([a, b, c], numbers) = (arguments, arguments.map(|term| self.value(term)));
        match (function, numbers) {
            (_, [Some(a), Some(b), Some(c)]) => self.number(function.evaluate(|i| [a, b, c][i])),
            (Add, _) if a == ZERO => b,
            (Multiply, _) if a == ONE => b,
            (Multiply | Divide, _) if a == ZERO => ZERO,
            (Subtract, _) if b == ZERO => a,
            (Subtract, _) if a == ZERO => self.apply(Negate, [b]),
            (Divide | Power, _) if b == ONE => a,
            (If, _) if b == c => b,
            (If, [Some(condition), ..]) if !condition.is_nan() => [c, b][usize::from(condition != 0.0)],
            (Power, [_, Some(0.5), _]) => self.apply(Sqrt, [a]),
            (Power, [_, Some(exponent), _]) if exponent.fract() == 0.0 && exponent.abs() <= 8.0 => {
                let product = (0..exponent.abs() as u32).fold(ONE, |product, _| self.apply(Multiply, [product, a]));
                if exponent < 0.0 { self.apply(Divide, [ONE, product]) } else { product }
            }
            _ => match (function, self.node(a)) {
                (Negate, Node::Apply(Negate, [inner, ..])) => inner,
                _ => self.insert(Node::Apply(function, arguments)),
            },
        }
    }

    /// The terms that `outputs` need, in order.
    pub fn needed(&self, outputs: &[Term]) -> Vec<Term> {
        let mut is_needed = vec![false; self.nodes.len()];
        outputs.iter().for_each(|term| is_needed[term.0 as usize] = true);
        for at in (0..self.nodes.len()).rev() {
            if is_needed[at] {
                self.nodes[at].arguments().iter().for_each(|term| is_needed[term.0 as usize] = true);
            }
        }
        (0..).map(Term).zip(is_needed).filter_map(|(term, is_needed)| is_needed.then_some(term)).collect()
    }
}
