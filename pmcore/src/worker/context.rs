//! A running worker's only way to the pool: loads, stores, flushes and fences.

use std::panic::Location;
use std::sync::atomic::Ordering;

use parking_lot::RwLockReadGuard;

use super::WorkerState;
use crate::layout::{WORD, lines_of};
use crate::medium::Backend;
use crate::medium::mapping::Mapping;
use crate::pool::Shared;
use crate::{Addr, Pin, Plain, Pool};

/// A worker at work. It is pinned, so nothing it has seen is reused before its unit ends.
///
/// A store is *visible* at once, but *durable* only after a flush of its line and then a fence.
pub struct Context<'a> {
    pool: &'a Pool,
    pub(super) shared: &'a Shared,
    heap: &'a Mapping,
    pub(crate) state: &'a mut WorkerState,
    pub(super) pin: Pin,
    /// On a journal, it keeps a commit from cutting through the unit.
    gate: Option<RwLockReadGuard<'a, ()>>,
    /// Whether a panic would be replayed, and so whether the simulator may cause one.
    monitored: bool,
}

impl<'a> Context<'a> {
    pub(super) fn enter(pool: &'a Pool, state: &'a mut WorkerState, monitored: bool) -> Self {
        let shared = &*pool.0;
        let gate = shared.backend.journal().map(|journal| journal.enter());
        Self { pool, shared, heap: &shared.heap, state, pin: pool.pin(), gate, monitored }
    }

    /// Lets a commit cut here, and makes one if too much has gathered.
    pub(super) fn allow_cut(&mut self) -> crate::Result<()> {
        let Some(journal) = self.shared.backend.journal() else { return Ok(()) };
        journal.hand_over(&mut self.state.notes);
        self.gate = None;
        let committed = if journal.is_overdue() { journal.commit() } else { Ok(()) };
        self.gate = Some(journal.enter());
        committed
    }

    pub(super) fn report(&mut self) {
        self.state.fences_ever += self.state.counters.fences;
        self.shared.totals.absorb(&mut self.state.counters);
    }

    /// The pool this worker belongs to.
    pub fn pool(&self) -> &'a Pool {
        self.pool
    }

    /// The worker's permanent id, from 1.
    pub fn id(&self) -> u16 {
        self.state.id
    }

    /// Marks an access to shared volatile state, where the simulator may switch workers or panic.
    #[inline]
    pub fn step(&self) {
        if let Some(sim) = self.shared.backend.sim() {
            sim.step(self.monitored);
        }
    }

    /// Spins at most `patience` times while `waiting` holds, and says whether it stopped holding.
    /// The simulator has no patience, so that the code that helps gets to run.
    pub fn wait_while(&self, patience: u32, waiting: impl Fn(&Self) -> bool) -> bool {
        let patience = if self.shared.backend.sim().is_some() { 0 } else { patience };
        (0..patience).any(|_| {
            std::hint::spin_loop();
            !waiting(self)
        })
    }

    /// Reads a word.
    #[inline]
    pub fn load(&self, at: Addr) -> u64 {
        let Some(sim) = self.shared.backend.sim() else {
            return self.heap.word(at.0).load(Ordering::SeqCst);
        };
        sim.step(self.monitored);
        self.pool.load(at)
    }

    /// Reads `N` words, one after the other, with one check of their bounds.
    #[inline]
    pub fn load_words<const N: usize>(&self, at: Addr) -> [u64; N] {
        if self.shared.backend.sim().is_some() {
            return self.read(at);
        }
        let words = self.heap.words(at.0, N);
        std::array::from_fn(|index| words[index].load(Ordering::SeqCst))
    }

    /// Writes a word. Stores to one line become durable in the order they were made.
    #[inline]
    pub fn store(&mut self, at: Addr, value: u64) {
        let Some(sim) = self.shared.backend.sim() else {
            return self.heap.word(at.0).store(value, Ordering::Release);
        };
        sim.step(self.monitored);
        sim.store(at.0, value);
    }

    /// The hardware's compare-and-swap, which is neither durable nor detectable.
    /// On failure it returns the word it found.
    #[inline]
    pub fn compare_exchange(&mut self, at: Addr, old: u64, new: u64) -> Result<(), u64> {
        let Some(sim) = self.shared.backend.sim() else {
            return self
                .heap
                .word(at.0)
                .compare_exchange(old, new, Ordering::SeqCst, Ordering::SeqCst)
                .map(drop);
        };
        sim.step(self.monitored);
        sim.compare_exchange(at.0, old, new)
    }

    /// Reads a value, word by word.
    #[inline]
    pub fn read<T: Plain>(&self, at: Addr) -> T {
        let mut addresses = (0..).map(|index| at.word(index));
        T::decode(&mut || addresses.next().map_or(0, |at| self.load(at)))
    }

    /// Writes a value, word by word and in order.
    #[inline]
    pub fn write<T: Plain>(&mut self, mut at: Addr, value: &T) {
        value.encode(&mut |word| {
            self.store(at, word);
            at = at + WORD;
        });
    }

    /// Starts writing back the lines that overlap `len` bytes at `at`.
    #[inline]
    #[track_caller]
    pub fn flush(&mut self, at: Addr, len: u64) {
        self.state.unfenced = true;
        for line in lines_of(at.0, len) {
            let word = self.heap.word(line);
            self.state.counters.flushes += 1;
            match &self.shared.backend {
                Backend::Pmem(pmem) => pmem.cache.flush(word),
                Backend::Journaled { .. } => self.state.notes.lines.push(line),
                Backend::Sim(sim) => {
                    sim.step(self.monitored);
                    sim.flush(self.state.id, line, Location::caller());
                }
            }
        }
    }

    /// Waits until this worker's flushes are durable.
    #[inline]
    pub fn fence(&mut self) {
        match &self.shared.backend {
            Backend::Pmem(pmem) => pmem.cache.fence(),
            // A commit takes whole units, so the order within one does not matter.
            Backend::Journaled { .. } => {}
            Backend::Sim(sim) => {
                sim.step(self.monitored);
                sim.fence(self.state.id);
                self.state.counters.fences += 1;
                self.state.unfenced = false;
                return sim.step(self.monitored);
            }
        }
        self.state.counters.fences += 1;
        self.state.unfenced = false;
    }

    /// A flush and a fence.
    #[inline]
    #[track_caller]
    pub fn persist(&mut self, at: Addr, len: u64) {
        self.flush(at, len);
        self.fence();
    }

    /// A fence, if any flush still waits for one.
    #[inline]
    pub fn settle(&mut self) {
        if self.state.unfenced {
            self.fence();
        }
    }

    /// Runs `work`, whose flushes the next record need not wait for: its own fence covers them.
    #[inline]
    pub(crate) fn alongside_next_record(&mut self, work: impl FnOnce(&mut Self)) {
        let unfenced = self.state.unfenced;
        work(self);
        self.state.unfenced = unfenced;
    }

    /// Runs `work`, and counts its fences as belonging to no operation.
    pub(crate) fn upkeep<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let (fences, upkeep) = (self.state.counters.fences, self.state.counters.upkeep_fences);
        let result = work(self);
        self.state.counters.upkeep_fences = upkeep + (self.state.counters.fences - fences);
        result
    }

    /// Whether the worker is going again over steps that it may have taken before a crash.
    #[inline]
    pub fn is_replaying(&self) -> bool {
        self.state.replaying
    }

    /// Ends replay. A step calls it on finding no trace of itself.
    #[inline]
    pub fn go_live(&mut self) {
        self.state.replaying = false;
    }
}

impl Drop for Context<'_> {
    fn drop(&mut self) {
        self.report();
        if let Some(journal) = self.shared.backend.journal() {
            journal.hand_over(&mut self.state.notes);
        }
    }
}
