//! A partition's volatile side: its sparse index, the room in its last chunk, and its durable end.

mod append;
mod search;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use oncelog_pmcore::{Addr, Context, LINE, Recovery, Result};
use parking_lot::RwLock;

use self::append::Fill;
pub(super) use self::append::{Claim, Encoded};
use super::publish::Signal;
use crate::store::{Chunk, Queues};

pub(super) struct Partition {
    pub queues: Arc<Queues>,
    pub topic_signal: Arc<Signal>,
    /// Appends share it and link their nodes without a lock. One that begins a chunk holds it alone,
    /// so that a chunk is a range of offsets.
    gate: RwLock<()>,
    /// The sparse index, by offset and by time.
    chunks: RwLock<Vec<Chunk>>,
    /// A packed [`Fill`] of the last chunk.
    fill: AtomicU64,
    durable_end: AtomicU64,
}

impl Partition {
    pub fn create(
        cx: &mut Context<'_>,
        combining: bool,
        topic_signal: &Arc<Signal>,
    ) -> Result<Self> {
        Ok(Self::new(Queues::create(cx, combining)?, topic_signal, Vec::new(), Fill::default(), 0))
    }

    pub fn open(recovery: &mut Recovery, root: Addr, topic_signal: &Arc<Signal>) -> Result<Self> {
        let (queues, chunks) = Queues::open(recovery, root)?;
        let pool = recovery.pool();
        let mut fill = Fill::default();
        if let Some(chunk) = chunks.last() {
            for node in std::iter::successors(Some(chunk.node(0)), |node| node.next(pool)) {
                fill.nodes =
                    fill.nodes.max(node.addr().0.saturating_sub(chunk.first_node.0) / LINE + 1);
                fill.bytes = fill
                    .bytes
                    .max(node.value(pool).payload_end().saturating_sub(chunk.payloads.start));
            }
        }
        let end = queues.last(pool).end();
        Ok(Self::new(queues, topic_signal, chunks, fill, end))
    }

    fn new(
        queues: Queues,
        topic_signal: &Arc<Signal>,
        chunks: Vec<Chunk>,
        fill: Fill,
        end: u64,
    ) -> Self {
        Self {
            queues: Arc::new(queues),
            topic_signal: Arc::clone(topic_signal),
            gate: RwLock::default(),
            chunks: RwLock::new(chunks),
            fill: fill.pack().into(),
            durable_end: end.into(),
        }
    }

    /// The offsets that readers may see.
    pub fn offsets(&self) -> Range<u64> {
        0..self.durable_end.load(Ordering::Acquire)
    }

    /// Searches rely on this: of all nodes, just those before the last batch have a link.
    #[cfg(test)]
    pub fn links_only_its_batches(&self, pool: &oncelog_pmcore::Pool) -> bool {
        let batches = self.batches(pool, self.offsets(), usize::MAX).map_or(0, |all| all.len());
        let chunks = self.chunks.read();
        let nodes =
            chunks.iter().flat_map(|chunk| (0..chunk.capacity).map(|index| chunk.node(index)));
        nodes.filter(|node| node.next(pool).is_some()).count() == batches.saturating_sub(1)
    }

    pub fn publish(&self, end: u64) {
        self.durable_end.fetch_max(end, Ordering::AcqRel);
    }
}
