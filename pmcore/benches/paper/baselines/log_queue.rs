//! LogQ, which is detectable through a log entry for each operation. An enqueue takes three persists
//! and a dequeue four, as the operation's number, its entry and its node share the first.

use oncelog_pmcore::{Addr, Block, Context, LINE, Pool, Recovery, Result};

use super::claimed_list::ClaimedList;
use super::node::Node;
use super::{PerWorker, WORD, set};
use crate::queues::Queue;

/// An entry holds the operation's number, its kind, and the node it added or took.
const NODE: usize = 2;
const ENQUEUE: u64 = 1;
const DEQUEUE: u64 = 2;
/// In place of the node, when a dequeue found none.
const EMPTY: u64 = 1;

pub struct LogQueue {
    list: ClaimedList,
    /// A worker's first line points to its last entry, and its second holds the caller's count.
    logs: PerWorker,
}

impl LogQueue {
    #[inline]
    fn begin(&self, cx: &mut Context<'_>, kind: u64, node: u64) -> Result<Addr> {
        let log = self.logs.of(cx.id());
        let (previous, number) = (cx.read::<Addr>(log), cx.load(log.line(1)) + 1);
        let entry = cx.alloc(1)?.addr();
        cx.store(log.line(1), number);
        cx.write(entry, &[number, kind, node]);
        cx.flush(log.line(1), WORD);
        cx.persist(entry, LINE);
        set(cx, log, entry.0);
        cx.retire(Block::new(previous, u64::from(!previous.is_null())));
        Ok(entry)
    }
}

impl Queue for LogQueue {
    const NAME: &str = "log-queue";
    type Memento = ();

    fn create(recovery: &mut Recovery) -> Result<Self> {
        Ok(Self { list: ClaimedList::create(recovery)?, logs: PerWorker::create(recovery)? })
    }

    #[inline]
    fn put(&self, cx: &mut Context<'_>, (): &(), value: u64) -> Result<()> {
        let node = Node::new(cx, value)?;
        self.begin(cx, ENQUEUE, node.word())?;
        self.list.link(cx, node);
        Ok(())
    }

    #[inline]
    fn take(&self, cx: &mut Context<'_>, (): &()) -> Result<Option<u64>> {
        let entry = self.begin(cx, DEQUEUE, 0)?;
        let deliver = |cx: &mut Context<'_>, winner, node: Node| {
            set(cx, Addr(winner).word(NODE), node.word());
        };
        let value = self.list.claim(cx, entry.0, |_, _| {}, deliver);
        if value.is_none() {
            set(cx, entry.word(NODE), EMPTY);
        }
        Ok(value)
    }

    fn contents(&self, pool: &Pool) -> Vec<u64> {
        self.list.contents(pool)
    }
}
