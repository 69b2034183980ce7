//! Checkpoints and slots of half a line, one line and several, and loops that carry values.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::{
    Addr, Blob, Checkpoint, Context, Error, Plain, Pool, Ptr, Recovery, Result, Slot, Structure,
};

use crate::harness::rig::{Rig, for_each_panic, panic_after, power_cuts, unfinished, unit};
use crate::harness::{self, Call, Scenario, Verdict, seeds, share};

/// A slot that stands alone in a pool.
pub struct Lone<T>(pub Slot<T>);

impl<T: Plain> Structure for Lone<T> {
    fn kind() -> String {
        format!("slot of {} words", T::WORDS)
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        let slot = Slot::<T>::create(cx)?;
        cx.fence();
        Ok(slot.block().addr())
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        Slot::<T>::at(root).trace(recovery.marker())?;
        Ok(Self(Slot::at(root)))
    }
}

/// A sum, as `N` copies, as text and behind a pointer.
type Total<const N: usize> = ([u64; N], Blob, Ptr<u64>);

oncelog_pmcore::memento! {
    struct Summing<Wide, Total> {
        round: Checkpoint<(u64, u64)>,
        drawn: Checkpoint<Wide>,
        old_and_new: [Checkpoint<Option<Total>>; 2],
    }
}

/// Operation `n` sums `n` numbers that differ at every try, and stores the total under stamp `n`.
struct Sums<const N: usize> {
    scripts: [Vec<u64>; 1],
    drawn: AtomicU64,
}

fn sums<const N: usize>() -> Sums<N> {
    Sums { scripts: [vec![1, 2, 3]], drawn: 1.into() }
}

fn whole<const N: usize>(copies: [u64; N]) -> u64 {
    assert_eq!(copies, [copies[0]; N], "a torn value was read");
    copies[0]
}

impl<const N: usize> Scenario for Sums<N> {
    type Structures = Lone<Total<N>>;
    type Memento = Summing<[u64; N], Total<N>>;
    type Op = u64;
    /// The total before, and the new one.
    type Reply = (u64, u64);
    type Contents = (u64, u64, Vec<u8>, u64);

    fn scripts(&self) -> &[Vec<u64>] {
        &self.scripts
    }

    fn open(&self, recovery: &mut Recovery) -> Result<Self::Structures> {
        recovery.root("total")
    }

    fn run(
        &self,
        Lone(slot): &Self::Structures,
        cx: &mut Context<'_>,
        memento: &Self::Memento,
        rounds: u64,
    ) -> Result<(u64, u64)> {
        let mut carry = (0, 0);
        let sum = loop {
            let (round, sum) = memento.round.get_or(cx, |_| carry);
            if round == rounds {
                break sum;
            }
            let drawn = memento.drawn.get_or(cx, |_| [self.drawn.fetch_add(1, Relaxed); N]);
            carry = (round + 1, sum + whole(drawn));
        };
        let [old, new] = &memento.old_and_new;
        let old = old.get_or(cx, |cx| slot.latest(cx.pool()).1);
        let new = new.try_get_or(cx, |cx| {
            let pointer = cx.make(&sum)?;
            Ok::<_, Error>(Some(([sum; N], cx.blob(sum.to_string().as_bytes())?, pointer)))
        })?;
        slot.store(cx, rounds, &new.unwrap());
        if let Some((_, text, pointer)) = old {
            cx.retire(text.block());
            cx.retire_private(pointer.block());
        }
        Ok((old.map_or(0, |(copies, ..)| whole(copies)), sum))
    }

    fn contents(&self, Lone(slot): &Self::Structures, pool: &Pool) -> Self::Contents {
        let (stamp, total) = slot.latest(pool);
        let (copies, text, pointer) = total.unwrap();
        (stamp, whole(copies), pool.read_blob(text), pool.read(pointer.addr()))
    }

    fn allows(&self, calls: &[Call<u64, (u64, u64)>], end: &Self::Contents) -> bool {
        let chained = calls.iter().try_fold(0, |last, Call { reply: (old, new), .. }| {
            (*old == last && *new > last).then_some(*new)
        });
        chained.is_some_and(|sum| *end == (3, sum, sum.to_string().into_bytes(), sum))
    }
}

/// Values that share a line with their twin, fill one exactly, and end on or spill over a line.
macro_rules! for_each_width {
    ($check:path, $($argument:expr),+) => {
        [
            $check(&sums::<1>(), $($argument),+),
            $check(&sums::<7>(), $($argument),+),
            $check(&sums::<8>(), $($argument),+),
            $check(&sums::<19>(), $($argument),+),
        ]
        .into_iter()
        .sum::<Verdict>()
    };
}

pub fn crash_wide_values(seed: u64) -> Verdict {
    harness::crashes(&sums::<8>(), seed)
}

pub fn panic_on_narrow_values(seed: u64) -> Verdict {
    harness::panics(&sums::<1>(), seed, 1)
}

#[test]
fn crashes_twice() {
    seeds(1, |seed| for_each_width!(harness::crashes_twice, seed, share(40)));
}

#[test]
fn panics() {
    seeds(1, |seed| for_each_width!(harness::panics, seed, share(25)));
}

#[test]
fn on_a_disk() {
    seeds(2, |seed| harness::disk_crashes(&sums::<8>(), seed, share(40)));
}

type Single<T> = Rig<Lone<u64>, Checkpoint<T>>;

#[test]
fn a_record_takes_one_persist_and_two_if_it_is_longer_than_a_line() {
    fn persists<const N: usize>() -> u64 {
        let Single::<[u64; N]> { pool, workers: [mut worker, ..], .. } = Rig::open(&SimPmem::new());
        let before = pool.stats().fences;
        unit(&mut worker, |cx, memento| memento.get_or(cx, |_| [1; N]));
        pool.stats().fences - before - 2
    }
    assert_eq!([persists::<0>(), persists::<3>(), persists::<7>(), persists::<8>()], [1, 1, 1, 2]);
}

#[test]
fn a_stamp_is_never_durable_before_its_value() {
    let memory = SimPmem::new();
    let mut rig = Single::<[u64; 3]>::open(&memory);
    unfinished(&mut rig.workers[0], |cx, memento| memento.get_or(cx, |_| [1; 3]));
    let mut replayed = std::collections::BTreeSet::new();
    memory.for_each_crash_point(|point| {
        for survivor in point.power_cuts(0, 64) {
            let worker = &mut Single::<[u64; 3]>::open(&survivor).workers[0];
            replayed.insert(unit(worker, |cx, memento| memento.get_or(cx, |_| [2; 3])));
        }
    });
    assert_eq!(Vec::from_iter(replayed), [[1; 3], [2; 3]]);
}

#[test]
fn a_record_replayed_after_a_panic_is_durable() {
    for_each_panic(|memory, step| {
        let mut rig = Single::<u64>::open(memory);
        panic_after(memory, step);
        unfinished(&mut rig.workers[0], |cx, memento| memento.get_or(cx, |_| 1));
        for survivor in power_cuts(memory) {
            let worker = &mut Single::<u64>::open(&survivor).workers[0];
            assert!(worker.is_interrupted());
            assert_eq!(unit(worker, |cx, memento| memento.get_or(cx, |_| 2)), 1);
        }
    });
}

#[test]
fn replay_jumps_to_the_last_round_and_computes_nothing_again() {
    let memory = SimPmem::new();
    let mut rig = Single::<u64>::open(&memory);
    unfinished(&mut rig.workers[0], |cx, round| (1..=5).for_each(|n| _ = round.get_or(cx, |_| n)));
    let worker = &mut Single::<u64>::open(&power_cuts(&memory)[0]).workers[0];
    assert_eq!(unit(worker, |cx, round| round.get_or(cx, |_| unreachable!())), 5);
}

#[test]
fn a_record_of_an_earlier_unit_is_not_replayed() {
    let memory = SimPmem::new();
    let mut rig = Single::<u64>::open(&memory);
    unit(&mut rig.workers[0], |cx, memento| memento.get_or(cx, |_| 1));
    unfinished(&mut rig.workers[0], |_, _| ());
    let worker = &mut Single::<u64>::open(&power_cuts(&memory)[0]).workers[0];
    assert_eq!(unit(worker, |cx, memento| memento.get_or(cx, |_| 2)), 2);
}

#[test]
fn a_slot_ignores_a_stamp_that_it_has_passed() {
    let Single::<()> { pool, root: Lone(slot), mut workers } = Rig::open(&SimPmem::new());
    for (stamp, value) in [(2, 20), (2, 21), (1, 10)] {
        unit(&mut workers[0], |cx, _| slot.store(cx, stamp, &value));
    }
    assert_eq!(slot.latest(&pool), (2, Some(20)));
}
