//! The monitor: preparing a unit, restarting it, and giving up on it.

use bytes::Bytes;
use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::structures::MsqVol;
use oncelog_pmcore::{Context, Error, Next, Pool, Result};

use crate::harness::rig::{
    Rig, crash_worker, for_each_panic, panic_after, power_cuts, unfinished, unit,
};
use crate::queue::Both;

type QueueRig = Rig<MsqVol<u64>, Both<u64>>;

fn in_use(pool: &Pool) -> (u64, u64) {
    pool.reclaim();
    (pool.stats().heap_used, pool.stats().payload_used)
}

fn allocate_one_of_each(cx: &mut Context<'_>) -> Result<()> {
    let (small, extent) = (cx.make(&1u64)?, cx.alloc_extent(100)?);
    cx.retire_private(small.block());
    cx.write_payload(extent.start, &Bytes::from_static(&[1; 100]));
    cx.blob(&[1; 1000]).map(drop)
}

#[test]
fn a_preparation_that_fails_or_panics_gives_everything_back() {
    for_each_panic(|memory, step| {
        let QueueRig { pool, workers: [mut worker, ..], .. } = Rig::open(memory);
        let before = in_use(&pool);
        panic_after(memory, step);
        let prepare = |cx: &mut Context<'_>| allocate_one_of_each(cx).and(Err(Error::Full));
        let refused = worker.prepare_and_start(prepare, |_, _, _| unreachable!());
        assert!(matches!(refused, Err(Error::Full)));
        assert_eq!(
            (worker.cursor(), worker.is_interrupted(), in_use(&pool)),
            (None, false, before)
        );
    });
}

#[test]
fn a_prepared_unit_begins_once_and_keeps_only_its_last_preparation() {
    for_each_panic(|memory, step| {
        let QueueRig { pool, workers: [mut worker, ..], .. } = Rig::open(memory);
        let before = in_use(&pool).0;
        panic_after(memory, step);
        let (mut prepared, mut seen) = (0, Vec::new());
        let prepare = |cx: &mut Context<'_>| {
            prepared += 1;
            Ok::<_, Error>(cx.make::<u64>(&prepared)?.addr().0)
        };
        let body = |cx: &mut Context<'_>, _: &_, at| {
            seen.push(cx.load(oncelog_pmcore::Addr(at)));
            Ok(Next::Stop(0))
        };
        worker.prepare_and_start(prepare, body).unwrap();
        seen.dedup();
        assert_eq!((seen, in_use(&pool).0), (vec![prepared], before + oncelog_pmcore::LINE));
    });
}

#[test]
fn a_unit_that_always_panics_stops_the_pool_and_is_finished_after_a_restart() {
    let memory = SimPmem::new();
    let QueueRig { pool, root: queue, workers: [mut doomed, mut other, _] } = Rig::open(&memory);
    let stopped = doomed.start(7, |cx, m, n| queue.enqueue(cx, &m.put, n).map(|()| crash_worker()));
    let reason = "worker 1 panics every time it tries: the test crashed this worker";
    assert!(matches!(stopped, Err(Error::Stopped(said)) if said == reason));
    assert_eq!((pool.stats().restarts, doomed.is_interrupted()), (64, true));
    assert!(matches!(other.start(0, |_, _, _| unreachable!()), Err(Error::Stopped(_))));

    let mut rig = QueueRig::open(&power_cuts(&memory)[0]);
    let finish =
        rig.workers[0].resume(|cx, m, n| rig.root.enqueue(cx, &m.put, n).map(|()| Next::Stop(n)));
    assert_eq!((finish.unwrap(), rig.root.to_vec(&rig.pool)), (Some(7), vec![7]));
}

#[test]
fn the_cap_on_restarts_is_for_each_unit() {
    let QueueRig { pool, workers: [mut worker, ..], .. } = Rig::open(&SimPmem::new());
    let mut tries = 0u32;
    let last = worker.start(1, |_, _, n| {
        tries += 1;
        match (tries % 50, n) {
            (1.., _) => crash_worker(),
            (0, 3) => Ok(Next::Stop(n)),
            (0, _) => Ok(Next::Unit(n + 1)),
        }
    });
    assert_eq!((last.unwrap(), pool.stats().restarts), (3, 3 * 49));
}

#[test]
fn a_running_worker_begins_no_unit_after_the_pool_has_stopped() {
    let QueueRig { pool, workers: [mut worker, ..], .. } = Rig::open(&SimPmem::new());
    let stopped = worker.start(0, |_, _, n| {
        pool.stop("the test says so");
        Ok(if n < 5 { Next::Unit(n + 1) } else { Next::Stop(n) })
    });
    assert!(matches!(stopped, Err(Error::Stopped(_))));
    assert_eq!((worker.cursor(), worker.is_interrupted()), (Some(1), true));
}

#[test]
fn a_body_that_fails_must_be_resumed_and_then_takes_effect_once() {
    let QueueRig { pool, root: queue, workers: [mut worker, ..] } = Rig::open(&SimPmem::new());
    unfinished(&mut worker, |cx, m| queue.enqueue(cx, &m.put, 1).unwrap());
    assert!(matches!(worker.start(0, |_, _, _| unreachable!()), Err(Error::Misuse(_))));
    unit(&mut worker, |cx, m| queue.enqueue(cx, &m.put, 1).unwrap());
    assert_eq!((queue.to_vec(&pool), worker.is_interrupted()), (vec![1], false));
    assert_eq!(worker.resume(|_, _, _| unreachable!()).unwrap(), None);
}

#[test]
fn an_enqueue_on_full_memory_fails_and_resumes_once_there_is_room() {
    let memory = SimPmem::new();
    let QueueRig { pool, root: queue, workers: [mut worker, ..] } = Rig::open(&memory);
    let body = |cx: &mut Context<'_>, m: &Both<u64>, n| {
        queue.enqueue(cx, &m.put, n)?;
        Ok(if n < 1500 { Next::Unit(n + 1) } else { Next::Stop(n) })
    };
    memory.set_capacity(pool.stats().heap_len);
    assert!(matches!(worker.resume_or_start(0, body), Err(Error::Full)));
    memory.set_capacity(u64::MAX);
    worker.resume_or_start(0, body).unwrap();
    assert_eq!(queue.to_vec(&pool), Vec::from_iter(0..=1500));
}

#[test]
fn a_finished_job_is_not_run_again() {
    let memory = SimPmem::new();
    QueueRig::open(&memory).workers[0].resume_or_start(1, |_, _, _| Ok(Next::Stop(9))).unwrap();
    for survivor in power_cuts(&memory) {
        let worker = &mut QueueRig::open(&survivor).workers[0];
        assert_eq!(worker.resume_or_start(1, |_, _, _| unreachable!()).unwrap(), 9);
    }
}
