//! Random formulas against dual numbers, and random text against the parser.

use std::f64::consts::{FRAC_2_SQRT_PI, SQRT_2, TAU};

use num_dual::{DualNum, DualSVec64};
use rand::rngs::Xoshiro256PlusPlus as Generator;
use rand::{RngExt, SeedableRng};
use retrodict::formula::{Function, Table};
use retrodict::model::{MatrixMut, SensorModel};
use retrodict::prelude::*;

type Dual = DualSVec64<3>;
const STATES: [&str; 3] = ["x", "y", "z"];

/// The value and the gradient.
fn evaluate(formulas: &mut Formulas, text: &str, state: [f64; 3]) -> [f64; 4] {
    let (term, mut found) = (formulas.parse(text).unwrap_or_else(|mistake| panic!("{text}: {mistake}")), [0.0; 4]);
    let (value, slopes) = found.split_at_mut(1);
    formulas.sensor(&[term]).linearize(Reading::new(0, 7.0), &state, value, &mut MatrixMut::from_rows(slopes, 3));
    found
}

/// By the series whose terms are all positive.
fn erf(a: Dual) -> Dual {
    let terms = (1..200).scan(a, |term, k| Some(std::mem::replace(term, *term * a * a / (f64::from(k) + 0.5))));
    if a.re.abs() > 6.0 { Dual::from_re(a.re.signum()) } else { terms.sum::<Dual>() * (-a * a).exp() * FRAC_2_SQRT_PI }
}

/// By Stirling's series, forty further on.
fn lgamma(a: Dual) -> Dual {
    let far = a + 40.0;
    let series = far.recip() / 12.0 - far.powi(-3) / 360.0 + far.powi(-5) / 1260.0;
    (far - 0.5) * far.ln() - far + 0.5 * TAU.ln() + series - (0..40).map(|k| (a + f64::from(k)).ln()).sum::<Dual>()
}

fn by_duals(function: Function, [a, b, c]: [Dual; 3]) -> Dual {
    let constant = Dual::from_re;
    match function.name() {
        "add" => a + b,
        "subtract" => a - b,
        "multiply" => a * b,
        "divide" => a / b,
        "pow" => (a.ln() * b).exp(),
        "negate" => -a,
        "less" => constant(f64::from(a.re < b.re)),
        "equal" => constant(f64::from(a.re == b.re)),
        "if" => [c, b][usize::from(a.re != 0.0)],
        "min" => [a, b][usize::from(b.re < a.re)],
        "max" => [a, b][usize::from(b.re > a.re)],
        "abs" => a * a.re.signum(),
        "sign" => constant(a.re.signum()),
        "floor" => constant(a.re.floor()),
        "ceil" => constant(a.re.ceil()),
        "mod" => a - b * (a.re / b.re).floor(),
        "wrap" => a.sin().atan2(a.cos()),
        "sqrt" => a.sqrt(),
        "cbrt" => a.cbrt(),
        "hypot" => (a * a + b * b).sqrt(),
        "exp" => a.exp(),
        "expm1" => a.exp_m1(),
        "log" => a.ln(),
        "log1p" => a.ln_1p(),
        "log10" => a.log10(),
        "sin" => a.sin(),
        "cos" => a.cos(),
        "tan" => a.tan(),
        "asin" => a.asin(),
        "acos" => a.acos(),
        "atan" => a.atan(),
        "atan2" => a.atan2(b),
        "sinh" => a.sinh(),
        "cosh" => a.cosh(),
        "tanh" => a.tanh(),
        "asinh" => a.asinh(),
        "acosh" => a.acosh(),
        "atanh" => a.atanh(),
        "erf" => erf(a),
        "erfc" => -erf(a) + 1.0,
        "normal_cdf" => (erf(a / SQRT_2) + 1.0) * 0.5,
        "log_normal_cdf" if a.re > -3.0 => ((erf(a / SQRT_2) + 1.0) * 0.5).ln(),
        "logistic" => ((-a).exp() + 1.0).recip(),
        "lgamma" if a.re > 0.0 => lgamma(a),
        // The series here do not reach so far. Polygamma is checked as the slope of lgamma.
        "log_normal_cdf" | "lgamma" | "polygamma" => constant(f64::NAN),
        other => panic!("{other} has no counterpart here"),
    }
}

/// A formula that stays tame at `state`, with its value there.
fn random_formula(generator: &mut Generator, depth: u32, state: [f64; 3]) -> (String, Dual) {
    if depth == 0 {
        let (leaf, number) = (generator.random_range(0..4), generator.random_range(0.1..3.0));
        return STATES.get(leaf).map_or((format!("{number}"), Dual::from_re(number)), |name| {
            (name.to_string(), Dual::from_re(state[leaf]).derivative(leaf))
        });
    }
    loop {
        let function = Function::ALL[generator.random_range(0..Function::ALL.len())];
        let mut part = |_| {
            let below = generator.random_range(0..depth);
            random_formula(generator, below, state)
        };
        let parts = Vec::from_iter((0..function.arity()).map(&mut part));
        let value = by_duals(function, [0, 1, 2].map(|i| parts[i % parts.len()].1));
        let slopes = value.eps.unwrap_generic(nalgebra::U3, nalgebra::U1);
        // Ties and values near zero would hinge on rounding.
        let is_tie = parts.len() > 1 && (parts[0].1.re - parts[1].1.re).abs() < 1e-6;
        if (1e-3..30.0).contains(&value.re.abs()) && slopes.iter().all(|slope| slope.abs() < 100.0) && !is_tie {
            let texts = Vec::from_iter(parts.into_iter().map(|part| part.0));
            let symbol = [("add", "+"), ("subtract", "-"), ("multiply", "*"), ("divide", "/"), ("pow", "^")]
                .into_iter()
                .find(|pair| pair.0 == function.name());
            let text = symbol.map_or_else(
                || format!("{}({})", function.name(), texts.join(", ")),
                |(_, symbol)| format!("({})", texts.join(symbol)),
            );
            return (text, value);
        }
    }
}

#[test]
fn random_formulas_agree_with_dual_numbers() {
    let mut generator = Generator::seed_from_u64(1);
    for _ in 0..4000 {
        let state = [(); 3].map(|()| generator.random_range(-2.0..2.0));
        let (text, dual) = random_formula(&mut generator, 5, state);
        let slopes = dual.eps.unwrap_generic(nalgebra::U3, nalgebra::U1);
        let (found, expected) =
            (evaluate(&mut Formulas::with_states(STATES), &text, state), [dual.re, slopes[0], slopes[1], slopes[2]]);
        assert!(
            (0..4).all(|i| (found[i] - expected[i]).abs() < 1e-8),
            "{text} at {state:?}: {found:?}, not {expected:?}"
        );
    }
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, expected) in [
        ("-x^2", -9.0),
        ("2^3^2", 512.0),
        ("x^-2 * 18", 2.0),
        ("2**-x * 8", 1.0),
        ("(-y)^3", -8.0),
        ("12 / x / y - 1 - 1", 0.0),
        ("1 + x * -y", -5.0),
        ("x >= 3 and not y != 2 or 0", 1.0),
        ("if(x <= y, log(-1), 1.5e+1 + .5)", 15.5),
        ("max(y, z, x) + t + `x`", 13.0),
    ] {
        assert_eq!(evaluate(&mut Formulas::with_states(STATES), text, [3.0, 2.0, 1.0])[0], expected, "{text}");
    }
    assert!(evaluate(&mut Formulas::with_states(STATES), "max(sqrt(-x), 1)", [3.0, 2.0, 1.0])[0].is_nan());
}

#[test]
fn tables_are_linear_between_their_points_and_flat_beyond() {
    let mut formulas = Formulas::with_states(STATES);
    formulas.define_table("curve", Table::curve([0.0, 1.0, 3.0], [0.0, 10.0, 14.0]).unwrap());
    // Its values are x y + 2 x.
    formulas
        .define_table("map", Table::surface([0.0, 4.0], [0.0, 1.0, 5.0], [0.0, 0.0, 0.0, 8.0, 12.0, 28.0]).unwrap());
    assert_eq!(evaluate(&mut formulas, "curve(y) + curve(2 * x)", [3.0, 2.0, 0.0]), [26.0, 0.0, 2.0, 0.0]);
    assert_eq!(evaluate(&mut formulas, "map(x, y)", [3.0, 2.0, 0.0]), [12.0, 4.0, 3.0, 0.0]);
    assert!(Table::curve([1.0, 1.0], [0.0, 0.0]).is_err() && Table::surface([0.0, 1.0], [0.0, 1.0], [0.0; 3]).is_err());
}

#[test]
fn only_affine_formulas_are_taken_to_be_linear() {
    for (text, expected) in [
        ("(x - y) / 3 * sin(t) + 1", true),
        ("if(t < 3, x, -z)", true),
        ("x * y", false),
        ("floor(x)", false),
        ("if(x < 0, 1, 2)", false),
        ("1 / x", false),
    ] {
        let mut formulas = Formulas::with_states(STATES);
        let term = formulas.parse(text).unwrap();
        assert_eq!(formulas.sensor(&[term]).is_linear(), expected, "{text}");
    }
}

#[test]
fn a_mistake_has_its_place_and_a_remedy() {
    let (deep, long) = ("(".repeat(5000), "x+".repeat(6000));
    for (text, place, part) in [
        ("2 * sin(angel)", 8, "nearest is `angle`"),
        ("sine(angle)", 0, "nearest is `sin"),
        ("2 angle", 2, "`*`"),
        ("é + (1", 0, "no name"),
        ("1 + (1", 4, "not closed"),
        ("atan2(1)", 0, "takes 2"),
        ("0 < rate < 1", 9, "chain"),
        ("1e999", 0, "finite"),
        ("", 0, "ends"),
        (&deep, 100, "nested"),
        (&long, 10_000, "characters"),
    ] {
        let mistake = Formulas::with_states(["angle", "rate"]).parse(text).unwrap_err();
        assert!(mistake.place == place && mistake.message.contains(part), "{text:.20}: {mistake}");
    }
}

/// `RETRODICT_CASES` sets how many texts are tried.
#[test]
fn no_text_panics_the_parser() {
    let cases = std::env::var("RETRODICT_CASES").map_or(20_000, |cases| cases.parse().unwrap());
    let pieces = Vec::from_iter(
        "( ) ( ) , + - * / ^ ** < <= == ! ` . e E 1 0 1e308 x y t dt if( max( sin( not and or é 🙂 \0 \n"
            .split(' ')
            .chain([" "]),
    );
    let (mut generator, mut parsed) = (Generator::seed_from_u64(2), 0);
    for _ in 0..cases {
        let mut text =
            if generator.random() { random_formula(&mut generator, 3, [0.3, 0.6, 1.2]).0 } else { String::new() };
        for _ in 0..generator.random_range(0..8) {
            let [from, to] = [0, generator.random_range(0..3)].map({
                let at = generator.random_range(0..=text.len());
                let text = &text;
                move |further| text.floor_char_boundary(at + further)
            });
            text.replace_range(from..to, pieces[generator.random_range(0..pieces.len())]);
        }
        match Formulas::with_states(STATES).parse(&text) {
            Ok(_) => parsed += evaluate(&mut Formulas::with_states(STATES), &text, [0.3, 0.0, -1.0]).len() / 4,
            Err(mistake) => assert!(mistake.place <= text.chars().count(), "{text}"),
        }
    }
    assert!(parsed > cases / 50);
}
