//! Tells a logger that repeats each fix from an object that stands still.

use crate::files::projection::median;
use crate::files::track::Readings;

/// Takes repeats out of `found`, which has indices of `readings` with their steps, and returns how many.
///
/// A reading at the time of an equal one is always a repeat. Others are if equal readings come in runs of a steady
/// length, as when rows are written faster than fixes arrive. A longer run is a stop, and keeps a reading now and then.
pub fn remove(found: &mut Vec<(usize, u32)>, readings: &Readings, times: &[f64]) -> usize {
    let bits = |entry: &(usize, u32)| readings.values(entry.0).iter().map(|value| value.to_bits());
    let (before, is_same) = (found.len(), |a: &(usize, u32), b: &(usize, u32)| bits(a).eq(bits(b)));
    found.dedup_by(|a, b| a.1 == b.1 && is_same(a, b));
    let lengths = Vec::from_iter(found.chunk_by(is_same).map(|run| run.len() as f64));
    let usual = median(lengths.iter().copied()).unwrap_or(0.0);
    let steady = lengths.iter().filter(|&&length| length > 1.0 && (length - usual).abs() <= 1.0 + usual / 4.0).count();
    if steady >= 3 && 5 * steady >= 3 * lengths.len() {
        let firsts = Vec::from_iter(found.chunk_by(is_same).map(|run| times[run[0].1 as usize]));
        let period = median(firsts.windows(2).map(|pair| pair[1] - pair[0])).unwrap_or(0.0);
        found.dedup_by(|new, kept| is_same(new, kept) && times[new.1 as usize] - times[kept.1 as usize] < 2.5 * period);
    }
    before - found.len()
}
