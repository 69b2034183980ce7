//! Finishes another worker's swap, and leaves its owner durable word of that.
//!
//! A mark can recur two successes later, so it is not cleaned directly: a worker that stalled just
//! before cleaning would wipe out a later mark that is neither durable nor reported. The mark is
//! first *frozen* into a word that never recurs, and whoever meets that word can finish the job.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::word::{Kind, MAX_VALUE, Marked, WORKER_IDS};
use crate::layout::WORD;
use crate::{Addr, Block, Context, Error, LINE, Pool, Recovery, Result};

/// What a worker is helping with. Its three words lie in one line and are written in order.
#[derive(Clone, Copy)]
struct Descriptor(Addr);

impl Descriptor {
    fn ticket(self) -> Addr {
        self.0
    }

    fn mark(self) -> Addr {
        self.0.word(1)
    }

    /// Where the mark is, or null while the worker helps nobody.
    fn place(self) -> Addr {
        self.0.word(2)
    }
}

/// Each has a cache line to itself, since its worker writes to it at every success.
#[derive(Default)]
#[repr(align(64))]
struct Peer {
    descriptor: AtomicU64,
    /// Where the highest of its successes that was completed by helping is kept.
    helped: AtomicU64,
    /// How many successes it has recorded.
    successes: AtomicU64,
}

/// What workers know of each other, by id.
pub(crate) struct Peers(Box<[Peer]>);

impl Default for Peers {
    fn default() -> Self {
        Self((0..WORKER_IDS).map(|_| Peer::default()).collect())
    }
}

impl Peers {
    /// Enters a worker, with three words in one line for its descriptor and one word for `helped`.
    pub fn enter(&self, id: u16, descriptor: Addr, helped: Addr) {
        self.of(id).descriptor.store(descriptor.0, Release);
        self.of(id).helped.store(helped.0, Release);
    }

    #[inline]
    fn of(&self, id: u16) -> &Peer {
        &self.0[usize::from(id)]
    }

    pub(super) fn knows(&self, id: u16) -> bool {
        self.of(id).descriptor.load(Acquire) != 0
    }

    fn known(&self, id: u16) -> &Peer {
        assert!(self.knows(id), "a CAS word names worker {id}, which does not exist");
        self.of(id)
    }

    fn descriptor(&self, id: u16) -> Descriptor {
        Descriptor(Addr(self.known(id).descriptor.load(Acquire)))
    }

    pub(super) fn helped(&self, id: u16) -> Addr {
        Addr(self.known(id).helped.load(Acquire))
    }

    #[inline]
    pub(super) fn successes(&self, id: u16) -> u64 {
        self.of(id).successes.load(Acquire)
    }

    #[inline]
    pub fn set_successes(&self, id: u16, successes: u64) {
        self.of(id).successes.store(successes, Release);
    }
}

/// Sees to it that `found`, which was read at `at`, is no longer there.
pub(super) fn help(cx: &mut Context<'_>, at: Addr, found: Marked) {
    if found.kind() == Kind::Frozen {
        return finish(cx, at, found);
    }
    let descriptor = cx.pool().0.peers.descriptor(cx.id());
    let ticket = (cx.load(descriptor.ticket()) + 1) & MAX_VALUE;
    cx.state.helping = true;
    cx.write(descriptor.0, &(ticket, found.0, at));
    cx.persist(descriptor.0, WORD);
    let frozen = Marked::new(Kind::Frozen, cx.id(), ticket);
    let _maybe_gone = cx.compare_exchange(at, found.0, frozen.0);
    finish_helping(cx);
}

/// Ends the help that this worker began, which a panic may have cut short.
pub(crate) fn finish_helping(cx: &mut Context<'_>) {
    if cx.state.helping {
        settle(cx, cx.id());
        cx.state.helping = false;
    }
}

/// At open, ends the help that worker `id` was giving. Every worker's successes are known by now.
pub(crate) fn settle_at_open(recovery: &mut Recovery, id: u16) -> Result<()> {
    let pool = recovery.pool();
    let at = pool.load(pool.0.peers.descriptor(id).place());
    if at == 0 {
        return Ok(());
    }
    if !at.is_multiple_of(WORD) {
        return Err(Error::Damaged(format!(
            "worker {id} was helping at byte {at}, which begins no word"
        )));
    }
    recovery.marker().check(Block::new(Addr(at / LINE * LINE), 1))?;
    recovery.with_context(|cx| {
        settle(cx, id);
        Ok(())
    })
}

/// Frees the descriptor of worker `id`, once no word depends on it in cache or in memory.
fn settle(cx: &mut Context<'_>, id: u16) {
    let descriptor = cx.pool().0.peers.descriptor(id);
    let (ticket, _, at) = cx.read::<(u64, u64, Addr)>(descriptor.0);
    if !at.is_null() {
        finish(cx, at, Marked::new(Kind::Frozen, id, ticket));
        cx.persist(at, WORD);
        cx.store(descriptor.place(), 0);
    }
    // The word's block may be freed once this unit ends, and open must not look there then.
    cx.persist(descriptor.place(), WORD);
}

/// Replaces `frozen` by the value of the mark it stands for, if it is still at `at`.
fn finish(cx: &mut Context<'_>, at: Addr, frozen: Marked) {
    let peers = &cx.pool().0.peers;
    let mark = Marked(cx.load(peers.descriptor(frozen.worker()).mark()));
    cx.step();
    let recorded = peers.successes(mark.worker());
    // While the word is frozen, neither the descriptor nor the mark's owner can have moved on.
    if cx.load(at) != frozen.0 {
        return;
    }
    cx.persist(at, WORD);
    if mark.kind() != Kind::Quiet {
        let number = recorded + u64::from(Kind::of_success(recorded) != mark.kind());
        let helped = peers.helped(mark.worker());
        let mut highest = cx.load(helped);
        while highest < number {
            highest = cx.compare_exchange(helped, highest, number).err().unwrap_or(number);
        }
        cx.persist(helped, WORD);
    }
    let _maybe_finished = cx.compare_exchange(at, frozen.0, mark.payload());
}

/// The value that the word at `at` has or is about to have.
pub(super) fn resolve(pool: &Pool, at: Addr) -> u64 {
    loop {
        let word = pool.load(at);
        let Some(frozen) = Marked::parse(word).filter(|found| found.kind() == Kind::Frozen) else {
            return word & MAX_VALUE;
        };
        let mark = Marked(pool.load(pool.0.peers.descriptor(frozen.worker()).mark()));
        if pool.load(at) == word {
            return mark.payload();
        }
    }
}
