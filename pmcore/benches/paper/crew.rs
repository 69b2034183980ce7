//! A pool of its own for one structure, and the workers that run operations on it.

use std::ops::Range;
use std::path::Path;
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context as _, ensure};
use oncelog_pmcore::{
    Context, LINE, Medium, Memento, Next, Options, PAGE, Pool, Recovery, Result, Worker,
};
use tempfile::TempDir;

/// The most threads in a sample.
pub const WORKERS: usize = 8;
/// Operations that a thread takes at a time. Memory is reclaimed only between units of work, so
/// even a run without boundaries ends its unit after this many.
const BATCH: u64 = 256;

/// How one sample is run.
#[derive(Clone, Copy)]
pub struct Mode {
    pub threads: usize,
    /// Whether each operation is a unit of work, and so durably records how far its worker has got.
    pub boundary: bool,
    /// Whether each operation is timed, which slows it down.
    pub latencies: bool,
}

/// How many values were seen, and their sum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub count: u64,
    sum: u64,
}

impl Tally {
    pub fn of(values: impl IntoIterator<Item = u64>) -> Self {
        values.into_iter().fold(Self::default(), |tally, sum| tally.plus(Self { count: 1, sum }))
    }

    pub fn plus(self, other: Self) -> Self {
        Self { count: self.count + other.count, sum: self.sum.wrapping_add(other.sum) }
    }
}

/// What one sample measured.
pub struct Sample {
    pub ops: u64,
    pub elapsed: Duration,
    pub fences: u64,
    /// The values that the operations returned.
    pub returned: Tally,
    pub latencies: Vec<Duration>,
}

/// One thread's part of a sample.
struct Shift {
    time: Range<Instant>,
    returned: Tally,
    latencies: Vec<Duration>,
}

/// One operation, by its index, and the value that it returns.
pub trait Step<M>: Fn(&mut Context<'_>, &M, u64) -> Result<Option<u64>> + Sync {}
impl<M, F: Fn(&mut Context<'_>, &M, u64) -> Result<Option<u64>> + Sync> Step<M> for F {}

pub struct Crew<M> {
    workers: Vec<Worker<u64, M>>,
    pub pool: Pool,
    _folder: TempDir,
}

impl<M: Memento> Crew<M> {
    /// Makes a pool under `parent` with room for `lines`, and the structure that `open` puts in it.
    pub fn new<S>(
        parent: &Path,
        lines: u64,
        open: impl FnOnce(&mut Recovery) -> Result<S>,
    ) -> anyhow::Result<(Self, S)> {
        let folder = TempDir::with_prefix_in("oncelog-bench-", parent)
            .with_context(|| format!("cannot make a pool in {}", parent.display()))?;
        let mut options = Options::default();
        (options.medium, options.journal_bytes) = (Medium::Pmem, 0);
        let pool = Pool::open(folder.path(), &options)?;
        let (mut recovery, workers) = pool.recover(WORKERS)?;
        let structure = open(&mut recovery)?;
        // Nothing marks this block, so it becomes free space that no sample has to fault in.
        recovery.with_context(|cx| {
            let room = cx.alloc(lines)?.addr();
            (0..lines)
                .step_by((PAGE / LINE) as usize)
                .for_each(|line| cx.store(room.line(line), 0));
            Ok(())
        })?;
        recovery.finish()?;
        Ok((Self { workers, pool, _folder: folder }, structure))
    }

    /// Runs the operations on this thread, outside any measurement.
    pub fn prepare(&mut self, ops: Range<u64>, step: impl Step<M>) -> Result<Tally> {
        let mode = Mode { threads: 1, boundary: false, latencies: false };
        Ok(work(&mut self.workers[0], mode, &ops.start.into(), ops.end, &step)?.returned)
    }

    /// Shares the operations among threads, which are spread evenly over the processors.
    pub fn run(
        &mut self,
        mode: Mode,
        ops: Range<u64>,
        step: impl Step<M>,
    ) -> anyhow::Result<Sample> {
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        let (next, start) = (AtomicU64::new(ops.start), Barrier::new(mode.threads));
        let before = self.pool.stats();
        let shifts = std::thread::scope(|scope| {
            let (mut cores, mut threads) = (cores.iter().cycle(), Vec::new());
            for worker in &mut self.workers[..mode.threads] {
                let (core, next, start, step) = (cores.next(), &next, &start, &step);
                threads.push(scope.spawn(move || {
                    core.copied().map(core_affinity::set_for_current);
                    start.wait();
                    work(worker, mode, next, ops.end, step)
                }));
            }
            let shifts = threads.into_iter().map(|thread| thread.join());
            shifts.map(|shift| shift.expect("workers catch panics")).collect::<Result<Vec<_>>>()
        })?;
        let after = self.pool.stats();
        ensure!(after.restarts == 0, "a worker panicked");
        let began = shifts.iter().map(|shift| shift.time.start).min().context("no threads")?;
        Ok(Sample {
            ops: ops.end - ops.start,
            elapsed: shifts.iter().map(|shift| shift.time.end - began).max().unwrap_or_default(),
            fences: after.fences - before.fences,
            returned: shifts.iter().fold(Tally::default(), |all, shift| all.plus(shift.returned)),
            latencies: shifts.into_iter().flat_map(|shift| shift.latencies).collect(),
        })
    }
}

/// Takes batches from `next` until it has reached `end`.
fn work<M: Memento>(
    worker: &mut Worker<u64, M>,
    mode: Mode,
    next: &AtomicU64,
    end: u64,
    step: &impl Step<M>,
) -> Result<Shift> {
    let (mut returned, mut batch) = (Tally::default(), 0..0);
    let room = if mode.latencies { end.saturating_sub(next.load(Relaxed)) } else { 0 };
    let mut latencies = Vec::with_capacity(room as usize);
    let began = Instant::now();
    worker.start(0, |cx, memento, _| {
        if batch.is_empty() {
            let first = next.fetch_add(BATCH, Relaxed);
            if first >= end {
                return Ok(Next::Stop(end));
            }
            batch = first..end.min(first + BATCH);
        }
        for index in batch.by_ref().take(if mode.boundary { 1 } else { usize::MAX }) {
            let timer = mode.latencies.then(Instant::now);
            returned = returned.plus(Tally::of(step(cx, memento, index)?));
            latencies.extend(timer.map(|timer| timer.elapsed()));
        }
        Ok(Next::Unit(batch.start))
    })?;
    Ok(Shift { time: began..Instant::now(), returned, latencies })
}

/// A one-to-one mix of a word's bits, for keys, values and choices that look random.
#[inline]
pub fn scramble(word: u64) -> u64 {
    let word = (word ^ word >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let word = (word ^ word >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    word ^ word >> 31
}
