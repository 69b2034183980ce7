//! Checks on simulated persistent memory.

use std::cell::Cell;
use std::ops::RangeInclusive;

use fastrand::Rng;
use oncelog_pmcore::sim::{CrashPoint, SimPmem, interleave};

use super::history::History;
use super::life::Life;
use super::seeds::catching;
use super::stage::{Director, perform};
use super::{Scenario, Verdict, ensure};

/// States tried of a power cut that can leave more than these.
const POWER_CUTS: usize = 6;
/// After a panic, the crash points that follow it.
const POINTS_AFTER_PANIC: usize = 8;
/// No scenario needs this many steps, so one that takes them is going round in a circle.
const MOST_STEPS: u64 = 200_000;

/// A life that ran to its end and satisfied the oracle.
struct Lived<S: Scenario> {
    memory: SimPmem,
    history: History<S::Reply>,
    recovering: Vec<RangeInclusive<u64>>,
}

enum Start<'a, S: Scenario> {
    Clean,
    /// Under a director, who says from what time it is to be crashed.
    Staged(Director<'a, S>, &'a Cell<Option<u64>>),
    /// A worker is going to panic, and may leak.
    Doomed,
    Crashed,
}

fn live<S: Scenario>(
    scenario: &S,
    memory: SimPmem,
    past: History<S::Reply>,
    start: Start<'_, S>,
    seed: u64,
) -> Verdict<Lived<S>> {
    memory.limit_steps(MOST_STEPS);
    let clock = || memory.now();
    let lived = catching(|| {
        let (life, mut workers) = Life::open(scenario, memory.open()?, &clock, past)?;
        let mut rng = Rng::with_seed(seed);
        // Threads that take turns are slow, so most survivors run their workers one by one.
        if let Start::Staged(director, crash_from) = start {
            crash_from.set(perform(&life, &mut workers, &memory, director)?);
        } else if workers.len() > 1 && (!matches!(start, Start::Crashed) || rng.u32(..16) == 0) {
            let tasks = workers.iter_mut().map(|worker| || life.advance(worker, usize::MAX));
            interleave(seed, tasks).into_iter().collect::<Verdict<()>>()?;
        } else {
            rng.shuffle(&mut workers);
            for count in [if rng.bool() { 1 } else { usize::MAX }, usize::MAX] {
                workers.iter_mut().try_for_each(|worker| life.advance(worker, count))?;
            }
        }
        life.judge()?;
        let (restarts, injected) = (life.pool.stats().restarts, memory.panic_times().len());
        ensure(restarts == injected as u64, || "a worker panicked by itself".into())?;
        let recovering = life.recovering.lock().clone();
        match start {
            Start::Clean | Start::Staged(..) if injected == 0 => {
                Ok((life.check_leaks(workers)?, recovering))
            }
            _ => Ok((life.history.into_inner(), recovering)),
        }
    });
    let faults = memory.faults();
    ensure(faults.is_empty(), || faults[0].clone())?;
    lived.map(|(history, recovering)| Lived { memory, history, recovering })
}

impl<S: Scenario> Lived<S> {
    /// Kills it and cuts its power at each point that `wanted` accepts, lives on from there, and
    /// gives that life to `then`.
    fn crash(
        &self,
        scenario: &S,
        rng: &mut Rng,
        mut wanted: impl FnMut(u64) -> bool,
        mut then: impl FnMut(Self, &mut Rng) -> Verdict,
    ) -> Verdict {
        let mut crash_at = |point: &CrashPoint<'_>| {
            let cuts = point.power_cuts(rng.u64(..), POWER_CUTS).map(|cut| ("power cut", cut));
            let mut states = 0;
            for (kind, survivor) in cuts.chain([("kill", point.killed())]) {
                let past = self.history.until(point.time());
                states += 1 + live(scenario, survivor, past, Start::Crashed, rng.u64(..))
                    .and_then(|lived| then(lived, rng))
                    .map_err(|failure| failure.after(format!("{kind} at {}", point.time())))?;
            }
            Ok(states)
        };
        let mut verdict = Ok(0);
        self.memory.for_each_crash_point(|point| {
            if let (Ok(states), true) = (&verdict, wanted(point.time())) {
                verdict = crash_at(point).map(|more: u64| states + more);
            }
        });
        verdict
    }
}

fn first_life<S: Scenario>(scenario: &S, seed: u64) -> Verdict<Lived<S>> {
    live(scenario, SimPmem::new(), History::new(), Start::Clean, seed)
}

/// One schedule without a crash, which must also leak nothing.
pub fn schedule<S: Scenario>(scenario: &S, seed: u64) -> Verdict {
    first_life(scenario, seed).map(|_| 1)
}

/// One schedule, with kills and power cuts before and after each of its persists.
pub fn crashes<S: Scenario>(scenario: &S, seed: u64) -> Verdict {
    first_life(scenario, seed)?.crash(scenario, &mut Rng::with_seed(seed), |_| true, |_, _| Ok(0))
}

/// As [`crashes`], and one survivor in `one_in` crashes again at each persist of open and replay.
pub fn crashes_twice<S: Scenario>(scenario: &S, seed: u64, one_in: u64) -> Verdict {
    let again = |lived: Lived<S>, rng: &mut Rng| {
        if rng.u64(..one_in) != 0 {
            return Ok(0);
        }
        let recovering = |time| lived.recovering.iter().any(|times| times.contains(&time));
        lived.crash(scenario, rng, recovering, |_, _| Ok(0))
    };
    first_life(scenario, seed)?.crash(scenario, &mut Rng::with_seed(seed), |_| true, again)
}

/// One schedule, with a panic at each of its steps while the other workers go on. One panic in
/// `one_in` is also followed by a second one, and by kills and power cuts at the next persists.
pub fn panics<S: Scenario>(scenario: &S, seed: u64, one_in: u64) -> Verdict {
    let mut rng = Rng::with_seed(seed);
    let doomed = |steps: &[u64]| {
        let memory = SimPmem::new();
        memory.panic_at(steps.iter().copied());
        live(scenario, memory, History::new(), Start::Doomed, seed)
    };
    let mut panic_at = |step| {
        let lived = doomed(&[step])?;
        let panicked = lived.memory.panic_times();
        ensure(panicked.len() == 1, || "the same seed gave a shorter run".into())?;
        if rng.u64(..one_in) != 0 {
            return Ok(1);
        }
        let second = step + rng.u64(1..30);
        doomed(&[step, second]).map_err(|failure| failure.after(format!("another at {second}")))?;
        let mut left = 0..POINTS_AFTER_PANIC;
        let soon_after = |time| time >= panicked[0] && left.next().is_some();
        Ok(2 + lived.crash(scenario, &mut rng, soon_after, |_, _| Ok(0))?)
    };
    let name = |step| move |failure: super::Failure| failure.after(format!("panic at step {step}"));
    (0..doomed(&[])?.memory.steps()).map(|step| panic_at(step).map_err(name(step))).sum()
}

/// The schedule that `director` spells out, with kills and power cuts at the first `points` crash
/// points from the moment it names. Without a panic it must also leak nothing.
pub fn staged<S: Scenario>(
    scenario: &S,
    seed: u64,
    points: usize,
    director: Director<'_, S>,
) -> Verdict {
    let from = Cell::new(None);
    let lived =
        live(scenario, SimPmem::new(), History::new(), Start::Staged(director, &from), seed)?;
    let mut left = 0..points;
    let wanted = |time| from.get().is_some_and(|from| time >= from) && left.next().is_some();
    Ok(1 + lived.crash(scenario, &mut Rng::with_seed(seed), wanted, |_, _| Ok(0))?)
}

/// The persists of each operation, when the scripts run one after the other.
pub fn persists<S: Scenario>(scenario: &S) -> Vec<u64> {
    /// The cursors that begin and end a unit.
    const BOUNDARY: u64 = 2;
    let pool = SimPmem::new().open().unwrap();
    let (life, mut workers) = Life::open(scenario, pool, &|| 0, History::new()).unwrap();
    let so_far = || life.pool.stats().fences - life.pool.stats().upkeep_fences;
    let mut counts = Vec::new();
    for worker in &mut workers {
        while life.remaining(worker) > 0 {
            let before = so_far();
            life.advance(worker, 1).unwrap();
            counts.push(so_far() - before - BOUNDARY);
        }
    }
    life.judge().unwrap();
    counts
}
