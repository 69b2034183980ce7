//! A value of any size that changes atomically: two buffers, each with a stamp.

use std::marker::PhantomData;

use crate::layout::{WORD, lines_for};
use crate::{Addr, Block, Context, LINE, Plain, Pool, Result};

/// Two buffers of a value and its stamp. The one with the higher stamp is whole; the other may be
/// torn and is never read. Stamp 0 means never written.
///
/// One worker at a time may write it, and nobody else may read it meanwhile.
pub struct Slot<T> {
    addr: Addr,
    value: PhantomData<fn() -> T>,
}

impl<T> Clone for Slot<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Slot<T> {}

impl<T: Plain> Slot<T> {
    const BUFFER_BYTES: u64 = (T::WORDS as u64 + 1) * WORD;
    /// Small buffers share a line, and larger ones begin on their own.
    const STRIDE: u64 =
        if Self::BUFFER_BYTES <= LINE / 2 { LINE / 2 } else { lines_for(T::WORDS + 1) * LINE };
    /// The lines it takes up.
    pub const LINES: u64 = 2 * Self::STRIDE / LINE;

    /// The slot that lies at `addr`.
    pub fn at(addr: Addr) -> Self {
        Self { addr, value: PhantomData }
    }

    /// A new slot that was never written. It is flushed but not fenced.
    #[track_caller]
    pub fn create(cx: &mut Context<'_>) -> Result<Self> {
        Ok(Self::at(cx.alloc_zeroed(Self::LINES)?.addr()))
    }

    /// The lines it lies in.
    pub fn block(self) -> Block {
        Block::new(self.addr, Self::LINES)
    }

    /// The higher stamp, its buffer, and the other buffer.
    #[inline]
    fn buffers(self, load: impl Fn(Addr) -> u64) -> (u64, Addr, Addr) {
        let (first, second) = (self.addr, self.addr + Self::STRIDE);
        match (load(first.word(T::WORDS)), load(second.word(T::WORDS))) {
            (stamp, other) if stamp > other => (stamp, first, second),
            (_, stamp) => (stamp, second, first),
        }
    }

    /// The higher stamp.
    #[inline]
    pub fn stamp(self, pool: &Pool) -> u64 {
        self.buffers(|at| pool.load(at)).0
    }

    /// The higher stamp and its value.
    #[inline]
    pub fn latest(self, pool: &Pool) -> (u64, Option<T>) {
        let (stamp, newer, _) = self.buffers(|at| pool.load(at));
        (stamp, (stamp > 0).then(|| pool.read(newer)))
    }

    /// Durably stores `value` under `stamp`, unless the slot has got that far. The caller's own
    /// numbering makes it detectable, so it needs no memento.
    pub fn store(self, cx: &mut Context<'_>, stamp: u64, value: &T) {
        if self.stamp(cx.pool()) >= stamp {
            self.confirm(cx)
        } else {
            self.overwrite(cx, stamp, value)
        }
    }

    /// After a panic the newer buffer may be visible and yet not durable.
    pub(super) fn confirm(self, cx: &mut Context<'_>) {
        let (_, newer, _) = self.buffers(|at| cx.load_own(at));
        cx.persist(newer.word(T::WORDS), WORD);
    }

    #[inline]
    pub(super) fn overwrite(self, cx: &mut Context<'_>, stamp: u64, value: &T) {
        let (_, _, older) = self.buffers(|at| cx.load_own(at));
        cx.write(older, value);
        if Self::BUFFER_BYTES > LINE {
            cx.flush(older, T::WORDS as u64 * WORD);
        }
        // The value, and whatever it points to, must be durable before the stamp can be.
        cx.settle();
        cx.store(older.word(T::WORDS), stamp);
        cx.persist(older.word(T::WORDS), WORD);
    }
}

impl<T: Plain> Plain for Slot<T> {
    const WORDS: usize = 1;

    fn encode(&self, put: &mut impl FnMut(u64)) {
        self.addr.encode(put);
    }

    fn decode(take: &mut impl FnMut() -> u64) -> Self {
        Self::at(Addr::decode(take))
    }

    fn trace(&self, marker: &mut crate::Marker) -> Result<()> {
        if self.addr.is_null() {
            return Ok(());
        }
        marker.check_start(self.addr)?;
        marker.mark(self.block())?;
        self.latest(marker.pool()).1.trace(marker)
    }
}
