//! Checks on a simulated disk, where only a commit makes a promise.

use fastrand::Rng;
use oncelog_pmcore::sim::SimDisk;
use oncelog_pmcore::{Medium, Options};

use super::history::{Event, History};
use super::life::{Life, ScriptWorker, position};
use super::seeds::catching;
use super::{Scenario, Verdict};

const POWER_CUTS: usize = 4;

/// Runs the scripts to their ends, between commits, syncs and checkpoints drawn from `rng`.
/// Returns the history, and the time at which open ended.
fn live<S: Scenario>(
    scenario: &S,
    disk: &SimDisk,
    options: &Options,
    crashed: Option<(History<S::Reply>, bool)>,
    rng: &mut Rng,
) -> Verdict<(History<S::Reply>, u64)> {
    let clock = || disk.now();
    let (past, power_cut) = crashed.clone().unwrap_or((History::new(), false));
    let (life, mut workers) = Life::open(scenario, disk.open(options)?, &clock, past)?;
    let opened = disk.now();
    let promise = |workers: &[ScriptWorker<S>], event: Event<S::Reply>| {
        for (script, worker) in workers.iter().enumerate() {
            if let Some(last) = position::<S>(worker).checked_sub(1) {
                life.note(script, last, event.clone());
            }
        }
    };
    for (script, worker) in workers.iter().enumerate() {
        life.history.lock().roll_back(script, position::<S>(worker), power_cut)?;
    }
    // What open shows may be served at once.
    promise(&workers, Event::Synced);
    let committed = if options.medium == Medium::Fsync { Event::Synced } else { Event::Committed };
    loop {
        let busy = workers.iter_mut().filter(|worker| life.remaining(worker) > 0);
        let Some(worker) = rng.choice(busy.collect::<Vec<_>>()) else { break };
        life.advance(worker, rng.usize(1..3))?;
        if rng.u32(..4) == 0 {
            continue;
        }
        life.pool.commit()?;
        promise(&workers, committed.clone());
        workers.iter_mut().for_each(|worker| worker.release_garbage());
        life.pool.reclaim();
        match rng.u32(..8) {
            0 => life.pool.sync()?,
            1 => life.pool.checkpoint()?,
            _ => continue,
        }
        promise(&workers, Event::Synced);
    }
    life.pool.commit()?;
    promise(&workers, committed);
    life.judge()?;
    match crashed {
        None => Ok((life.check_leaks(workers)?, opened)),
        Some(_) => Ok((life.history.into_inner(), opened)),
    }
}

/// Kills and power cuts before each sync up to `until`. One survivor in `again` has its open crashed.
fn crash<S: Scenario>(
    scenario: &S,
    disk: &SimDisk,
    options: &Options,
    (history, until): (&History<S::Reply>, u64),
    (cut_before, again): (bool, Option<u64>),
    rng: &mut Rng,
) -> Verdict {
    let mut states = 0;
    for point in disk.crash_points().iter().filter(|point| point.time() <= until) {
        let cuts = point.power_cuts(rng.u64(..), POWER_CUTS).map(|cut| ("power cut", cut));
        for (kind, survivor) in cuts.chain([("kill", point.killed())]) {
            let cut = cut_before || kind != "kill";
            let crashed = Some((history.until(point.time()), cut));
            let deeper = catching(|| {
                let (_, opened) = live(scenario, &survivor, options, crashed.clone(), rng)?;
                match (again.filter(|one_in| rng.u64(..*one_in) == 0), &crashed) {
                    (Some(_), Some((past, _))) => {
                        crash(scenario, &survivor, options, (past, opened - 1), (cut, None), rng)
                    }
                    _ => Ok(0),
                }
            });
            states += 1 + deeper.map_err(|it| it.after(format!("{kind} at {}", point.time())))?;
        }
    }
    Ok(states)
}

/// Kills and power cuts before each sync, on `fsync` for an even seed and on `buffered` for an odd
/// one. One survivor in `one_in` crashes again before each sync of its open.
pub fn disk_crashes<S: Scenario>(scenario: &S, seed: u64, one_in: u64) -> Verdict {
    let options = SimDisk::small_options([Medium::Fsync, Medium::Buffered][seed as usize % 2]);
    let (disk, mut rng) = (SimDisk::new(), Rng::with_seed(seed));
    let (history, _) = live(scenario, &disk, &options, None, &mut rng)?;
    crash(scenario, &disk, &options, (&history, u64::MAX), (false, Some(one_in)), &mut rng)
}
