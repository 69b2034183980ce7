//! Free space as ranges that join their neighbours.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

#[derive(Default)]
pub(super) struct Ranges {
    end_by_start: BTreeMap<u64, u64>,
    by_len: BTreeSet<(u64, u64)>,
    total: u64,
}

impl Ranges {
    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn iter(&self) -> impl Iterator<Item = Range<u64>> {
        self.end_by_start.iter().map(|(&start, &end)| start..end)
    }

    /// Adds `range`, of which no part may be free already.
    pub fn give(&mut self, mut range: Range<u64>) {
        if range.is_empty() {
            return;
        }
        if let Some((&start, &end)) = self.end_by_start.range(..range.end).next_back() {
            assert!(end <= range.start, "{range:x?} was freed twice");
            if end == range.start {
                range.start = self.remove(start).start;
            }
        }
        if self.end_by_start.contains_key(&range.end) {
            range.end = self.remove(range.end).end;
        }
        self.total += range.end - range.start;
        self.by_len.insert((range.end - range.start, range.start));
        self.end_by_start.insert(range.start, range.end);
    }

    /// Takes `len` bytes at a multiple of `align` from the smallest range that has them.
    pub fn take(&mut self, len: u64, align: u64) -> Option<u64> {
        let fits =
            |&&(have, start): &&(u64, u64)| start.next_multiple_of(align) + len <= start + have;
        // After a few near misses, go to the ranges that fit however they are aligned.
        let near = self.by_len.range((len, 0)..).take(8).find(fits);
        let &(_, start) = near.or_else(|| self.by_len.range((len + align, 0)..).next())?;
        let range = self.remove(start);
        let at = start.next_multiple_of(align);
        self.give(range.start..at);
        self.give(at + len..range.end);
        Some(at)
    }

    /// Takes up to `most` pieces of `len` bytes in a row, from the smallest range that has one.
    pub fn take_run(&mut self, len: u64, most: u64) -> Option<Range<u64>> {
        let &(have, start) = self.by_len.range((len, 0)..).next()?;
        let (range, end) = (self.remove(start), start + most.min(have / len) * len);
        self.give(end..range.end);
        Some(start..end)
    }

    fn remove(&mut self, start: u64) -> Range<u64> {
        let end = self.end_by_start.remove(&start).unwrap_or(start);
        self.by_len.remove(&(end - start, start));
        self.total -= end - start;
        start..end
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_taken_never_overlaps_and_joins_up_again() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut ranges = Ranges::default();
        ranges.give(0..100_000);
        let mut taken: Vec<Range<u64>> = Vec::new();
        for _ in 0..5000 {
            let (len, align) = (rng.u64(1..900), 1 << rng.u32(0..8));
            match ranges.take(len, align).filter(|at| at % align == 0) {
                Some(at) => {
                    assert!(taken.iter().all(|other| other.end <= at || at + len <= other.start));
                    taken.push(at..at + len);
                }
                None => ranges.give(taken.swap_remove(rng.usize(..taken.len()))),
            }
        }
        taken.into_iter().for_each(|range| ranges.give(range));
        assert_eq!((ranges.iter().next(), ranges.total()), (Some(0..100_000), 100_000));
    }

    #[test]
    fn runs_fill_the_small_gaps_first() {
        let mut ranges = Ranges::default();
        [0..10, 100..170, 200..1000].into_iter().for_each(|range| ranges.give(range));
        assert_eq!(ranges.take_run(20, 5), Some(100..160));
        assert_eq!(ranges.take_run(20, 5), Some(200..300));
        assert_eq!(ranges.iter().collect::<Vec<_>>(), [0..10, 160..170, 300..1000]);
        assert_eq!(ranges.take_run(701, 1), None);
    }

    #[test]
    #[should_panic(expected = "freed twice")]
    fn a_double_free_is_caught() {
        let mut ranges = Ranges::default();
        ranges.give(64..256);
        ranges.give(128..192);
    }
}
