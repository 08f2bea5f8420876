//! Values on a grid.

use std::sync::Arc;

use crate::error::{Error, Result};

/// Values on a grid of one or two dimensions, such as a calibration curve or a terrain map.
///
/// It is linear along each axis between the grid's points, and keeps the value at the edge beyond them.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    axes: Arc<[Vec<f64>]>,
    values: Arc<[f64]>,
}

impl Table {
    /// A curve with one value for each `x`.
    ///
    /// # Errors
    /// Unless `x` has at least two points that increase, and all numbers are finite.
    pub fn curve(x: impl AsRef<[f64]>, values: impl AsRef<[f64]>) -> Result<Self> {
        Self::new(vec![x.as_ref().to_vec()], values.as_ref())
    }

    /// A surface. `values` has the row of the first `x`, with a value for each `y`, then that of the next, and so on.
    ///
    /// # Errors
    /// As [`curve`](Self::curve), for both axes.
    pub fn surface(x: impl AsRef<[f64]>, y: impl AsRef<[f64]>, values: impl AsRef<[f64]>) -> Result<Self> {
        Self::new(vec![x.as_ref().to_vec(), y.as_ref().to_vec()], values.as_ref())
    }

    fn new(axes: Vec<Vec<f64>>, values: &[f64]) -> Result<Self> {
        for axis in &axes {
            Error::check_option(axis.len() >= 2, "number of points on an axis", axis.len() as f64, "at least 2")?;
            for (at, &point) in axis.iter().enumerate() {
                Error::check_option(
                    at == 0 || point > axis[at - 1],
                    "point on an axis",
                    point,
                    "above the one before",
                )?;
            }
        }
        let fits = values.len() == axes.iter().map(Vec::len).product::<usize>();
        Error::check_option(fits, "number of values", values.len() as f64, "that of the grid's points")?;
        values.iter().try_for_each(|&value| Error::check_option(true, "value in a table", value, "finite"))?;
        Ok(Self { axes: axes.into(), values: values.into() })
    }

    /// One or two.
    pub fn dimensions(&self) -> usize {
        self.axes.len()
    }

    /// Whether one is a clone of the other.
    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.values, &other.values)
    }

    /// The value at `point`, differentiated along the axes that `slopes` marks.
    pub(super) fn at(&self, point: [f64; 2], slopes: [bool; 2]) -> f64 {
        let (i, [low, high]) = cell(&self.axes[0], point[0], slopes[0]);
        let Some(y) = self.axes.get(1) else { return low * self.values[i] + high * self.values[i + 1] };
        let (j, [left, right]) = cell(y, point[1], slopes[1]);
        let row = |i: usize| left * self.values[i * y.len() + j] + right * self.values[i * y.len() + j + 1];
        low * row(i) + high * row(i + 1)
    }
}

/// The first of the two points around `x`, and their weights in the value or the slope.
fn cell(axis: &[f64], x: f64, is_slope: bool) -> (usize, [f64; 2]) {
    let first = axis.partition_point(|&point| point <= x).clamp(1, axis.len() - 1) - 1;
    let width = axis[first + 1] - axis[first];
    let share = (x - axis[first]) / width;
    let slope = f64::from((0.0..=1.0).contains(&share)) / width;
    (first, if is_slope { [-slope, slope] } else { [1.0 - share.clamp(0.0, 1.0), share.clamp(0.0, 1.0)] })
}
