//! Tests of sums of squares, by Wilson and Hilferty's approximation to the χ² distribution.

/// On a long log any small misfit is significant, so it must also be this large to matter.
const LEAST_RATIO: f64 = 1.2;
/// A good measurement is *wild* once in 10,000, which is this many standard deviations of a normal variable.
pub(crate) const WILD: f64 = 3.72;

/// The value that a χ² variable exceeds as often as a normal one exceeds `z`.
pub(crate) fn quantile(freedom: f64, z: f64) -> f64 {
    let spread = 2.0 / (9.0 * freedom);
    freedom * (1.0 - spread + z * spread.sqrt()).powi(3)
}

/// Whether `squares` is beyond chance by `z`, and large enough to matter.
pub(crate) fn is_excessive(squares: f64, freedom: f64, z: f64) -> bool {
    freedom > 0.0 && squares > LEAST_RATIO * freedom && squares > quantile(freedom, z)
}
