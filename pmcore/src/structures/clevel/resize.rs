//! Adds levels on top and drains those at the bottom. Every step can be taken again, or by another
//! worker, so none needs a memento.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::layout::{Hash, Level, MOVING, Place, RANKS, SEALED, item};
use super::{Clevel, Found};
use crate::structures::spin::SpinLock;
use crate::{CasWord, Context, Error, Plain, Result};

/// Buckets that one call drains, so that its unit holds up neither reclamation nor a commit.
const BUCKETS_AT_A_TIME: u64 = 64;

/// The volatile side of resizing.
pub(super) struct Resizing {
    /// Keeps several workers from each zeroing a large level, of which one would be used.
    growing: SpinLock,
    /// Guards `rank` and `drained`.
    draining: SpinLock,
    /// The lowest level that has not been retired.
    rank: AtomicU64,
    /// How many of that level's buckets are sealed.
    drained: AtomicU64,
    grown: Mutex<bool>,
    signal: Condvar,
}

impl Resizing {
    pub fn new(bottom: u64, grown: bool) -> Self {
        Self {
            growing: SpinLock::default(),
            draining: SpinLock::default(),
            rank: bottom.into(),
            drained: 0.into(),
            grown: grown.into(),
            signal: Condvar::new(),
        }
    }
}

impl<K: Plain, V: Plain, const SLOTS: usize> Clevel<K, V, SLOTS> {
    /// Drains a part of the levels below the top two, and says whether there is more to do. Call it
    /// once in a unit, from any worker, while the others go on. Moving an item takes three persists.
    pub fn resize(&self, cx: &mut Context<'_>) -> Result<bool> {
        let Resizing { draining, drained, .. } = &self.resizing;
        let _draining = draining.lock(cx);
        let Some((rank, level)) = self.level_to_drain(cx) else { return Ok(false) };
        let first = drained.load(Relaxed);
        for index in first..level.buckets().min(first + BUCKETS_AT_A_TIME) {
            for slot in 0..SLOTS {
                let place = Place { level: level.block(), slot: level.bucket(index).word(slot) };
                self.drain(cx, rank, place)?;
            }
            drained.store(index + 1, Relaxed);
        }
        if drained.load(Relaxed) == level.buckets() {
            let _only_this_worker_moves_it = self.root.bottom().cas_quiet(cx, rank, rank + 1);
        }
        Ok(self.level_to_drain(cx).is_some())
    }

    /// Sleeps until the table has added a level or `timeout` has passed, and says whether it has.
    /// It is for a thread that does the resizing, between its units.
    pub fn wait_for_growth(&self, timeout: Duration) -> bool {
        let mut grown = self.resizing.grown.lock();
        self.resizing.signal.wait_while_for(&mut grown, |grown| !*grown, timeout);
        std::mem::take(&mut grown)
    }

    /// Adds levels until the top two have at least `slots` slots.
    pub fn reserve(&self, cx: &mut Context<'_>, slots: u64) -> Result<()> {
        let enough = |top: &u64| (3 << (top - 1)) * SLOTS as u64 >= slots;
        let wanted = (1..RANKS).find(enough).ok_or(Error::Full)?;
        (self.root.top(cx) + 1..=wanted).try_for_each(|rank| self.add_level(cx, rank))
    }

    #[cold]
    pub(super) fn add_level(&self, cx: &mut Context<'_>, rank: u64) -> Result<()> {
        if rank >= RANKS {
            return Err(Error::Full);
        }
        let _growing = self.resizing.growing.lock(cx);
        if self.root.level(cx, rank).is_none() {
            cx.upkeep(|cx| {
                let level = cx.alloc_zeroed(1 << rank)?;
                cx.fence();
                cx.adopt(level);
                let _null_under_the_lock = self.root.link(rank).cas_quiet(cx, 0, level.addr().0);
                Ok::<_, Error>(())
            })?;
            *self.resizing.grown.lock() = true;
            self.resizing.signal.notify_all();
        }
        Ok(())
    }

    /// The bottom level and its rank, unless it is one of the top two. It also retires a level that
    /// was just dropped, so that a panic in between loses nothing.
    fn level_to_drain(&self, cx: &mut Context<'_>) -> Option<(u64, Level)> {
        let Resizing { rank, drained, .. } = &self.resizing;
        let (bottom, lowest) = (self.root.bottom().load(cx), rank.load(Relaxed));
        if lowest < bottom {
            let dropped = self.root.level(cx, lowest)?;
            cx.retire(dropped.block());
            rank.store(bottom, Relaxed);
            drained.store(0, Relaxed);
        }
        self.root.level(cx, bottom + 2)?;
        Some((bottom, self.root.level(cx, bottom)?))
    }

    /// Seals a slot, after moving its item up.
    fn drain(&self, cx: &mut Context<'_>, rank: u64, place: Place) -> Result<()> {
        let slot = CasWord(place.slot);
        loop {
            let content = match slot.load(cx) {
                SEALED => return Ok(()),
                // Never flushed. It only stops inserts that chose this slot, and no crash spares those.
                0 if cx.compare_exchange(slot.0, 0, SEALED).is_ok() => return Ok(()),
                0 => continue,
                content => content,
            };
            let key: K = cx.read(item::<K, V>(content).addr());
            let hash = Hash::of(&key, self.seed);
            let _key = self.lock(cx, hash);
            if content & MOVING != 0 {
                self.settle_move(cx, &key, hash, Found { rank, place, content });
            } else if slot.cas_quiet(cx, content, content | MOVING).is_ok() {
                while CasWord(self.free_slot(cx, hash)?.slot).cas_quiet(cx, 0, content).is_err() {}
                let _fixed_while_moving = slot.cas_quiet(cx, content | MOVING, SEALED);
            }
        }
    }

    /// Ends a move that a crash or a full disk cut short: forwards if the copy was made, and else
    /// backwards, which needs no space. The caller holds the key's lock, so no move is under way.
    pub(super) fn settle_move(&self, cx: &mut Context<'_>, key: &K, hash: Hash, from: Found) {
        let copied = self.find(cx, key, hash, from.rank + 1).is_some();
        let settled = if copied { SEALED } else { from.content & !MOVING };
        let _maybe_settled = CasWord(from.place.slot).cas_quiet(cx, from.content, settled);
    }
}
