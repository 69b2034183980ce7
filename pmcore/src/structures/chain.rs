//! Walks lists whose links carry marks, so that [`Node::next`] cannot read them.

use super::Node;
use crate::{Error, LINE, Plain, Pool, Recovery, Result};

/// At open, marks the nodes from `first` on, with their values, and returns the last, if any.
pub(super) fn mark<T: Plain>(
    recovery: &mut Recovery,
    first: u64,
    mut next: impl FnMut(&mut Recovery, Node<T>) -> Result<u64>,
) -> Result<Option<Node<T>>> {
    let (mut last, mut link) = (None, first);
    for _ in 0..recovery.marker().longest_chain() {
        let Some(node) = Node::<T>::nullable(link) else { return Ok(last) };
        node.trace(recovery.marker())?;
        (last, link) = (Some(node), next(recovery, node)?);
    }
    Err(Error::Damaged(format!("the list from byte {first} goes round in a circle")))
}

/// The values of the nodes from `first` on. The caller is pinned. Should a fault have made the list
/// a circle, the answer is wrong but finite.
pub(super) fn values<T: Plain>(pool: &Pool, first: u64, next: impl Fn(Node<T>) -> u64) -> Vec<T> {
    std::iter::successors(Node::nullable(first), |node| Node::nullable(next(*node)))
        .take((pool.0.heap.len() / LINE) as usize)
        .map(|node| node.value(pool))
        .collect()
}
