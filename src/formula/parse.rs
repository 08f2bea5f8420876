//! From text to terms, by precedence climbing.

use super::graph::{ONE, ZERO};
use super::token::{Token, split};
use super::{Formulas, Function, Mistake, Term};

const MOST_CHARACTERS: usize = 10_000;
const DEEPEST: usize = 100;
/// In all formulas together, which bounds the work of differentiating them.
const MOST_TERMS: usize = 50_000;

/// Gives a meaning to a name that has none, given its place.
pub(crate) type Fallback<'a> = &'a mut dyn FnMut(&mut Formulas, &str, usize) -> Option<Term>;

/// How tightly each kind of operator binds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Loosest,
    Or,
    And,
    Comparison,
    Sum,
    Product,
    Power,
}

struct Parser<'a, 'f> {
    formulas: &'a mut Formulas,
    fallback: Fallback<'f>,
    tokens: Vec<(Token<'a>, usize)>,
    next: usize,
    depth: usize,
}

pub(super) fn parse(formulas: &mut Formulas, text: &str, fallback: Fallback<'_>) -> Result<Term, Mistake> {
    if text.chars().nth(MOST_CHARACTERS).is_some() {
        let message = format!("a formula may have {MOST_CHARACTERS} characters at most; name some of its parts");
        return Err(Mistake { place: MOST_CHARACTERS, message });
    }
    let mut parser = Parser { formulas, fallback, tokens: split(text)?, next: 0, depth: 0 };
    let term = parser.expression(Binding::Loosest)?;
    match parser.peek() {
        Token::End if parser.formulas.graph.nodes.len() > MOST_TERMS => {
            Err(parser.mistake(&format!("all formulas together may have {MOST_TERMS} terms at most")))
        }
        Token::End => Ok(term),
        Token::Symbol(")") => Err(parser.mistake("this bracket closes nothing")),
        Token::Symbol(",") => {
            Err(parser.mistake("a comma belongs between a function's arguments; decimals take a point"))
        }
        _ => Err(parser.missing_operator()),
    }
}

/// The one of `names` that `name` is most likely a slip for.
pub(crate) fn nearest<'a>(name: &str, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let folded = |name: &str| name.chars().take(64).flat_map(char::to_lowercase).collect::<String>();
    let name = folded(name);
    let likeness = |other: &str| {
        strsim::normalized_damerau_levenshtein(&name, &folded(other)) + strsim::jaro_winkler(&name, &folded(other))
    };
    names.map(|other| (likeness(other), other)).max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(a.1))).map(|best| best.1)
}

pub(crate) fn unknown<'a>(kind: &str, name: &str, names: impl Iterator<Item = &'a str>) -> String {
    let hint = nearest(name, names).map_or_else(String::new, |other| format!("; the nearest is `{other}`"));
    format!("there is no {kind} `{}`{hint}", String::from_iter(name.chars().take(64)))
}

impl<'a> Parser<'a, '_> {
    fn peek(&self) -> Token<'a> {
        self.tokens[self.next].0
    }

    fn takes(&mut self, symbol: &'static str) -> bool {
        let is_next = self.peek() == Token::Symbol(symbol);
        self.next += usize::from(is_next);
        is_next
    }

    fn mistake(&self, message: &str) -> Mistake {
        Mistake { place: self.tokens[self.next].1, message: message.to_owned() }
    }

    fn missing_operator(&self) -> Mistake {
        self.mistake("an operator is missing before this; a product needs `*`")
    }

    /// Reads operators that bind more tightly than `outer`.
    fn expression(&mut self, outer: Binding) -> Result<Term, Mistake> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(self.mistake(&format!("a formula may be nested {DEEPEST} deep at most")));
        }
        let (mut left, mut has_compared) = (self.operand()?, false);
        while let Token::Symbol(symbol) = self.peek() {
            let binding = match symbol {
                "or" => Binding::Or,
                "and" => Binding::And,
                "<" | "<=" | ">" | ">=" | "==" | "!=" => Binding::Comparison,
                "+" | "-" => Binding::Sum,
                "*" | "/" => Binding::Product,
                "^" => Binding::Power,
                _ => break,
            };
            if binding <= outer {
                break;
            }
            if binding == Binding::Comparison && std::mem::replace(&mut has_compared, true) {
                return Err(self.mistake("comparisons do not chain; write `a < b and b < c`"));
            }
            self.next += 1;
            // Powers group from the right.
            let right = self.expression(if binding == Binding::Power { Binding::Product } else { binding })?;
            left = self.combine(symbol, left, right);
        }
        self.depth -= 1;
        Ok(left)
    }

    fn combine(&mut self, symbol: &str, a: Term, b: Term) -> Term {
        let graph = &mut self.formulas.graph;
        let (function, arguments, is_denied) = match symbol {
            "+" => (Function::Add, [a, b, ZERO], false),
            "-" => (Function::Subtract, [a, b, ZERO], false),
            "*" => (Function::Multiply, [a, b, ZERO], false),
            "/" => (Function::Divide, [a, b, ZERO], false),
            "^" => (Function::Power, [a, b, ZERO], false),
            "<" | ">=" => (Function::Less, [a, b, ZERO], symbol == ">="),
            ">" | "<=" => (Function::Less, [b, a, ZERO], symbol == "<="),
            "==" | "!=" => (Function::Equal, [a, b, ZERO], symbol == "!="),
            "and" => (Function::If, [a, graph.apply(Function::If, [b, ONE, ZERO]), ZERO], false),
            _ => (Function::If, [a, ONE, graph.apply(Function::If, [b, ONE, ZERO])], false),
        };
        let term = graph.apply(function, arguments);
        if is_denied { graph.apply(Function::Equal, [term, ZERO]) } else { term }
    }

    fn operand(&mut self) -> Result<Term, Mistake> {
        let (token, place) = self.tokens[self.next];
        if matches!(token, Token::End) {
            return Err(self.mistake("the formula ends where a number, a name or a bracket should be"));
        }
        self.next += 1;
        match token {
            Token::Number(number) => Ok(self.formulas.number(number)),
            Token::Symbol("+") => self.expression(Binding::Product),
            Token::Symbol("-") => self.expression(Binding::Product).map(|term| self.combine("-", ZERO, term)),
            Token::Symbol("not") => self.expression(Binding::And).map(|term| self.combine("==", term, ZERO)),
            Token::Symbol("(") => {
                let term = self.expression(Binding::Loosest)?;
                self.close(place).map(|()| term)
            }
            Token::Name(name) if self.peek() == Token::Symbol("(") => self.call(name, place),
            Token::Name(name) => self.name(name, place).map_err(|message| Mistake { place, message }),
            _ => Err(Mistake { place, message: "a number, a name or a bracket should be here".to_owned() }),
        }
    }

    fn close(&mut self, opened: usize) -> Result<(), Mistake> {
        match self.peek() {
            _ if self.takes(")") => Ok(()),
            Token::End => Err(Mistake { place: opened, message: "this bracket is not closed".to_owned() }),
            Token::Symbol(",") => {
                let message = "this bracket is not closed before the comma; a decimal mark must be a point";
                Err(Mistake { place: opened, message: message.to_owned() })
            }
            _ => Err(self.missing_operator()),
        }
    }

    fn name(&mut self, name: &str, place: usize) -> Result<Term, String> {
        if let Some(&term) = self.formulas.names.get(name) {
            return Ok(term);
        }
        if self.formulas.tables.contains_key(name) {
            return Err(format!("`{name}` is a table, so it needs a point in brackets"));
        }
        (self.fallback)(self.formulas, name, place).ok_or_else(|| unknown("name", name, self.formulas.known_names()))
    }

    fn call(&mut self, name: &str, place: usize) -> Result<Term, Mistake> {
        let (opened, mut arguments) = (self.tokens[self.next].1, Vec::new());
        self.next += 1;
        while arguments.is_empty() || self.takes(",") {
            arguments.push(self.expression(Binding::Loosest)?);
        }
        self.close(opened)?;
        let (formulas, count) = (&mut *self.formulas, arguments.len());
        let (table, function) = (formulas.tables.get(name).cloned(), Function::named(name));
        let needed = match (table, function) {
            (Some(table), _) if table.dimensions() == count => return Ok(formulas.look_up(&table, &arguments)),
            (Some(table), _) => table.dimensions(),
            (_, Some(function @ (Function::Min | Function::Max | Function::Hypot))) if count > 2 => {
                return Ok(arguments[1..].iter().fold(arguments[0], |a, &b| formulas.apply(function, &[a, b])));
            }
            (_, Some(function)) if function.arity() == count => return Ok(formulas.apply(function, &arguments)),
            (_, Some(function)) => function.arity(),
            _ if formulas.names.contains_key(name) => {
                return Err(Mistake { place, message: format!("`{name}` is no function; a product needs `*`") });
            }
            _ => {
                let names = Function::ALL
                    .iter()
                    .map(|function| function.name())
                    .chain(formulas.tables.keys().map(String::as_str));
                return Err(Mistake { place, message: unknown("function", name, names) });
            }
        };
        Err(Mistake { place, message: format!("`{name}` takes {needed}, and not {count}, in its brackets") })
    }
}
