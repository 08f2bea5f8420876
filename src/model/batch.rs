//! Many states for a model to predict from.

/// Users cannot name this type, so the trait methods that take it are not theirs to override.
#[derive(Debug)]
pub struct Batch<'a> {
    pub(crate) states: &'a [f64],
    pub(crate) state_size: usize,
    pub(crate) outputs: &'a mut [f64],
    pub(crate) output_size: usize,
    /// How far apart the states, and the outputs, begin.
    pub(crate) strides: [usize; 2],
    pub(crate) count: usize,
}

impl Batch<'_> {
    #[inline(always)]
    pub(super) fn for_each(self, predict: impl Fn(&[f64], &mut [f64])) {
        for point in 0..self.count {
            predict(
                &self.states[point * self.strides[0]..][..self.state_size],
                &mut self.outputs[point * self.strides[1]..][..self.output_size],
            );
        }
    }
}
