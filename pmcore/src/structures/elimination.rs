//! A Treiber stack in which a push and a pop that both lost at the top may cancel each other out.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;

use super::{Exchange, Exchanger, Pop, Push, TreiberStack};
use crate::{Addr, Block, Context, Plain, Pool, Recovery, Result, Structure};

const LANES: usize = 8;
/// Spins that an offer waits, about the time of a try at the top.
const PATIENCE: u64 = 32;

crate::memento! {
    /// The memento of [`EliminationStack::push`].
    pub struct EliminationPush<T> {
        stack: Push<T>,
        exchange: Exchange<Option<T>>,
    }
}

crate::memento! {
    /// The memento of [`EliminationStack::pop`].
    pub struct EliminationPop<T> {
        stack: Pop<T>,
        exchange: Exchange<Option<T>>,
    }
}

/// A lock-free stack for many workers. Without contention it costs what a [`TreiberStack`] does.
pub struct EliminationStack<T> {
    stack: TreiberStack<T>,
    /// A push offers its value there, and a pop offers `None`.
    lanes: Vec<Exchanger<Option<T>>>,
}

impl<T: Plain> EliminationStack<T> {
    /// Puts `value`, which is stable, on top.
    #[inline]
    pub fn push(&self, cx: &mut Context<'_>, memento: &EliminationPush<T>, value: T) -> Result<()> {
        let mut made = None;
        while let Some(node) = self.stack.try_push(cx, &memento.stack, made, value)? {
            if self.meet(cx, &memento.exchange, Some(value))?.is_some() {
                cx.retire(node.block());
                break;
            }
            made = Some(node);
        }
        Ok(())
    }

    /// Takes the value on top. What it points to stays valid until the unit ends.
    /// It can fail only because an exchange needs a node.
    #[inline]
    pub fn pop(&self, cx: &mut Context<'_>, memento: &EliminationPop<T>) -> Result<Option<T>> {
        loop {
            if let ControlFlow::Break(value) = self.stack.try_pop(cx, &memento.stack) {
                return Ok(value);
            }
            if let Some(value) = self.meet(cx, &memento.exchange, None)? {
                return Ok(value);
            }
        }
    }

    /// Tries once to meet the opposite request.
    fn meet(
        &self,
        cx: &mut Context<'_>,
        memento: &Exchange<Option<T>>,
        request: Option<T>,
    ) -> Result<Option<Option<T>>> {
        let opposite = |other: &Option<T>| other.is_some() != request.is_some();
        Exchanger::try_at(cx, memento, |cx| self.lane(cx), request, PATIENCE, opposite)
    }

    /// With more lanes than pairs of workers, few would meet. The worker's clock seeds the draw, so
    /// that a simulated run can be repeated.
    fn lane(&self, cx: &Context<'_>) -> &Exchanger<Option<T>> {
        let lanes = (cx.pool().0.workers.load(Relaxed) / 2).clamp(1, LANES);
        let seed = cx.state.clock ^ u64::from(cx.id()) << 48;
        &self.lanes[fastrand::Rng::with_seed(seed).usize(..lanes)]
    }

    /// The values, from the top. It is a snapshot only while no worker changes the stack.
    pub fn to_vec(&self, pool: &Pool) -> Vec<T> {
        self.stack.to_vec(pool)
    }
}

impl<T: Plain> Structure for EliminationStack<T> {
    fn kind() -> String {
        format!("elimination stack of {}-word values", T::WORDS)
    }

    /// A line for the top and one for each lane, all null.
    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        let root = cx.alloc_zeroed(1 + LANES as u64)?;
        cx.fence();
        Ok(root.addr())
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        recovery.marker().mark(Block::new(root, 1 + LANES as u64))?;
        let stack = TreiberStack::open(recovery, root)?;
        let lanes = (1..=LANES as u64).map(|lane| Exchanger::open(recovery, root.line(lane)));
        Ok(Self { stack, lanes: lanes.collect::<Result<_>>()? })
    }
}
