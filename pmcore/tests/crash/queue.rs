//! The queue that keeps its tail in DRAM, with nodes of its own.

use std::collections::VecDeque;

use oncelog_pmcore::structures::{Dequeue, Enqueue, MsqVol};
use oncelog_pmcore::{Context, Pool, Recovery, Result};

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

#[test]
fn every_flush_is_needed() {
    harness::assert_flushes_needed(&["structures/msq_vol.rs"], 4, |seed| {
        // Only a second crash shows whether replay flushed a node that the first one lost.
        harness::crashes_twice(&Numbers(vec![vec![Op::Put(1)]]), seed, 1)?;
        harness::crashes(&Numbers(random_ops(seed)), seed)
    });
}
