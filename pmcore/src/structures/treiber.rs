//! Treiber's stack. A node's link is durable before the node is pushed, and never changes after.

use std::marker::PhantomData;
use std::ops::ControlFlow;

use super::chain;
use super::node::Node;
use crate::layout::WORD;
use crate::{
    Addr, Block, CasMemento, CasWord, Checkpoint, Context, Error, Plain, Pool, Recovery, Result,
    Structure,
};

crate::memento! {
    /// The memento of [`TreiberStack::push`].
    pub struct Push<T> {
        /// The node, and the top that it is linked to.
        attempt: Checkpoint<(Node<T>, Node<T>)>,
        swap: CasMemento,
    }
}

crate::memento! {
    /// The memento of [`TreiberStack::pop`].
    pub struct Pop<T> {
        top: Checkpoint<Node<T>>,
        swap: CasMemento,
    }
}

/// A lock-free stack. A push takes five persists, and a pop four.
pub struct TreiberStack<T> {
    top: CasWord,
    value: PhantomData<fn() -> T>,
}

impl<T: Plain> TreiberStack<T> {
    /// Puts `value`, which is stable, on top.
    #[inline]
    pub fn push(&self, cx: &mut Context<'_>, memento: &Push<T>, value: T) -> Result<()> {
        let mut made = None;
        while let Some(node) = self.try_push(cx, memento, made, value)? {
            made = Some(node);
        }
        Ok(())
    }

    /// Takes the value on top. What it points to stays valid until the unit ends.
    #[inline]
    pub fn pop(&self, cx: &mut Context<'_>, memento: &Pop<T>) -> Option<T> {
        loop {
            if let ControlFlow::Break(value) = self.try_pop(cx, memento) {
                return value;
            }
        }
    }

    /// One round of a push. If it loses, it returns its node, for the next round to take as `made`.
    #[inline]
    pub(super) fn try_push(
        &self,
        cx: &mut Context<'_>,
        memento: &Push<T>,
        made: Option<Node<T>>,
        value: T,
    ) -> Result<Option<Node<T>>> {
        // Only here is the node known to be private. A replay must not write to it.
        let (node, top) = memento.attempt.try_get_or(cx, |cx| {
            let node = match made {
                Some(node) => node,
                None => Node::at(cx.alloc(Node::<T>::LINES)?.addr()),
            };
            let top = self.top.load(cx);
            cx.write(node.addr(), &(0u64, top, value));
            cx.persist(node.addr(), (2 + T::WORDS as u64) * WORD);
            Ok::<_, Error>((node, Node::at(Addr(top))))
        })?;
        Ok(self.top.cas(cx, &memento.swap, top.addr().0, node.addr().0).is_err().then_some(node))
    }

    /// One round of a pop. The pin keeps the top from being reused, which rules out ABA.
    #[inline]
    pub(super) fn try_pop(&self, cx: &mut Context<'_>, memento: &Pop<T>) -> ControlFlow<Option<T>> {
        let top = memento.top.get_or(cx, |cx| Node::at(Addr(self.top.load(cx))));
        if top.addr().is_null() {
            return ControlFlow::Break(None);
        }
        let below = cx.load(top.next_addr());
        if self.top.cas(cx, &memento.swap, top.addr().0, below).is_err() {
            return ControlFlow::Continue(());
        }
        cx.retire(top.block());
        ControlFlow::Break(Some(cx.read(top.value_addr())))
    }

    /// The values, from the top. It is a snapshot only while no worker changes the stack.
    pub fn to_vec(&self, pool: &Pool) -> Vec<T> {
        let _pin = pool.pin();
        chain::values(pool, self.top.peek(pool), |node: Node<T>| pool.load(node.next_addr()))
    }
}

impl<T: Plain> Structure for TreiberStack<T> {
    fn kind() -> String {
        format!("treiber stack of {}-word values", T::WORDS)
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        Ok(cx.make(&Addr::NULL)?.addr())
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        recovery.marker().mark(Block::new(root, 1))?;
        let top = CasWord(root).repair(recovery)?;
        chain::mark(recovery, top, |recovery, node: Node<T>| {
            Ok(recovery.pool().load(node.next_addr()))
        })?;
        Ok(Self { top: CasWord(root), value: PhantomData })
    }
}
