//! Detectable insert and delete, on one link that holds a number or nothing.

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::{
    Addr, Block, Checkpoint, Context, Error, Link, LinkMemento, Pool, Ptr, Recovery, Result,
    Structure,
};

use crate::harness::rig::{Rig, for_each_panic, panic_after, power_cuts, unfinished, unit};
use crate::harness::{self, Call, Scenario, linearizable, random_scripts, seeds, share};

/// Every link carries it, so that whoever forgets to strip it goes wrong.
const TAG: u64 = 6;

/// A claim and a number.
type Node = Ptr<(u64, u64)>;

fn node_of(value: u64) -> Node {
    Ptr::new(Link::node(value))
}

fn value_of(node: Node) -> u64 {
    if node.is_null() { 0 } else { node.addr().0 + TAG }
}

oncelog_pmcore::memento! {
    pub struct Change {
        new: Checkpoint<Node>,
        old: Checkpoint<Node>,
        link: LinkMemento,
    }
}

pub struct Cell(Link);

impl Structure for Cell {
    fn kind() -> String {
        "cell".into()
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        Ok(cx.make(&0u64)?.addr())
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        recovery.marker().mark(Block::new(root, 1))?;
        let value = Link(root).repair(recovery)?;
        recovery.marker().follow(node_of(value))?;
        Ok(Self(Link(root)))
    }
}

impl Cell {
    fn make(cx: &mut Context<'_>, memento: &Change, number: Option<u64>) -> Node {
        let make =
            |cx: &mut Context<'_>| number.map_or(Ok::<_, Error>(Ptr::NULL), |n| cx.make(&(0, n)));
        memento.new.try_get_or(cx, make).unwrap()
    }

    /// Puts `number` in if the cell is empty.
    pub fn fill(&self, cx: &mut Context<'_>, memento: &Change, number: u64) -> bool {
        let new = Self::make(cx, memento, Some(number));
        let inserted = self.0.insert(cx, &memento.link, value_of(new));
        if !inserted {
            cx.retire(new.block());
        }
        inserted
    }

    /// Replaces the number, if there is one, and returns it.
    pub fn replace(&self, cx: &mut Context<'_>, memento: &Change, by: Option<u64>) -> Option<u64> {
        let new = Self::make(cx, memento, by);
        loop {
            let old = self.look(cx, memento);
            if old.is_null() {
                by.inspect(|_| cx.retire(new.block()));
                return None;
            }
            if self.0.delete(cx, &memento.link, value_of(old), value_of(new)) {
                cx.retire(old.block());
                return Some(cx.load(old.addr().word(1)));
            }
        }
    }

    fn look(&self, cx: &mut Context<'_>, memento: &Change) -> Node {
        memento.old.get_or(cx, |cx| node_of(self.0.load(cx)))
    }

    pub fn get(&self, pool: &Pool) -> Option<u64> {
        let node = node_of(pool.load(self.0.0));
        (!node.is_null()).then(|| pool.load(node.addr().word(1)))
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Fill(u64),
    Replace(Option<u64>),
}

pub struct Changes(pub Vec<Vec<Op>>);

pub fn changes(seed: u64) -> Changes {
    Changes(random_scripts(seed, 2 + seed as usize % 2, 3, |rng, n| {
        [Op::Fill(n), Op::Fill(n), Op::Replace(Some(n)), Op::Replace(None)][rng.usize(..4)]
    }))
}

impl Scenario for Changes {
    type Structures = Cell;
    type Memento = Change;
    type Op = Op;
    /// The number that went in, or the one that came out.
    type Reply = Option<u64>;
    type Contents = Option<u64>;

    fn scripts(&self) -> &[Vec<Op>] {
        &self.0
    }

    fn open(&self, recovery: &mut Recovery) -> Result<Cell> {
        recovery.root("cell")
    }

    fn run(
        &self,
        cell: &Cell,
        cx: &mut Context<'_>,
        memento: &Change,
        op: Op,
    ) -> Result<Option<u64>> {
        Ok(match op {
            Op::Fill(number) => cell.fill(cx, memento, number).then_some(number),
            Op::Replace(by) => cell.replace(cx, memento, by),
        })
    }

    fn contents(&self, cell: &Cell, pool: &Pool) -> Option<u64> {
        cell.get(pool)
    }

    fn allows(&self, calls: &[Call<Op, Option<u64>>], end: &Option<u64>) -> bool {
        linearizable(calls, None, end, |cell, op| match (op, *cell) {
            (Op::Fill(number), None) => Some(*cell.insert(number)),
            (Op::Replace(by), Some(_)) => std::mem::replace(cell, by),
            _ => None,
        })
    }
}

#[test]
fn schedules() {
    seeds(300, |seed| harness::schedule(&changes(seed), seed));
}

#[test]
fn crashes_twice() {
    seeds(6, |seed| harness::crashes_twice(&changes(seed), seed, share(60)));
}

#[test]
fn panics() {
    seeds(2, |seed| harness::panics(&changes(seed), seed, share(12)));
}

#[test]
fn on_a_disk() {
    seeds(2, |seed| harness::disk_crashes(&changes(seed), seed, share(40)));
}

#[test]
fn an_insert_or_a_delete_takes_one_persist() {
    let script = vec![Op::Fill(1), Op::Fill(2), Op::Replace(None)];
    // Before each come two: a node and its record, or two records.
    assert_eq!(harness::persists(&Changes(vec![script])), [2 + 1, 2 + 1, 2 + 1]);
}

type CellRig = Rig<Cell, Change>;

fn filled(memory: &SimPmem) -> CellRig {
    let mut rig = CellRig::open(memory);
    assert!(unit(&mut rig.workers[2], |cx, m| rig.root.fill(cx, m, 1)));
    rig
}

#[test]
fn a_failed_delete_takes_two_persists() {
    let Rig { pool, root: cell, workers: [mut loser, mut winner, _] } = filled(&SimPmem::new());
    let old = unfinished(&mut loser, |cx, m| cell.look(cx, m));
    unit(&mut winner, |cx, m| cell.replace(cx, m, None));
    let before = pool.stats().fences;
    assert!(!unfinished(&mut loser, |cx, m| cell.0.delete(cx, &m.link, value_of(old), 0)));
    // The replayed cursor takes one more.
    assert_eq!(pool.stats().fences - before, 1 + 2);
}

#[test]
fn an_insert_that_lost_stays_lost_when_the_link_is_empty_again() {
    let memory = SimPmem::new();
    let Rig { root: cell, workers: [mut loser, mut other, _], .. } = filled(&memory);
    assert!(!unfinished(&mut loser, |cx, m| cell.fill(cx, m, 2)));
    unit(&mut other, |cx, m| cell.replace(cx, m, None));
    let mut rig = CellRig::open(&power_cuts(&memory)[0]);
    assert!(!unit(&mut rig.workers[0], |cx, m| rig.root.fill(cx, m, 2)));
}

#[test]
fn an_insert_that_never_tried_is_not_taken_for_one_that_lost() {
    let memory = SimPmem::new();
    unfinished(&mut CellRig::open(&memory).workers[0], |cx, m| Cell::make(cx, m, Some(2)));
    let mut rig = CellRig::open(&power_cuts(&memory)[0]);
    assert!(unit(&mut rig.workers[0], |cx, m| rig.root.fill(cx, m, 2)));
}

#[test]
fn an_insert_whose_node_was_replaced_by_null_is_not_done_again() {
    let memory = SimPmem::new();
    let CellRig { root: cell, workers: [mut inserter, mut other, _], .. } = Rig::open(&memory);
    assert!(unfinished(&mut inserter, |cx, m| cell.fill(cx, m, 2)));
    assert_eq!(unit(&mut other, |cx, m| cell.replace(cx, m, None)), Some(2));
    let mut rig = CellRig::open(&power_cuts(&memory)[0]);
    assert!(unit(&mut rig.workers[0], |cx, m| rig.root.fill(cx, m, 2)));
    assert_eq!(rig.root.get(&rig.pool), None);
}

/// A delete that loses to a worker which has just panicked must never outlive that worker's claim,
/// and must move the link on to the bare replacement.
pub fn lose_to_a_crashed_worker() {
    for_each_panic(|memory, step| {
        let Rig { pool, root: cell, workers: [mut loser, mut winner, _] } = filled(memory);
        let old = value_of(unfinished(&mut loser, |cx, m| cell.look(cx, m)));
        let (mut tries, mut seen) = (0, None);
        unfinished(&mut winner, |cx, m| {
            tries += 1;
            if tries == 1 {
                let new = value_of(Cell::make(cx, m, Some(2)));
                panic_after(memory, step);
                cell.0.delete(cx, &m.link, old, new);
            } else if !unfinished(&mut loser, |cx, m| cell.0.delete(cx, &m.link, old, 0)) {
                seen = Some((cell.get(&pool), power_cuts(memory).remove(0)));
            }
        });
        if let Some((visible, survivor)) = seen {
            let rig = CellRig::open(&survivor);
            assert_eq!((visible, rig.root.get(&rig.pool)), (Some(2), Some(2)));
        }
    });
}

#[test]
fn a_loser_persists_the_winners_claim_and_helps_with_the_bare_replacement() {
    lose_to_a_crashed_worker();
}

#[test]
fn open_clears_a_dirty_bit_that_a_crash_left() {
    let memory = SimPmem::new();
    let link = filled(&memory).root.0;
    let mut found = 0;
    for survivor in power_cuts(&memory) {
        found += survivor.open().unwrap().load(link.0) & 1;
        assert_eq!(CellRig::open(&survivor).pool.load(link.0) & 1, 0);
    }
    assert!(found > 0, "no power cut left the bit");
}

#[test]
fn the_clock_goes_on_from_the_stamps_of_failures_too() {
    type Tries = Rig<Cell, [LinkMemento; 4]>;
    let memory = SimPmem::new();
    let Tries { root: cell, workers: [mut worker, ..], .. } = Rig::open(&memory);
    let node = |cx: &mut Context<'_>| value_of(cx.make(&(0, 1)).unwrap());
    unfinished(&mut worker, |cx, all| {
        for memento in all {
            let node = node(cx);
            cell.0.insert(cx, memento, node);
        }
    });
    let Tries { root: cell, workers: [mut worker, ..], .. } = Rig::open(&power_cuts(&memory)[0]);
    unit(&mut worker, |_, _| ());
    unfinished(&mut worker, |_, _| ());
    // With a clock that ran backwards, the old failure would now pass for this unit's.
    assert!(unit(&mut worker, |cx, [.., last]| {
        let old = cell.0.load(cx);
        cell.0.delete(cx, last, old, 0)
    }));
}
