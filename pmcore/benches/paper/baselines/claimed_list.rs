//! The Michael-Scott queue under three of the baselines. A dequeuer claims the first node, and
//! whoever sees the claim persists it and moves the head.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use oncelog_pmcore::{Addr, Context, Pool, Recovery, Result};

use super::node::Node;
use super::{Padded, WORD, fixed_lines, set};

/// Spins before a worker does another's persist for it, as in the library.
const PATIENCE: u32 = 16;

pub struct ClaimedList {
    head: Addr,
    /// Recovery finds the tail again, so it is never flushed.
    tail: Padded<AtomicU64>,
}

impl ClaimedList {
    pub fn create(recovery: &mut Recovery) -> Result<Self> {
        let (head, sentinel) = (fixed_lines(recovery, 1)?, fixed_lines(recovery, 1)?);
        recovery.with_context(|cx| {
            set(cx, head, sentinel.0);
            Ok(Self { head, tail: Padded(sentinel.0.into()) })
        })
    }

    /// Durably links `node`, which is durable itself.
    #[inline]
    pub fn link(&self, cx: &mut Context<'_>, node: Node) {
        loop {
            let tail = self.tail();
            match Node::behind(cx, tail.next()) {
                Some(next) => self.help_tail(cx, tail, next),
                None if cx.compare_exchange(tail.next(), 0, node.word()).is_ok() => {
                    return self.advance_tail(cx, tail, node);
                }
                None => {}
            }
        }
    }

    /// Durably claims the first node with `claim`, and returns its value.
    ///
    /// `announce` is given the sentinel before each try. `deliver` is given a durable claim, this
    /// worker's or another's, and its node, before the head moves past it.
    #[inline]
    pub fn claim(
        &self,
        cx: &mut Context<'_>,
        claim: u64,
        announce: impl Fn(&mut Context<'_>, Node),
        deliver: impl Fn(&mut Context<'_>, u64, Node),
    ) -> Option<u64> {
        loop {
            let sentinel = Node(cx.read(self.head));
            let first = Node::behind(cx, sentinel.next())?;
            // A node gets a next only as the tail, so a long queue need not read the tail itself.
            if cx.load(first.next()) == 0 && sentinel == self.tail() {
                self.help_tail(cx, sentinel, first);
                continue;
            }
            announce(cx, sentinel);
            let winner = cx.compare_exchange(first.claim(), 0, claim).err();
            if winner.is_some()
                && cx.wait_while(PATIENCE, |cx| cx.load(self.head) == sentinel.word())
            {
                continue;
            }
            cx.prefetch(cx.read(first.next()));
            cx.persist(first.claim(), WORD);
            deliver(cx, winner.unwrap_or(claim), first);
            let _maybe_helped = cx.compare_exchange(self.head, sentinel.word(), first.word());
            if winner.is_none() {
                cx.defer_flush(self.head);
                sentinel.retire(cx);
                return Some(cx.load(first.value()));
            }
        }
    }

    /// Whether `node` is the first one. While it is, its claimant has not begun another dequeue.
    #[inline]
    pub fn is_first(&self, cx: &Context<'_>, node: Node) -> bool {
        Node::behind(cx, Node(cx.read(self.head)).next()) == Some(node)
    }

    pub fn contents(&self, pool: &Pool) -> Vec<u64> {
        Node(pool.read(self.head)).values_after(pool)
    }

    #[inline]
    fn tail(&self) -> Node {
        Node(Addr(self.tail.0.load(SeqCst)))
    }

    fn help_tail(&self, cx: &mut Context<'_>, from: Node, to: Node) {
        if !cx.wait_while(PATIENCE, |_| self.tail() == from) {
            self.advance_tail(cx, from, to);
        }
    }

    #[inline]
    fn advance_tail(&self, cx: &mut Context<'_>, from: Node, to: Node) {
        cx.persist(from.next(), WORD);
        let _maybe_helped = self.tail.0.compare_exchange(from.word(), to.word(), SeqCst, SeqCst);
    }
}
