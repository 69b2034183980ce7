//! Interleavings that a test spells out, since a seed would seldom find them.

use std::cell::Cell;

use oncelog_pmcore::Pool;
use oncelog_pmcore::sim::{SimPmem, Stepper};

use super::life::{Life, ScriptWorker};
use super::memory::staged;
use super::{Failure, Scenario, Verdict};

/// More steps than any script takes, unless it is waiting for a lock.
const A_LONG_WAY: u64 = 3000;

/// Gives the workers their turns. Whatever is left of their scripts runs afterwards.
pub type Director<'a, S> = &'a dyn Fn(&mut Stage<'_, S>);

/// The workers of a first life, by the index of their script, all standing still.
pub struct Stage<'a, S: Scenario> {
    workers: Vec<Stepper<'a, Verdict<()>>>,
    memory: &'a SimPmem,
    crash_from: Option<u64>,
    pub structures: &'a S::Structures,
    pub pool: &'a Pool,
}

impl<S: Scenario> Stage<'_, S> {
    /// False once the worker has ended.
    pub fn steps(&mut self, worker: usize, steps: u64) -> bool {
        self.workers[worker].run(steps)
    }

    /// Runs a worker until it has made `count` more persists. A script begins with one for its
    /// cursor, and each operation ends with another.
    pub fn persists(&mut self, worker: usize, count: u64) {
        let until = self.memory.fences() + count;
        while self.memory.fences() < until && self.steps(worker, 1) {}
    }

    /// Runs a worker until `reached` holds, which must come before its end.
    pub fn until(&mut self, worker: usize, reached: impl Fn(&Self) -> bool) {
        while !reached(self) {
            assert!(self.steps(worker, 1), "script {worker} ended too soon");
        }
    }

    /// Runs a worker to its end. False if it is stuck behind another.
    pub fn finish(&mut self, worker: usize) -> bool {
        !self.steps(worker, A_LONG_WAY)
    }

    /// Makes a worker panic where it stands, and stops it before it has replayed anything.
    pub fn panic(&mut self, worker: usize) {
        self.memory.panic_at([self.memory.steps()]);
        self.steps(worker, 1);
    }

    /// Asks for kills and power cuts at this moment, and at the persists that follow.
    pub fn crash_from_here(&mut self) {
        self.crash_from = Some(self.memory.now());
    }
}

/// Runs a life under `director`, and returns the time from which it wants crashes.
pub(super) fn perform<S: Scenario>(
    life: &Life<'_, S>,
    workers: &mut [ScriptWorker<S>],
    memory: &SimPmem,
    director: Director<'_, S>,
) -> Verdict<Option<u64>> {
    std::thread::scope(|scope| {
        let workers = workers
            .iter_mut()
            .map(|worker| Stepper::spawn(scope, || life.advance(worker, usize::MAX)))
            .collect();
        let (structures, pool) = (&life.structures, &life.pool);
        let mut stage = Stage { workers, memory, crash_from: None, structures, pool };
        director(&mut stage);
        while (0..stage.workers.len()).filter(|worker| !stage.finish(*worker)).count() > 0 {}
        stage.workers.into_iter().try_for_each(Stepper::finish)?;
        Ok(stage.crash_from)
    })
}

/// Script 0 sets the scene. Script 1 is then stopped at each of its steps in turn, while the others
/// run to their ends. From there it goes on, or it has panicked, or everything crashes.
pub fn overtaken<S: Scenario>(scenario: &S, seed: u64) -> Verdict {
    let (mut states, mut last_time) = (0, None);
    for step in 0.. {
        let (unfinished, time) = (Cell::new(true), Cell::new(0));
        for panics in [false, true] {
            let director = |stage: &mut Stage<'_, S>| {
                stage.finish(0);
                unfinished.set(stage.steps(1, step));
                time.set(stage.memory.now());
                if panics && unfinished.get() {
                    stage.panic(1);
                }
                (2..stage.workers.len()).for_each(|rival| _ = stage.finish(rival));
                // A step that only read leaves a crash nothing new.
                if panics && last_time != Some(time.get()) {
                    stage.crash_from_here();
                }
            };
            states += staged(scenario, seed, 1, &director).map_err(|failure: Failure| {
                failure.after(format!("{} at step {step}", if panics { "panic" } else { "stall" }))
            })?;
        }
        last_time = Some(time.get());
        if !unfinished.get() {
            break;
        }
    }
    Ok(states)
}
