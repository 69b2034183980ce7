//! The queue that keeps its tail in DRAM, with nodes of its own.

use std::collections::VecDeque;

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::structures::{Dequeue, Enqueue, MsqVol};
use oncelog_pmcore::{Context, Pool, Recovery, Result};

use crate::harness::rig::{Rig, power_cuts, unfinished, unit};
use crate::harness::{self, Call, Scenario, linearizable, random_scripts, seeds, share};

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Put(u64),
    Take,
}

pub fn random_ops(seed: u64) -> Vec<Vec<Op>> {
    let draw = |rng: &mut fastrand::Rng, n| if rng.u32(..9) < 5 { Op::Put(n) } else { Op::Take };
    random_scripts(seed, 2 + seed as usize % 2, 3, draw)
}

pub fn is_fifo(calls: &[Call<Op, Option<u64>>], end: &VecDeque<u64>) -> bool {
    linearizable(calls, VecDeque::new(), end, |queue, op| match op {
        Op::Put(value) => {
            queue.push_back(value);
            None
        }
        Op::Take => queue.pop_front(),
    })
}

oncelog_pmcore::memento! {
    pub struct Both<T> {
        pub put: Enqueue<T>,
        pub take: Dequeue<T>,
    }
}

pub struct Numbers(pub Vec<Vec<Op>>);

impl Scenario for Numbers {
    type Structures = MsqVol<u64>;
    type Memento = Both<u64>;
    type Op = Op;
    type Reply = Option<u64>;
    type Contents = VecDeque<u64>;

    fn scripts(&self) -> &[Vec<Op>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<MsqVol<u64>> {
        recovery.root("queue")
    }

    fn run(
        &self,
        queue: &MsqVol<u64>,
        cx: &mut Context<'_>,
        memento: &Both<u64>,
        op: Op,
    ) -> Result<Option<u64>> {
        match op {
            Op::Put(value) => queue.enqueue(cx, &memento.put, value).map(|()| None),
            Op::Take => Ok(queue.dequeue(cx, &memento.take)),
        }
    }

    fn contents(&self, queue: &MsqVol<u64>, pool: &Pool) -> VecDeque<u64> {
        queue.to_vec(pool).into()
    }

    fn allows(&self, calls: &[Call<Op, Option<u64>>], end: &VecDeque<u64>) -> bool {
        is_fifo(calls, end)
    }
}

#[test]
fn schedules() {
    seeds(200, |seed| harness::schedule(&Numbers(random_ops(seed)), seed));
}

#[test]
fn crashes_twice() {
    seeds(3, |seed| harness::crashes_twice(&Numbers(random_ops(seed)), seed, share(40)));
}

#[test]
fn panics() {
    seeds(2, |seed| harness::panics(&Numbers(random_ops(seed)), seed, share(12)));
}

#[test]
fn on_a_disk() {
    seeds(2, |seed| harness::disk_crashes(&Numbers(random_ops(seed)), seed, share(40)));
}

#[test]
fn a_pair_takes_four_persists_and_an_empty_dequeue_one() {
    let script = vec![Op::Put(1), Op::Take, Op::Take];
    assert_eq!(harness::persists(&Numbers(vec![script])), [2, 2, 1]);
}

type QueueRig = Rig<MsqVol<u64>, Both<u64>>;

fn holding(memory: &SimPmem, values: std::ops::Range<u64>) -> QueueRig {
    let mut rig = QueueRig::open(memory);
    for value in values {
        unit(&mut rig.workers[2], |cx, m| rig.root.enqueue(cx, &m.put, value).unwrap());
    }
    rig
}

#[test]
fn a_stale_head_delivers_nothing_twice_over_two_crashes() {
    let memory = SimPmem::new();
    let mut rig = holding(&memory, 1..4);
    let sentinel = rig.root.sentinel(&rig.pool);
    // The flush of the head is deferred until the unit ends.
    assert_eq!(unfinished(&mut rig.workers[0], |cx, m| rig.root.dequeue(cx, &m.take)), Some(1));
    for first in power_cuts(&memory) {
        let mut rig = QueueRig::open(&first);
        assert_ne!(rig.root.sentinel(&rig.pool), sentinel);
        assert_eq!(unit(&mut rig.workers[0], |cx, m| rig.root.dequeue(cx, &m.take)), Some(1));
        assert_eq!(unfinished(&mut rig.workers[0], |cx, m| rig.root.dequeue(cx, &m.take)), Some(2));
        for second in power_cuts(&first) {
            let mut rig = QueueRig::open(&second);
            assert_eq!(unit(&mut rig.workers[0], |cx, m| rig.root.dequeue(cx, &m.take)), Some(2));
            assert_eq!(rig.root.to_vec(&rig.pool), [3]);
        }
    }
}

#[test]
fn the_first_enqueue_after_open_does_not_persist_its_way_down_the_queue() {
    let memory = SimPmem::new();
    holding(&memory, 0..20);
    let mut rig = QueueRig::open(&power_cuts(&memory)[0]);
    unit(&mut rig.workers[0], |cx, m| rig.root.enqueue(cx, &m.put, 20).unwrap());
    assert_eq!(rig.pool.stats().fences, 2 + 2);
}

#[test]
fn a_replayed_enqueue_does_not_move_the_tail_back() {
    let Rig { pool, root: queue, workers: [mut slow, mut fast, _] } =
        holding(&SimPmem::new(), 0..0);
    unfinished(&mut slow, |cx, m| queue.enqueue(cx, &m.put, 1).unwrap());
    unit(&mut fast, |cx, m| queue.enqueue(cx, &m.put, 2).unwrap());
    unit(&mut slow, |cx, m| queue.enqueue(cx, &m.put, 1).unwrap());
    assert_eq!((queue.back().value(&pool), queue.to_vec(&pool)), (2, vec![1, 2]));
}
