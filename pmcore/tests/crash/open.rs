//! Open: creating roots and workers, and refusing what does not fit.

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::structures::{MsqVol, SoftTable};
use oncelog_pmcore::{Addr, Checkpoint, Error, Next, Pool, Result, Slot};

use crate::checkpoint::Lone;
use crate::harness::rig::{Rig, unit};
use crate::harness::{Verdict, ensure, seeds};
use crate::queue::Both;

/// Opens `workers` workers and as many queues and tables, and lets each worker enqueue its id once.
/// Returns the heap in use.
fn populate(memory: &SimPmem, workers: usize) -> Verdict {
    let pool = memory.open()?;
    let (mut recovery, mut workers) = pool.recover::<u64, Both<u64>>(workers)?;
    let mut queues: Vec<MsqVol<u64>> = Vec::new();
    for id in 1..=workers.len() {
        queues.push(recovery.root(&format!("the queue of worker number {id}"))?);
        recovery.root::<SoftTable<u64, u64>>(&format!("table {id}"))?;
    }
    recovery.finish()?;
    for (worker, queue) in workers.iter_mut().zip(&queues) {
        let id = worker.id().into();
        worker
            .resume_or_start(id, |cx, m, n| queue.enqueue(cx, &m.put, n).map(|()| Next::Stop(n)))?;
        ensure(queue.to_vec(&pool) == [id], || format!("queue {id} is wrong"))?;
    }
    Ok(pool.stats().heap_used)
}

pub fn crash_while_adding(seed: u64) -> Verdict {
    let memory = SimPmem::new();
    populate(&memory, 1)?;
    let clean = populate(&memory, 2)?;
    let mut survivors = Vec::new();
    memory.for_each_crash_point(|point| {
        survivors.extend(point.power_cuts(seed, 10).chain([point.killed()]));
    });
    for survivor in &survivors {
        let used = populate(survivor, 2)?;
        ensure(used == clean, || format!("{used} bytes are in use, and {clean} without a crash"))?;
    }
    Ok(survivors.len() as u64)
}

#[test]
fn roots_and_workers_are_added_whole_and_without_a_leak() {
    seeds(1, crash_while_adding);
}

fn with_a_queue() -> Pool {
    Rig::<MsqVol<u64>, Both<u64>>::open(&SimPmem::new()).pool
}

fn refusal<T>(result: Result<T>) -> String {
    match result {
        Err(Error::Incompatible(text) | Error::Misuse(text)) => text,
        other => panic!("expected a refusal, not {:?}", other.map(drop)),
    }
}

#[test]
fn another_programs_pool_is_refused_and_left_alone() {
    let pool = with_a_queue();
    assert!(refusal(pool.recover::<u64, Checkpoint<[u64; 99]>>(1)).contains("worker 1"));
    let (mut recovery, workers) = pool.recover::<u64, Both<u64>>(1).unwrap();
    assert_eq!(workers.len(), 3);
    assert!(refusal(recovery.root::<MsqVol<[u64; 2]>>("root")).contains("`root` is no msq-vol"));
    assert!(refusal(recovery.finish()).contains("`root`, which this program does not know"));
    drop(workers);
    let rig = Rig::<MsqVol<u64>, Both<u64>>::recover(pool);
    assert_eq!(rig.root.to_vec(&rig.pool), []);
}

#[test]
fn a_recovery_refuses_bad_names_other_users_and_a_worker_that_ran() {
    let pool = with_a_queue();
    let (mut recovery, mut workers) = pool.recover::<u64, Both<u64>>(1).unwrap();
    recovery.root::<MsqVol<u64>>("root").unwrap();
    for name in ["", "a\0b", &"x".repeat(41), "root"] {
        assert!(refusal(recovery.root::<MsqVol<u64>>(name)).contains("root"));
    }
    assert!(refusal(pool.recover::<u64, Both<u64>>(1)).contains("while it has workers"));
    assert!(refusal(pool.recover::<u64, Both<u64>>(511)).contains("at most 510"));
    unit(&mut workers[0], |_, _| ());
    assert!(refusal(recovery.finish()).contains("a worker ran"));
}

#[test]
fn a_null_slot_keeps_nothing_alive() {
    type Holder = Rig<Lone<Slot<[Slot<u64>; 7]>>, ()>;
    let memory = SimPmem::new();
    let Holder { pool, root: Lone(slot), mut workers } = Rig::open(&memory);
    unit(&mut workers[0], |cx, ()| slot.store(cx, 1, &Slot::at(Addr::NULL)));
    assert_eq!(Holder::open(&memory).pool.stats().heap_used, pool.stats().heap_used);
}

#[test]
fn a_wild_pointer_in_a_queue_is_reported_as_damage() {
    for wild in [1 << 50, 4, 8195, u64::MAX] {
        let memory = SimPmem::new();
        let Rig { pool, root: queue, mut workers } = Rig::<MsqVol<u64>, ()>::open(&memory);
        unit(&mut workers[0], |cx, ()| cx.store(queue.sentinel(&pool).addr().word(1), wild));
        let (mut recovery, _workers) = memory.open().unwrap().recover::<u64, ()>(3).unwrap();
        assert!(matches!(recovery.root::<MsqVol<u64>>("root"), Err(Error::Damaged(_))), "{wild}");
    }
}
