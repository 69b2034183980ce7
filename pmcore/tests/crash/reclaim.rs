//! Reclamation: a block is freed once, and only when no word, record or reader leads to it.

use std::sync::Barrier;

use oncelog_pmcore::sim::{SimDisk, SimPmem};
use oncelog_pmcore::structures::MsqVol;
use oncelog_pmcore::{Checkpoint, Context, LINE, Medium, Next, Pool, Ptr};

use crate::harness::rig::{Rig, crash_worker, power_cuts, unfinished, unit};
use crate::queue::Both;

type QueueRig = Rig<MsqVol<u64>, Both<u64>>;

fn used(pool: &Pool) -> u64 {
    pool.reclaim();
    pool.stats().heap_used
}

fn holding_three(pool: Pool) -> QueueRig {
    let mut rig = QueueRig::recover(pool);
    for value in 1..=3 {
        unit(&mut rig.workers[2], |cx, m| rig.root.enqueue(cx, &m.put, value).unwrap());
    }
    rig
}

#[test]
fn a_block_retired_again_with_another_in_between_is_freed_once() {
    let memory = SimPmem::new();
    let QueueRig { pool, workers: [mut worker, ..], .. } = Rig::open(&memory);
    let before = used(&pool);
    let [first, second] = unit(&mut worker, |cx, _| [1, 1].map(|lines| cx.alloc(lines).unwrap()));
    unit(&mut worker, |cx, _| [first, second, first].map(|block| cx.retire(block)));
    assert_eq!((used(&pool), memory.faults()), (before, vec![]));
}

#[test]
fn a_replayed_cursor_frees_nothing() {
    let memory = SimPmem::new();
    let Rig { root: queue, workers: [mut worker, ..], .. } = holding_three(memory.open().unwrap());
    let mut tries = 0..3;
    let taken = unit(&mut worker, |cx, m| {
        let taken = queue.dequeue(cx, &m.take);
        tries.next().map_or(taken, |_| crash_worker())
    });
    assert_eq!((taken, memory.faults()), (Some(1), vec![]));
}

#[test]
fn nothing_is_freed_before_every_interrupted_worker_has_finished_its_unit() {
    let memory = SimPmem::new();
    let mut rig = holding_three(memory.open().unwrap());
    unfinished(&mut rig.workers[0], |cx, m| rig.root.dequeue(cx, &m.take));
    let survivor = &power_cuts(&memory)[0];
    let QueueRig { pool, root: queue, workers: [mut late, mut early, _] } = Rig::open(survivor);
    let before = used(&pool);
    assert_eq!(unit(&mut early, |cx, m| queue.dequeue(cx, &m.take)), Some(2));
    assert_eq!(used(&pool), before);
    assert_eq!(unit(&mut late, |cx, m| queue.dequeue(cx, &m.take)), Some(1));
    early.release_garbage();
    assert_eq!((used(&pool), survivor.faults()), (before - 2 * LINE, vec![]));
}

#[test]
fn what_was_retired_just_before_a_body_failed_waits_for_its_replay() {
    let memory = SimPmem::new();
    let Rig { pool, root: queue, workers: [mut failing, mut other, _] } =
        holding_three(memory.open().unwrap());
    let before = used(&pool);
    let turn = Barrier::new(2);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            unfinished(&mut failing, |cx, m| {
                queue.dequeue(cx, &m.take);
                turn.wait();
                turn.wait();
            });
        });
        turn.wait();
        // This retires the node that holds the first value, and only the other's pin keeps it.
        unit(&mut other, |cx, m| queue.dequeue(cx, &m.take));
        turn.wait();
    });
    assert_eq!(used(&pool), before);
    assert_eq!(unit(&mut failing, |cx, m| queue.dequeue(cx, &m.take)), Some(1));
    assert_eq!((used(&pool), memory.faults()), (before - 2 * LINE, vec![]));
}

#[test]
fn a_reader_holds_memory_back_and_an_idle_worker_does_not() {
    let Rig { pool, root: queue, workers: [mut worker, ..] } =
        holding_three(SimPmem::new().open().unwrap());
    let (before, reader) = (used(&pool), pool.pin());
    unit(&mut worker, |cx, m| queue.dequeue(cx, &m.take));
    assert_eq!(used(&pool), before);
    drop(reader);
    assert_eq!(used(&pool), before - LINE);
}

#[test]
fn a_worker_that_never_rests_still_frees_what_it_retires() {
    let pool = SimDisk::new().open(&SimDisk::small_options(Medium::Buffered)).unwrap();
    let Rig { pool, root: queue, workers: [mut worker, ..] } = holding_three(pool);
    let pairs = |cx: &mut Context<'_>, m: &Both<u64>, n| {
        queue.enqueue(cx, &m.put, n)?;
        queue.dequeue(cx, &m.take);
        Ok(if n < 20_000 { Next::Unit(n + 1) } else { Next::Stop(n) })
    };
    worker.start(0, pairs).unwrap();
    assert!(pool.stats().heap_len < 20_000 * LINE / 4, "{:?}", pool.stats());
}

#[test]
fn open_keeps_the_blocks_of_current_records_and_skips_dead_ones() {
    type Maker = Rig<MsqVol<u64>, Checkpoint<Ptr<u64>>>;
    let memory = SimPmem::new();
    let Maker { pool, workers: [mut done, mut busy, _], .. } = Rig::open(&memory);
    let before = used(&pool);
    let make = |cx: &mut Context<'_>, m: &Checkpoint<_>| m.get_or(cx, |cx| cx.make(&7u64).unwrap());
    let kept = unfinished(&mut busy, make);
    unit(&mut done, |cx, m| {
        let gone = make(cx, m);
        cx.retire_private(gone.block());
    });
    let pool = Maker::open(&power_cuts(&memory)[0]).pool;
    assert_eq!((used(&pool), pool.load(kept.addr())), (before + LINE, 7));
}

/// Dequeues, leaves the flush of the head deferred, and recovers the same pool again.
fn recover_past_a_deferred_flush(pool: Pool) {
    let Rig { pool, root: queue, mut workers } = holding_three(pool);
    unfinished(&mut workers[0], |cx, m| queue.dequeue(cx, &m.take));
    drop((queue, workers));
    // As a program does that replays its workers inside a first recovery.
    let (mut recovery, mut workers) = pool.recover::<u64, Both<u64>>(3).unwrap();
    let queue: MsqVol<u64> = recovery.root("root").unwrap();
    unit(&mut workers[0], |cx, m| queue.dequeue(cx, &m.take));
    unit(&mut workers[0], |cx, m| queue.dequeue(cx, &m.take));
    drop((recovery, queue, workers));
    let mut rig = QueueRig::recover(pool);
    for value in 4..300 {
        unit(&mut rig.workers[0], |cx, m| rig.root.enqueue(cx, &m.put, value).unwrap());
    }
    rig.pool.commit().unwrap();
}

pub fn recover_twice_and_cut_the_power() {
    let disk = SimDisk::new();
    let options = SimDisk::small_options(Medium::Fsync);
    recover_past_a_deferred_flush(disk.open(&options).unwrap());
    let rig = QueueRig::recover(disk.open(&options).unwrap());
    assert_eq!(rig.root.to_vec(&rig.pool), Vec::from_iter(3..300));

    let memory = SimPmem::new();
    let Rig { pool, root: queue, mut workers } = holding_three(memory.open().unwrap());
    unfinished(&mut workers[0], |cx, m| queue.dequeue(cx, &m.take));
    drop((queue, workers));
    let mut rig = QueueRig::recover(pool);
    unit(&mut rig.workers[0], |_, _| ());
    let pool = rig.pool.clone();
    drop(rig);
    QueueRig::recover(pool);
    let rig = QueueRig::open(&power_cuts(&memory)[0]);
    assert_eq!(rig.root.to_vec(&rig.pool), [2, 3]);
}

#[test]
fn a_second_recovery_frees_nothing_that_a_deferred_flush_still_leads_to() {
    recover_twice_and_cut_the_power();
}
