//! Verdicts, and the seeds that a test goes through.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

/// What a check found wrong, behind the crashes that led there.
#[derive(Debug)]
pub struct Failure(pub String);

impl Failure {
    pub fn after(self, event: impl Display) -> Self {
        Self(format!("{event}: {}", self.0))
    }
}

impl From<oncelog_pmcore::Error> for Failure {
    fn from(error: oncelog_pmcore::Error) -> Self {
        Self(error.to_string())
    }
}

/// By default, the number of states that a check tried.
pub type Verdict<T = u64> = Result<T, Failure>;

pub fn ensure(holds: bool, otherwise: impl FnOnce() -> String) -> Verdict<()> {
    if holds { Ok(()) } else { Err(Failure(otherwise())) }
}

pub(super) fn catching<T>(check: impl FnOnce() -> Verdict<T>) -> Verdict<T> {
    catch_unwind(AssertUnwindSafe(check)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| panic.downcast_ref::<&str>().copied());
        Err(Failure(format!("panic: {}", text.unwrap_or("no message"))))
    })
}

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not `{text}`")))
}

fn long_run() -> Option<Duration> {
    setting("ONCELOG_CRASH_SECONDS").map(Duration::from_secs)
}

/// For a check that can go on from one state in so many: `quick` in CI, and all in a long run.
pub fn share(quick: u64) -> u64 {
    if long_run().is_some() { 1 } else { quick }
}

/// Runs `check` on one seed, in a long run too. It is for a staged order, where seeds add little.
pub fn once(check: impl Fn(u64) -> Verdict) {
    run(1, None, check);
}

/// Runs `check` on `quick` fixed seeds, or in a long run on fresh ones until the time is up.
pub fn seeds(quick: u64, check: impl Fn(u64) -> Verdict) {
    run(quick, long_run(), check);
}

fn run(quick: u64, long: Option<Duration>, check: impl Fn(u64) -> Verdict) {
    let began = Instant::now();
    let first = setting("ONCELOG_CRASH_SEED")
        .unwrap_or_else(|| long.map_or(0, |_| fastrand::u32(..).into()));
    let (mut count, mut states) = (0, 0);
    while long.map_or(count < quick, |long| count == 0 || began.elapsed() < long) {
        let seed = first.wrapping_add(count);
        match catching(|| check(seed)) {
            Ok(tried) => states += tried,
            Err(Failure(what)) => panic!("ONCELOG_CRASH_SEED={seed}: {what}"),
        }
        count += 1;
    }
    assert!(states > 0, "the check tried nothing");
    let thread = std::thread::current();
    let (name, seconds) = (thread.name().unwrap_or("test"), began.elapsed().as_secs_f64());
    println!("{name}: {states} crash states, {count} seeds from {first}, {seconds:.1} s");
}
