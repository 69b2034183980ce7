//! The combining queue as a log: the caller places the nodes, and each gets its offset as it is linked.

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::structures::{CombiningEnqueue, CombiningQueue, Node};
use oncelog_pmcore::{
    Addr, Block, Checkpoint, Context, Error, Next, Pool, Recovery, Result, Structure,
};

use crate::harness::{self, Call, Scenario, linearizable, seeds, share};

const WORKERS: usize = 3;
const NODES: usize = 6;

/// An offset and a length. Node `n` has length `n`, and node 0 is the sentinel.
type Span = (u64, u64);
/// The offset of each node, where it is known.
type Offsets = [Option<u64>; NODES];

struct Log {
    root: Addr,
    queue: CombiningQueue<Span>,
}

impl Log {
    const ROOT_LINES: u64 = CombiningQueue::<Span>::root_lines(WORKERS);
    const LINES: u64 = Self::ROOT_LINES + NODES as u64;

    fn node(root: Addr, index: usize) -> Node<Span> {
        Node::at(root.line(Self::ROOT_LINES + index as u64))
    }

    /// What a reader that does not follow the links may believe.
    fn scan(&self, cx: &Context<'_>) -> Offsets {
        let (offset, len) = self.queue.back().value(cx.pool());
        std::array::from_fn(|index| {
            let node = Self::node(self.root, index);
            cx.step();
            node.next(cx.pool())?;
            cx.step();
            Some(node.value(cx.pool()).0).filter(|own| index > 0 && *own < offset + len)
        })
    }
}

impl Structure for Log {
    fn kind() -> String {
        "log".into()
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        let root = cx.alloc_zeroed(Self::LINES)?.addr();
        CombiningQueue::place(cx, root, WORKERS, Self::node(root, 0));
        cx.fence();
        Ok(root)
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        recovery.marker().mark(Block::new(root, Self::LINES))?;
        Ok(Self { root, queue: CombiningQueue::open_placed(recovery, root)? })
    }
}

#[derive(Clone, Copy, Debug)]
enum Op {
    Append(usize),
    Scan,
}

oncelog_pmcore::memento! {
    struct Steps {
        ready: Checkpoint<()>,
        append: CombiningEnqueue<Span>,
        seen: Checkpoint<Offsets>,
    }
}

struct Appends(Vec<Vec<Op>>);

fn appends() -> Appends {
    Appends(vec![vec![Op::Append(1), Op::Append(2)], vec![Op::Append(3)], vec![Op::Append(4)]])
}

impl Scenario for Appends {
    type Structures = Log;
    type Memento = Steps;
    type Op = Op;
    type Reply = Offsets;
    type Contents = Vec<Span>;

    fn scripts(&self) -> &[Vec<Op>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<Log> {
        recovery.root("log")
    }

    fn run(&self, log: &Log, cx: &mut Context<'_>, memento: &Steps, op: Op) -> Result<Offsets> {
        let Op::Append(index) = op else { return Ok(memento.seen.get_or(cx, |cx| log.scan(cx))) };
        let node = Log::node(log.root, index);
        memento.ready.get_or(cx, |cx| node.init(cx, &(0, index as u64)));
        log.queue.append(cx, &memento.append, node, |ahead, own| (ahead.0 + ahead.1, own.1));
        Ok(std::array::from_fn(|each| (each == index).then(|| node.value(cx.pool()).0)))
    }

    fn contents(&self, log: &Log, pool: &Pool) -> Vec<Span> {
        log.queue.to_vec(pool)
    }

    fn allows(&self, calls: &[Call<Op, Offsets>], end: &Vec<Span>) -> bool {
        let is_final =
            |(len, offset): (u64, Option<u64>)| offset.is_none_or(|at| end.contains(&(at, len)));
        let only_order = |&Call { worker, op, began, ended, .. }: &Call<Op, Offsets>| Call {
            worker,
            op,
            reply: (),
            began,
            ended,
        };
        let order: Vec<_> = calls.iter().map(only_order).collect();
        calls.iter().all(|call| (0..).zip(call.reply).all(is_final))
            && linearizable(&order, Vec::new(), end, |log: &mut Vec<Span>, op| {
                if let Op::Append(index) = op {
                    log.push((log.iter().map(|span| span.1).sum(), index as u64));
                }
            })
    }
}

#[test]
fn crashes_twice() {
    seeds(2, |seed| harness::crashes_twice(&appends(), seed, share(60)));
}

#[test]
fn on_a_disk() {
    seeds(2, |seed| harness::disk_crashes(&appends(), seed, share(40)));
}

/// No system crash follows these panics, since a reader must wait for the replays after one.
#[test]
fn a_node_with_a_next_is_final_below_the_committed_end() {
    let mut scenario = appends();
    scenario.0[2] = vec![Op::Scan; 3];
    seeds(40, |seed| harness::schedule(&scenario, seed));
    seeds(1, |seed| harness::panics(&scenario, seed, u64::MAX));
}

#[test]
fn a_worker_without_a_seat_stops_the_pool() {
    let pool = SimPmem::new().open().unwrap();
    let (mut recovery, mut workers) = pool.recover::<(), Steps>(WORKERS + 1).unwrap();
    let log = recovery.root("log").unwrap();
    recovery.finish().unwrap();
    let outcome = workers[WORKERS].start((), |cx, memento, ()| {
        appends().run(&log, cx, memento, Op::Append(1)).map(|_| Next::Stop(()))
    });
    let Err(Error::Stopped(reason)) = outcome else { panic!("it gave {outcome:?}") };
    assert!(reason.contains("worker 4 used a queue that is for 3 workers"), "{reason}");
}

#[test]
fn the_root_for_eight_workers_has_eight_lines() {
    assert_eq!(CombiningQueue::<Span>::root_lines(8), 8);
}
