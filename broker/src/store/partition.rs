//! The stored form of a partition: a queue of batches, and a queue of the chunks that hold them.
//!
//! A chunk is an array of batch nodes and an extent for their payloads, and covers a range of
//! offsets. Open reads the chunk list and the last chunk, so it does not slow down as records pile up.

use oncelog_pmcore::structures::{Enqueue, MsqVol, Node};
use oncelog_pmcore::{Addr, Block, Context, Extent, Plain, Pool, Recovery, Result, plain};

use super::engine::{AppendMemento, Engine};

/// One stored record batch: the value of a node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Batch {
    /// The end of the batch before it.
    pub first_offset: u64,
    pub count: u32,
    pub flags: u32,
    pub payload_start: u64,
    pub payload_len: u32,
    pub checksum: u32,
    /// The highest timestamp in this batch or any before it, which makes time searchable.
    pub max_timestamp: i64,
    pub arrival_ms: u64,
}

impl Batch {
    /// Every value is a tombstone or JSON that a reader may copy out unchecked.
    pub const ALL_JSON: u32 = 1;

    pub fn end(&self) -> u64 {
        self.first_offset + u64::from(self.count)
    }

    pub fn payload(&self) -> Extent {
        Extent { start: self.payload_start, len: self.payload_len.into() }
    }

    /// Where the next payload can begin.
    pub fn payload_end(&self) -> u64 {
        self.payload_start + u64::from(self.payload_len).next_multiple_of(8)
    }

    /// `own` as it must be to come right after `previous`.
    pub(super) fn follow(previous: Self, own: Self) -> Self {
        Self {
            first_offset: previous.end(),
            max_timestamp: previous.max_timestamp.max(own.max_timestamp),
            ..own
        }
    }
}

impl Plain for Batch {
    const WORDS: usize = 6;

    fn encode(&self, put: &mut impl FnMut(u64)) {
        let pair = |low: u32, high: u32| u64::from(high) << 32 | u64::from(low);
        [self.first_offset, pair(self.count, self.flags), self.payload_start].encode(put);
        (pair(self.payload_len, self.checksum), self.max_timestamp, self.arrival_ms).encode(put);
    }

    fn decode(take: &mut impl FnMut() -> u64) -> Self {
        let [first_offset, counts, payload_start, sizes] = Plain::decode(take);
        let (max_timestamp, arrival_ms) = Plain::decode(take);
        let [(count, flags), (payload_len, checksum)] =
            [counts, sizes].map(|pair: u64| (pair as u32, (pair >> 32) as u32));
        Self {
            first_offset,
            count,
            flags,
            payload_start,
            payload_len,
            checksum,
            max_timestamp,
            arrival_ms,
        }
    }
}

plain! {
    /// The batches from `first_offset` to the next chunk's.
    #[derive(Debug, Default)]
    pub(crate) struct Chunk {
        pub first_offset: u64,
        /// The highest timestamp in all earlier chunks.
        pub timestamp_before: i64,
        /// Its first node is the first in the queue too. The others are linked nearly in order, and
        /// some are never used.
        pub first_node: Addr,
        pub capacity: u64,
        pub payloads: Extent,
    }
}

const _: () = assert!(Node::<Batch>::LINES == 1 && Node::<Chunk>::LINES == 1 && Chunk::WORDS == 6);

impl Chunk {
    pub fn nodes(&self) -> Block {
        Block::new(self.first_node, self.capacity)
    }

    pub fn node(&self, index: u64) -> Node<Batch> {
        Node::at(self.first_node.line(index))
    }
}

// The lines of a partition's root. Line 0 has the chunk queue's head, and then which engine it is.
const CHUNK_SENTINEL: u64 = 1;
const BATCH_SENTINEL: u64 = 2;
const ENGINE: u64 = 3;

pub(crate) struct Queues {
    root: Block,
    batches: Engine,
    chunks: MsqVol<Chunk>,
}

impl Queues {
    pub fn create(cx: &mut Context<'_>, combining: bool) -> Result<Self> {
        let root = cx.alloc_zeroed(ENGINE + Engine::lines(combining))?;
        let at = root.addr();
        // Placing the chunk queue flushes this line.
        cx.write(at.word(1), &combining);
        let chunks = MsqVol::place(cx, at, Node::at(at.line(CHUNK_SENTINEL)));
        let batches =
            Engine::place(cx, combining, at.line(ENGINE), Node::at(at.line(BATCH_SENTINEL)));
        Ok(Self { root, batches, chunks })
    }

    /// Marks all that the partition holds, and also returns its chunks.
    pub fn open(recovery: &mut Recovery, at: Addr) -> Result<(Self, Vec<Chunk>)> {
        let pool = recovery.pool().clone();
        recovery.marker().check(Block::new(at, 1))?;
        let combining = pool.read(at.word(1));
        let root = Block::new(at, ENGINE + Engine::lines(combining));
        recovery.marker().mark(root)?;
        let chunks = MsqVol::<Chunk>::open_placed(recovery, at, None)?;
        let mut list = Vec::new();
        for node in chunks.nodes(&pool) {
            node.trace(recovery.marker())?;
            list.push(node.value(&pool));
        }
        list.iter().try_for_each(|chunk| recovery.marker().mark_unread(chunk.nodes()))?;
        // Appends go on in the last chunk, so it is checked now.
        list.last().map(|last| pool.verify(last.nodes())).transpose()?;
        let batches = Engine::open(
            recovery,
            combining,
            at.line(ENGINE),
            list.last().map(|last| last.node(0)),
        )?;
        Ok((Self { root, batches, chunks }, list))
    }

    pub fn root(&self) -> Addr {
        self.root.addr()
    }

    /// The last batch, or an empty one that ends where the partition does. It may not be durable.
    pub fn last(&self, pool: &Pool) -> Batch {
        self.batches.back().value(pool)
    }

    pub(super) fn append_batch(
        &self,
        cx: &mut Context<'_>,
        memento: &AppendMemento,
        node: Node<Batch>,
    ) {
        self.batches.append(cx, memento, node);
    }

    /// Comes after the chunk's first batch, so that a listed chunk always begins with a linked node.
    pub(super) fn append_chunk(
        &self,
        cx: &mut Context<'_>,
        memento: &Enqueue<Chunk>,
        node: Node<Chunk>,
    ) {
        self.chunks.append(cx, memento, node, |_, own| own);
    }

    /// All its memory. No append may be running.
    pub(super) fn holdings(&self, pool: &Pool) -> (Vec<Block>, Vec<Extent>) {
        let (mut blocks, mut extents) = (vec![self.root], Vec::new());
        for node in self.chunks.nodes(pool) {
            let chunk = node.value(pool);
            blocks.extend([node.block(), chunk.nodes()]);
            extents.push(chunk.payloads);
        }
        (blocks, extents)
    }
}
