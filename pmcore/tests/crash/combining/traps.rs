//! The ways in which a combining queue is known to go wrong.

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::structures::CombiningQueue;
use oncelog_pmcore::{Error, Next, Pool, Result, Worker};

use super::{Both, apply};
use crate::harness::{Verdict, ensure};
use crate::queue::Op::{self, Put, Take};

/// An open queue whose workers do one operation at a time. A cursor is that operation's reply.
struct Session {
    pool: Pool,
    queue: CombiningQueue<u64>,
    workers: Vec<Worker<Option<u64>, Both>>,
}

impl Session {
    fn open(memory: &SimPmem, workers: usize) -> Result<Self> {
        let pool = memory.open()?;
        let (mut recovery, workers) = pool.recover(workers)?;
        let queue = recovery.root("queue")?;
        recovery.finish()?;
        Ok(Self { pool, queue, workers })
    }

    fn run(&mut self, worker: usize, op: Op) -> Result<Option<u64>> {
        self.workers[worker]
            .start(None, |cx, memento, _| apply(&self.queue, cx, memento, op).map(Next::Stop))
    }

    /// Runs `op`, but after a panic leaves it interrupted. Says whether it did.
    fn give_up(&mut self, worker: usize, op: Op) -> bool {
        let gave_up = self.workers[worker].start(None, |cx, memento, _| match cx.is_replaying() {
            true => Err(Error::Full),
            false => apply(&self.queue, cx, memento, op).map(Next::Stop),
        });
        gave_up.is_err()
    }

    /// The reply to `op`, which was begun.
    fn finish(&mut self, worker: usize, op: Op) -> Result<Option<u64>> {
        let queue = &self.queue;
        self.workers[worker]
            .resume_or_start(None, |cx, memento, _| apply(queue, cx, memento, op).map(Next::Stop))
    }

    fn persists(&self) -> u64 {
        self.pool.stats().fences - self.pool.stats().upkeep_fences
    }
}

/// What a power cut at `time` leaves if it keeps nothing that it need not.
fn bare_survivor(memory: &SimPmem, time: u64) -> SimPmem {
    let mut survivor = None;
    memory.for_each_crash_point(|point| {
        if survivor.is_none() && point.time() >= time {
            survivor = point.power_cuts(0, 1).next();
        }
    });
    survivor.expect("the present is a crash point")
}

/// For each step of `op` on a queue that holds `held`: a session whose first worker panicked there
/// and was not resumed.
fn interruptions(held: &[u64], op: Op) -> impl Iterator<Item = (SimPmem, Session)> {
    let attempts = (0..).map_while(move |step| {
        let memory = SimPmem::new();
        let mut session = Session::open(&memory, 2).unwrap();
        held.iter().for_each(|value| assert_eq!(session.run(1, Put(*value)).unwrap(), None));
        memory.panic_at([memory.steps() + step]);
        let gave_up = session.give_up(0, op);
        (!memory.panic_times().is_empty()).then(|| gave_up.then_some((memory, session)))
    });
    attempts.flatten()
}

/// The other worker goes on past a combiner that panicked, and then the power is cut.
pub fn lose_a_combiner(op: Op) -> Verdict {
    let mut states = 0;
    for (memory, mut session) in interruptions(&[1, 2], op) {
        let second = session.run(1, op)?;
        let mut session = Session::open(&bare_survivor(&memory, memory.now()), 2)?;
        let first = session.finish(0, op)?;
        let mut all = session.queue.to_vec(&session.pool);
        all.extend(first.into_iter().chain(second));
        all.sort_unstable();
        let expected = if let Put(value) = op { vec![1, 2, value, value] } else { vec![1, 2] };
        ensure(all == expected, || format!("{op:?} twice left or returned {all:?}"))?;
        states += 1;
    }
    // Taking over is all that a replay does here, so no later batch flushes the index for it.
    for (memory, mut session) in interruptions(&[1, 2], op) {
        session.finish(0, op)?;
        let left = session.queue.to_vec(&session.pool);
        let survivor = Session::open(&bare_survivor(&memory, memory.now()), 2)?;
        let kept = survivor.queue.to_vec(&survivor.pool);
        ensure(kept == left, || format!("a power cut turned {left:?} into {kept:?}"))?;
    }
    Ok(states)
}

#[test]
fn a_combiner_that_panics_holds_nobody_up() {
    assert!(lose_a_combiner(Put(3)).unwrap() > 0);
    assert!(lose_a_combiner(Take).unwrap() > 0);
}

#[test]
fn a_batch_of_two_takes_the_persists_of_one() {
    /// The cursors, the request, the batch, and the index that an abandoned lock has flushed again.
    const MOST: u64 = 2 + 1 + 2 + 1;
    let mut batches_of_two = 0;
    for (_memory, mut session) in interruptions(&[], Put(1)) {
        let before = session.persists();
        session.run(1, Put(2)).unwrap();
        assert!(session.persists() - before <= MOST);
        batches_of_two += usize::from(session.queue.to_vec(&session.pool) == [1, 2]);
    }
    assert!(batches_of_two > 0);
}

#[test]
fn a_dequeue_stops_at_the_committed_tail() {
    let mut linked_too_soon = 0;
    for (_memory, mut session) in interruptions(&[], Put(1)) {
        if session.queue.back().next(&session.pool).is_some() {
            assert_eq!(session.run(1, Take).unwrap(), None);
            linked_too_soon += 1;
        }
    }
    assert!(linked_too_soon > 0);
}

#[test]
fn open_cuts_off_a_batch_that_never_committed() {
    let mut cut = 0;
    for (memory, session) in interruptions(&[1], Put(2)) {
        let was_linked = session.queue.back().next(&session.pool).is_some();
        drop(session);
        let Session { pool, queue, .. } = &Session::open(&memory, 2).unwrap();
        assert_eq!(queue.back().next(pool), None);
        cut += usize::from(was_linked && queue.to_vec(pool) == [1]);
    }
    assert!(cut > 0);
}

#[test]
fn the_old_tails_link_is_durable_with_its_batch() {
    let memory = SimPmem::new();
    let mut session = Session::open(&memory, 1).unwrap();
    session.run(0, Put(1)).unwrap();
    session.run(0, Put(2)).unwrap();
    let survivor = Session::open(&bare_survivor(&memory, memory.now()), 1).unwrap();
    assert_eq!(survivor.queue.to_vec(&survivor.pool), [1, 2]);
}

/// Opens a queue for two with nine workers while a dequeue is interrupted, and crashes in that open.
pub fn add_workers(seed: u64) -> Verdict {
    let served = |(_, it): &(SimPmem, Session)| it.queue.to_vec(&it.pool) == [2, 3];
    let (memory, _) = interruptions(&[1, 2, 3], Take).find(served).expect("one follows the commit");
    let began = memory.now();
    Session::open(&memory, 9)?.run(8, Put(4))?;
    let mut survivors = Vec::new();
    memory.for_each_crash_point(|point| {
        if point.time() > began {
            survivors.extend(point.power_cuts(seed, 3));
        }
    });
    for survivor in &survivors {
        let mut session = Session::open(survivor, 9)?;
        let taken = [session.finish(0, Take)?, session.run(7, Take)?];
        ensure(taken == [Some(1), Some(2)], || format!("the dequeues got {taken:?}"))?;
        let left = session.queue.to_vec(&session.pool);
        let began_put = session.workers[8].cursor().is_some();
        let lost = began_put && !session.workers[8].is_interrupted() && left != [3, 4];
        ensure(left.starts_with(&[3]) && !lost, || format!("the queue holds {left:?}"))?;
    }
    Ok(survivors.len() as u64)
}

#[test]
fn a_queue_makes_room_for_more_workers() {
    crate::harness::seeds(2, add_workers);
}
