//! One side of a combining queue: whoever holds its lock serves all requests as one batch.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicU64};

use super::state::{State, States};
use crate::layout::WORD;
use crate::{Addr, Context, Pool};

const FREE: u8 = 0;
const HELD: u8 = 1;
/// Free, but its last holder panicked, perhaps between committing a batch and publishing it.
const ABANDONED: u8 = 2;

/// How often a combiner looks for requests that came in while it worked.
const MOST_ROUNDS: usize = 20;
/// Spins before a waiter yields its thread, since the combiner may be waiting for a processor.
const PATIENCE: u32 = 128;

/// A worker's request and its answer. Each number is written after the word that it goes with.
#[derive(Default)]
struct Mailbox {
    argument: AtomicU64,
    asked: AtomicU64,
    reply: AtomicU64,
    answered: AtomicU64,
}

/// Its volatile words show only what is durably committed.
#[repr(align(64))]
pub(super) struct Side {
    lock: AtomicU8,
    end: AtomicU64,
    states: States,
    mailboxes: Box<[Mailbox]>,
}

/// The lock. Unwinding releases it, so nobody depends on its holder's replay.
struct Held<'a> {
    lock: &'a AtomicU8,
    leave_as: u8,
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.lock.store(self.leave_as, Release);
    }
}

impl Side {
    /// The side whose committed state, in `states`, is durable.
    pub fn open(pool: &Pool, states: States, seats: usize) -> Self {
        let mailboxes = (0..seats).map(|_| Mailbox::default()).collect();
        let side = Self { lock: FREE.into(), end: 0.into(), states, mailboxes };
        side.publish(|at| pool.load(at));
        side
    }

    /// The committed end of the list.
    #[inline]
    pub fn end(&self) -> Addr {
        Addr(self.end.load(Acquire))
    }

    #[inline]
    fn mailbox(&self, cx: &Context<'_>) -> &Mailbox {
        let (id, seats) = (cx.id(), self.mailboxes.len());
        let mailbox = self.mailboxes.get(usize::from(id) - 1);
        mailbox.unwrap_or_else(|| panic!("worker {id} used a queue that is for {seats} workers"))
    }

    /// The number for this worker's next request.
    #[inline]
    pub fn next_number(&self, cx: &Context<'_>) -> u64 {
        self.mailbox(cx).answered.load(Acquire) + 1
    }

    /// The reply to this worker's last request.
    #[inline]
    pub fn reply(&self, cx: &Context<'_>) -> Addr {
        Addr(self.mailbox(cx).reply.load(Relaxed))
    }

    /// Returns once request `number` is durably served, by this worker or another.
    ///
    /// `serve` is given the end so far and one request's argument, and returns the new end and the
    /// reply. It flushes what it writes, and that may be lost or written again.
    #[inline]
    pub fn apply(
        &self,
        cx: &mut Context<'_>,
        number: u64,
        argument: Addr,
        serve: impl Fn(&mut Context<'_>, Addr, Addr) -> (Addr, Addr),
    ) {
        let mailbox = self.mailbox(cx);
        let waiting = || mailbox.answered.load(Acquire) < number;
        cx.step();
        if !waiting() {
            return;
        }
        mailbox.argument.store(argument.0, Relaxed);
        mailbox.asked.store(number, Release);
        loop {
            cx.step();
            if !waiting() {
                return;
            }
            if let Some(mut held) = self.try_lock(cx) {
                if waiting() {
                    self.combine(cx, &serve);
                }
                held.leave_as = FREE;
            } else if !cx.wait_while(PATIENCE, |_| waiting() && self.lock.load(Relaxed) == HELD) {
                std::thread::yield_now();
            }
        }
    }

    #[inline]
    fn try_lock(&self, cx: &mut Context<'_>) -> Option<Held<'_>> {
        let take = |found| (found != HELD).then_some(HELD);
        let found = self.lock.fetch_update(Acquire, Relaxed, take).ok()?;
        let held = Held { lock: &self.lock, leave_as: ABANDONED };
        if found == ABANDONED {
            cx.persist(self.states.index, WORD);
            self.publish(|at| cx.load(at));
        }
        Some(held)
    }

    #[inline]
    fn combine(
        &self,
        cx: &mut Context<'_>,
        serve: &impl Fn(&mut Context<'_>, Addr, Addr) -> (Addr, Addr),
    ) {
        let index = cx.load(self.states.index);
        let draft = self.states.state(index ^ 1);
        self.states.copy(cx, self.states.state(index), draft);
        for _ in 0..MOST_ROUNDS {
            if !self.serve_round(cx, draft, serve) {
                break;
            }
        }
        cx.persist(draft.end(), self.states.state_bytes());
        // The whole batch commits with this word.
        cx.store(self.states.index, index ^ 1);
        cx.persist(self.states.index, WORD);
        self.publish(|at| cx.load(at));
    }

    /// Serves each waiting request into `draft`, and says whether there was one.
    #[inline]
    fn serve_round(
        &self,
        cx: &mut Context<'_>,
        draft: State,
        serve: &impl Fn(&mut Context<'_>, Addr, Addr) -> (Addr, Addr),
    ) -> bool {
        let mut any = false;
        for (seat, mailbox) in self.mailboxes.iter().enumerate() {
            let number = mailbox.asked.load(Acquire);
            if number > cx.load(draft.served(seat)) {
                let (end, argument) = (cx.read(draft.end()), mailbox.argument.load(Relaxed));
                let (end, reply) = serve(cx, end, Addr(argument));
                cx.write(draft.end(), &end);
                cx.store(draft.served(seat), number);
                if let Some(at) = draft.reply(seat) {
                    cx.write(at, &reply);
                }
                any = true;
            }
        }
        any
    }

    /// The end comes first, so that whoever has an answer finds the queue changed.
    #[inline]
    fn publish(&self, load: impl Fn(Addr) -> u64) {
        let state = self.states.committed(&load);
        self.end.store(load(state.end()), Release);
        for (seat, mailbox) in self.mailboxes.iter().enumerate() {
            let served = load(state.served(seat));
            if mailbox.answered.load(Relaxed) != served {
                mailbox.reply.store(state.reply(seat).map_or(0, &load), Relaxed);
                mailbox.answered.store(served, Release);
            }
        }
    }
}
