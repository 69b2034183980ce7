//! Clevel without mementos: an insert takes two persists and a delete one. A dirty bit stands in for
//! the detectable CAS, and no lock keeps two inserts of one key apart.
//!
//! Its levels, buckets and fingerprints are like those of the library's table.

use oncelog_pmcore::{Addr, Block, Context, LINE, Pool, Recovery, Result};
use parking_lot::Mutex;

use super::{WORD, fixed_lines};
use crate::crew::scramble;
use crate::tables::Table;

const SLOTS: usize = 8;
/// The root holds the bottom level's rank, then the level of each rank, which has 2^rank buckets.
const ROOT_LINES: u64 = 5;
const BUCKETS_AT_A_TIME: u64 = 64;

const MOVING: u64 = 1;
const SEALED: u64 = 2;
const ADDRESS: u64 = (1 << 40) - LINE;
const FINGERPRINT: u64 = 0x1FFF << 40;
const DIRTY: u64 = 1 << 63;

/// The durable value of a word.
#[inline]
fn load(cx: &mut Context<'_>, at: Addr) -> u64 {
    let word = cx.load(at);
    if word & DIRTY != 0 {
        clean(cx, at, word);
    }
    word & !DIRTY
}

#[cold]
fn clean(cx: &mut Context<'_>, at: Addr, dirty: u64) {
    cx.persist(at, WORD);
    let _maybe_helped = cx.compare_exchange(at, dirty, dirty & !DIRTY);
}

/// A durable compare-and-swap. The caller loads the word again before it retries.
#[inline]
fn swap(cx: &mut Context<'_>, at: Addr, old: u64, new: u64) -> bool {
    cx.compare_exchange(at, old, new | DIRTY).map(|()| clean(cx, at, new | DIRTY)).is_ok()
}

#[derive(Clone, Copy)]
struct Hash(u64);

impl Hash {
    #[inline]
    fn of(key: u64) -> Self {
        Self(scramble(key))
    }

    #[inline]
    fn fingerprint(self) -> u64 {
        self.0.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 11 & FINGERPRINT
    }
}

/// A slot that held the key, its content, and the rank of its level.
type Found = (Addr, u64, u64);

pub struct PlainClevel {
    root: Addr,
    /// Keeps two workers from each zeroing a large level.
    growing: Mutex<()>,
    /// How many buckets of the bottom level are sealed.
    drained: Mutex<u64>,
}

impl PlainClevel {
    #[inline]
    fn link(&self, rank: u64) -> Addr {
        self.root.word(1 + rank as usize)
    }

    #[inline]
    fn buckets(&self, cx: &mut Context<'_>, rank: u64, hash: Hash) -> Option<[Addr; 2]> {
        let level = Some(Addr(load(cx, self.link(rank)))).filter(|level| !level.is_null())?;
        Some([hash.0, hash.0 >> 32].map(|index| level.line(index & ((1 << rank) - 1))))
    }

    #[inline]
    fn find(&self, cx: &mut Context<'_>, key: u64) -> Option<Found> {
        let (hash, mut rank) = (Hash::of(key), load(cx, self.root));
        if let Some(above) = self.buckets(cx, rank + 1, hash) {
            above.into_iter().for_each(|bucket| cx.prefetch(bucket));
        }
        loop {
            let buckets = self.buckets(cx, rank, hash)?;
            // Both are read before either is judged, so that their cache misses overlap.
            let mut candidates = 0u32;
            for (side, bucket) in buckets.into_iter().enumerate() {
                for (index, word) in cx.load_words::<SLOTS>(bucket).into_iter().enumerate() {
                    let matches = (word & FINGERPRINT == hash.fingerprint()) | (word & DIRTY != 0);
                    candidates |= u32::from(matches) << (side * SLOTS + index);
                }
            }
            while candidates != 0 {
                let bit = candidates.trailing_zeros() as usize;
                candidates &= candidates - 1;
                let slot = buckets[bit / SLOTS].word(bit % SLOTS);
                let content = load(cx, slot);
                if content & ADDRESS != 0 && cx.load(Addr(content & ADDRESS)) == key {
                    return Some((slot, content, rank));
                }
            }
            rank += 1;
        }
    }

    /// Durably puts `content` in a free slot of the top two levels, adding one if it must.
    #[inline]
    fn place(&self, cx: &mut Context<'_>, hash: Hash, content: u64) -> Result<()> {
        loop {
            let mut top = load(cx, self.root) + 1;
            while load(cx, self.link(top + 1)) != 0 {
                top += 1;
            }
            let free = [top, top - 1].into_iter().find_map(|rank| {
                let buckets = self.buckets(cx, rank, hash)?;
                let words = buckets.map(|bucket| cx.load_words::<SLOTS>(bucket));
                let turn = (0..2 * SLOTS).find(|turn| words[turn % 2][turn / 2] == 0)?;
                Some(buckets[turn % 2].word(turn / 2))
            });
            match free {
                Some(slot) if swap(cx, slot, 0, content) => return Ok(()),
                Some(_) => {}
                None => self.add_level(cx, top + 1)?,
            }
        }
    }

    #[cold]
    fn add_level(&self, cx: &mut Context<'_>, rank: u64) -> Result<()> {
        let _growing = self.growing.lock();
        if load(cx, self.link(rank)) == 0 {
            let level = cx.alloc_zeroed(1 << rank)?;
            cx.fence();
            swap(cx, self.link(rank), 0, level.addr().0);
        }
        Ok(())
    }

    /// Seals a slot, after moving its item up.
    fn drain(&self, cx: &mut Context<'_>, slot: Addr) -> Result<()> {
        loop {
            match load(cx, slot) {
                0 if cx.compare_exchange(slot, 0, SEALED).is_ok() => return Ok(()),
                content if content != 0 && swap(cx, slot, content, content | MOVING) => {
                    self.place(cx, Hash::of(cx.load(Addr(content & ADDRESS))), content)?;
                    swap(cx, slot, content | MOVING, SEALED);
                    return Ok(());
                }
                _ => {}
            }
        }
    }

    /// The levels from the bottom up, whether or not their links are durable yet.
    fn levels(&self, pool: &Pool) -> impl Iterator<Item = Block> {
        (pool.load(self.root) & !DIRTY..).map_while(|rank| {
            let level = Addr(pool.load(self.link(rank)) & !DIRTY);
            (!level.is_null()).then(|| Block::new(level, 1 << rank))
        })
    }
}

impl Table for PlainClevel {
    const NAME: &str = "clevel-plain";
    type Memento = ();

    fn create(recovery: &mut Recovery) -> Result<Self> {
        let root = fixed_lines(recovery, ROOT_LINES)?;
        let levels = [fixed_lines(recovery, 1)?, fixed_lines(recovery, 2)?];
        recovery.with_context(|cx| {
            cx.write(root.word(1), &levels);
            cx.persist(root, LINE);
            Ok(Self { root, growing: Mutex::default(), drained: Mutex::default() })
        })
    }

    #[inline]
    fn search(&self, cx: &mut Context<'_>, key: u64) -> Option<u64> {
        self.find(cx, key).map(|(_, content, _)| cx.load(Addr(content & ADDRESS).word(1)))
    }

    #[inline]
    fn put(&self, cx: &mut Context<'_>, (): &(), key: u64, value: u64) -> Result<bool> {
        if self.find(cx, key).is_some() {
            return Ok(false);
        }
        let (hash, item) = (Hash::of(key), cx.make(&[key, value])?);
        self.place(cx, hash, hash.fingerprint() | item.addr().0).map(|()| true)
    }

    #[inline]
    fn delete(&self, cx: &mut Context<'_>, (): &(), key: u64) -> Option<u64> {
        loop {
            let found @ (slot, content, rank) = self.find(cx, key)?;
            // A copy that was deleted while its original is still below would come back to life.
            let at_rest = rank == load(cx, self.root) || self.find(cx, key) == Some(found);
            if at_rest && content & MOVING == 0 && swap(cx, slot, content, 0) {
                cx.retire(Block::new(Addr(content & ADDRESS), 1));
                return Some(cx.load(Addr(content & ADDRESS).word(1)));
            }
        }
    }

    fn values(&self, pool: &Pool) -> Vec<u64> {
        let slots = self.levels(pool).flat_map(|level| {
            (0..level.lines() as usize * SLOTS).map(move |slot| level.addr().word(slot))
        });
        let items = slots.map(|slot| Addr(pool.load(slot) & ADDRESS));
        items.filter(|item| !item.is_null()).map(|item| pool.load(item.word(1))).collect()
    }

    fn resize_step(&self, cx: &mut Context<'_>) -> Result<bool> {
        let mut drained = self.drained.lock();
        let rank = load(cx, self.root);
        if load(cx, self.link(rank + 2)) == 0 {
            return Ok(false);
        }
        let level = Block::new(Addr(load(cx, self.link(rank))), 1 << rank);
        let end = level.lines().min(*drained + BUCKETS_AT_A_TIME);
        for slot in *drained as usize * SLOTS..end as usize * SLOTS {
            self.drain(cx, level.addr().word(slot))?;
        }
        *drained = end % level.lines();
        if *drained == 0 {
            swap(cx, self.root, rank, rank + 1);
            cx.retire(level);
        }
        Ok(true)
    }

    fn slots(&self, pool: &Pool) -> Option<u64> {
        Some(self.levels(pool).map(|level| level.lines() * SLOTS as u64).sum())
    }
}
