//! The turn problem's models, written as formulas.

use retrodict::formula::{FormulaMotion, FormulaSensor, Formulas};

fn formulas() -> Formulas {
    Formulas::with_states(["x", "y", "vx", "vy", "omega"])
}

/// With the paper's noise.
pub fn motion() -> FormulaMotion {
    let mut formulas = formulas();
    for (name, text) in [
        ("angle", "omega * dt"),
        ("along", "if(abs(angle) < 1e-6, dt, sin(angle) / omega)"),
        ("across", "if(abs(angle) < 1e-6, angle * dt / 2, (1 - cos(angle)) / omega)"),
        ("a", "0.01 * dt^3 / 3"),
        ("b", "0.01 * dt^2 / 2"),
        ("c", "0.01 * dt"),
    ] {
        let term = formulas.parse(text).expect("a valid formula");
        formulas.define(name, term);
    }
    let mut parse =
        |texts: &str| Vec::from_iter(texts.split(';').map(|text| formulas.parse(text).expect("a valid formula")));
    let next = parse(
        "x + along * vx + across * vy; y - across * vx + along * vy;
         cos(angle) * vx + sin(angle) * vy; cos(angle) * vy - sin(angle) * vx; omega",
    );
    let noise = parse("a;0;b;0;0; 0;a;0;b;0; b;0;c;0;0; 0;b;0;c;0; 0;0;0;0;10 * dt");
    formulas.discrete(&next, &noise)
}

pub fn bearing([x, y]: [f64; 2]) -> FormulaSensor {
    let mut formulas = formulas();
    let bearing = formulas.parse(&format!("atan2(y - {y}, x - {x})")).expect("a valid formula");
    formulas.sensor(&[bearing]).with_angles([0])
}
