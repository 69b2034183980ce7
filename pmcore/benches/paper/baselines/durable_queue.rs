//! DurableQ, which is durable but not detectable. An enqueue takes two persists and a dequeue four.

use oncelog_pmcore::{Addr, Block, Context, Pool, Recovery, Result};

use super::claimed_list::ClaimedList;
use super::node::Node;
use super::{PerWorker, WORD, set};
use crate::queues::Queue;

/// The first word of a result cell. The second is the value.
const PENDING: u64 = 0;
const EMPTY: u64 = 1;
const FILLED: u64 = 2;

pub struct DurableQueue {
    list: ClaimedList,
    /// Points to the cell for the result of each worker's last dequeue.
    results: PerWorker,
}

impl Queue for DurableQueue {
    const NAME: &str = "durable-queue";
    type Memento = ();

    fn create(recovery: &mut Recovery) -> Result<Self> {
        Ok(Self { list: ClaimedList::create(recovery)?, results: PerWorker::create(recovery)? })
    }

    #[inline]
    fn put(&self, cx: &mut Context<'_>, (): &(), value: u64) -> Result<()> {
        let node = Node::new(cx, value)?;
        cx.fence();
        self.list.link(cx, node);
        Ok(())
    }

    #[inline]
    fn take(&self, cx: &mut Context<'_>, (): &()) -> Result<Option<u64>> {
        let (id, cell) = (cx.id(), cx.make(&[PENDING, 0])?.addr());
        let previous: Addr = cx.read(self.results.of(id));
        set(cx, self.results.of(id), cell.0);
        cx.retire(Block::new(previous, u64::from(!previous.is_null())));
        let deliver = |cx: &mut Context<'_>, winner: u64, node: Node| {
            let cell: Addr = cx.read(self.results.of(winner));
            if winner == u64::from(id) || self.list.is_first(cx, node) {
                let value = cx.load(node.value());
                cx.store(cell.word(1), value);
                cx.store(cell, FILLED);
                cx.persist(cell, 2 * WORD);
            }
        };
        let value = self.list.claim(cx, id.into(), |_, _| {}, deliver);
        if value.is_none() {
            set(cx, cell, EMPTY);
        }
        Ok(value)
    }

    fn contents(&self, pool: &Pool) -> Vec<u64> {
        self.list.contents(pool)
    }
}
