//! A place where two workers swap values.
//!
//! Its slot is null, or holds an offer, or holds the node that the last taker left. An offer's
//! claim decides its fate, once and durably: replaced by null it is withdrawn, and otherwise the
//! replacement is the partner's node. Whoever deletes a node from the slot retires it.

use std::marker::PhantomData;

use super::node::Node;
use super::spin;
use crate::{
    Addr, Block, Checkpoint, Context, Error, Link, LinkMemento, Marker, Plain, Recovery, Result,
    Structure,
};

/// The tag of an offer.
const WAITING: u64 = 2;

fn node<T: Plain>(content: u64) -> Node<T> {
    Node::at(Link::node(content))
}

/// Keeps what a slot holds. The value in a taker's node is its partner's by now, and may be gone.
fn trace_content<T: Plain>(content: u64, marker: &mut Marker) -> Result<()> {
    match content {
        0 => Ok(()),
        _ if content & WAITING != 0 => node::<T>(content).trace(marker),
        _ => marker.mark(node::<T>(content).block()),
    }
}

/// How one try began.
#[derive(Clone, Copy)]
struct Start<T> {
    slot: Link,
    seen: u64,
    /// Null if what was seen is an offer that this worker refuses.
    own: Node<T>,
}

impl<T: Plain> Plain for Start<T> {
    const WORDS: usize = 3;

    fn encode(&self, put: &mut impl FnMut(u64)) {
        (self.slot.0, self.seen, self.own).encode(put);
    }

    fn decode(take: &mut impl FnMut() -> u64) -> Self {
        let (slot, seen, own) = Plain::decode(take);
        Self { slot: Link(slot), seen, own }
    }

    fn trace(&self, marker: &mut Marker) -> Result<()> {
        if self.own.addr().is_null() {
            return Ok(());
        }
        trace_content::<T>(self.seen, marker)?;
        self.own.trace(marker)?;
        // The partner's node may have left the slot, and a replay must still read it.
        let partner = Link::peek_replacement(marker.pool(), self.own.addr().0);
        node::<T>(partner.unwrap_or(0)).trace(marker)
    }
}

crate::memento! {
    /// The memento of [`Exchanger::try_exchange`] and [`Exchanger::exchange`].
    pub struct Exchange<T> {
        start: Checkpoint<Start<T>>,
        /// Puts this worker's node in the slot, as an offer or as the answer to one.
        enter: LinkMemento,
        withdraw: LinkMemento,
    }
}

/// Pairs up workers, and gives each the other's value. The one that comes first takes five
/// persists, and the other three.
pub struct Exchanger<T> {
    slot: Link,
    value: PhantomData<fn() -> T>,
}

impl<T: Plain> Exchanger<T> {
    /// Swaps `value`, which is stable, with a worker that is waiting or comes within `patience`
    /// spins. `None` if there was none, or the place was taken.
    ///
    /// Only the later of the two asks `accept` about the other's value, so each must accept the
    /// other or neither.
    pub fn try_exchange(
        &self,
        cx: &mut Context<'_>,
        memento: &Exchange<T>,
        value: T,
        patience: u64,
        accept: impl Fn(&T) -> bool,
    ) -> Result<Option<T>> {
        Self::try_at(cx, memento, |_| self, value, patience, accept)
    }

    /// As [`Exchanger::try_exchange`], but waits for a partner however long it takes.
    ///
    /// Meanwhile nothing in the pool is freed. A [`Pool::commit`](crate::Pool::commit) waits too and
    /// keeps new units from starting, so on a journal the partner's unit must be running already.
    pub fn exchange(
        &self,
        cx: &mut Context<'_>,
        memento: &Exchange<T>,
        value: T,
        accept: impl Fn(&T) -> bool,
    ) -> Result<T> {
        let mut round = 0;
        loop {
            if let Some(theirs) = self.try_exchange(cx, memento, value, u64::MAX, &accept)? {
                return Ok(theirs);
            }
            spin::pause(cx, round);
            round += 1;
        }
    }

    /// One try at the exchanger that `choose` picks. The choice is recorded, so it may be by chance.
    pub(super) fn try_at<'a>(
        cx: &mut Context<'_>,
        memento: &Exchange<T>,
        choose: impl FnOnce(&Context<'_>) -> &'a Self,
        value: T,
        patience: u64,
        accept: impl Fn(&T) -> bool,
    ) -> Result<Option<T>> {
        let Start { slot, seen, own } = memento.start.try_get_or(cx, |cx| {
            let slot = choose(cx).slot;
            let seen = slot.load(cx);
            let refused = seen & WAITING != 0 && !accept(&cx.read(node::<T>(seen).value_addr()));
            let own = if refused { node(0) } else { Node::make(cx, &value)? };
            Ok::<_, Error>(Start { slot, seen, own })
        })?;
        if own.addr().is_null() {
            return Ok(None);
        }
        let taking = seen & WAITING != 0;
        let content = own.addr().0 | if taking { 0 } else { WAITING };
        let entered = match seen {
            0 => slot.insert(cx, &memento.enter, content),
            _ => slot.delete(cx, &memento.enter, seen, content),
        };
        if !entered {
            cx.retire(own.block());
            return Ok(None);
        }
        if seen != 0 {
            cx.retire(node::<T>(seen).block());
        }
        if taking {
            return Ok(Some(cx.read(node::<T>(seen).value_addr())));
        }
        for round in (0..patience).take_while(|_| Link::replacement(cx, content).is_none()) {
            spin::pause(cx, round);
        }
        if slot.delete(cx, &memento.withdraw, content, 0) {
            cx.retire(own.block());
            return Ok(None);
        }
        // Not from the slot, which may have moved on several times.
        let partner = Link::replacement(cx, content);
        Ok(partner.map(|partner| cx.read(node::<T>(partner).value_addr())))
    }
}

impl<T: Plain> Structure for Exchanger<T> {
    fn kind() -> String {
        format!("exchanger of {}-word values", T::WORDS)
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        Ok(cx.make(&Addr::NULL)?.addr())
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        recovery.marker().mark(Block::new(root, 1))?;
        let content = Link(root).repair(recovery)?;
        trace_content::<T>(content, recovery.marker())?;
        Ok(Self { slot: Link(root), value: PhantomData })
    }
}
