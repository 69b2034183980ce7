//! Runs threads one at a time, in an order drawn from a seed.

use std::cell::RefCell;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex, MutexGuard};

/// The longest stall, in steps of the other threads.
const LONGEST_STALL: u64 = 400;

struct Turns {
    rng: fastrand::Rng,
    running: usize,
    /// The step from which each thread may run, or `None` once it has ended.
    ready_at: Vec<Option<u64>>,
    step: u64,
    /// One step in this many is a switch. It differs from seed to seed.
    switch_odds: u32,
}

impl Turns {
    fn choose(&mut self) {
        let soonest = self.ready_at.iter().flatten().min().copied().unwrap_or(0);
        self.step = self.step.max(soonest);
        let ready = (0..self.ready_at.len())
            .filter(|&thread| self.ready_at[thread].is_some_and(|at| at <= self.step));
        self.running = self.rng.choice(ready.collect::<Vec<_>>()).unwrap_or(usize::MAX);
    }
}

struct Scheduler {
    turns: Mutex<Turns>,
    changed: Condvar,
}

impl Scheduler {
    fn wait_for_turn(&self, turns: &mut MutexGuard<'_, Turns>, thread: usize) {
        self.changed.wait_while(turns, |turns| turns.running != thread);
    }
}

thread_local! {
    static SEAT: RefCell<Option<(Arc<Scheduler>, usize)>> = const { RefCell::new(None) };
}

/// Passes the turn on when its thread ends, by a panic too.
struct Leave;

impl Drop for Leave {
    fn drop(&mut self) {
        if let Some((scheduler, thread)) = SEAT.take() {
            let mut turns = scheduler.turns.lock();
            turns.ready_at[thread] = None;
            turns.choose();
            scheduler.changed.notify_all();
        }
    }
}

/// May let another thread run, if this one is under [`interleave`].
pub(super) fn switch() {
    SEAT.with_borrow(|seat| {
        let Some((scheduler, thread)) = seat else { return };
        let mut turns = scheduler.turns.lock();
        turns.step += 1;
        let odds = turns.switch_odds;
        if turns.rng.u32(..odds) != 0 {
            return;
        }
        if turns.rng.u32(..6) == 0 {
            turns.ready_at[*thread] = Some(turns.step + turns.rng.u64(..LONGEST_STALL));
        }
        turns.choose();
        if turns.running != *thread {
            scheduler.changed.notify_all();
            scheduler.wait_for_turn(&mut turns, *thread);
        }
    });
}

/// Runs `tasks` on threads that take turns, and returns their results.
///
/// They may switch at every access to simulated memory, and now and then one is stalled for long.
/// The same `seed` gives the same order. No task may wait for a lock that another holds across
/// such an access.
pub fn interleave<T: Send>(
    seed: u64,
    tasks: impl IntoIterator<Item = impl FnOnce() -> T + Send>,
) -> Vec<T> {
    let tasks: Vec<_> = tasks.into_iter().collect();
    let mut rng = fastrand::Rng::with_seed(seed);
    let switch_odds = [2, 5, 12, 30][rng.usize(..4)];
    let mut turns =
        Turns { rng, running: 0, ready_at: vec![Some(0); tasks.len()], step: 0, switch_odds };
    turns.choose();
    let scheduler = Arc::new(Scheduler { turns: Mutex::new(turns), changed: Condvar::new() });
    std::thread::scope(|scope| {
        let spawn = |(thread, task)| {
            let scheduler = Arc::clone(&scheduler);
            scope.spawn(move || {
                scheduler.wait_for_turn(&mut scheduler.turns.lock(), thread);
                SEAT.set(Some((scheduler, thread)));
                let _leave = Leave;
                call(task)
            })
        };
        let threads: Vec<_> = tasks.into_iter().enumerate().map(spawn).collect();
        let join = |thread: std::thread::ScopedJoinHandle<'_, T>| thread.join();
        threads
            .into_iter()
            .map(join)
            .map(|ended| ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

fn call<T>(task: impl FnOnce() -> T) -> T {
    task()
}
