//! The queue with nodes that the caller places in one block, each numbered after the one ahead.

use std::collections::VecDeque;

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::structures::{MsqVol, Node};
use oncelog_pmcore::{Addr, Block, Checkpoint, Context, Pool, Recovery, Result, Structure};

use crate::harness::rig::{Rig, power_cuts, unfinished, unit};
use crate::harness::{self, Call, Scenario, linearizable, seeds, share};
use crate::queue::{Both, Op, random_ops};

/// A number, and its place among all that were ever appended, from 1.
type Numbered = (u64, u64);

/// The head, the first sentinel, and a node for each number that a script can have.
const LINES: u64 = 2 + 3 * 4;

pub struct Log {
    block: Block,
    queue: MsqVol<Numbered>,
}

impl Structure for Log {
    fn kind() -> String {
        "log".into()
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        let root = cx.alloc(LINES)?.addr();
        let sentinel = Node::<Numbered>::at(root.line(1));
        sentinel.init(cx, &(0, 0));
        MsqVol::place(cx, root, sentinel);
        cx.fence();
        Ok(root)
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        let block = Block::new(root, LINES);
        recovery.marker().mark(block)?;
        Ok(Self { block, queue: MsqVol::open_placed(recovery, root, None)? })
    }
}

oncelog_pmcore::memento! {
    pub struct Placing {
        node: Checkpoint<Addr>,
        queue: Both<Numbered>,
    }
}

impl Log {
    fn run(&self, cx: &mut Context<'_>, memento: &Placing, op: Op) -> Option<Numbered> {
        let Op::Put(number) = op else { return self.queue.dequeue(cx, &memento.queue.take) };
        let node = Node::at(memento.node.get_or(cx, |cx| {
            let at = self.block.addr().line(2 + number / 100 * 4 + number % 100);
            Node::<Numbered>::at(at).init(cx, &(number, 0));
            at
        }));
        self.queue.append(cx, &memento.queue.put, node, |ahead, own| (own.0, ahead.1 + 1));
        Some(node.value(cx.pool()))
    }
}

pub struct Placed(pub Vec<Vec<Op>>);

impl Scenario for Placed {
    type Structures = Log;
    type Memento = Placing;
    type Op = Op;
    type Reply = Option<Numbered>;
    /// The values, and the last place given out.
    type Contents = (VecDeque<Numbered>, u64);

    fn scripts(&self) -> &[Vec<Op>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<Log> {
        recovery.root("log")
    }

    fn run(
        &self,
        log: &Log,
        cx: &mut Context<'_>,
        memento: &Placing,
        op: Op,
    ) -> Result<Self::Reply> {
        Ok(log.run(cx, memento, op))
    }

    fn contents(&self, log: &Log, pool: &Pool) -> Self::Contents {
        (log.queue.to_vec(pool).into(), log.queue.back().value(pool).1)
    }

    fn allows(&self, calls: &[Call<Op, Self::Reply>], end: &Self::Contents) -> bool {
        linearizable(calls, (VecDeque::new(), 0), end, |(queue, last), op| match op {
            Op::Put(number) => {
                *last += 1;
                queue.push_back((number, *last));
                queue.back().copied()
            }
            Op::Take => queue.pop_front(),
        })
    }
}

#[test]
fn schedules() {
    seeds(100, |seed| harness::schedule(&Placed(random_ops(seed)), seed));
}

#[test]
fn crashes_twice() {
    seeds(2, |seed| harness::crashes_twice(&Placed(random_ops(seed)), seed, share(60)));
}

#[test]
fn panics() {
    seeds(1, |seed| harness::panics(&Placed(random_ops(seed)), seed, share(15)));
}

#[test]
fn on_a_disk() {
    seeds(2, |seed| harness::disk_crashes(&Placed(random_ops(seed)), seed, share(40)));
}

#[test]
fn a_dequeue_leaves_a_placed_node_to_its_owner() {
    let Rig { pool, root: log, workers: [mut worker, ..] } =
        Rig::<Log, Placing>::open(&SimPmem::new());
    let used = pool.stats().heap_used;
    for op in [Op::Put(1), Op::Put(2), Op::Take, Op::Take] {
        unit(&mut worker, |cx, m| log.run(cx, m, op));
    }
    pool.reclaim();
    assert_eq!(pool.stats().heap_used, used);
}

/// Whoever frees the nodes in bulk may be another worker, which knows of no deferred flush.
pub fn dequeue_and_cut_the_power() {
    let memory = SimPmem::new();
    let Rig { pool, root: log, workers: [mut worker, ..] } = Rig::<Log, Placing>::open(&memory);
    unit(&mut worker, |cx, m| log.run(cx, m, Op::Put(1)));
    unfinished(&mut worker, |cx, m| {
        log.run(cx, m, Op::Take);
        // As the next record does, the cursor included.
        cx.settle();
    });
    let stored = power_cuts(&memory)[0].open().unwrap().load(log.block.addr());
    assert_eq!(stored, log.queue.sentinel(&pool).addr().0);
}

#[test]
fn the_head_of_placed_nodes_is_durable_by_the_next_record() {
    dequeue_and_cut_the_power();
}
