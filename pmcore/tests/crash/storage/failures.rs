//! Each operation of the disk fails in turn.

use fastrand::Rng;
use oncelog_pmcore::Error;
use oncelog_pmcore::sim::DiskFault;

use super::ledger::{Ledger, mixed};
use super::run::{MEDIA, Run, reopen};
use crate::harness::{Failure, Verdict, ensure, seeds, share};

fn has_stopped(run: &Run<'_>, ledger: &mut Ledger<'_>) -> Verdict<()> {
    let (before, pool) = (run.disk.now(), ledger.pool.clone());
    let tries = [ledger.write(), pool.commit(), pool.sync(), pool.checkpoint(), pool.close()];
    let refused = tries.iter().all(|tried| matches!(tried, Err(Error::Stopped(_))));
    ensure(refused && run.disk.now() == before, || format!("writing went on: {tries:?}"))
}

fn live_until_it_fails(run: &mut Run<'_>, steps: u32, rng: &mut Rng) -> Verdict<()> {
    let mut ledger = match run.try_open()? {
        Ok(ledger) => ledger,
        Err(Error::Io { .. } | Error::Stopped(_) | Error::Full) => return Ok(()),
        Err(error) => return Err(error.into()),
    };
    for _ in 0..steps {
        match run.step(&mut ledger, rng) {
            // A file that cannot grow has lost nothing, so only that one write is refused.
            Ok(()) | Err(Error::Full | Error::Io { action: "grow", .. }) => ledger.pool.health()?,
            Err(Error::Stopped(_)) => return has_stopped(run, &mut ledger),
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

/// Two lives, so that a recovery fails too. Then it is opened again on the same page cache, and
/// whatever that shows must survive a power cut. Each operation meets an I/O error, and one in
/// `one_in` also a full and a read-only disk.
pub fn fail_each_operation(seed: u64, steps: u32, one_in: u64) -> Verdict {
    let plan = mixed(seed);
    let two_lives = |fault: Option<(u64, DiskFault)>| {
        let (mut run, mut rng) = (Run::new(MEDIA[seed as usize % 2], &plan), Rng::with_seed(seed));
        fault.inspect(|(time, fault)| run.disk.fail_at(*time, *fault));
        live_until_it_fails(&mut run, steps, &mut rng)?;
        if fault.is_none_or(|(time, _)| run.disk.now() <= time) {
            live_until_it_fails(&mut run, 1, &mut rng)?;
        }
        Ok::<_, Failure>((run, rng))
    };
    let fail_at = |time, fault| {
        let (mut run, mut rng) = two_lives(Some((time, fault)))?;
        let stopped = run.disk.now();
        run.live(1, &mut rng)?;
        // Most of a recovery's crash points are like those that need no failure.
        let since = if rng.u32(..24) == 0 { stopped } else { run.disk.now() };
        run.crash(since, if since == stopped { 3 } else { 1 }, &mut rng, reopen)
    };
    let mut states = 0;
    for time in 0..two_lives(None)?.0.disk.now() {
        let faults = if (time + seed).is_multiple_of(one_in) { 3 } else { 1 };
        for fault in
            [DiskFault::Io, DiskFault::NoSpace, DiskFault::ReadOnly].into_iter().take(faults)
        {
            states +=
                fail_at(time, fault).map_err(|it| it.after(format!("{fault:?} at {time}")))?;
        }
    }
    Ok(states)
}

#[test]
fn writes_stop_and_a_restart_without_a_reboot_leaves_no_hole() {
    seeds(2, |seed| fail_each_operation(seed, 10, share(5)));
}
