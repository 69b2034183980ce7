//! The detectable Michael-Scott queue that keeps its tail in DRAM.
//!
//! The tail is the head or a node after it, and every link up to the tail is durable: whoever moves
//! the tail persists the link first. So links need no dirty bit, and the tail is never flushed.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::node::{Node, Spent};
use crate::layout::WORD;
use crate::{
    Addr, Block, Checkpoint, Context, Link, LinkMemento, Plain, Pool, Recovery, Result, Structure,
};

crate::memento! {
    /// The memento of [`MsqVol::enqueue`] and [`MsqVol::append`].
    pub struct Enqueue<T> {
        /// The node, and the tail before it could have been linked.
        node: Checkpoint<(Node<T>, Spent<T, true>)>,
    }
}

crate::memento! {
    /// The memento of [`MsqVol::dequeue`].
    pub struct Dequeue<T> {
        /// The sentinel, and the node after it or null.
        front: Checkpoint<(Spent<T, false>, Node<T>)>,
        claim: LinkMemento,
    }
}

/// A lock-free queue. An enqueue takes three persists, and a dequeue two.
///
/// Its nodes are either all its own ([`MsqVol::enqueue`]) or all placed by the caller
/// ([`MsqVol::append`]), who then keeps and frees them in bulk.
pub struct MsqVol<T> {
    /// Points to the sentinel, the node before the first value.
    head: Link,
    tail: AtomicU64,
    value: PhantomData<fn() -> T>,
}

impl<T: Plain> MsqVol<T> {
    /// Adds `value`, which is stable, at the back.
    #[inline]
    pub fn enqueue(&self, cx: &mut Context<'_>, memento: &Enqueue<T>, value: T) -> Result<()> {
        let (node, from) = memento.node.try_get_or(cx, |cx| {
            Ok::<_, crate::Error>((Node::make(cx, &value)?, Spent(self.tail(cx))))
        })?;
        self.link(cx, node, from.0, |_, _| {});
        Ok(())
    }

    /// Adds `node`, which is stable and has been through [`Node::init`], at the back.
    ///
    /// Before each try, `follow` is given the value of the node ahead and the node's own, and
    /// returns the value to store. So a value can depend on its place without any lock.
    pub fn append(
        &self,
        cx: &mut Context<'_>,
        memento: &Enqueue<T>,
        node: Node<T>,
        follow: impl Fn(T, T) -> T,
    ) {
        let (_, from) = memento.node.get_or(cx, |cx| (node, Spent(self.tail(cx))));
        self.link(cx, node, from.0, |cx, last| {
            let value = follow(cx.read(last.value_addr()), cx.read(node.value_addr()));
            cx.write(node.value_addr(), &value);
            cx.persist(node.value_addr(), T::WORDS as u64 * WORD);
        });
    }

    #[inline]
    fn link(
        &self,
        cx: &mut Context<'_>,
        node: Node<T>,
        from: Node<T>,
        prepare: impl Fn(&mut Context<'_>, Node<T>),
    ) {
        if cx.is_replaying() {
            // Only nodes appended since the checkpoint are walked, however long the queue is.
            let end = self.last_node(cx);
            let after = |at: &Node<T>| {
                if *at == end { None } else { Node::nullable(cx.load(at.next_addr())) }
            };
            if std::iter::successors(Some(from), after).any(|linked| linked == node) {
                return;
            }
            cx.go_live();
        }
        loop {
            let last = self.last_node(cx);
            prepare(cx, last);
            if cx.compare_exchange(last.next_addr(), 0, node.addr().0).is_ok() {
                return self.advance_tail(cx, last, node);
            }
        }
    }

    /// Takes the value at the front. What it points to stays valid until the unit ends.
    #[inline]
    pub fn dequeue(&self, cx: &mut Context<'_>, memento: &Dequeue<T>) -> Option<T> {
        loop {
            let (Spent(sentinel), first) = memento.front.get_or(cx, |cx| self.front(cx));
            if first.addr().is_null() {
                return None;
            }
            if self.head.delete(cx, &memento.claim, sentinel.addr().0, first.addr().0) {
                cx.retire(sentinel.block());
                return Some(cx.read(first.value_addr()));
            }
        }
    }

    #[inline]
    fn tail(&self, cx: &Context<'_>) -> Node<T> {
        cx.step();
        Node::at(Addr(self.tail.load(SeqCst)))
    }

    /// The only legal move of the tail is to the node after it.
    #[inline]
    fn advance_tail(&self, cx: &mut Context<'_>, from: Node<T>, to: Node<T>) {
        cx.persist(from.next_addr(), WORD);
        let _maybe_helped = self.tail.compare_exchange(from.addr().0, to.addr().0, SeqCst, SeqCst);
    }

    #[inline]
    fn last_node(&self, cx: &mut Context<'_>) -> Node<T> {
        loop {
            let tail = self.tail(cx);
            match Node::nullable(cx.load(tail.next_addr())) {
                Some(next) => self.advance_tail(cx, tail, next),
                None => return tail,
            }
        }
    }

    #[inline]
    fn front(&self, cx: &mut Context<'_>) -> (Spent<T, false>, Node<T>) {
        loop {
            // In this order, so that a head that equals the tail is not ahead of it.
            let head = Node::at(Addr(cx.load(self.head.0)));
            let tail = self.tail(cx);
            let next = Node::at(Addr(cx.load(head.next_addr())));
            if head != tail || next.addr().is_null() {
                return (Spent(head), next);
            }
            self.advance_tail(cx, tail, next);
        }
    }

    /// The node before the first value.
    pub fn sentinel(&self, pool: &Pool) -> Node<T> {
        Node::at(Addr(pool.load(self.head.0)))
    }

    /// The last node whose link is known to be durable. It is the sentinel if there is none.
    pub fn back(&self) -> Node<T> {
        Node::at(Addr(self.tail.load(SeqCst)))
    }

    /// The nodes that hold values, from the front. The caller is pinned.
    pub fn nodes<'a>(&self, pool: &'a Pool) -> impl Iterator<Item = Node<T>> + use<'a, T> {
        std::iter::successors(self.sentinel(pool).next(pool), |node| node.next(pool))
    }

    /// The values, from the front. It is a snapshot only while no worker changes the queue.
    pub fn to_vec(&self, pool: &Pool) -> Vec<T> {
        let _pin = pool.pin();
        self.nodes(pool).map(|node| node.value(pool)).collect()
    }

    /// Lays out an empty queue of placed nodes, flushed but not fenced. `head` is a word of the
    /// caller's, and `sentinel` has been through [`Node::init`].
    pub fn place(cx: &mut Context<'_>, head: Addr, sentinel: Node<T>) -> Self {
        cx.store(head, sentinel.addr().0);
        cx.flush(head, WORD);
        Self::new(head, sentinel)
    }

    /// Opens a queue of placed nodes, and marks none of them. The search for its tail begins at
    /// `linked`, a node known to be in the queue, or else at the sentinel.
    pub fn open_placed(
        recovery: &mut Recovery,
        head: Addr,
        linked: Option<Node<T>>,
    ) -> Result<Self> {
        let sentinel = Node::at(Addr(Link(head).repair(recovery)?));
        let tail = linked
            .unwrap_or(sentinel)
            .walk(recovery.marker(), |marker, node| marker.check(node.block()))?;
        Ok(Self::new(head, tail))
    }

    fn new(head: Addr, tail: Node<T>) -> Self {
        Self { head: Link(head), tail: tail.addr().0.into(), value: PhantomData }
    }
}

impl<T: Plain> Structure for MsqVol<T> {
    fn kind() -> String {
        format!("msq-vol of {}-word values", T::WORDS)
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        let sentinel = cx.alloc_zeroed(Node::<T>::LINES)?.addr();
        Ok(cx.make(&sentinel)?.addr())
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        recovery.marker().mark(Block::new(root, 1))?;
        let sentinel = Node::<T>::at(Addr(Link(root).repair(recovery)?));
        let tail = sentinel.walk(recovery.marker(), |marker, node| match node == sentinel {
            true => marker.mark(node.block()),
            false => node.trace(marker),
        })?;
        Ok(Self::new(root, tail))
    }
}
