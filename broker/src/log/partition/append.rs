//! Finds room for new batches in a partition's last chunk, or begins the next chunk.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use bytes::Bytes;
use oncelog_pmcore::structures::Node;
use oncelog_pmcore::{LINE, PAGE, Result};
use parking_lot::{RwLockReadGuard, RwLockWriteGuard};

use super::Partition;
use crate::store::{Batch, Chunk, Draft};

/// A chunk has about twice the room its predecessor used, between these bounds. So a quiet
/// partition stays small, and a busy one seldom begins a chunk.
const FEWEST_NODES: u64 = 8;
const MOST_NODES: u64 = 1024;
const FEWEST_BYTES: u64 = 2 << 10;
const MOST_BYTES: u64 = 4 << 20;

/// A record batch that is ready to be stored.
pub(in crate::log) struct Encoded {
    pub bytes: Bytes,
    pub checksum: u32,
    pub count: u32,
    pub max_timestamp: i64,
    pub all_json: bool,
}

/// Nodes and payload bytes, taken or needed.
#[derive(Clone, Copy, Default)]
pub(super) struct Fill {
    pub nodes: u64,
    pub bytes: u64,
}

impl Fill {
    const BYTE_BITS: u32 = 40;

    fn of(batches: &[Encoded]) -> Self {
        let bytes =
            batches.iter().map(|batch| (batch.bytes.len() as u64).next_multiple_of(8)).sum();
        Self { nodes: batches.len() as u64, bytes }
    }

    pub fn pack(self) -> u64 {
        self.nodes << Self::BYTE_BITS | self.bytes
    }

    fn unpack(word: u64) -> Self {
        Self { nodes: word >> Self::BYTE_BITS, bytes: word & ((1 << Self::BYTE_BITS) - 1) }
    }
}

/// The right to append, held until the command has run. The default suits a partition that no
/// other command can reach yet.
#[derive(Default)]
pub(in crate::log) struct Claim<'a> {
    _shared: Option<RwLockReadGuard<'a, ()>>,
    _alone: Option<RwLockWriteGuard<'a, ()>>,
    /// The last chunk and where in it the batches go, unless they begin a new one.
    room: Option<(Chunk, Fill)>,
}

/// The chunk that a drafted append begins, if any.
pub(in crate::log) struct Staged(Option<(Chunk, Fill)>);

impl Partition {
    /// Room that is claimed and never used stays empty, which harms nothing.
    pub fn claim(&self, batches: &[Encoded]) -> Claim<'_> {
        let need = Fill::of(batches);
        // Several batches of one request must not have another request's between them.
        if need.nodes == 1 {
            let shared = self.gate.read();
            if let room @ Some(_) = self.take_room(need) {
                return Claim { _shared: Some(shared), _alone: None, room };
            }
        }
        let alone = self.gate.write();
        Claim { _shared: None, _alone: Some(alone), room: self.take_room(need) }
    }

    fn take_room(&self, need: Fill) -> Option<(Chunk, Fill)> {
        let chunk = *self.chunks.read().last()?;
        let before = self.fill.fetch_update(AcqRel, Acquire, |word| {
            let fill = Fill::unpack(word);
            let fits = fill.nodes + need.nodes <= chunk.capacity
                && fill.bytes + need.bytes <= chunk.payloads.len;
            fits.then(|| word + need.pack())
        });
        before.ok().map(|word| (chunk, Fill::unpack(word)))
    }

    /// Writes the batches where nothing leads to them yet, and drafts their linking.
    pub fn stage(
        &self,
        draft: &mut Draft<'_, '_>,
        claim: &Claim<'_>,
        batches: &[Encoded],
        arrival_ms: u64,
    ) -> Result<Staged> {
        let need = Fill::of(batches);
        let (chunk, at, listing) = match claim.room {
            Some((chunk, at)) => (chunk, at, None),
            None => {
                let chunk = self.allocate_chunk(draft, need)?;
                let listing = Node::at(draft.cx.alloc(Node::<Chunk>::LINES)?.addr());
                listing.init(draft.cx, &chunk);
                (chunk, Fill::default(), Some(listing.addr()))
            }
        };
        let mut payload_start = chunk.payloads.start + at.bytes;
        for (index, encoded) in (at.nodes..).zip(batches) {
            let batch = Batch {
                first_offset: 0,
                count: encoded.count,
                flags: if encoded.all_json { Batch::ALL_JSON } else { 0 },
                payload_start,
                payload_len: encoded.bytes.len() as u32,
                checksum: encoded.checksum,
                max_timestamp: encoded.max_timestamp,
                arrival_ms,
            };
            draft.cx.write_payload(payload_start, &encoded.bytes);
            chunk.node(index).init(draft.cx, &batch);
            payload_start = batch.payload_end();
        }
        draft.append(&self.queues, chunk.node(at.nodes).addr(), batches.len() as u32, listing);
        Ok(Staged(listing.map(|_| (chunk, need))))
    }

    fn allocate_chunk(&self, draft: &mut Draft<'_, '_>, need: Fill) -> Result<Chunk> {
        let used = Fill::unpack(self.fill.load(Acquire));
        // Nodes and bytes should run out together, so both follow the mean size of a batch.
        let mean = (used.bytes + need.bytes) / (used.nodes + need.nodes);
        let wanted = (2 * used.bytes).clamp(FEWEST_BYTES, MOST_BYTES);
        let nodes = (wanted / mean).clamp(1, MOST_NODES);
        let bytes = (nodes * mean).max(FEWEST_BYTES).max(need.bytes);
        let whole_pages =
            |size: u64, page: u64| if size > page / 2 { size.next_multiple_of(page) } else { size };
        let capacity = whole_pages(
            (nodes + nodes / 4).clamp(FEWEST_NODES, MOST_NODES).max(need.nodes),
            PAGE / LINE,
        );
        let payloads = match draft.cx.alloc_extent(whole_pages(bytes, PAGE)) {
            // A nearly full disk may still have room for the batches themselves.
            Err(oncelog_pmcore::Error::Full) => draft.cx.alloc_extent(need.bytes),
            other => other,
        }?;
        // A search takes a node with a link for a linked one, so the rest must be zeros.
        let first_node = draft.cx.alloc_zeroed(capacity)?.addr();
        let last = self.queues.last(draft.pool());
        Ok(Chunk {
            first_offset: last.end(),
            timestamp_before: last.max_timestamp,
            first_node,
            capacity,
            payloads,
        })
    }

    /// Called once the command has run, while its claim is still held.
    pub fn finish(&self, staged: Staged) {
        if let Some((chunk, fill)) = staged.0 {
            self.chunks.write().push(chunk);
            self.fill.store(fill.pack(), Release);
        }
    }
}
