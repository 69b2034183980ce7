//! The detectable Clevel hash table, which lies wholly in the pool and grows while it is in use.
//!
//! It is a chain of levels, each twice the size of the one below. Inserts use the top two, and
//! resizing drains the rest. An item moves only upwards, and is copied before its old slot is
//! sealed, so a search from the bottom up cannot miss it.

mod layout;
mod resize;

use std::collections::BTreeSet;
use std::marker::PhantomData;

use self::layout::{Hash, Level, MOVING, Place, RANKS, Root, item};
use self::resize::Resizing;
use super::spin::{Held, SpinLock};
use crate::{
    Addr, Block, CasMemento, CasWord, Checkpoint, Context, Error, Plain, Pool, Ptr, Recovery,
    Result, Structure,
};

const STRIPES: usize = 4096;

crate::memento! {
    /// The memento of [`Clevel::insert`].
    pub struct ClevelInsert<K, V> {
        /// The item, once it is made, and a free slot or, if the key was there, none.
        attempt: Checkpoint<(Ptr<(K, V)>, Place)>,
        swap: CasMemento,
    }
}

crate::memento! {
    /// The memento of [`Clevel::remove`].
    pub struct ClevelRemove<K, V> {
        /// The key's item and its slot, or null if the key was not there.
        target: Checkpoint<(Ptr<(K, V)>, Place)>,
        swap: CasMemento,
    }
}

/// A slot that held the key that was looked for.
#[derive(Clone, Copy)]
struct Found {
    rank: u64,
    place: Place,
    content: u64,
}

/// A hash table that needs no index in DRAM. An insert takes five persists, a removal four, and a
/// lookup none. Keys are equal when their words are, and a bucket has `SLOTS` slots, 8 at most.
///
/// The table adds levels by itself, but lookups slow down until some worker calls
/// [`Clevel::resize`] to drain the old ones.
pub struct Clevel<K, V, const SLOTS: usize = 8> {
    root: Root,
    seed: u64,
    /// A key's lock is held to insert it and to move it. Without that, two inserts could both find
    /// it absent and take different slots.
    stripes: Box<[SpinLock]>,
    resizing: Resizing,
    item: PhantomData<fn() -> (K, V)>,
}

impl<K: Plain, V: Plain, const SLOTS: usize> Clevel<K, V, SLOTS> {
    /// The value under `key`, which is durable. It is not stable, so record it to branch on it.
    #[inline]
    pub fn get(&self, cx: &mut Context<'_>, key: &K) -> Option<V> {
        let bottom = self.root.bottom().load(cx);
        let found = self.find(cx, key, Hash::of(key, self.seed), bottom)?;
        Some(cx.read(item::<K, V>(found.content).addr().word(K::WORDS)))
    }

    /// Stores `value` under `key`, both stable. False if the key was there.
    pub fn insert(
        &self,
        cx: &mut Context<'_>,
        memento: &ClevelInsert<K, V>,
        key: K,
        value: V,
    ) -> Result<bool> {
        let hash = Hash::of(&key, self.seed);
        let mut made = Ptr::NULL;
        loop {
            let _key = self.lock(cx, hash);
            let (item, place) = memento.attempt.try_get_or(cx, |cx| {
                let bottom = self.root.bottom().load(cx);
                if self.find(cx, &key, hash, bottom).is_some() {
                    return Ok((made, Place::nowhere()));
                }
                let place = self.free_slot(cx, hash)?;
                Ok::<_, Error>((if made.is_null() { cx.make(&(key, value))? } else { made }, place))
            })?;
            if place.slot.is_null() {
                if !item.is_null() {
                    cx.retire(item.block());
                }
                return Ok(false);
            }
            let slot = CasWord(place.slot);
            let outcome = match cx.is_replaying() {
                // The lock was let go since the key was found absent, so it must be looked for again.
                true => slot.outcome(cx, &memento.swap),
                false => Some(slot.cas(cx, &memento.swap, 0, hash.content(item.addr()))),
            };
            if outcome == Some(Ok(())) {
                return Ok(true);
            }
            made = item;
        }
    }

    /// Removes `key`, which is stable, and returns its value if this call is the one that did.
    /// What the value points to is then the caller's to retire.
    pub fn remove(&self, cx: &mut Context<'_>, memento: &ClevelRemove<K, V>, key: K) -> Option<V> {
        let hash = Hash::of(&key, self.seed);
        loop {
            let (item, place) = memento.target.get_or(cx, |cx| {
                let found = self.find_at_rest(cx, &key, hash);
                found.map_or((Ptr::NULL, Place::nowhere()), |found| {
                    (item(found.content), found.place)
                })
            });
            if item.is_null() {
                return None;
            }
            if CasWord(place.slot).cas(cx, &memento.swap, hash.content(item.addr()), 0).is_ok() {
                cx.retire(item.block());
                return Some(cx.read(item.addr().word(K::WORDS)));
            }
        }
    }

    #[inline]
    fn lock(&self, cx: &Context<'_>, hash: Hash) -> Held<'_> {
        self.stripes[hash.stripe(STRIPES)].lock(cx)
    }

    /// The lowest slot that holds `key`, in the levels from `rank` up.
    #[inline]
    fn find(&self, cx: &mut Context<'_>, key: &K, hash: Hash, mut rank: u64) -> Option<Found> {
        // Most keys are in the second level, so its cache misses had better overlap the first's.
        if let Some(above) = self.root.level(cx, rank + 1) {
            above.buckets_of(hash).into_iter().for_each(|bucket| cx.prefetch(bucket));
        }
        loop {
            let level = self.root.level(cx, rank)?;
            let buckets = level.buckets_of(hash);
            // Both are read before either is judged, so that their cache misses overlap.
            let mut candidates = 0u32;
            for (side, bucket) in buckets.into_iter().enumerate() {
                for (index, word) in cx.load_words::<SLOTS>(bucket).into_iter().enumerate() {
                    candidates |= u32::from(hash.may_match(word)) << (side * 8 + index);
                }
            }
            while candidates != 0 {
                let bit = candidates.trailing_zeros() as usize;
                candidates &= candidates - 1;
                let slot = buckets[bit / 8].word(bit % 8);
                let content = CasWord(slot).load(cx);
                if Self::has_key(cx, content, key) {
                    return Some(Found {
                        rank,
                        place: Place { level: level.block(), slot },
                        content,
                    });
                }
            }
            rank += 1;
        }
    }

    #[inline]
    fn has_key(cx: &Context<'_>, content: u64, key: &K) -> bool {
        let mut at = item::<K, V>(content).addr();
        let mut same = !at.is_null();
        key.encode(&mut |word| {
            same = same && cx.load(at) == word;
            at = at.word(1);
        });
        same
    }

    /// The only slot that holds `key`. A copy that was removed while its original is still there
    /// would come back to life.
    fn find_at_rest(&self, cx: &mut Context<'_>, key: &K, hash: Hash) -> Option<Found> {
        loop {
            let bottom = self.root.bottom().load(cx);
            let found = self.find(cx, key, hash, bottom)?;
            // The key may have come into a lower level after that was searched.
            let lowest =
                if found.rank == bottom { found } else { self.find(cx, key, hash, bottom)? };
            if lowest.content & MOVING != 0 {
                let _key = self.lock(cx, hash);
                self.settle_move(cx, key, hash, lowest);
            } else if (lowest.place.slot, lowest.content) == (found.place.slot, found.content) {
                return Some(found);
            }
        }
    }

    /// A slot for `hash` that was null, in the top two levels. It adds a level if there is none.
    #[inline]
    fn free_slot(&self, cx: &mut Context<'_>, hash: Hash) -> Result<Place> {
        loop {
            let top = self.root.top(cx);
            for rank in [top, top - 1] {
                let Some(level) = self.root.level(cx, rank) else { continue };
                let buckets = level.buckets_of(hash);
                let words = buckets.map(|bucket| cx.load_words::<SLOTS>(bucket));
                // Taking turns between the buckets picks the emptier one.
                if let Some(turn) = (0..2 * SLOTS).find(|turn| words[turn % 2][turn / 2] == 0) {
                    return Ok(Place {
                        level: level.block(),
                        slot: buckets[turn % 2].word(turn / 2),
                    });
                }
            }
            self.add_level(cx, top + 1)?;
        }
    }

    /// How many slots its levels have, those still to be drained included.
    pub fn capacity(&self, pool: &Pool) -> u64 {
        self.root.peek_levels(pool).map(|level| level.buckets() * SLOTS as u64).sum()
    }

    /// Calls `visit` with every key and value, in no order. It is a snapshot only while no worker
    /// changes the table.
    pub fn for_each(&self, pool: &Pool, mut visit: impl FnMut(K, V)) {
        let _pin = pool.pin();
        let mut moving = BTreeSet::new();
        for slot in self.root.peek_levels(pool).flat_map(|level| level.slots(SLOTS)) {
            let content = slot.peek(pool);
            let at = item::<K, V>(content).addr();
            if !at.is_null() && !moving.contains(&at) {
                moving.extend((content & MOVING != 0).then_some(at));
                let (key, value) = pool.read(at);
                visit(key, value);
            }
        }
    }
}

impl<K: Plain, V: Plain, const SLOTS: usize> Structure for Clevel<K, V, SLOTS> {
    fn kind() -> String {
        format!("clevel of {}-word keys and {}-word values, {SLOTS} a bucket", K::WORDS, V::WORDS)
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        const { assert!(matches!(SLOTS, 1..=8), "a bucket has 1 to 8 slots") };
        let mut words = [0u64; Root::LINES as usize * 8];
        // Keys chosen to collide would make the table grow without end. A simulation must repeat.
        let seed = if cx.pool().0.backend.sim().is_some() { 0 } else { fastrand::u64(..) };
        let levels = [cx.alloc_zeroed(1)?.addr().0, cx.alloc_zeroed(2)?.addr().0];
        words[..4].copy_from_slice(&[seed, 0, levels[0], levels[1]]);
        Ok(cx.make(&words)?.addr())
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        recovery.marker().mark(Block::new(root, Root::LINES))?;
        let root = Root(root);
        let bottom = root.bottom().repair(recovery)?;
        let mut levels = 0;
        for rank in bottom..RANKS {
            let Some(level) = Level::new(root.link(rank).repair(recovery)?, rank) else { break };
            recovery.marker().check_start(level.bucket(0))?;
            recovery.marker().mark(level.block())?;
            for slot in level.slots(SLOTS) {
                item::<K, V>(slot.repair(recovery)?).trace(recovery.marker())?;
            }
            levels += 1;
        }
        if levels < 2 {
            return Err(Error::Damaged(format!("the table at byte {} lacks a level", root.0.0)));
        }
        Ok(Self {
            root,
            seed: recovery.pool().load(root.seed()),
            stripes: (0..STRIPES).map(|_| SpinLock::default()).collect(),
            resizing: Resizing::new(bottom, levels > 2),
            item: PhantomData,
        })
    }
}
