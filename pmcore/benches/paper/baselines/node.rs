//! The node of every baseline queue: one line.

use oncelog_pmcore::{Addr, Block, Context, LINE, Pool, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Node(pub Addr);

impl Node {
    /// A new node, flushed but not fenced.
    #[inline]
    pub fn new(cx: &mut Context<'_>, value: u64) -> Result<Self> {
        let node = Self::unflushed(cx, value)?;
        cx.flush(node.0, LINE);
        Ok(node)
    }

    #[inline]
    pub fn unflushed(cx: &mut Context<'_>, value: u64) -> Result<Self> {
        let at = cx.alloc(1)?.addr();
        cx.write(at, &[0, 0, value]);
        Ok(Self(at))
    }

    /// The node that the word at `at` points to.
    #[inline]
    pub fn behind(cx: &Context<'_>, at: Addr) -> Option<Self> {
        Some(Self(cx.read(at))).filter(|node| !node.0.is_null())
    }

    #[inline]
    pub fn word(self) -> u64 {
        self.0.to_word()
    }

    #[inline]
    pub fn claim(self) -> Addr {
        self.0
    }

    #[inline]
    pub fn next(self) -> Addr {
        self.0.word(1)
    }

    #[inline]
    pub fn value(self) -> Addr {
        self.0.word(2)
    }

    #[inline]
    pub fn retire(self, cx: &mut Context<'_>) {
        cx.retire(Block::new(self.0, 1));
    }

    /// The values of all the nodes after this one.
    pub fn values_after(self, pool: &Pool) -> Vec<u64> {
        let next =
            |node: &Self| Some(Self(pool.read(node.next()))).filter(|node| !node.0.is_null());
        std::iter::successors(next(&self), next).map(|node| pool.load(node.value())).collect()
    }
}
