//! A workload that meets every path of the journal, and whose state follows from a count.

use bytes::Bytes;
use fastrand::Rng;
use oncelog_pmcore::{
    Addr, Block, Context, Error, Extent, LINE, Next, Pool, Recovery, Result, Slot, Structure,
    Worker,
};

use crate::harness::{Verdict, ensure};

const CELLS: u64 = 4;
/// Two whole pages, mostly zeros, which open does not read.
const SPARSE_LINES: u64 = 128;
/// More than the small journal holds.
pub const OVERSIZED_LINES: u64 = 700;

oncelog_pmcore::plain! {
    #[derive(Default)]
    struct Entry {
        block: Block,
        extent: Extent,
    }
}

/// What write number `n` stores, and where.
#[derive(Clone, Copy)]
pub struct Write {
    pub cell: u64,
    pub lines: u64,
    pub payload_len: usize,
}

/// Gives the write for each number, from 1.
pub type Plan<'a> = &'a (dyn Fn(u64) -> Write + Sync);

pub fn mixed(seed: u64) -> impl Fn(u64) -> Write + Sync {
    move |n| {
        let mut rng = Rng::with_seed(seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ n);
        let lines = [1, 1, 3, 20, 90, SPARSE_LINES][rng.usize(..6)];
        Write {
            cell: rng.u64(..CELLS),
            lines: if n % 16 == 11 { OVERSIZED_LINES } else { lines },
            payload_len: if n % 16 == 6 {
                33_001
            } else {
                [0, 21, 300, 500, 700, 4096][rng.usize(..6)]
            },
        }
    }
}

fn word(n: u64, lines: u64, index: u64) -> u64 {
    if lines == SPARSE_LINES && index != 600 { 0 } else { n << 32 | index }
}

pub fn payload(n: u64, len: usize) -> Bytes {
    let mut bytes = vec![0; len];
    Rng::with_seed(n).fill(&mut bytes);
    bytes.into()
}

/// A line for a word that is never flushed, and then a slot for each cell.
struct Cells(Addr);

impl Cells {
    const LINES: u64 = 1 + CELLS * Slot::<Entry>::LINES;

    fn slot(&self, cell: u64) -> Slot<Entry> {
        Slot::at(self.0.line(1 + cell * Slot::<Entry>::LINES))
    }
}

impl Structure for Cells {
    fn kind() -> String {
        "cells".into()
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        let root = cx.alloc_zeroed(Self::LINES)?.addr();
        cx.fence();
        Ok(root)
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        let (cells, marker) = (Self(root), recovery.marker());
        marker.mark(Block::new(root, Self::LINES))?;
        for cell in 0..CELLS {
            let entry = cells.slot(cell).latest(marker.pool()).1.unwrap_or_default();
            marker.mark_unread(entry.block)?;
            marker.mark_extent(entry.extent)?;
        }
        Ok(cells)
    }
}

/// The number of the write, and the entries it replaces and stores.
type Cursor = (u64, Entry, Entry);

pub struct Ledger<'a> {
    pub pool: Pool,
    plan: Plan<'a>,
    cells: Cells,
    worker: Worker<Cursor, ()>,
    /// The last write of this life, which the word that is never flushed must show.
    written: Option<u64>,
}

#[derive(Debug, PartialEq)]
pub enum Wrong {
    Heap(u64),
    Payload(u64),
}

impl<'a> Ledger<'a> {
    pub fn open(pool: Pool, plan: Plan<'a>) -> Result<Self> {
        let (mut recovery, mut workers) = pool.recover(1)?;
        let cells = recovery.root("cells")?;
        recovery.finish()?;
        let mut ledger = Self { pool, plan, cells, worker: workers.remove(0), written: None };
        ledger.worker.resume(|cx, (), cursor| store(&ledger.cells, plan, cx, cursor))?;
        Ok(ledger)
    }

    /// How many writes it holds.
    pub fn count(&self) -> u64 {
        self.worker.cursor().map_or(0, |(n, ..)| n)
    }

    pub fn write(&mut self) -> Result<()> {
        self.write_using(|_| ())
    }

    /// Does the next write, whole or not at all.
    pub fn write_using(&mut self, first: impl Fn(&mut Context<'_>)) -> Result<()> {
        let (n, cells, plan) = (self.count() + 1, &self.cells, self.plan);
        let Write { cell, lines, payload_len } = plan(n);
        let prepare = |cx: &mut Context<'_>| {
            first(cx);
            let block =
                if lines == SPARSE_LINES { cx.alloc_zeroed(lines) } else { cx.alloc(lines) }?;
            for index in (0..lines * LINE / 8).filter(|index| word(n, lines, *index) != 0) {
                cx.store(block.addr().word(index as usize), word(n, lines, index));
                if index % 8 == 7 || lines == SPARSE_LINES {
                    cx.flush(block.addr().word(index as usize), 8);
                }
            }
            let mut extent = Extent::default();
            if payload_len > 0 {
                extent = cx.alloc_extent(payload_len as u64)?;
                cx.write_payload(extent.start, &payload(n, payload_len));
            }
            let old = cells.slot(cell).latest(cx.pool()).1.unwrap_or_default();
            Ok::<_, Error>((n, old, Entry { block, extent }))
        };
        self.worker.prepare_and_start(prepare, |cx, (), cursor| store(cells, plan, cx, cursor))?;
        self.written = Some(n);
        self.worker.release_garbage();
        self.pool.reclaim();
        Ok(())
    }

    /// The writes whose data is not as the plan has it. All must be committed.
    pub fn wrong(&self) -> Result<Vec<Wrong>> {
        let (pool, mut wrong) = (&self.pool, Vec::new());
        wrong.extend(self.written.filter(|n| pool.load(self.cells.0) != *n).map(Wrong::Heap));
        for cell in 0..CELLS {
            let n = (1..=self.count()).rfind(|n| (self.plan)(*n).cell == cell).unwrap_or(0);
            let (stamp, entry) = self.cells.slot(cell).latest(pool);
            wrong.extend((stamp != n).then_some(Wrong::Heap(n)));
            let Some(Entry { block, extent }) = entry.filter(|_| stamp == n) else { continue };
            let Write { lines, payload_len, .. } = (self.plan)(n);
            pool.verify(block)?;
            let right =
                |index| pool.load(block.addr().word(index as usize)) == word(n, lines, index);
            wrong.extend((!(0..lines * LINE / 8).all(right)).then_some(Wrong::Heap(n)));
            let stored = pool.read_payload(Extent { len: payload_len as u64, ..extent })?;
            wrong.extend((stored != payload(n, payload_len)).then_some(Wrong::Payload(n)));
        }
        Ok(wrong)
    }

    pub fn check(&self) -> Verdict<()> {
        let wrong = self.wrong()?;
        ensure(wrong.is_empty(), || format!("after {} writes: {wrong:?}", self.count()))
    }

    /// Does and commits `count` writes, one by one.
    pub fn commit_writes(&mut self, count: u64) {
        for _ in 0..count {
            self.write().unwrap();
            self.pool.commit().unwrap();
        }
    }

    #[track_caller]
    pub fn assert_holds(&self, count: u64) {
        assert_eq!((self.count(), self.wrong().unwrap()), (count, vec![]));
    }
}

fn store(
    cells: &Cells,
    plan: Plan<'_>,
    cx: &mut Context<'_>,
    cursor: Cursor,
) -> Result<Next<Cursor>> {
    let (n, old, new) = cursor;
    cells.slot(plan(n).cell).store(cx, n, &new);
    cx.store(cells.0, n);
    cx.retire(old.block);
    if old.extent.len > 0 {
        cx.retire_extent(old.extent);
    }
    Ok(Next::Stop((n, Entry::default(), Entry::default())))
}
