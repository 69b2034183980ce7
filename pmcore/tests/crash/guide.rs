//! The code of `docs/detectable-guide.md`, which must show it word for word.
#![forbid(unsafe_code)]

mod volatile {
    use std::sync::Arc;

    use arc_swap::ArcSwap;

    #[derive(Default)]
    pub struct Totals {
        pub count: u64,
        pub sum: u64,
    }

    #[derive(Default)]
    pub struct Summary(pub ArcSwap<Totals>);

    impl Summary {
        /// Adds a sample, and returns how many there are now.
        pub fn add(&self, sample: u64) -> u64 {
            loop {
                let old = self.0.load_full();
                let new = Arc::new(Totals { count: old.count + 1, sum: old.sum + sample });
                if Arc::ptr_eq(&self.0.compare_and_swap(&old, Arc::clone(&new)), &old) {
                    return new.count;
                }
            }
        }
    }
}

use oncelog_pmcore::sim::{SimPmem, interleave};
use oncelog_pmcore::{
    Addr, Block, CasMemento, CasWord, Checkpoint, Context, Error, Next, Pool, Ptr, Recovery,
    Result, Structure, Worker,
};

oncelog_pmcore::plain! {
    #[derive(Debug, PartialEq)]
    struct Totals {
        count: u64,
        sum: u64,
    }
}

struct Summary(CasWord);

impl Structure for Summary {
    fn kind() -> String {
        "summary".into()
    }

    fn create(cx: &mut Context<'_>) -> Result<Addr> {
        let totals = cx.make(&Totals { count: 0, sum: 0 })?;
        Ok(cx.make(&totals)?.addr())
    }

    fn open(recovery: &mut Recovery, root: Addr) -> Result<Self> {
        recovery.marker().mark(Block::new(root, 1))?;
        let totals = Ptr::<Totals>::new(Addr(CasWord(root).repair(recovery)?));
        recovery.marker().follow(totals)?;
        Ok(Self(CasWord(root)))
    }
}

oncelog_pmcore::memento! {
    struct Add {
        attempt: Checkpoint<(Ptr<Totals>, Ptr<Totals>)>,
        swap: CasMemento,
    }
}

impl Summary {
    fn add(&self, cx: &mut Context<'_>, memento: &Add, sample: u64) -> Result<u64> {
        loop {
            let (old, new) = memento.attempt.try_get_or(cx, |cx| {
                let old = Ptr::new(Addr(self.0.load(cx)));
                let Totals { count, sum } = cx.read(old.addr());
                Ok::<_, Error>((old, cx.make(&Totals { count: count + 1, sum: sum + sample })?))
            })?;
            if self.0.cas(cx, &memento.swap, old.addr().0, new.addr().0).is_ok() {
                cx.retire(old.block());
                return Ok(cx.read::<Totals>(new.addr()).count);
            }
            cx.retire(new.block());
        }
    }
}

oncelog_pmcore::memento! {
    struct AddAll {
        round: Checkpoint<(u64, u64)>,
        add: Add,
    }
}

impl Summary {
    /// Adds each of `samples`, which are stable, and returns the count after the last.
    fn add_all(&self, cx: &mut Context<'_>, memento: &AddAll, samples: &[u64]) -> Result<u64> {
        let mut carried = (0, 0);
        loop {
            let (index, count) = memento.round.get_or(cx, |_| carried);
            let Some(&sample) = samples.get(index as usize) else { return Ok(count) };
            carried = (index + 1, self.add(cx, &memento.add, sample)?);
        }
    }
}

const BATCHES: [&[u64]; 2] = [&[1, 20], &[300]];

fn open(pool: &Pool, workers: usize) -> Result<(Summary, Vec<Worker<u64, AddAll>>)> {
    let (mut recovery, workers) = pool.recover(workers)?;
    let summary = recovery.root("summary")?;
    recovery.finish()?;
    Ok((summary, workers))
}

fn work(summary: &Summary, worker: &mut Worker<u64, AddAll>) -> Result<u64> {
    worker.resume_or_start(0, |cx, memento, batch| {
        summary.add_all(cx, memento, BATCHES[batch as usize])?;
        let more = batch + 1 < BATCHES.len() as u64;
        Ok(if more { Next::Unit(batch + 1) } else { Next::Stop(batch) })
    })
}

fn run_and_check(memory: &SimPmem, seed: u64) {
    let pool = memory.open().unwrap();
    let (summary, mut workers) = open(&pool, 2).unwrap();
    interleave(seed, workers.iter_mut().map(|worker| || work(&summary, worker).unwrap()));
    let totals: Totals = pool.read(Addr(summary.0.peek(&pool)));
    assert_eq!(totals, Totals { count: 6, sum: 642 }, "seed {seed}");
    assert!(memory.faults().is_empty(), "seed {seed}: {:?}", memory.faults());
}

#[test]
fn every_sample_counts_once() {
    let (memory, seed) = (SimPmem::new(), 1);
    run_and_check(&memory, seed);
    memory.for_each_crash_point(|point| {
        point.power_cuts(seed, 2).for_each(|survivor| run_and_check(&survivor, seed));
    });
    for step in 0..memory.steps() {
        let doomed = SimPmem::new();
        doomed.panic_at([step]);
        run_and_check(&doomed, seed);
    }
}

#[test]
fn the_volatile_summary_adds_up() {
    let summary = volatile::Summary::default();
    assert_eq!([5, 7].map(|sample| summary.add(sample)), [1, 2]);
    assert_eq!(summary.0.load().sum, 12);
}

/// The package's `guide.md` links to the page, and `cargo package` puts a copy in its place.
#[test]
fn the_guide_shows_this_code() {
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let code = words(include_str!("guide.rs"));
    let blocks: Vec<_> = include_str!("../../guide.md").split("```rust").skip(1).collect();
    assert_eq!(blocks.len(), 6);
    for block in blocks {
        let (shown, _) = block.split_once("```").unwrap();
        assert!(code.contains(&words(shown)), "this is not the code that runs:{shown}");
    }
}
