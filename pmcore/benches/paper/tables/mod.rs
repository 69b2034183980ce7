//! The paper's hash table workloads.

mod library;
mod workload;

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::ensure;
use oncelog_pmcore::structures::{Clevel, SoftTable};
use oncelog_pmcore::{Context, Memento, Pool, Recovery, Result};

use self::workload::{Op, Workload};
use crate::args::Args;
use crate::baselines::{PlainClevel, PlainSoft};
use crate::crew::{Crew, Mode, Sample, Tally, scramble};
use crate::point::{Point, Rate};
use crate::suite::{Entrant, MAIN_THREADS, Rig, Suite};

/// One insert in this many also does a step of resizing, since no processor is spare for that.
const RESIZE_EVERY: u64 = 256;
/// Searches are so quick that a sample needs this many times as many.
const SEARCH_FACTOR: u64 = 8;

/// A hash table from words to words.
pub trait Table: Sized + Send + Sync + 'static {
    const NAME: &str;
    type Memento: Memento;

    fn create(recovery: &mut Recovery) -> Result<Self>;
    fn search(&self, cx: &mut Context<'_>, key: u64) -> Option<u64>;
    fn put(
        &self,
        cx: &mut Context<'_>,
        memento: &Self::Memento,
        key: u64,
        value: u64,
    ) -> Result<bool>;
    fn delete(&self, cx: &mut Context<'_>, memento: &Self::Memento, key: u64) -> Option<u64>;
    /// Its values, while no worker runs.
    fn values(&self, pool: &Pool) -> Vec<u64>;

    /// Does a step of resizing, and says whether more is to be done.
    fn resize_step(&self, _cx: &mut Context<'_>) -> Result<bool> {
        Ok(false)
    }

    /// How many slots it has, if it is made of slots.
    fn slots(&self, _pool: &Pool) -> Option<u64> {
        None
    }
}

pub fn tables() -> Suite<Workload> {
    let entrants = vec![
        entrant::<SoftTable<u64, u64>>(),
        entrant::<PlainSoft>(),
        entrant::<Clevel<u64, u64>>(),
        entrant::<PlainClevel>(),
    ];
    let timed = &["insert", "hit", "miss", "delete"];
    Suite { name: "tables", entrants, workloads: Workload::all(), timed }
}

fn entrant<T: Table>() -> Entrant<Workload> {
    Entrant {
        name: T::NAME,
        // The baselines too: an index slows down with its history, so all must have the same.
        boundary: true,
        load: |args| Ok(Box::new(Loaded::<T>::new(args)?)),
    }
}

/// A table that maps `scramble(n)` to `n` for each `n` in `held`. Inserts add at one end of that
/// range and deletes take from the other, so it stays near one size.
struct Loaded<T: Table> {
    table: T,
    crew: Crew<T::Memento>,
    held: Range<u64>,
    size: u64,
    sample_ops: u64,
    rng: fastrand::Rng,
}

#[inline]
fn apply<T: Table>(
    table: &T,
    cx: &mut Context<'_>,
    memento: &T::Memento,
    op: Op,
) -> Result<Option<u64>> {
    match op {
        Op::Search(n) => Ok(table.search(cx, scramble(n))),
        Op::Delete(n) => Ok(table.delete(cx, memento, scramble(n))),
        Op::Insert(n) => {
            if n.is_multiple_of(RESIZE_EVERY) {
                table.resize_step(cx)?;
            }
            Ok(table.put(cx, memento, scramble(n), n)?.then_some(n))
        }
    }
}

impl<T: Table> Loaded<T> {
    fn new(args: &Args) -> anyhow::Result<Self> {
        let (size, sample_ops) = (args.table_size(), args.sample_ops());
        let (crew, table) = Crew::new(&args.dir, 2 * size, T::create)?;
        Ok(Self { table, crew, held: 0..0, size, sample_ops, rng: fastrand::Rng::with_seed(0) })
    }

    /// Applies `op` to each of `numbers`, outside any measurement.
    fn prepare(&mut self, numbers: Range<u64>, op: fn(u64) -> Op) -> Result<Tally> {
        self.crew.prepare(numbers, |cx, memento, n| apply(&self.table, cx, memento, op(n)))
    }

    /// Brings the table to within one sample's worth of its size.
    fn rebalance(&mut self) -> Result<()> {
        let Range { start, end } = self.held;
        self.held.end = end.max(start + self.size - self.sample_ops);
        self.held.start = start.max(end.saturating_sub(self.size + self.sample_ops));
        self.prepare(end..self.held.end, Op::Insert)?;
        self.prepare(start..self.held.start, Op::Delete).map(drop)
    }
}

impl<T: Table> Rig<Workload> for Loaded<T> {
    /// Fills the empty table, which has to grow many times.
    fn fill(&mut self) -> anyhow::Result<Option<Point>> {
        let (table, size, fullest) = (&self.table, self.size, AtomicU64::new(0));
        let mode = Mode { threads: MAIN_THREADS, boundary: false, latencies: false };
        let sample = self.crew.run(mode, 0..size, |cx, memento, n| {
            // A small table fills further by chance.
            if n.is_multiple_of(RESIZE_EVERY)
                && n > size / 8
                && let Some(slots) = table.slots(cx.pool())
            {
                fullest.fetch_max(1000 * n / slots, Relaxed);
            }
            apply(table, cx, memento, Op::Insert(n))
        })?;
        ensure!(sample.returned == Tally::of(0..size), "it refused a new key");
        let step = |cx: &mut Context<'_>, _: &_, n| Ok(table.resize_step(cx)?.then_some(n));
        while self.crew.prepare(0..1, step)?.count > 0 {}
        self.held = 0..size;
        let accepted = self.prepare(0..self.sample_ops, Op::Insert)?;
        ensure!(accepted.count == 0, "it took a key twice");
        let load_factor = Some(fullest.into_inner() as f64 / 1000.0).filter(|share| *share > 0.0);
        let point = |rate| Point { load_factor, ..Point::new(T::NAME, "grow", mode.threads, rate) };
        Ok(Rate::of(&[sample]).map(point))
    }

    fn sample(&mut self, workload: Workload, mode: Mode) -> anyhow::Result<Sample> {
        self.rebalance()?;
        let quick = workload.only_searches() && !mode.boundary && !mode.latencies;
        let count = self.sample_ops * if quick { SEARCH_FACTOR } else { 1 };
        let oldest = self.held.start;
        let (ops, expected) = workload.plan(&mut self.held, count, &mut self.rng);
        let sample = self.crew.run(mode, 0..count, |cx, memento, index| {
            apply(&self.table, cx, memento, ops[index as usize])
        })?;
        ensure!(sample.returned == expected, "it returned {:?}, not {expected:?}", sample.returned);
        if expected.count < self.held.start - oldest {
            self.prepare(oldest..self.held.start, Op::Delete)?;
        }
        Ok(sample)
    }

    fn audit(&mut self) -> anyhow::Result<()> {
        let found = Tally::of(self.table.values(&self.crew.pool));
        let expected = Tally::of(self.held.clone());
        ensure!(found == expected, "it holds {found:?}, not {expected:?}");
        Ok(())
    }
}
