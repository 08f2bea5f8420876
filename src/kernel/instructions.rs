//! The instruction set that kernels run on.

#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V4};

/// Holding one proves that the processor has it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Instructions {
    #[cfg(target_arch = "x86_64")]
    Avx512(V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(V3),
    /// Arrays of numbers, for the compiler to vectorise. Tests run it on x86 too.
    #[cfg(any(test, not(target_arch = "x86_64")))]
    Portable,
    /// One number at a time.
    Scalar,
}

impl Instructions {
    /// The best that this processor has.
    #[inline]
    pub fn best() -> Self {
        #[cfg(test)]
        if let Some(forced) = FORCED.get() {
            return forced;
        }
        #[cfg(target_arch = "x86_64")]
        return V4::try_new().map(Self::Avx512).or_else(|| V3::try_new().map(Self::Avx2)).unwrap_or(Self::Scalar);
        #[cfg(not(target_arch = "x86_64"))]
        Self::Portable
    }

    /// Runs `test` on each set that this processor has. The choice holds on this thread only.
    #[cfg(test)]
    pub fn each<T>(mut test: impl FnMut() -> T) -> Vec<T> {
        let mut sets = vec![Self::Scalar, Self::Portable];
        #[cfg(target_arch = "x86_64")]
        sets.extend(V3::try_new().map(Self::Avx2).into_iter().chain(V4::try_new().map(Self::Avx512)));
        let results = Vec::from_iter(sets.into_iter().map(|set| (FORCED.set(Some(set)), test()).1));
        FORCED.set(None);
        results
    }
}

#[cfg(test)]
thread_local!(static FORCED: std::cell::Cell<Option<Instructions>> = const { std::cell::Cell::new(None) });
