//! PBcombQ, a combining queue that is detectable through a number that the caller persists. A batch
//! takes two persists, and each operation one. Unlike the paper's, it reclaims its nodes.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use oncelog_pmcore::{Addr, Context, LINE, Pool, Recovery, Result};

use super::node::Node;
use super::{Padded, PerWorker, WORD, fixed_lines, set};
use crate::crew::WORKERS;
use crate::queues::Queue;

/// A state is an end of the list, then each worker's last served number and its reply.
const STATE_WORDS: usize = 1 + 2 * WORKERS;
const STATE_LINES: u64 = (STATE_WORDS as u64 * WORD).div_ceil(LINE);
const MOST_ROUNDS: usize = 20;
/// Spins before a waiter yields its thread.
const PATIENCE: u32 = 128;

#[derive(Default)]
struct Mailbox {
    argument: AtomicU64,
    asked: AtomicU64,
    reply: AtomicU64,
    answered: AtomicU64,
}

struct Side {
    /// The index of the committed state on one line, then the two states.
    index: Addr,
    locked: Padded<AtomicBool>,
    committed_end: Padded<AtomicU64>,
    mailboxes: [Padded<Mailbox>; WORKERS],
}

impl Side {
    fn create(recovery: &mut Recovery, end: Addr) -> Result<Self> {
        let index = fixed_lines(recovery, 1 + 2 * STATE_LINES)?;
        let (locked, mailboxes) = Default::default();
        let side = Self { index, locked, committed_end: Padded(end.0.into()), mailboxes };
        recovery.with_context(|cx| {
            set(cx, side.state(0), end.0);
            Ok(side)
        })
    }

    fn state(&self, index: u64) -> Addr {
        self.index.line(1 + index * STATE_LINES)
    }

    fn end(&self) -> Node {
        Node(Addr(self.committed_end.0.load(Acquire)))
    }

    /// `serve` takes the end and a request's argument, and gives the new end and the reply.
    #[inline]
    fn apply(
        &self,
        cx: &mut Context<'_>,
        number: u64,
        argument: u64,
        serve: impl Fn(&mut Context<'_>, Node, u64) -> (Node, u64),
    ) -> u64 {
        let (mailbox, locked) = (&self.mailboxes[usize::from(cx.id()) - 1].0, &self.locked.0);
        mailbox.argument.store(argument, Relaxed);
        mailbox.asked.store(number, Release);
        let waiting = || mailbox.answered.load(Acquire) < number;
        while waiting() {
            if !locked.load(Relaxed) && !locked.swap(true, Acquire) {
                if waiting() {
                    self.combine(cx, &serve);
                }
                locked.store(false, Release);
            } else if !cx.wait_while(PATIENCE, |_| waiting() && locked.load(Relaxed)) {
                std::thread::yield_now();
            }
        }
        mailbox.reply.load(Relaxed)
    }

    #[inline]
    fn combine(
        &self,
        cx: &mut Context<'_>,
        serve: &impl Fn(&mut Context<'_>, Node, u64) -> (Node, u64),
    ) {
        let index = cx.load(self.index);
        let mut state: [u64; STATE_WORDS] = cx.read(self.state(index));
        let (mut end, mut served) = (Node(Addr(state[0])), [false; WORKERS]);
        for _ in 0..MOST_ROUNDS {
            let before = served;
            for (seat, Padded(mailbox)) in self.mailboxes.iter().enumerate() {
                let number = mailbox.asked.load(Acquire);
                if number > state[1 + 2 * seat] {
                    (end, state[2 + 2 * seat]) = serve(cx, end, mailbox.argument.load(Relaxed));
                    (state[1 + 2 * seat], served[seat]) = (number, true);
                }
            }
            if served == before {
                break;
            }
        }
        state[0] = end.word();
        cx.write(self.state(index ^ 1), &state);
        cx.persist(self.state(index ^ 1), STATE_LINES * LINE);
        set(cx, self.index, index ^ 1);
        self.committed_end.0.store(end.word(), Release);
        for seat in (0..WORKERS).filter(|seat| served[*seat]) {
            self.mailboxes[seat].0.reply.store(state[2 + 2 * seat], Relaxed);
            self.mailboxes[seat].0.answered.store(state[1 + 2 * seat], Release);
        }
    }
}

pub struct PbComb {
    enqueues: Side,
    dequeues: Side,
    numbers: PerWorker,
}

impl PbComb {
    #[inline]
    fn next_number(&self, cx: &mut Context<'_>) -> u64 {
        let at = self.numbers.of(cx.id());
        let number = cx.load(at) + 1;
        set(cx, at, number);
        number
    }
}

impl Queue for PbComb {
    const NAME: &str = "pbcomb";
    type Memento = ();

    fn create(recovery: &mut Recovery) -> Result<Self> {
        let sentinel = fixed_lines(recovery, 1)?;
        Ok(Self {
            enqueues: Side::create(recovery, sentinel)?,
            dequeues: Side::create(recovery, sentinel)?,
            numbers: PerWorker::create(recovery)?,
        })
    }

    #[inline]
    fn put(&self, cx: &mut Context<'_>, (): &(), value: u64) -> Result<()> {
        let (node, number) = (Node::unflushed(cx, value)?, self.next_number(cx));
        self.enqueues.apply(cx, number, node.word(), |cx, last, node| {
            cx.store(last.next(), node);
            cx.flush(last.next(), WORD);
            cx.flush(Addr(node), LINE);
            (Node(Addr(node)), 0)
        });
        Ok(())
    }

    #[inline]
    fn take(&self, cx: &mut Context<'_>, (): &()) -> Result<Option<u64>> {
        let number = self.next_number(cx);
        let passed = self.dequeues.apply(cx, number, 0, |cx, sentinel, _| {
            match sentinel == self.enqueues.end() {
                true => (sentinel, 0),
                false => {
                    let first = Node(cx.read(sentinel.next()));
                    cx.prefetch(first.0);
                    (first, sentinel.word())
                }
            }
        });
        Ok((passed != 0).then(|| {
            let passed = Node(Addr(passed));
            passed.retire(cx);
            cx.load(Node(cx.read(passed.next())).value())
        }))
    }

    fn contents(&self, pool: &Pool) -> Vec<u64> {
        self.dequeues.end().values_after(pool)
    }
}
