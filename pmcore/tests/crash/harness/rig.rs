//! Small helpers for tests that stage one particular crash.

use oncelog_pmcore::sim::SimPmem;
use oncelog_pmcore::{Context, Error, Memento, Next, Pool, Result, Structure, Worker};

/// A pool with one structure and three workers.
pub struct Rig<S, M> {
    pub pool: Pool,
    pub root: S,
    pub workers: [Worker<u64, M>; 3],
}

impl<S: Structure, M: Memento> Rig<S, M> {
    pub fn open(memory: &SimPmem) -> Self {
        Self::recover(memory.open().unwrap())
    }

    pub fn recover(pool: Pool) -> Self {
        let (mut recovery, workers) = pool.recover(3).unwrap();
        let root = recovery.root("root").unwrap();
        recovery.finish().unwrap();
        Self { pool, root, workers: workers.try_into().ok().unwrap() }
    }
}

/// Runs `body` as one unit, or as the replay of the interrupted one, and gives its last result.
pub fn unit<M: Memento, T>(
    worker: &mut Worker<u64, M>,
    mut body: impl FnMut(&mut Context<'_>, &M) -> T,
) -> T {
    let mut result = None;
    let once = |cx: &mut Context<'_>, memento: &M, _| {
        result = Some(body(cx, memento));
        Ok(Next::Stop(0))
    };
    run(worker, once).unwrap();
    result.unwrap()
}

/// As [`unit`], but the unit is left interrupted after its last step.
pub fn unfinished<M: Memento, T>(
    worker: &mut Worker<u64, M>,
    mut body: impl FnMut(&mut Context<'_>, &M) -> T,
) -> T {
    let mut result = None;
    let once = |cx: &mut Context<'_>, memento: &M, _| {
        result = Some(body(cx, memento));
        Err(Error::Full)
    };
    assert!(matches!(run(worker, once), Err(Error::Full)) && worker.is_interrupted());
    result.unwrap()
}

fn run<M: Memento>(
    worker: &mut Worker<u64, M>,
    body: impl FnMut(&mut Context<'_>, &M, u64) -> Result<Next<u64>>,
) -> Result<()> {
    if worker.is_interrupted() {
        worker.resume(body).map(drop)
    } else {
        worker.start(0, body).map(drop)
    }
}

/// Panics as a crashed worker does, without a message on the screen.
pub fn crash_worker() -> ! {
    std::panic::resume_unwind(Box::new("the test crashed this worker"))
}

/// What a power cut at this moment can leave. The first has lost all that was not durable.
pub fn power_cuts(memory: &SimPmem) -> Vec<SimPmem> {
    let (now, mut survivors) = (memory.now(), Vec::new());
    memory.for_each_crash_point(|point| {
        if point.time() == now {
            survivors = point.power_cuts(0, 64).collect();
        }
    });
    survivors
}

/// Runs `test` on new memory with 0, 1, 2 and so on, for it to give to [`panic_after`], until the
/// run ends before that step.
pub fn for_each_panic(mut test: impl FnMut(&SimPmem, u64)) {
    let mut panicked = |step| {
        let memory = SimPmem::new();
        test(&memory, step);
        assert_eq!(memory.faults(), [""; 0], "after a panic at step {step}");
        !memory.panic_times().is_empty()
    };
    assert!((0..).take_while(|step| panicked(*step)).count() > 0, "no worker panicked");
}

pub fn panic_after(memory: &SimPmem, steps: u64) {
    memory.panic_at([memory.steps() + steps]);
}
