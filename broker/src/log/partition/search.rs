//! Finds a partition's batches by offset or by time. The caller is pinned or holds the catalog.

use std::ops::Range;

use oncelog_pmcore::structures::Node;
use oncelog_pmcore::{Error, Pool, Result};

use super::Partition;
use crate::store::{Batch, Chunk};

impl Partition {
    /// The batches that hold `offsets`, which are durable. It stops early once they have `max_bytes`,
    /// or at damage that does not touch the first one.
    pub fn batches(
        &self,
        pool: &Pool,
        offsets: Range<u64>,
        max_bytes: usize,
    ) -> Result<Vec<Batch>> {
        let (mut found, mut bytes, mut next) = (Vec::new(), 0, offsets.start);
        let wants_more = |next, bytes| next < offsets.end && (bytes == 0 || bytes < max_bytes);
        while wants_more(next, bytes) {
            let (chunk, chunk_end) = self.last_chunk_where(|chunk| chunk.first_offset <= next)?;
            let mut node = match seek(pool, &chunk, |batch| batch.end() <= next) {
                Err(_) if !found.is_empty() => break,
                node => node?,
            };
            loop {
                let batch = node.value(pool);
                if !(batch.first_offset..batch.end()).contains(&next) {
                    return Err(broken(node));
                }
                found.push(batch);
                (next, bytes) = (batch.end(), bytes + batch.payload_len as usize);
                if next >= chunk_end || !wants_more(next, bytes) {
                    break;
                }
                node = node.next(pool).ok_or_else(|| broken(node))?;
            }
        }
        Ok(found)
    }

    /// The first offset of the first durable batch that holds `timestamp` or a later one.
    pub fn first_batch_at(&self, pool: &Pool, timestamp: i64) -> Result<u64> {
        let Range { start, end } = self.offsets();
        if start == end {
            return Ok(end);
        }
        let (chunk, _) = self.last_chunk_where(|chunk| {
            chunk.timestamp_before < timestamp && chunk.first_offset < end
        })?;
        let batch =
            seek(pool, &chunk, |batch| batch.max_timestamp < timestamp && batch.end() < end)?
                .value(pool);
        Ok(if batch.max_timestamp < timestamp { end } else { batch.first_offset })
    }

    /// The last chunk for which `before` holds, or else the first, and the offset at which it ends.
    fn last_chunk_where(&self, before: impl Fn(&Chunk) -> bool) -> Result<(Chunk, u64)> {
        let chunks = self.chunks.read();
        let index = chunks.partition_point(before).saturating_sub(1);
        let chunk = chunks
            .get(index)
            .ok_or_else(|| Error::Damaged("a partition has records and no chunk".into()))?;
        Ok((*chunk, chunks.get(index + 1).map_or(u64::MAX, |next| next.first_offset)))
    }
}

/// The first node of `chunk` whose batch is not `passed`.
///
/// Nodes lie nearly in the queue's order, so a binary search of the array comes close. Any linked
/// node that is `passed` is a right place to walk on from, so disorder costs time and nothing else.
fn seek(pool: &Pool, chunk: &Chunk, passed: impl Fn(&Batch) -> bool) -> Result<Node<Batch>> {
    pool.verify(chunk.nodes())?;
    let (mut low, mut high) = (0, chunk.capacity);
    while high - low > 1 {
        let middle = low.midpoint(high);
        let node = chunk.node(middle);
        // In this order: a node's value can change until it is linked.
        match node.next(pool).is_some() && passed(&node.value(pool)) {
            true => low = middle,
            false => high = middle,
        }
    }
    let mut node = chunk.node(low);
    for _ in 0..chunk.capacity {
        if !passed(&node.value(pool)) {
            return Ok(node);
        }
        node = node.next(pool).ok_or_else(|| broken(node))?;
    }
    Err(broken(node))
}

fn broken(node: Node<Batch>) -> Error {
    Error::Damaged(format!("the chain of batches is broken at byte {} of the heap", node.addr().0))
}
