//! How a Clevel table lies in the pool, and where a key belongs in it.

use crate::layout::MAX_HEAP;
use crate::{Addr, Block, CasWord, Context, LINE, Plain, Pool, Ptr};

/// Level `n` has 2ⁿ buckets of a line each, and must fit in a block.
pub(super) const RANKS: u64 = Block::MAX_LINES.ilog2() as u64 + 1;

/// The content of a slot that was drained, and takes no item again.
pub(super) const SEALED: u64 = 2;
/// Set beside an item that is being copied upwards. It cannot be removed meanwhile.
pub(super) const MOVING: u64 = 1;
/// The bits of a slot that hold its item's address.
const ADDRESS: u64 = (MAX_HEAP - 1) & !(LINE - 1);
/// The bits of a slot that hold a part of the hash, so that few items need be read.
const FINGERPRINT: u64 = CasWord::MAX & !(MAX_HEAP - 1);

/// The item in a slot, or null.
#[inline]
pub(super) fn item<K: Plain, V: Plain>(content: u64) -> Ptr<(K, V)> {
    Ptr::new(Addr(content & ADDRESS))
}

/// The hash's seed, the rank of the bottom level, and each rank's level or null. Those below the
/// bottom are gone.
#[derive(Clone, Copy)]
pub(super) struct Root(pub Addr);

impl Root {
    pub const LINES: u64 = crate::layout::lines_for(2 + RANKS as usize + 1);

    pub fn seed(self) -> Addr {
        self.0
    }

    #[inline]
    pub fn bottom(self) -> CasWord {
        CasWord(self.0.word(1))
    }

    /// The word for rank [`RANKS`] stays null, and ends the longest chain.
    #[inline]
    pub fn link(self, rank: u64) -> CasWord {
        CasWord(self.0.word(2 + rank as usize))
    }

    #[inline]
    pub fn level(self, cx: &mut Context<'_>, rank: u64) -> Option<Level> {
        Level::new(self.link(rank).load(cx), rank)
    }

    /// The rank of the top level.
    #[inline]
    pub fn top(self, cx: &mut Context<'_>) -> u64 {
        let mut rank = self.bottom().load(cx) + 1;
        while self.level(cx, rank + 1).is_some() {
            rank += 1;
        }
        rank
    }

    /// The levels from the bottom up, for a reader that is no worker.
    pub fn peek_levels(self, pool: &Pool) -> impl Iterator<Item = Level> {
        (self.bottom().peek(pool)..)
            .map_while(move |rank| Level::new(self.link(rank).peek(pool), rank))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Level {
    addr: Addr,
    rank: u64,
}

impl Level {
    #[inline]
    pub fn new(link: u64, rank: u64) -> Option<Self> {
        (link != 0).then_some(Self { addr: Addr(link), rank })
    }

    #[inline]
    pub fn buckets(self) -> u64 {
        1 << self.rank
    }

    #[inline]
    pub fn block(self) -> Block {
        Block::new(self.addr, self.buckets())
    }

    #[inline]
    pub fn bucket(self, index: u64) -> Addr {
        self.addr.line(index & (self.buckets() - 1))
    }

    /// The two buckets that a key may be in.
    #[inline]
    pub fn buckets_of(self, hash: Hash) -> [Addr; 2] {
        [self.bucket(hash.0), self.bucket(hash.0 >> 32)]
    }

    /// Every slot, if a bucket has `width` of them.
    pub fn slots(self, width: usize) -> impl Iterator<Item = CasWord> {
        (0..self.buckets()).flat_map(move |index| {
            (0..width).map(move |slot| CasWord(self.bucket(index).word(slot)))
        })
    }
}

crate::plain! {
    /// A slot. In a record it keeps its level, which may have left the table.
    pub(super) struct Place {
        pub level: Block,
        pub slot: Addr,
    }
}

impl Place {
    pub fn nowhere() -> Self {
        Self { level: Block::default(), slot: Addr::NULL }
    }
}

/// It decides where items are stored, so it is part of the format and must never change.
#[derive(Clone, Copy)]
pub(super) struct Hash(u64);

impl Hash {
    /// Puts each word of the key through the finalizer of SplitMix64.
    #[inline]
    pub fn of(key: &impl Plain, seed: u64) -> Self {
        let mut hash = seed;
        key.encode(&mut |word| {
            hash ^= word;
            hash = (hash ^ hash >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
            hash = (hash ^ hash >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
            hash ^= hash >> 31;
        });
        Self(hash)
    }

    /// Mixed again, or the keys of one bucket would share it.
    #[inline]
    fn fingerprint(self) -> u64 {
        self.0.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 11 & FINGERPRINT
    }

    /// What a slot holds for `item`.
    #[inline]
    pub fn content(self, item: Addr) -> u64 {
        self.fingerprint() | item.0
    }

    /// Whether `word`, read raw from a slot, is marked or has this fingerprint.
    #[inline]
    pub fn may_match(self, word: u64) -> bool {
        (word & FINGERPRINT == self.fingerprint()) | (word > CasWord::MAX)
    }

    #[inline]
    pub fn stripe(self, stripes: usize) -> usize {
        (self.0 >> 20) as usize % stripes
    }
}
