//! Detectable insert and delete, whose evidence of success lives in the node.

use crate::layout::WORD;
use crate::{Addr, Block, Checkpoint, Context, Error, LINE, Pool, Recovery, Result};

/// Set while a link is visible and perhaps not durable.
const DIRTY: u64 = 1;
/// The bits of a link that are the user's, below the node's address.
const TAG: u64 = (LINE - 1) & !DIRTY;
/// A node's claim holds the id of the worker that deleted it here, above its replacement.
const WORKER_SHIFT: u32 = 48;
/// How long a worker waits for another's flush of a link or a claim before it does it itself.
const PATIENCE: u32 = 64;

crate::memento! {
    /// The memento of [`Link::insert`] or [`Link::delete`].
    pub struct LinkMemento {
        /// Without it, replay could not tell having lost from never having tried.
        failed: Checkpoint<()>,
    }
}

/// A word of the pool that holds null or a node's address, to which a tag of 2 to 62 may be added
/// (even numbers only).
///
/// A node begins on a line, and its first word is its *claim*, which starts as zero. A node is
/// inserted at most once, and leaves a link only by [`Link::delete`] on that link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link(pub Addr);

impl Link {
    /// The address in `value`, without its tag.
    pub fn node(value: u64) -> Addr {
        Addr(value & !(TAG | DIRTY))
    }

    /// What replaced the node in `value`, once it has been deleted.
    pub fn replacement(cx: &Context<'_>, value: u64) -> Option<u64> {
        split_claim(cx.load(Self::node(value))).map(|(_, replacement)| replacement)
    }

    /// As [`Link::replacement`], for open.
    pub(crate) fn peek_replacement(pool: &Pool, value: u64) -> Option<u64> {
        split_claim(pool.load(Self::node(value))).map(|(_, replacement)| replacement)
    }

    /// The link's value, which is durable.
    #[inline]
    pub fn load(self, cx: &mut Context<'_>) -> u64 {
        loop {
            let value = cx.load(self.0);
            if value & DIRTY == 0 {
                return value;
            }
            if !cx.wait_while(PATIENCE, |cx| cx.load(self.0) == value) {
                cx.persist(self.0, WORD);
                let _helped_or_moved_on = cx.compare_exchange(self.0, value, value & !DIRTY);
                return value & !DIRTY;
            }
        }
    }

    /// Replaces null by `node`, which is stable and durable. False if the link holds another node.
    pub fn insert(self, cx: &mut Context<'_>, memento: &LinkMemento, node: u64) -> bool {
        if cx.is_replaying() {
            if memento.failed.peek(cx).is_some() {
                return false;
            }
            // In this order: a node leaves the link only after it is claimed.
            if self.load(cx) == node || Self::replacement(cx, node).is_some() {
                return true;
            }
            cx.go_live();
        }
        while cx.compare_exchange(self.0, 0, node | DIRTY).is_err() {
            if self.load(cx) != 0 {
                memento.failed.record(cx, &());
                return false;
            }
        }
        cx.persist(self.0, WORD);
        let _maybe_helped = cx.compare_exchange(self.0, node | DIRTY, node);
        true
    }

    /// Replaces `old`, which came from [`Link::load`], by `new`, which may be null. Both are stable.
    /// False if another worker deleted `old` first. The winner retires `old`'s block.
    #[inline]
    pub fn delete(self, cx: &mut Context<'_>, memento: &LinkMemento, old: u64, new: u64) -> bool {
        if memento.failed.peek(cx).is_some() {
            return false;
        }
        let claim = Self::node(old);
        let own =
            cx.is_replaying() && split_claim(cx.load(claim)).is_some_and(|(by, _)| by == cx.id());
        if !own {
            cx.go_live();
            if !self.try_claim(cx, old, new) {
                memento.failed.record(cx, &());
                return false;
            }
        }
        self.commit_claim(cx, old, new);
        true
    }

    /// The first half of a delete. A loser returns once the winner's claim is durable and the link
    /// has moved on, since a failure must not outlive its cause.
    #[inline]
    pub(crate) fn try_claim(self, cx: &mut Context<'_>, old: u64, new: u64) -> bool {
        let (claim, own) = (Self::node(old), u64::from(cx.id()) << WORKER_SHIFT | new);
        let Err(winner) = cx.compare_exchange(claim, 0, own) else { return true };
        if !cx.wait_while(PATIENCE, |cx| cx.load(self.0) == old) {
            cx.persist(claim, WORD);
            let _maybe_moved = cx.compare_exchange(self.0, old, winner & ((1 << WORKER_SHIFT) - 1));
        }
        false
    }

    /// The second half, for the worker whose claim `old` holds.
    #[inline]
    pub(crate) fn commit_claim(self, cx: &mut Context<'_>, old: u64, new: u64) {
        cx.persist(Self::node(old), WORD);
        let _maybe_helped = cx.compare_exchange(self.0, old, new);
        cx.defer_flush(self.0);
    }

    /// At open, brings the link up to date by following claims, and returns its value.
    ///
    /// A link's flush is deferred, so after a crash it may point to a node that was deleted long
    /// ago. A replay would take that old claim for a new success.
    pub fn repair(self, recovery: &mut Recovery) -> Result<u64> {
        let pool = recovery.pool().clone();
        let stored = pool.load(self.0);
        let mut value = stored & !DIRTY;
        for _ in 0..recovery.marker().longest_chain() {
            let claim = match Self::node(value) {
                Addr::NULL => 0,
                node => recovery.marker().check(Block::new(node, 1)).map(|()| pool.load(node))?,
            };
            if let Some((_, replacement)) = split_claim(claim) {
                value = replacement;
                continue;
            }
            if value != stored {
                recovery.with_context(|cx| {
                    cx.store(self.0, value);
                    cx.persist(self.0, WORD);
                    Ok(())
                })?;
            }
            return Ok(value);
        }
        Err(Error::Damaged(format!(
            "the claims from the link at byte {} go round in a circle",
            self.0.0
        )))
    }
}

/// The worker's id tells whether there is a claim, since the replacement may be null.
pub(crate) fn split_claim(claim: u64) -> Option<(u16, u64)> {
    let worker = (claim >> WORKER_SHIFT) as u16;
    (worker != 0).then_some((worker, claim & ((1 << WORKER_SHIFT) - 1)))
}
