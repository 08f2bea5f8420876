//! Every function of `Real`, where its value or its slope is awkward.

use retrodict::model::{MatrixMut, SensorModel};
use retrodict::prelude::*;

macro_rules! functions {
    ($($x:ident => $body:expr,)*) => {
        const NAMES: &[&str] = &[$(stringify!($body)),*];

        fn apply<T: Real>(which: usize, x: T) -> T {
            let functions: &[fn(T) -> T] = &[$(|$x| $body),*];
            functions[which](x)
        }
    };
}

functions! {
    x => x.recip(), x => x.sqrt(), x => x.cbrt(), x => x.abs(), x => x.signum(),
    x => x.powi(0), x => x.powi(1), x => x.powi(2), x => x.powi(3), x => x.powi(-2),
    x => x.powf(0.0), x => x.powf(0.5), x => x.powf(1.0), x => x.powf(1.5), x => x.powf(2.0), x => x.powf(2.5), x => x.powf(3.0),
    x => x.powd(T::from(1.5)), x => T::from(2.0).powd(x), x => x.mul_add(x, x),
    x => x.exp(), x => x.exp2(), x => x.exp_m1(), x => x.ln(), x => x.ln_1p(), x => x.log(3.0), x => x.log2(), x => x.log10(),
    x => x.sin(), x => x.cos(), x => x.tan(), x => x.sin_cos().0, x => x.asin(), x => x.acos(), x => x.atan(),
    x => x.atan2(T::from(1.0)), x => T::from(1.0).atan2(x), x => x.atan2(x.abs()),
    x => x.sinh(), x => x.cosh(), x => x.tanh(), x => x.asinh(), x => x.acosh(), x => x.atanh(),
    x => x.sph_j0(), x => x.sph_j1(), x => x.sph_j2(),
}

struct Function(usize);

impl DifferentiableSensor<1, 1> for Function {
    fn predict<T: Real>(&self, _: Reading, [x]: [T; 1]) -> [T; 1] {
        [apply(self.0, x)]
    }
}

#[test]
fn wherever_a_function_has_a_value_it_is_kept_and_has_a_slope() {
    let mut faults = Vec::new();
    for (which, name) in NAMES.iter().enumerate() {
        for x in [0.0, 1e-200, 1e-20, 0.5, 1.0, 30.0, 400.0, 1e3, 1e20].into_iter().flat_map(|x| [x, 0.0 - x]) {
            let (expected, mut value, mut slope) = (apply(which, x), [0.0], [0.0]);
            Function(which).autodiff().linearize(
                Reading::new(0, 0.0),
                &[x],
                &mut value,
                &mut MatrixMut::from_rows(&mut slope, 1),
            );
            let secant = |step: f64| (apply(which, x + step) - apply(which, x - step)) / (2.0 * step);
            let (wide, narrow) = (secant(1e-4), secant(1e-5));
            // Only where the function is smooth do differences say what the slope is.
            let is_smooth = x.abs() < 1e4 && x.abs() > 1e-4 && (wide - narrow).abs() <= 1e-6 * narrow.abs();
            let is_right = (value[0] - expected).abs() <= 1e-12 * expected.abs()
                && slope[0].is_finite()
                && (!is_smooth || (slope[0] - narrow).abs() <= 1e-5 * narrow.abs() + 1e-10);
            if expected.abs() < 1e150 && !is_right {
                faults.push(format!("{name} at {x:e} is {:e} with slope {:e}, not {expected:e}", value[0], slope[0]));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
