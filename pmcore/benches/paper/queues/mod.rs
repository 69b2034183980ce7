//! The paper's queue workloads, which the stacks run too.

mod library;

use std::ops::Range;

use anyhow::ensure;
use oncelog_pmcore::structures::{
    CombiningQueue, EliminationStack, MsqCas, MsqIndel, MsqVol, TreiberStack,
};
use oncelog_pmcore::{Context, Memento, Pool, Recovery, Result};

use crate::args::Args;
use crate::baselines::{DssQueue, DurableQueue, LogQueue, PbComb, TxQueue};
use crate::crew::{Crew, Mode, Sample, Tally, scramble};
use crate::suite::{Entrant, Rig, Suite};

/// A queue or a stack of words.
pub trait Queue: Sized + Send + Sync + 'static {
    const NAME: &str;
    const LAST_IN_FIRST_OUT: bool = false;
    type Memento: Memento;

    fn create(recovery: &mut Recovery) -> Result<Self>;
    fn put(&self, cx: &mut Context<'_>, memento: &Self::Memento, value: u64) -> Result<()>;
    fn take(&self, cx: &mut Context<'_>, memento: &Self::Memento) -> Result<Option<u64>>;
    /// What it holds, while no worker runs.
    fn contents(&self, pool: &Pool) -> Vec<u64>;
}

#[derive(Clone, Copy)]
pub enum Workload {
    /// One operation is an enqueue and then a dequeue.
    Pair,
    /// This many in a hundred are enqueues, and the rest dequeues.
    Mix(u64),
}

impl Workload {
    #[inline]
    fn puts(self, index: u64) -> bool {
        match self {
            Self::Pair => true,
            Self::Mix(percent) => scramble(!index) % 100 < percent,
        }
    }

    #[inline]
    fn takes(self, index: u64) -> bool {
        matches!(self, Self::Pair) || !self.puts(index)
    }
}

/// The last two undo each other, so a queue stays near its first length.
fn workloads() -> Vec<(String, Workload)> {
    let mixes = [50, 80, 20].map(|percent| (format!("enq-{percent}"), Workload::Mix(percent)));
    [("pair".into(), Workload::Pair)].into_iter().chain(mixes).collect()
}

pub fn queues() -> Suite<Workload> {
    let entrants = vec![
        entrant::<MsqCas<u64>>(),
        entrant::<MsqIndel<u64>>(),
        entrant::<MsqVol<u64>>(),
        entrant::<CombiningQueue<u64>>(),
        entrant::<DurableQueue>(),
        entrant::<LogQueue>(),
        entrant::<DssQueue>(),
        entrant::<PbComb>(),
        entrant::<TxQueue>(),
    ];
    Suite { name: "queues", entrants, workloads: workloads(), timed: &[] }
}

pub fn stacks() -> Suite<Workload> {
    let entrants = vec![entrant::<TreiberStack<u64>>(), entrant::<EliminationStack<u64>>()];
    Suite { name: "stacks", entrants, workloads: workloads(), timed: &[] }
}

fn entrant<Q: Queue>() -> Entrant<Workload> {
    Entrant {
        name: Q::NAME,
        boundary: Q::Memento::LINES > 0,
        load: |args| Ok(Box::new(Loaded::<Q>::new(args)?)),
    }
}

/// A queue, with an account of all that went in and came out.
struct Loaded<Q: Queue> {
    queue: Q,
    crew: Crew<Q::Memento>,
    sample_ops: u64,
    /// Operation `n` enqueues `scramble(n)`, so no two values are the same.
    next_index: u64,
    put: Tally,
    taken: Tally,
}

impl<Q: Queue> Loaded<Q> {
    fn new(args: &Args) -> anyhow::Result<Self> {
        let (length, sample_ops) = (args.queue_length(), args.sample_ops());
        let (crew, queue) = Crew::new(&args.dir, length + 3 * sample_ops, Q::create)?;
        let (put, taken) = Default::default();
        let mut loaded = Self { queue, crew, sample_ops, next_index: 0, put, taken };
        loaded.check_order()?;
        let ops = loaded.account_for(Workload::Mix(100), length);
        loaded.crew.prepare(ops, |cx, memento, index| {
            loaded.queue.put(cx, memento, scramble(index)).map(|()| None)
        })?;
        Ok(loaded)
    }

    /// Counts and sums cannot tell a queue from a stack.
    fn check_order(&mut self) -> anyhow::Result<()> {
        const COUNT: u64 = 100;
        let Self { queue, crew, .. } = self;
        crew.prepare(0..COUNT, |cx, memento, index| queue.put(cx, memento, index).map(|()| None))?;
        let in_order = crew.prepare(0..COUNT + 1, |cx, memento, index| {
            let expected = (index < COUNT)
                .then(|| if Q::LAST_IN_FIRST_OUT { COUNT - 1 - index } else { index });
            Ok((queue.take(cx, memento)? == expected).then_some(index))
        })?;
        ensure!(in_order.count == COUNT + 1, "it returns values out of order");
        Ok(())
    }

    /// The next `count` operations, whose values now count as enqueued.
    fn account_for(&mut self, workload: Workload, count: u64) -> Range<u64> {
        let ops = self.next_index..self.next_index + count;
        self.next_index = ops.end;
        let values = ops.clone().filter(|index| workload.puts(*index)).map(scramble);
        self.put = self.put.plus(Tally::of(values));
        ops
    }
}

impl<Q: Queue> Rig<Workload> for Loaded<Q> {
    fn sample(&mut self, workload: Workload, mode: Mode) -> anyhow::Result<Sample> {
        let ops = self.account_for(workload, self.sample_ops);
        let takes = ops.clone().filter(|index| workload.takes(*index)).count() as u64;
        let queue = &self.queue;
        let sample = self.crew.run(mode, ops, |cx, memento, index| {
            if workload.puts(index) {
                queue.put(cx, memento, scramble(index))?;
            }
            if workload.takes(index) { queue.take(cx, memento) } else { Ok(None) }
        })?;
        ensure!(sample.returned.count == takes, "a dequeue found a full queue empty");
        self.taken = self.taken.plus(sample.returned);
        Ok(sample)
    }

    fn audit(&mut self) -> anyhow::Result<()> {
        let found = self.taken.plus(Tally::of(self.queue.contents(&self.crew.pool)));
        ensure!(found == self.put, "{:?} went in, but {found:?} came out or stayed", self.put);
        Ok(())
    }
}
