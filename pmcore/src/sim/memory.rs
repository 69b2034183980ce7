//! The simulated medium under a pool: it logs each access, poisons free memory and injects panics.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::history::Event;
use super::pmem::Run;
use super::scheduler;
use super::sites::{Site, Sites};
use crate::layout::{WORD, lines_of, words_of};
use crate::medium::Space;
use crate::medium::mapping::{Backing, Mapping};
use crate::{Block, Error, Extent, Result};

/// Fills free memory. No pointer or length can have this value.
const FREED: u64 = 0xDEAD_F4EE_DEAD_F4EE;
/// Fills a new block, so that a missing write or flush does not pass for zero.
const UNWRITTEN: u64 = 0xBAAD_F00D_BAAD_F00D;
/// A run that needs more than this is too long to simulate.
const MOST_BYTES: u64 = 1 << 30;

pub(crate) struct SimMemory {
    pub heap: Arc<Mapping>,
    pub payloads: Mapping,
    run: Arc<Run>,
}

impl SimMemory {
    pub(super) fn open(run: &Arc<Run>) -> Result<Self> {
        let heap = Arc::new(Mapping::reserve(MOST_BYTES)?);
        let memory = Self { heap, payloads: Mapping::reserve(MOST_BYTES)?, run: Arc::clone(run) };
        let mut events = run.events.lock();
        events.push(Event::SyncAll);
        let mut image = run.start.clone();
        events.iter().for_each(|event| image.apply(event));
        for space in [Space::Heap, Space::Payloads] {
            let (mapping, words) = (memory.mapping(space), image.words(space));
            mapping.extend(words.len() as u64 * WORD, Backing::Anonymous)?;
            for (word, value) in mapping.words(0, words.len()).iter().zip(words) {
                word.store(*value, std::sync::atomic::Ordering::Relaxed);
            }
        }
        Ok(memory)
    }

    fn mapping(&self, space: Space) -> &Mapping {
        match space {
            Space::Heap => &self.heap,
            Space::Payloads => &self.payloads,
        }
    }

    /// Comes before every shared access of a worker.
    #[cold]
    pub fn step(&self, may_panic: bool) {
        scheduler::switch();
        super::stepper::wait();
        if self.run.is_over_step_limit() && !std::thread::panicking() {
            self.fault("a worker goes on without end".into());
        }
        if may_panic && !std::thread::panicking() && self.run.panics_now() {
            // Not `panic!`, which would print.
            std::panic::resume_unwind(Box::new("the simulator crashed this worker"));
        }
    }

    /// A monitor would replay the panic, so the fault is also kept for the test to find.
    fn fault(&self, what: String) -> ! {
        self.run.faults.lock().push(what.clone());
        if self.run.sites.as_ref().is_some_and(|sites| sites.omits_one()) {
            // The test hopes for this fault, so it is not printed.
            std::panic::resume_unwind(Box::new(what));
        }
        panic!("{what}")
    }

    #[cold]
    pub fn check_not_freed(&self, at: u64, word: u64) {
        if word == FREED {
            self.fault(format!("the word at {at:#x} was used after it was freed"));
        }
    }

    pub fn is_freed(&self, at: u64) -> bool {
        self.heap.word(at).load(SeqCst) == FREED
    }

    #[cold]
    pub fn store(&self, at: u64, value: u64) {
        self.store_all(at, [value].into_iter());
    }

    pub fn store_all(&self, start: u64, values: impl Iterator<Item = u64>) {
        let mut events = self.run.events.lock();
        for (at, value) in (start..).step_by(WORD as usize).zip(values) {
            self.check_not_freed(at, self.heap.word(at).swap(value, SeqCst));
            events.push(Event::Store { space: Space::Heap, at, value });
        }
    }

    #[cold]
    pub fn compare_exchange(&self, at: u64, old: u64, value: u64) -> Result<(), u64> {
        let mut events = self.run.events.lock();
        let swapped = self.heap.word(at).compare_exchange(old, value, SeqCst, SeqCst);
        swapped.inspect_err(|found| self.check_not_freed(at, *found))?;
        events.push(Event::Store { space: Space::Heap, at, value });
        Ok(())
    }

    #[cold]
    pub fn flush(&self, worker: u16, line: u64, site: Site) {
        if Sites::allows(self.run.sites.as_ref(), site) {
            self.run.events.lock().push(Event::Flush { worker, space: Space::Heap, line });
        }
    }

    #[cold]
    pub fn fence(&self, worker: u16) {
        self.run.events.lock().push(Event::Fence { worker });
    }

    pub fn write_payload(&self, worker: u16, start: u64, bytes: &[u8], site: Site) {
        let (space, mut events) = (Space::Payloads, self.run.events.lock());
        self.payloads.copy_in(start, bytes);
        let words = (start..).step_by(WORD as usize).zip(words_of(bytes));
        events.extend(words.map(|(at, value)| Event::Store { space, at, value }));
        if Sites::allows(self.run.sites.as_ref(), site) {
            events.extend(lines_of(start, bytes.len() as u64).map(|line| Event::Flush {
                worker,
                space,
                line,
            }));
        }
    }

    pub fn grow(&self, space: Space, len: u64) -> Result<()> {
        let mut events = self.run.events.lock();
        let mapping = self.mapping(space);
        let added = len.saturating_sub(mapping.len());
        if self.heap.len() + self.payloads.len() + added > self.run.capacity.load(SeqCst) {
            return Err(Error::Full);
        }
        mapping.extend(len, Backing::Anonymous)?;
        events.push(Event::Grow { space, len: mapping.len() });
        Ok(())
    }

    fn fill(&self, space: Space, range: Range<u64>, value: u64) {
        let mut events = self.run.events.lock();
        self.mapping(space).fill(range.clone(), value);
        events.push(Event::Fill { space, range, value });
    }

    pub fn alloc_block(&self, block: Block) {
        self.fill(Space::Heap, block.range(), UNWRITTEN);
        if block.lines() >= 8 {
            // Old data has zeros too, and next to other words they may pass for a valid entry.
            self.fill(Space::Heap, block.range().end - WORD..block.range().end, 0);
        }
    }

    pub fn free_block(&self, block: Block) {
        if self.is_freed(block.addr().0) {
            self.fault(format!("the block at {:#x} was freed twice", block.addr().0));
        }
        self.fill(Space::Heap, block.range(), FREED);
    }

    pub fn free_extent(&self, extent: Extent) {
        self.fill(Space::Payloads, extent.range(), FREED);
    }

    /// Poisons all that open found free.
    pub fn sweep(
        &self,
        heap: impl Iterator<Item = Range<u64>>,
        payloads: impl Iterator<Item = Range<u64>>,
    ) {
        heap.for_each(|range| self.fill(Space::Heap, range, FREED));
        payloads.for_each(|range| self.fill(Space::Payloads, range, FREED));
    }
}
