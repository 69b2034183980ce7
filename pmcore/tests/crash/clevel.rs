//! The Clevel hash table, mostly with buckets of one slot so that it resizes at once.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::structures::{Clevel, ClevelInsert, ClevelRemove};
use oncelog_pmcore::{Checkpoint, Context, Error, LINE, Next, Pool, Ptr, Recovery, Result, Worker};

use crate::collection::{Parcel, real_pool};
use crate::harness::{self, Call, Scenario, linearizable, random_scripts, seeds, share};

#[derive(Clone, Copy, Debug)]
enum Op {
    Insert(u64, u64),
    Remove(u64),
    Get(u64),
    /// Makes room for so many slots. A new table has 3, and with one more level 6.
    Reserve(u64),
    /// Drains one level, if there is one to drain.
    Resize,
}
use Op::{Get, Insert, Remove, Reserve, Resize};

oncelog_pmcore::memento! {
    struct Steps {
        pack: Checkpoint<Ptr<u64>>,
        insert: ClevelInsert<u64, Parcel>,
        remove: ClevelRemove<u64, Parcel>,
        get: Checkpoint<Option<u64>>,
    }
}

struct Table(Vec<Vec<Op>>);

impl Table {
    fn new(scripts: &[&[Op]]) -> Self {
        Self(scripts.iter().map(|script| script.to_vec()).collect())
    }
}

impl Scenario for Table {
    type Structures = Clevel<u64, Parcel, 1>;
    type Memento = Steps;
    type Op = Op;
    /// The value that was stored, removed or found.
    type Reply = Option<u64>;
    type Contents = Vec<(u64, u64)>;

    fn scripts(&self) -> &[Vec<Op>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<Self::Structures> {
        recovery.root("table")
    }

    fn run(
        &self,
        table: &Self::Structures,
        cx: &mut Context<'_>,
        memento: &Steps,
        op: Op,
    ) -> Result<Option<u64>> {
        Ok(match op {
            Insert(key, number) => {
                let parcel = Parcel::pack(cx, &memento.pack, number)?;
                let stored = table.insert(cx, &memento.insert, key, parcel)?;
                if !stored {
                    parcel.unpack(cx);
                }
                stored.then_some(number)
            }
            Remove(key) => table.remove(cx, &memento.remove, key).map(|parcel| parcel.unpack(cx)),
            Get(key) => memento
                .get
                .get_or(cx, |cx| table.get(cx, &key).map(|parcel| parcel.number(cx.pool()))),
            Reserve(slots) => table.reserve(cx, slots).map(|()| None)?,
            Resize => table.resize(cx).map(|_| None)?,
        })
    }

    fn contents(&self, table: &Self::Structures, pool: &Pool) -> Vec<(u64, u64)> {
        let mut pairs = Vec::new();
        table.for_each(pool, |key, parcel| pairs.push((key, parcel.number(pool))));
        pairs.sort_unstable();
        pairs
    }

    fn allows(&self, calls: &[Call<Op, Option<u64>>], end: &Vec<(u64, u64)>) -> bool {
        let map: BTreeMap<u64, u64> = end.iter().copied().collect();
        map.len() == end.len()
            && linearizable(calls, BTreeMap::new(), &map, |map, op| match op {
                Insert(key, _) if map.contains_key(&key) => None,
                Insert(key, number) => Some(*map.entry(key).or_insert(number)),
                Remove(key) => map.remove(&key),
                Get(key) => map.get(&key).copied(),
                Reserve(_) | Resize => None,
            })
    }
}

/// Two workers on a few keys, and one that keeps the table resizing.
fn random(seed: u64) -> Table {
    let keys = 2 + seed % 4;
    let mut scripts = random_scripts(seed, 2, 4, |rng, n| match rng.u32(..8) {
        0..5 => Insert(seed % 50 + rng.u64(..keys), n),
        5..7 => Remove(seed % 50 + rng.u64(..keys)),
        _ => Get(seed % 50 + rng.u64(..keys)),
    });
    scripts.push(vec![Insert(seed % 50, 999), Reserve(12), Resize, Resize, Resize]);
    Table(scripts)
}

#[test]
fn schedules() {
    seeds(400, |seed| harness::schedule(&random(seed), seed));
}

#[test]
fn crashes_twice() {
    seeds(4, |seed| harness::crashes_twice(&random(seed), seed, share(100)));
}

#[test]
fn panics() {
    seeds(2, |seed| harness::panics(&random(seed), seed, share(100)));
}

#[test]
fn on_a_disk() {
    seeds(2, |seed| harness::disk_crashes(&random(seed), seed, share(200)));
}

/// Key 1 lands in level 1. With two more levels, and level 0 gone, it is the next to move.
const READY_TO_MOVE: &[Op] = &[Insert(1, 2), Reserve(12), Resize];

#[test]
fn an_insert_takes_five_persists_a_removal_four_and_a_move_three() {
    let script =
        [Insert(1, 1), Insert(1, 3), Get(1), Reserve(12), Resize, Resize, Remove(1), Remove(1)];
    // The lookup's one is its record, and dropping a level takes one.
    assert_eq!(harness::persists(&Table::new(&[&script])), [5, 1, 1, 0, 1, 3 + 1, 4, 1]);
}

#[test]
fn every_flush_is_needed() {
    let scenario = Table::new(&[&[Insert(1, 1), Reserve(12), Resize, Resize, Get(1), Get(2)]]);
    let files = ["structures/clevel/mod.rs", "structures/clevel/resize.rs"];
    harness::assert_flushes_needed(&files, 2, |seed| harness::crashes(&scenario, seed));
}

/// The rival adds a level first, so that the two choose different slots. The first is stalled, or
/// loses its lock to a panic or a crash, at each step from its search to its swap.
#[test]
fn of_two_inserts_of_one_key_only_one_wins() {
    let scenario = Table::new(&[&[], &[Insert(1, 1)], &[Reserve(6), Insert(1, 3)]]);
    harness::once(|seed| harness::overtaken(&scenario, seed));
}

#[test]
fn an_insert_into_a_level_that_was_drained_meanwhile_is_not_lost() {
    let scenario = Table::new(&[&[], &[Insert(1, 1), Get(1)], &[Reserve(12), Resize, Resize]]);
    harness::once(|seed| harness::overtaken(&scenario, seed));
}

#[test]
fn a_lookup_does_not_miss_a_key_that_moves_into_new_levels() {
    let scenario = Table::new(&[&[Insert(1, 2)], &[Get(1)], &[Reserve(12), Resize, Resize]]);
    harness::once(|seed| harness::overtaken(&scenario, seed));
}

#[test]
fn a_record_keeps_the_dropped_level_that_it_names() {
    let scenario = Table::new(&[READY_TO_MOVE, &[Remove(1)], &[Resize]]);
    harness::once(|seed| harness::overtaken(&scenario, seed));
}

#[test]
fn a_key_that_is_removed_during_or_after_its_move_stays_removed() {
    let scenario = Table::new(&[READY_TO_MOVE, &[Resize], &[Get(1), Remove(1), Get(1)]]);
    harness::once(|seed| harness::overtaken(&scenario, seed));
}

/// The removal has searched the lower levels. Then the key arrives there, and is copied up to where
/// the removal will look next, by a worker that panics before it can seal the original.
#[test]
fn a_copy_is_not_removed_while_its_original_is_there() {
    let scenario = Table::new(&[&[Remove(1), Get(1)], READY_TO_MOVE, &[Resize]]);
    let race = |seed, steps| {
        harness::staged(&scenario, seed, 0, &|stage| {
            stage.persists(0, 1);
            stage.steps(0, steps);
            stage.finish(1);
            // The cursor, the flag and the copy.
            stage.persists(2, 3);
            stage.panic(2);
            stage.finish(0);
        })
    };
    harness::once(|seed| (0..20).map(|steps| race(seed, steps)).sum());
}

#[test]
fn a_panic_while_a_level_is_dropped_does_not_leak_it() {
    let used_after = |panic_at: Option<u64>| {
        let (memory, (pool, table, mut workers)) = simulated();
        let reserve =
            |cx: &mut Context<'_>, _: &_, _| table.reserve(cx, 48).map(|()| Next::Stop(0));
        workers[0].start(0, reserve).unwrap();
        let reserved = memory.steps();
        memory.panic_at(panic_at.map(|step| reserved + step));
        resize_fully(&table, &mut workers[0]);
        pool.reclaim();
        (pool.stats().heap_used, memory.steps() - reserved)
    };
    let (used, steps) = used_after(None);
    assert!((0..steps).all(|step| used_after(Some(step)).0 == used));
}

type Numbers = Clevel<u64, u64>;
type NumbersWorker = Worker<u64, (ClevelInsert<u64, u64>, ClevelRemove<u64, u64>)>;

fn open(pool: Pool, workers: usize) -> (Pool, Numbers, Vec<NumbersWorker>) {
    let (mut recovery, workers) = pool.recover(workers).unwrap();
    let table = recovery.root("table").unwrap();
    recovery.finish().unwrap();
    (pool, table, workers)
}

fn simulated() -> (SimPmem, (Pool, Numbers, Vec<NumbersWorker>)) {
    let memory = SimPmem::new();
    let opened = open(memory.open().unwrap(), 1);
    (memory, opened)
}

fn resize_fully(table: &Numbers, worker: &mut NumbersWorker) {
    let body = |cx: &mut Context<'_>, _: &_, _| {
        Ok(if table.resize(cx)? { Next::Unit(0) } else { Next::Stop(0) })
    };
    worker.start(0, body).unwrap();
    worker.release_garbage();
}

fn insert(table: &Numbers, worker: &mut NumbersWorker, key: u64) -> Result<u64> {
    worker.start(key, |cx, (memento, _), key| {
        table.insert(cx, memento, key, !key).map(|stored| Next::Stop(stored.into()))
    })
}

#[test]
fn an_insert_that_met_a_full_disk_is_finished_once_there_is_room() {
    let (memory, (pool, table, mut workers)) = simulated();
    memory.set_capacity(pool.stats().heap_len);
    let refused =
        (0..).find_map(|key| insert(&table, &mut workers[0], key).err().map(|it| (key, it)));
    let Some((key, Error::Full)) = refused else { panic!("{refused:?}") };
    memory.set_capacity(u64::MAX);
    let stored = workers[0].resume(|cx, (memento, _), key| {
        table.insert(cx, memento, key, !key).map(|stored| Next::Stop(stored.into()))
    });
    assert_eq!(stored.unwrap(), Some(1));
    let mut keys = Vec::new();
    table.for_each(&pool, |key, _| keys.push(key));
    keys.sort_unstable();
    assert!(keys.into_iter().eq(0..=key));
}

#[test]
fn a_table_fills_three_quarters_of_its_slots_before_it_grows() {
    let (_memory, (pool, table, mut workers)) = simulated();
    workers[0].start(0, |cx, _, _| table.reserve(cx, 3000).map(|()| Next::Stop(0))).unwrap();
    resize_fully(&table, &mut workers[0]);
    assert!(table.wait_for_growth(Duration::ZERO) && !table.wait_for_growth(Duration::ZERO));
    assert_eq!(table.capacity(&pool), 3072);
    let grows = |key: &u64| {
        assert_eq!(insert(&table, &mut workers[0], *key).unwrap(), 1);
        table.wait_for_growth(Duration::ZERO)
    };
    let held = (0..).find(grows).unwrap();
    assert!((3072 * 3 / 4..=3072).contains(&held), "it grew at {held} keys");
}

#[test]
fn real_threads_insert_each_key_once_while_another_resizes() {
    const KEYS: u64 = 30_000;
    let (_folder, pool) = real_pool();
    let (pool, table, mut workers) = open(pool, 3);
    let (empty, done) = (pool.stats().heap_used - 3 * LINE, AtomicBool::new(false));
    let [resizer, first, second] = &mut workers[..] else { panic!("three workers") };
    let fill = |worker: &mut NumbersWorker| {
        let mut wins = 0;
        let body = |cx: &mut Context<'_>, (memento, _): &_, key| {
            wins += u64::from(table.insert(cx, memento, key, !key)?);
            assert_eq!(table.get(cx, &(key / 2)), Some(!(key / 2)));
            Ok(if key + 1 < KEYS { Next::Unit(key + 1) } else { Next::Stop(key) })
        };
        worker.start(0, body).unwrap();
        wins
    };
    let wins = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(SeqCst) {
                table.wait_for_growth(Duration::from_millis(5));
                resize_fully(&table, resizer);
            }
        });
        let wins = [scope.spawn(|| fill(first)), scope.spawn(|| fill(second))].map(|it| it.join());
        done.store(true, SeqCst);
        wins.map(Result::unwrap)
    });
    assert_eq!(wins[0] + wins[1], KEYS);
    let remove = |cx: &mut Context<'_>, (_, memento): &_, key| {
        assert_eq!(table.remove(cx, memento, key), Some(!key));
        Ok(if key + 1 < KEYS { Next::Unit(key + 1) } else { Next::Stop(key) })
    };
    first.start(0, remove).unwrap();
    workers.iter_mut().for_each(|worker| resize_fully(&table, worker));
    pool.reclaim();
    assert_eq!(pool.stats().heap_used - empty, table.capacity(&pool) / 8 * LINE);
    assert_eq!(pool.stats().restarts, 0);
}
