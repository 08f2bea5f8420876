//! Further solves with a factor, of which a probe finds the direction that it holds worst.

/// The largest entry of a vector, scaled by the root of JᵀJ's diagonal. NaN counts as infinite.
#[derive(Clone, Copy, Default)]
pub(super) struct Peak {
    pub step: usize,
    pub square: f64,
}

impl Peak {
    pub fn higher(self, other: Self) -> Self {
        if other.square > self.square { other } else { self }
    }
}

/// What the right-hand side b of a further solve with a factor is.
pub(super) enum Right<'a> {
    /// It is chosen to make the solution large, and written here.
    Probe(&'a mut [f64]),
    /// It is given, and the solution's [`Peak`] is wanted.
    Mismatch,
    /// It is given.
    Forces,
}

impl<'a> Right<'a> {
    pub fn wants_peak(&self) -> bool {
        !matches!(self, Self::Forces)
    }

    pub fn into_probe(self) -> Option<&'a mut [f64]> {
        if let Self::Probe(probe) = self { Some(probe) } else { None }
    }
}

/// What such a solve finds, besides the solution z.
pub(super) struct Substituted {
    pub peak: Peak,
    /// bᵀz
    pub decrement: f64,
}

/// The size of a probe's entry, over the root of the diagonal. As in LINPACK's condition estimate, each sign follows
/// the sum so far. Uneven sizes keep a symmetric problem from hiding its soft direction.
#[inline(always)]
pub(super) fn unevenness(step: usize, component: usize) -> f64 {
    const SIZES: [f64; 8] = {
        let (mut sizes, mut at) = ([0.0; 8], 0);
        while at < 8 {
            (sizes[at], at) = (0.75 + at as f64 / 14.0, at + 1);
        }
        sizes
    };
    SIZES[(step + 3 * component) % 8]
}
