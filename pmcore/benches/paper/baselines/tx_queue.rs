//! A list under one lock and an undo log, which stands in for the transactions of PMDK and Corundum.
//! An enqueue takes six persists and a dequeue four.

use oncelog_pmcore::{Addr, Context, Pool, Recovery, Result};
use parking_lot::Mutex;

use super::node::Node;
use super::{Padded, WORD, fixed_lines, set};
use crate::queues::Queue;

pub struct TxQueue {
    head: Addr,
    tail: Addr,
    log: Padded<Mutex<UndoLog>>,
}

/// Its length on one line, then pairs of an address and the word that was there.
struct UndoLog(Addr);

impl UndoLog {
    /// Makes all of `writes` durable, and whatever the caller has flushed, or none of them.
    #[inline]
    fn transact(&mut self, cx: &mut Context<'_>, writes: &[(Addr, Node)]) {
        for (index, &(at, node)) in writes.iter().enumerate() {
            let (entry, old) = (self.0.line(1).word(2 * index), cx.load(at));
            cx.write(entry, &(at, old));
            cx.persist(entry, 2 * WORD);
            set(cx, self.0, index as u64 + 1);
            cx.store(at, node.word());
        }
        writes.iter().for_each(|&(at, _)| cx.flush(at, WORD));
        cx.fence();
        set(cx, self.0, 0);
    }
}

impl Queue for TxQueue {
    const NAME: &str = "tx-queue";
    type Memento = ();

    fn create(recovery: &mut Recovery) -> Result<Self> {
        let (head, sentinel) = (fixed_lines(recovery, 1)?, fixed_lines(recovery, 1)?);
        let log = Padded(Mutex::new(UndoLog(fixed_lines(recovery, 2)?)));
        recovery.with_context(|cx| {
            cx.write(head, &[sentinel, sentinel]);
            cx.persist(head, 2 * WORD);
            Ok(Self { head, tail: head.word(1), log })
        })
    }

    #[inline]
    fn put(&self, cx: &mut Context<'_>, (): &(), value: u64) -> Result<()> {
        let node = Node::new(cx, value)?;
        let mut log = self.log.0.lock();
        let last = Node(cx.read(self.tail));
        log.transact(cx, &[(last.next(), node), (self.tail, node)]);
        Ok(())
    }

    #[inline]
    fn take(&self, cx: &mut Context<'_>, (): &()) -> Result<Option<u64>> {
        let mut log = self.log.0.lock();
        let sentinel = Node(cx.read(self.head));
        let Some(first) = Node::behind(cx, sentinel.next()) else { return Ok(None) };
        let value = cx.load(first.value());
        cx.prefetch(cx.read(first.next()));
        log.transact(cx, &[(self.head, first)]);
        drop(log);
        sentinel.retire(cx);
        Ok(Some(value))
    }

    fn contents(&self, pool: &Pool) -> Vec<u64> {
        Node(pool.read(self.head)).values_after(pool)
    }
}
