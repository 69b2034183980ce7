//! Hands out blocks and extents. All of its state is volatile.
//!
//! Every stored pointer carries its block's size, so open can tell what is free by marking what is
//! reachable. Allocating and freeing therefore persist nothing.

use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::Shared;
use super::ranges::Ranges;
use crate::layout::WORD;
use crate::medium::journaled::Notes;
use crate::medium::{GROWTH_UNIT, Space};
use crate::{Addr, Block, Error, Extent, LINE, PAGE, Result};

/// Blocks of up to this many lines are kept in lists by size.
const SMALL_LINES: usize = 8;
/// Lines that a worker takes for one of its lists at a time.
const REFILL_LINES: u64 = 256;
/// Beyond this, a shared list gives blocks back to be joined with their neighbours.
const MOST_BINNED: usize = 1 << 16;
/// A space grows by a quarter, but by no more than this unless one request needs it.
const MOST_GROWTH: u64 = 256 << 20;

type Bins = [Vec<u64>; SMALL_LINES];

/// A worker's own free blocks.
#[derive(Default)]
pub(crate) struct BlockCache(Bins);

impl BlockCache {
    #[inline]
    fn bin(&mut self, lines: u64) -> Option<&mut Vec<u64>> {
        self.0.get_mut(lines as usize - 1)
    }

    /// Keeps `block` if it is small, unless the worker frees more than it takes.
    pub fn keep(&mut self, block: Block) -> bool {
        let bin = self.bin(block.lines()).filter(|bin| (bin.len() as u64) < 2 * REFILL_LINES);
        bin.map(|bin| bin.push(block.addr().0)).is_some()
    }
}

#[derive(Default)]
struct Heap {
    free: Ranges,
    bins: BlockCache,
}

impl Heap {
    fn spare(&self) -> u64 {
        let binned =
            self.bins.0.iter().zip(1..).map(|(bin, lines)| bin.len() as u64 * lines * LINE);
        self.free.total() + binned.sum::<u64>()
    }

    fn empty_bins(&mut self) {
        for (bin, lines) in self.bins.0.iter_mut().zip(1..) {
            bin.drain(..).for_each(|start| self.free.give(start..start + lines * LINE));
        }
    }
}

#[derive(Default)]
struct Payloads {
    free: Ranges,
    len: u64,
}

pub(crate) struct Allocator {
    heap: Mutex<Heap>,
    payloads: Mutex<Payloads>,
    pub reserve: u64,
    /// Until marking has ended, only new space is known to be free.
    recovering: AtomicBool,
}

impl Allocator {
    pub fn new(reserve: u64) -> Self {
        Self {
            heap: Mutex::default(),
            payloads: Mutex::default(),
            reserve,
            recovering: true.into(),
        }
    }

    #[inline]
    pub fn is_recovering(&self) -> bool {
        self.recovering.load(Ordering::Acquire)
    }

    /// Forgets all free space but `known_free`, a part of the heap.
    pub(super) fn begin_recovery(
        &self,
        pool: &Shared,
        known_free: std::ops::Range<u64>,
    ) -> Result<()> {
        self.recovering.store(true, Ordering::Release);
        let mut heap = self.heap.lock();
        *heap = Heap::default();
        heap.free.give(known_free);
        *self.payloads.lock() =
            Payloads { free: Ranges::default(), len: pool.backend.payload_len()? };
        Ok(())
    }

    pub(super) fn end_recovery(&self, heap: Ranges, payloads: Ranges, payload_len: u64) {
        *self.heap.lock() = Heap { free: heap, bins: BlockCache::default() };
        *self.payloads.lock() = Payloads { free: payloads, len: payload_len };
        self.recovering.store(false, Ordering::Release);
    }

    /// A block of `lines` lines. One of whole pages begins on a page.
    #[inline]
    pub fn alloc(
        &self,
        pool: &Shared,
        lines: u64,
        cache: &mut BlockCache,
        notes: &mut Notes,
        use_reserve: bool,
    ) -> Result<Block> {
        let start = match cache.bin(lines) {
            Some(bin) => match bin.pop() {
                Some(start) => start,
                None => self.refill(pool, lines, bin, notes, use_reserve)?,
            },
            None => self.carve(pool, &mut self.heap.lock(), lines * LINE, notes, use_reserve)?,
        };
        Ok(Block::new(Addr(start), lines))
    }

    fn refill(
        &self,
        pool: &Shared,
        lines: u64,
        bin: &mut Vec<u64>,
        notes: &mut Notes,
        use_reserve: bool,
    ) -> Result<u64> {
        // The simulator wants a freed block to be used again at once.
        let mut count = if pool.backend.sim().is_some() { 1 } else { REFILL_LINES / lines };
        let len = lines * LINE;
        let mut heap = self.heap.lock();
        if self.keep_reserve(pool, &mut heap, count * len, false).is_err() {
            // What a worker sets aside may go to any of its units, so none of it is the reserve's.
            self.keep_reserve(pool, &mut heap, len, use_reserve)?;
            count = 1;
        }
        let shared = &mut heap.bins.0[lines as usize - 1];
        bin.extend(shared.drain(shared.len().saturating_sub(count as usize)..));
        while (bin.len() as u64) < count {
            // The smallest ranges go first, which fills the gaps that marking found.
            if let Some(run) = heap.free.take_run(len, count - bin.len() as u64) {
                if let Some(journal) = pool.backend.journal() {
                    journal.claim(run.clone(), notes);
                }
                bin.extend(run.step_by(len as usize));
                continue;
            }
            match self.carve(pool, &mut heap, len, notes, true) {
                Ok(start) => bin.push(start),
                Err(error) if bin.is_empty() => return Err(error),
                Err(_) => break,
            }
        }
        // Rising addresses keep the lines of one commit on few pages.
        bin.reverse();
        bin.pop().ok_or(Error::Full)
    }

    fn keep_reserve(
        &self,
        pool: &Shared,
        heap: &mut Heap,
        len: u64,
        use_reserve: bool,
    ) -> Result<()> {
        match (self.reserve + len).checked_sub(heap.spare()) {
            Some(short @ 1..) if !use_reserve && !self.is_recovering() => {
                grow_heap(pool, heap, short)
            }
            _ => Ok(()),
        }
    }

    fn carve(
        &self,
        pool: &Shared,
        heap: &mut Heap,
        len: u64,
        notes: &mut Notes,
        use_reserve: bool,
    ) -> Result<u64> {
        let align = if len.is_multiple_of(PAGE) { PAGE } else { LINE };
        self.keep_reserve(pool, heap, len, use_reserve)?;
        let start = match heap.free.take(len, align) {
            Some(start) => start,
            None => {
                let grown = grow_heap(pool, heap, len + align);
                if grown.is_err() {
                    heap.empty_bins();
                }
                heap.free.take(len, align).ok_or_else(|| grown.err().unwrap_or(Error::Full))?
            }
        };
        if let Some(journal) = pool.backend.journal() {
            journal.claim(start..start + len, notes);
        }
        Ok(start)
    }

    /// Takes back blocks that nothing can reach.
    pub fn free(&self, blocks: impl IntoIterator<Item = Block>) {
        let mut heap = self.heap.lock();
        for block in blocks {
            match heap.bins.bin(block.lines()) {
                Some(bin) if bin.len() < MOST_BINNED => bin.push(block.addr().0),
                _ => heap.free.give(block.range()),
            }
        }
    }

    /// Takes back what a worker had set aside.
    pub fn drain(&self, cache: &mut BlockCache) {
        let bins = cache.0.iter_mut().zip(1..);
        self.free(bins.flat_map(|(bin, lines)| {
            bin.drain(..).map(move |start| Block::new(Addr(start), lines))
        }));
    }

    /// An extent of at least `len` bytes. One of whole pages begins on a page.
    pub fn alloc_extent(&self, pool: &Shared, len: u64) -> Result<Extent> {
        let len = len
            .max(1)
            .checked_next_multiple_of(WORD)
            .filter(|len| *len < 1 << 48)
            .ok_or(Error::Full)?;
        let align = if len.is_multiple_of(PAGE) { PAGE } else { WORD };
        let mut payloads = self.payloads_with_reusable(pool);
        if let Some(start) = payloads.free.take(len, align) {
            return Ok(Extent { start, len });
        }
        let old_len = payloads.len;
        payloads.len = grow(pool, Space::Payloads, old_len, len + align)?;
        let added = old_len..payloads.len;
        payloads.free.give(added);
        Ok(Extent { start: payloads.free.take(len, align).ok_or(Error::Full)?, len })
    }

    pub fn free_extent(&self, pool: &Shared, extent: Extent) {
        match pool.backend.journal() {
            Some(journal) => journal.release(extent),
            None => self.payloads.lock().free.give(extent.range()),
        }
    }

    fn payloads_with_reusable(&self, pool: &Shared) -> parking_lot::MutexGuard<'_, Payloads> {
        let mut payloads = self.payloads.lock();
        for extent in
            pool.backend.journal().map(|journal| journal.take_reusable()).unwrap_or_default()
        {
            payloads.free.give(extent.range());
        }
        payloads
    }

    /// The payload space's used and whole length.
    pub fn payload_use(&self, pool: &Shared) -> (u64, u64) {
        let payloads = self.payloads_with_reusable(pool);
        (payloads.len - payloads.free.total(), payloads.len)
    }
}

fn grow_heap(pool: &Shared, heap: &mut Heap, need: u64) -> Result<()> {
    let len = pool.heap.len();
    heap.free.give(len..grow(pool, Space::Heap, len, need)?);
    Ok(())
}

/// Grows generously, or by just `need` if the disk has no more. Returns the new length.
fn grow(pool: &Shared, space: Space, len: u64, need: u64) -> Result<u64> {
    let to = |added: u64| {
        let len = (len + added).next_multiple_of(GROWTH_UNIT);
        pool.backend.grow(&pool.heap, space, len).map(|()| len)
    };
    match to(need.max((len / 4).min(MOST_GROWTH))) {
        Err(Error::Full) => to(need),
        grown => grown,
    }
}
