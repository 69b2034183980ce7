//! When to try again, and when to give up.

use std::time::Duration;

use tokio::time::Instant;

const FIRST_DELAY: Duration = Duration::from_millis(10);
const LONGEST_DELAY: Duration = Duration::from_millis(500);

/// A failure that the client is about to retry. See [`ClientBuilder::on_retry`].
///
/// [`ClientBuilder::on_retry`]: crate::ClientBuilder::on_retry
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Retrying<'a> {
    /// What failed.
    pub cause: &'a str,
    /// How often this call has failed, from 1.
    pub failures: u32,
    /// How long it has been failing.
    pub waited: Duration,
    /// How long it may fail before the client gives up.
    pub patience: Duration,
}

/// One call's run of failures.
#[derive(Debug, Default)]
pub(super) struct Backoff {
    since: Option<Instant>,
    failures: u32,
}

impl Backoff {
    pub fn failures(&self) -> u32 {
        self.failures
    }

    pub fn waited(&self) -> Duration {
        self.since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// Counts a failure. Returns the pause before the next try, or `None` to give up.
    pub fn fail(&mut self, patience: Duration, retry_after: Option<Duration>) -> Option<Duration> {
        self.since.get_or_insert_with(Instant::now);
        let ceiling = (FIRST_DELAY * (1 << self.failures.min(8))).min(LONGEST_DELAY);
        self.failures = self.failures.saturating_add(1);

        let left = patience.saturating_sub(self.waited());
        let asked = retry_after.unwrap_or_default();
        // Jitter keeps the clients of a restarted broker from returning all at once.
        let delay = ceiling.mul_f64(0.5 + fastrand::f64() / 2.0);
        (asked < left).then(|| delay.max(asked).min(left))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_grow_to_a_ceiling() {
        let mut backoff = Backoff::default();
        let pauses: Vec<_> = (0..100).map(|_| backoff.fail(Duration::MAX, None).unwrap()).collect();
        assert!(pauses[0] <= FIRST_DELAY);
        assert!(pauses[10..].iter().all(|p| (LONGEST_DELAY / 2..=LONGEST_DELAY).contains(p)));
    }

    #[test]
    fn retry_after_is_kept_or_ends_the_call() {
        let (minute, hour) = (Duration::from_secs(60), Duration::from_secs(3600));
        assert_eq!(Backoff::default().fail(hour, Some(minute)), Some(minute));
        assert_eq!(Backoff::default().fail(minute, Some(hour)), None);
        assert_eq!(Backoff::default().fail(Duration::ZERO, None), None);
    }
}
