//! DssQ, which is detectable through one tagged word for each worker. An enqueue takes four persists
//! and a dequeue three.

use oncelog_pmcore::{Context, Pool, Recovery, Result};

use super::claimed_list::ClaimedList;
use super::node::Node;
use super::{PerWorker, set};
use crate::queues::Queue;

/// Tags in the low bits of a node's address.
const ENQUEUE_PREPARED: u64 = 1;
const ENQUEUE_DONE: u64 = 2;
const DEQUEUE_PREPARED: u64 = 4;
const EMPTY: u64 = 8;

pub struct DssQueue {
    list: ClaimedList,
    progress: PerWorker,
}

impl Queue for DssQueue {
    const NAME: &str = "dss-queue";
    type Memento = ();

    fn create(recovery: &mut Recovery) -> Result<Self> {
        Ok(Self { list: ClaimedList::create(recovery)?, progress: PerWorker::create(recovery)? })
    }

    #[inline]
    fn put(&self, cx: &mut Context<'_>, (): &(), value: u64) -> Result<()> {
        let (progress, node) = (self.progress.of(cx.id()), Node::new(cx, value)?);
        cx.fence();
        set(cx, progress, node.word() | ENQUEUE_PREPARED);
        self.list.link(cx, node);
        set(cx, progress, node.word() | ENQUEUE_PREPARED | ENQUEUE_DONE);
        Ok(())
    }

    #[inline]
    fn take(&self, cx: &mut Context<'_>, (): &()) -> Result<Option<u64>> {
        let (id, progress) = (cx.id(), self.progress.of(cx.id()));
        set(cx, progress, DEQUEUE_PREPARED);
        let announce = |cx: &mut Context<'_>, sentinel: Node| {
            set(cx, progress, sentinel.word() | DEQUEUE_PREPARED);
        };
        let value = self.list.claim(cx, id.into(), announce, |_, _, _| {});
        if value.is_none() {
            set(cx, progress, DEQUEUE_PREPARED | EMPTY);
        }
        Ok(value)
    }

    fn contents(&self, pool: &Pool) -> Vec<u64> {
        self.list.contents(pool)
    }
}
