//! One life of a scenario's pool, from open to its end, on any medium.

use std::ops::RangeInclusive;

use oncelog_pmcore::{Next, Pool, Worker};
use parking_lot::Mutex;

use super::history::{Event, History};
use super::{Call, Scenario, Verdict, ensure};

/// Its cursor is the index of its next operation.
pub(super) type ScriptWorker<S> = Worker<u64, <S as Scenario>::Memento>;

pub(super) fn position<S: Scenario>(worker: &ScriptWorker<S>) -> usize {
    worker.cursor().unwrap_or(0) as usize
}

pub(super) struct Life<'a, S: Scenario> {
    scenario: &'a S,
    pub pool: Pool,
    pub structures: S::Structures,
    clock: &'a (dyn Fn() -> u64 + Sync),
    pub history: Mutex<History<S::Reply>>,
    /// The times of open and of each replayed unit.
    pub recovering: Mutex<Vec<RangeInclusive<u64>>>,
}

impl<'a, S: Scenario> Life<'a, S> {
    pub fn open(
        scenario: &'a S,
        pool: Pool,
        clock: &'a (dyn Fn() -> u64 + Sync),
        past: History<S::Reply>,
    ) -> Verdict<(Self, Vec<ScriptWorker<S>>)> {
        let (mut recovery, workers) = pool.recover(scenario.scripts().len())?;
        let structures = scenario.open(&mut recovery)?;
        recovery.finish()?;
        let recovering = Mutex::new(vec![0..=clock()]);
        Ok((Self { scenario, pool, structures, clock, history: past.into(), recovering }, workers))
    }

    pub fn note(&self, worker: usize, index: usize, event: Event<S::Reply>) {
        self.history.lock().note((self.clock)(), worker, index, event);
    }

    pub fn remaining(&self, worker: &ScriptWorker<S>) -> usize {
        self.scenario.scripts()[usize::from(worker.id()) - 1].len() - position::<S>(worker)
    }

    /// Runs up to `count` more operations of `worker`'s script, the interrupted one first.
    pub fn advance(&self, worker: &mut ScriptWorker<S>, count: usize) -> Verdict<()> {
        let (script, first) = (usize::from(worker.id()) - 1, position::<S>(worker));
        let end = first + count.min(self.remaining(worker));
        let (began, mut replayed) = ((self.clock)(), None);
        let interrupted = worker.is_interrupted();
        let body = |cx: &mut oncelog_pmcore::Context<'_>, memento: &S::Memento, at: u64| {
            let index = at as usize;
            if index > first {
                replayed.get_or_insert_with(self.clock);
            }
            self.note(script, index, Event::Began);
            let op = self.scenario.scripts()[script][index];
            let reply = self.scenario.run(&self.structures, cx, memento, op)?;
            self.note(script, index, Event::Replied(reply));
            Ok(if index + 1 < end { Next::Unit(at + 1) } else { Next::Stop(at + 1) })
        };
        if interrupted {
            worker.resume(body)?;
            self.recovering.lock().push(began..=replayed.unwrap_or_else(self.clock));
        } else if first < end {
            worker.start(first as u64, body)?;
        }
        Ok(())
    }

    /// Asks the oracle, once every script has ended.
    pub fn judge(&self) -> Verdict<()> {
        let calls = self.history.lock().calls(self.scenario.scripts())?;
        let end = self.scenario.contents(&self.structures, &self.pool);
        ensure(self.scenario.allows(&calls, &end), || {
            let line = |Call { worker, op, reply, began, ended }: &Call<S::Op, S::Reply>| {
                format!("\n{began:3} to {ended:3}: script {worker} did {op:?} and got {reply:?}")
            };
            let calls: String = calls.iter().map(line).collect();
            format!("the oracle refuses {end:?} after{calls}")
        })
    }

    /// After a life without a crash, all that is in use must be reachable.
    pub fn check_leaks(self, mut workers: Vec<ScriptWorker<S>>) -> Verdict<History<S::Reply>> {
        let Self { scenario, pool, structures, clock, history, .. } = self;
        workers.iter_mut().for_each(Worker::release_garbage);
        pool.reclaim();
        pool.commit()?;
        pool.checkpoint()?;
        let in_flight = scenario.in_flight(&structures);
        ensure(in_flight == 0, || format!("{in_flight} of a structure's own items leaked"))?;
        let used = |pool: &Pool| (pool.stats().heap_used, pool.stats().payload_used);
        let before = used(&pool);
        drop((structures, workers));
        let (again, _workers) = Self::open(scenario, pool, clock, history.into_inner())?;
        let reachable = used(&again.pool);
        ensure(before == reachable, || {
            format!("{before:?} bytes of heap and payloads are in use, {reachable:?} reachable")
        })?;
        again.judge()?;
        Ok(again.history.into_inner())
    }
}
