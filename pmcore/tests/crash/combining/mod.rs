//! The combining queue, with nodes of its own.

mod placed;
mod traps;

use std::collections::VecDeque;

use oncelog_pmcore::structures::{CombiningDequeue, CombiningEnqueue, CombiningQueue};
use oncelog_pmcore::{Context, Pool, Recovery, Result};

use crate::harness::{self, Call, Scenario, seeds, share};
use crate::queue::{Op, is_fifo, random_ops};

oncelog_pmcore::memento! {
    struct Both {
        put: CombiningEnqueue<u64>,
        take: CombiningDequeue<u64>,
    }
}

fn apply(
    queue: &CombiningQueue<u64>,
    cx: &mut Context<'_>,
    memento: &Both,
    op: Op,
) -> Result<Option<u64>> {
    match op {
        Op::Put(value) => queue.enqueue(cx, &memento.put, value).map(|()| None),
        Op::Take => Ok(queue.dequeue(cx, &memento.take)),
    }
}

struct Numbers(Vec<Vec<Op>>);

impl Scenario for Numbers {
    type Structures = CombiningQueue<u64>;
    type Memento = Both;
    type Op = Op;
    type Reply = Option<u64>;
    type Contents = VecDeque<u64>;

    fn scripts(&self) -> &[Vec<Op>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<Self::Structures> {
        recovery.root("queue")
    }

    fn run(
        &self,
        queue: &Self::Structures,
        cx: &mut Context<'_>,
        memento: &Both,
        op: Op,
    ) -> Result<Option<u64>> {
        apply(queue, cx, memento, op)
    }

    fn contents(&self, queue: &Self::Structures, pool: &Pool) -> VecDeque<u64> {
        queue.to_vec(pool).into()
    }

    fn allows(&self, calls: &[Call<Op, Option<u64>>], end: &VecDeque<u64>) -> bool {
        is_fifo(calls, end)
    }
}

#[test]
fn schedules() {
    seeds(60, |seed| harness::schedule(&Numbers(random_ops(seed)), seed));
}

#[test]
fn crashes_twice() {
    seeds(2, |seed| harness::crashes_twice(&Numbers(random_ops(seed)), seed, share(60)));
}

#[test]
fn panics() {
    let scripts = vec![vec![Op::Put(1), Op::Take], vec![Op::Put(2), Op::Take]];
    seeds(1, |seed| harness::panics(&Numbers(scripts.clone()), seed, share(30)));
}

#[test]
fn on_a_disk() {
    seeds(2, |seed| harness::disk_crashes(&Numbers(random_ops(seed)), seed, share(40)));
}

#[test]
fn a_batch_takes_two_persists_an_enqueue_one_and_a_dequeue_two() {
    let script = vec![Op::Put(1), Op::Take, Op::Take];
    assert_eq!(harness::persists(&Numbers(vec![script])), [2 + 1, 2 + 2, 2 + 2]);
}

#[test]
fn every_flush_is_needed() {
    harness::assert_flushes_needed(&["structures/combining/"], 3, |seed| {
        // With more workers a state no longer shares a line with its index.
        let mut scripts = vec![Vec::new(); 8];
        scripts[7] = vec![Op::Put(1), Op::Put(2), Op::Take];
        harness::crashes(&Numbers(scripts), seed)?;
        traps::lose_a_combiner(Op::Take)?;
        traps::add_workers(seed)
    });
}
