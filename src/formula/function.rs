//! The operators and functions of a formula.

use std::f64::consts::FRAC_1_SQRT_2;

use crate::kernel::special;
use crate::model::wrap_angle;

macro_rules! functions {
    ($($(#[$doc:meta])* $variant:ident $name:literal ($($argument:ident),*) => $value:expr;)*) => {
        /// An operator or a function. Truth is one, and falsehood zero. NaN in gives NaN out.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Function {
            $(#[doc = concat!("`", $name, "(", stringify!($($argument),*), ")`")] $(#[$doc])* $variant,)*
        }

        impl Function {
            /// Every function.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in a formula.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// How many arguments it takes.
            pub fn arity(self) -> usize {
                match self {
                    $(Self::$variant => [$(stringify!($argument)),*].len(),)*
                }
            }

            /// `argument` gives each by its place.
            #[inline(always)]
            pub(super) fn evaluate(self, argument: impl Fn(usize) -> f64) -> f64 {
                match self {
                    $(Self::$variant => {
                        let mut places = 0..;
                        $(let $argument = argument(places.next().unwrap_or(0));)*
                        $value
                    })*
                }
            }
        }
    };
}

functions! {
    /// or `a + b`
    Add "add" (a, b) => a + b;
    /// or `a - b`
    Subtract "subtract" (a, b) => a - b;
    /// or `a * b`
    Multiply "multiply" (a, b) => a * b;
    /// or `a / b`
    Divide "divide" (a, b) => a / b;
    /// or `a ^ b`
    Power "pow" (a, b) => defined(a, b, a.powf(b));
    /// or `-a`
    Negate "negate" (a) => -a;
    /// or `a < b`
    Less "less" (a, b) => defined(a, b, f64::from(a < b));
    /// or `a == b`
    Equal "equal" (a, b) => defined(a, b, f64::from(a == b));
    /// is `a` where the condition is not zero, and otherwise `b`. The other may be undefined.
    If "if" (condition, a, b) => defined(condition, 0.0, if condition != 0.0 { a } else { b });
    Min "min" (a, b) => defined(a, b, a.min(b));
    Max "max" (a, b) => defined(a, b, a.max(b));
    Abs "abs" (a) => a.abs();
    /// is −1, 0 or 1.
    Sign "sign" (a) => if a == 0.0 { 0.0 } else { a.signum() };
    Floor "floor" (a) => a.floor();
    Ceil "ceil" (a) => a.ceil();
    /// has the sign of `b`.
    Modulo "mod" (a, b) => a - b * (a / b).floor();
    /// brings an angle within ±π.
    Wrap "wrap" (a) => wrap_angle(a);
    Sqrt "sqrt" (a) => a.sqrt();
    Cbrt "cbrt" (a) => a.cbrt();
    Hypot "hypot" (a, b) => (a * a + b * b).sqrt();
    Exp "exp" (a) => a.exp();
    Expm1 "expm1" (a) => a.exp_m1();
    /// is the natural logarithm.
    Log "log" (a) => a.ln();
    Log1p "log1p" (a) => a.ln_1p();
    Log10 "log10" (a) => a.log10();
    Sin "sin" (a) => a.sin();
    Cos "cos" (a) => a.cos();
    Tan "tan" (a) => a.tan();
    Asin "asin" (a) => a.asin();
    Acos "acos" (a) => a.acos();
    Atan "atan" (a) => a.atan();
    Atan2 "atan2" (y, x) => y.atan2(x);
    Sinh "sinh" (a) => a.sinh();
    Cosh "cosh" (a) => a.cosh();
    Tanh "tanh" (a) => a.tanh();
    Asinh "asinh" (a) => a.asinh();
    Acosh "acosh" (a) => a.acosh();
    Atanh "atanh" (a) => a.atanh();
    Erf "erf" (a) => libm::erf(a);
    Erfc "erfc" (a) => libm::erfc(a);
    /// or `ndtr(a)` is the standard normal's distribution function.
    NormalCdf "normal_cdf" (a) => 0.5 * libm::erfc(-a * FRAC_1_SQRT_2);
    /// or `log_ndtr(a)` is its logarithm, which stays finite far into the tail.
    LogNormalCdf "log_normal_cdf" (a) => special::log_ndtr(a);
    /// or `expit(a)` is 1 / (1 + e⁻ᵃ).
    Logistic "logistic" (a) => special::logistic(a);
    /// or `gammaln(a)` is the logarithm of the gamma function's absolute value.
    LogGamma "lgamma" (a) => libm::lgamma(a);
    /// is the derivative of `lgamma` of the order `n + 1`, for positive `a`.
    Polygamma "polygamma" (n, a) => special::polygamma(n, a);
}

/// `value`, unless an argument is NaN: a state at which the model is undefined must not pass for a good one.
#[inline(always)]
fn defined(a: f64, b: f64, value: f64) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { value }
}

impl Function {
    /// The function of this [`name`](Self::name), or of another usual spelling, such as SciPy's.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "ln" => Some(Self::Log),
            "ndtr" => Some(Self::NormalCdf),
            "log_ndtr" => Some(Self::LogNormalCdf),
            "expit" => Some(Self::Logistic),
            "gammaln" | "loggamma" => Some(Self::LogGamma),
            _ => Self::ALL.iter().copied().find(|function| function.name() == name),
        }
    }
}
