//! Arithmetic on eight steps at once, one in each *lane*.
//!
//! A kernel is written once, generic over a [`Vector`], and treats every lane alike. [`in_lanes`] runs it on the best
//! instructions at hand. Whatever it calls with a vector must be `#[inline(always)]`, closures included, or it is
//! compiled without those instructions.

pub(crate) mod blocks;
pub(crate) mod decomposition;
pub(crate) mod elementary;
mod log_product;
mod set;
mod vector;
#[cfg(target_arch = "x86_64")]
pub(crate) mod x86;

use std::ops::{Deref, DerefMut};

pub(crate) use log_product::LogProducts;
pub(crate) use set::LaneSet;
pub(crate) use vector::{Pair, Vector};

use super::Instructions;

/// It is the same on every processor, and so are the layouts and the cuts that follow from it.
pub(crate) const LANES: usize = 8;

/// One number for each lane.
pub(crate) type Lanes = [f64; LANES];

pub(crate) const ZEROS: Lanes = [0.0; LANES];

#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct CacheLine(Lanes);

/// [`Lanes`] on the heap, each in a cache line.
#[derive(Debug, Default)]
pub(crate) struct LaneBuffer(Vec<CacheLine>);

impl LaneBuffer {
    /// Makes room for `len` entries, keeping the present ones.
    #[inline(always)]
    pub fn grow_to(&mut self, len: usize) {
        if self.0.len() < len {
            self.extend_to(len);
        }
    }

    #[cold]
    #[inline(never)]
    fn extend_to(&mut self, len: usize) {
        self.0.resize(len, CacheLine(ZEROS));
    }

    /// Its first `len` entries, of no particular value.
    #[inline(always)]
    pub fn first(&mut self, len: usize) -> &mut [Lanes] {
        self.grow_to(len);
        &mut self[..len]
    }

    #[inline(always)]
    pub fn zeroed(&mut self, len: usize) -> &mut [Lanes] {
        let entries = self.first(len);
        entries.fill(ZEROS);
        entries
    }
}

impl Deref for LaneBuffer {
    type Target = [Lanes];
    #[inline(always)]
    fn deref(&self) -> &[Lanes] {
        bytemuck::cast_slice(&self.0)
    }
}

impl DerefMut for LaneBuffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Lanes] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// Copies one lane of `entries` to `numbers`.
#[inline(always)]
pub(crate) fn read_lane(entries: &[Lanes], lane: usize, numbers: &mut [f64]) {
    numbers.iter_mut().zip(entries).for_each(|(number, entry)| *number = entry[lane % LANES]);
}

/// Copies `numbers` to one lane of `entries`.
#[inline(always)]
pub(crate) fn write_lane(entries: &mut [Lanes], lane: usize, numbers: &[f64]) {
    entries.iter_mut().zip(numbers).for_each(|(entry, number)| entry[lane % LANES] = *number);
}

/// Fills each lane of `entries` with the `numbers` from its start on.
#[inline(always)]
pub(crate) fn gather(entries: &mut [Lanes], numbers: &[f64], starts: [usize; LANES]) {
    let (len, mut sources) = (entries.len(), [numbers; LANES]);
    for lane in 0..LANES {
        sources[lane] = &numbers[starts[lane]..][..len];
    }
    for i in 0..len {
        entries[i] = each_lane(|lane| sources[lane][i]);
    }
}

/// Fills `lanes` of `entries` with the items of a `series`, from each lane's first on. An item has `width` numbers, and
/// the last one stands in for any beyond it.
pub(crate) fn gather_items(
    entries: &mut [Lanes],
    lanes: LaneSet,
    series: &[f64],
    width: usize,
    firsts: &[usize; LANES],
) {
    if lanes == LaneSet::ALL && firsts.iter().all(|first| first * width + entries.len() <= series.len()) {
        return gather(entries, series, each_lane(|lane| firsts[lane] * width));
    }
    for lane in lanes.iter() {
        let own = series.get(firsts[lane] * width..).unwrap_or_default();
        write_lane(entries, lane, own);
        for item in entries.get_mut(own.len()..).unwrap_or_default().chunks_mut(width) {
            write_lane(item, lane, &series[series.len() - width..]);
        }
    }
}

/// As `array::from_fn`, whose code is not always inlined.
#[inline(always)]
pub(crate) fn each_lane<T: Copy + Default>(mut value: impl FnMut(usize) -> T) -> [T; LANES] {
    let mut values = [T::default(); LANES];
    for (lane, place) in values.iter_mut().enumerate() {
        *place = value(lane);
    }
    values
}

/// Writes the lanes of `entries` to `numbers`, one after another.
pub(crate) fn scatter(numbers: &mut [f64], entries: &[Lanes]) {
    let (len, mut rest) = (entries.len(), numbers);
    let outs: [_; LANES] = std::array::from_fn(|_| rest.split_off_mut(..len).expect("room for every lane"));
    // Two entries at a time, so that pairs of numbers move together.
    for (at, [first, second]) in entries.as_chunks().0.iter().enumerate() {
        (0..LANES).for_each(|lane| outs[lane].as_chunks_mut().0[at] = [first[lane], second[lane]]);
    }
    if len % 2 == 1 {
        (0..LANES).for_each(|lane| outs[lane][len - 1] = entries[len - 1][lane]);
    }
}

/// The lanes that one vector holds: all of them, or as many as fit a register.
#[derive(Clone, Copy)]
pub(crate) struct Part<V> {
    zero: V,
    first: usize,
}

impl<V: Vector> Part<V> {
    #[inline(always)]
    pub fn new(zero: V, first: usize) -> Self {
        Self { zero, first }
    }

    /// Its first lane, in a form that spares every check of an index.
    #[inline(always)]
    fn first(self) -> usize {
        self.first & (LANES - V::WIDTH)
    }

    #[inline(always)]
    pub fn lanes(self) -> std::ops::Range<usize> {
        self.first()..self.first() + V::WIDTH
    }

    /// Those of `lanes` that it holds.
    #[inline(always)]
    pub fn among(self, lanes: LaneSet) -> LaneSet {
        lanes & LaneSet::from_bits(LaneSet::first(V::WIDTH).bits() << self.first())
    }

    #[inline(always)]
    pub fn zero(self) -> V {
        self.zero
    }

    #[inline(always)]
    pub fn splat(self, number: f64) -> V {
        self.zero.splat(number)
    }

    #[inline(always)]
    pub fn load(self, lanes: &Lanes) -> V {
        self.zero.read(&lanes[self.first()..])
    }

    #[inline(always)]
    pub fn store(self, lanes: &mut Lanes, vector: V) {
        vector.write(&mut lanes[self.first()..]);
    }

    /// The first `N` of `entries`.
    #[inline(always)]
    pub fn load_all<const N: usize>(self, entries: &[Lanes]) -> [V; N] {
        let (mut vectors, entries) = ([self.zero; N], &entries[..N]);
        for i in 0..N {
            vectors[i] = self.load(&entries[i]);
        }
        vectors
    }

    #[inline(always)]
    pub fn store_all<const N: usize>(self, entries: &mut [Lanes], vectors: [V; N]) {
        let entries = &mut entries[..N];
        for i in 0..N {
            self.store(&mut entries[i], vectors[i]);
        }
    }

    /// A vector of `value` for each of its lanes.
    #[inline(always)]
    pub fn gather(self, value: impl Fn(usize) -> f64) -> V {
        let mut numbers = ZEROS;
        for (at, number) in numbers[..V::WIDTH].iter_mut().enumerate() {
            *number = value(self.first() + at);
        }
        self.zero.read(&numbers)
    }

    #[inline(always)]
    pub fn add(self, lanes: &mut Lanes, vector: V) {
        self.store(lanes, self.load(lanes) + vector);
    }

    #[inline(always)]
    pub fn mask(self, lanes: LaneSet) -> V::Mask {
        self.zero.mask(lanes.bits() >> self.first())
    }

    /// The lanes in which `mask` holds.
    #[inline(always)]
    pub fn lanes_where(self, mask: V::Mask) -> LaneSet {
        LaneSet::from_bits(self.zero.bits(mask) << self.first())
    }

    /// `vector` where `mask` holds, and zero elsewhere, even if it is NaN there.
    #[inline(always)]
    pub fn keep(self, mask: V::Mask, vector: V) -> V {
        vector.where_or(mask, self.zero)
    }

    /// Writes `vector` to `lanes` of `entry`, and leaves the others.
    #[inline(always)]
    pub fn store_in(self, lanes: LaneSet, entry: &mut Lanes, vector: V) {
        if lanes == LaneSet::ALL {
            self.store(entry, vector);
        } else if !lanes.is_empty() {
            let blended = vector.where_or(self.mask(lanes), self.load(entry));
            // Seeing the same address, the compiler would make a masked store, which is slow and stalls the next load.
            self.store(std::hint::black_box(entry), blended);
        }
    }
}

/// The parts that cover some lanes.
pub(crate) struct Parts<V> {
    zero: V,
    left: LaneSet,
}

impl<V> Parts<V> {
    #[inline(always)]
    pub fn new(zero: V, lanes: LaneSet) -> Self {
        Self { zero, left: lanes }
    }
}

impl<V: Vector> Iterator for Parts<V> {
    type Item = Part<V>;
    #[inline(always)]
    fn next(&mut self) -> Option<Part<V>> {
        let part = Part::new(self.zero, self.left.lowest()?);
        self.left = self.left.without(part.among(LaneSet::ALL));
        Some(part)
    }
}

/// A lone lane, as a filter has, is quicker without vectors.
#[inline(always)]
pub(crate) fn instructions_for(lanes: LaneSet) -> Instructions {
    if lanes.has_several() { Instructions::best() } else { Instructions::Scalar }
}

/// Keeps the preparations of `work` out of a caller that may not need it.
#[inline(never)]
pub(crate) fn out_of_line(work: impl FnOnce()) {
    work();
}

/// Runs `$body` for each [`Part`] that holds any of `$lanes`, and so perhaps on the other lanes too. Where it can be,
/// a part is all eight lanes, so that loops are paid for once.
macro_rules! in_lanes {
    ($lanes:expr, |$part:ident| $body:expr) => {{
        let wanted: $crate::kernel::lanes::LaneSet = $lanes;
        match $crate::kernel::lanes::instructions_for(wanted) {
            #[cfg(target_arch = "x86_64")]
            $crate::kernel::Instructions::Avx512(simd) => $crate::kernel::lanes::x86::Avx512::enable(
                simd,
                #[inline(always)]
                |zero| {
                    let $part = $crate::kernel::lanes::Part::new(zero, 0);
                    $body;
                },
            ),
            #[cfg(target_arch = "x86_64")]
            $crate::kernel::Instructions::Avx2(simd) => $crate::kernel::lanes::x86::Avx2::enable(
                simd,
                #[inline(always)]
                |zero| {
                    let $part = $crate::kernel::lanes::Part::new($crate::kernel::lanes::Pair::twice(zero), 0);
                    $body;
                },
            ),
            #[cfg(any(test, not(target_arch = "x86_64")))]
            $crate::kernel::Instructions::Portable => {
                let four = $crate::kernel::lanes::Pair::twice($crate::kernel::lanes::Pair::twice(0.0_f64));
                let $part = $crate::kernel::lanes::Part::new($crate::kernel::lanes::Pair::twice(four), 0);
                $body;
            }
            $crate::kernel::Instructions::Scalar => $crate::kernel::lanes::out_of_line(|| {
                for $part in $crate::kernel::lanes::Parts::new(0.0_f64, wanted) {
                    $body;
                }
            }),
        }
    }};
}
pub(crate) use in_lanes;
