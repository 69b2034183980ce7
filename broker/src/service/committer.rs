//! Group commit: makes all the commands that have gathered durable with one sync.
//!
//! There is no timer. Waking a thread costs about as much as a request, so the event loop commits
//! by itself once it has no ready work. A large or slow commit goes to another thread instead,
//! since a blocked loop reads no socket.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use crate::log::{Log, LogError, Result};
use crate::telemetry::Telemetry;

/// Beyond these, a commit is worth the hand-over to another thread.
const LARGE_BYTES: u64 = 64 << 10;
const SLOW: Duration = Duration::from_millis(2);
/// Steady traffic must not put a commit off for ever.
const MOST_GATHERING_ROUNDS: usize = 8;

pub(super) struct Committer {
    log: Arc<Log>,
    telemetry: Arc<Telemetry>,
    waiting: Mutex<Vec<oneshot::Sender<Result<()>>>>,
    wanted: Notify,
    last_was_slow: AtomicBool,
}

impl Committer {
    pub fn new(log: &Arc<Log>, telemetry: &Arc<Telemetry>) -> Self {
        let (waiting, wanted, last_was_slow) = Default::default();
        Self {
            log: Arc::clone(log),
            telemetry: Arc::clone(telemetry),
            waiting,
            wanted,
            last_was_slow,
        }
    }

    /// Ends once all commands so far are durable. The commit happens even if the future is dropped
    /// unpolled, so a client that hangs up strands nothing.
    pub fn durable(&self) -> impl Future<Output = Result<()>> + use<> {
        let (done, durable) = oneshot::channel();
        if self.log.pool().needs_commit() {
            let mut waiting = self.waiting.lock();
            waiting.push(done);
            if waiting.len() == 1 {
                self.wanted.notify_one();
            }
        } else {
            self.commit(vec![done]);
        }
        async {
            durable
                .await
                .unwrap_or_else(|_| Err(LogError::Unavailable("the broker is stopping".into())))
        }
    }

    pub async fn run(self: Arc<Self>) {
        loop {
            self.wanted.notified().await;
            self.gather().await;
            if !self.needs_a_thread() {
                self.commit_waiting();
                continue;
            }
            let this = Arc::clone(&self);
            // The thread goes straight on to the next commit, without waiting for the busy loop.
            let commits = tokio::task::spawn_blocking(move || {
                while this.commit_waiting() && this.needs_a_thread() {}
            });
            if let Err(failure) = commits.await {
                self.log.pool().stop(&format!("a commit failed: {failure}"));
            }
        }
    }

    /// Lets every ready request run. A yield also makes the runtime look at its sockets.
    async fn gather(&self) {
        for _ in 0..MOST_GATHERING_ROUNDS {
            let before = self.waiting.lock().len();
            if self.needs_a_thread() {
                return;
            }
            tokio::task::yield_now().await;
            if self.waiting.lock().len() == before {
                return;
            }
        }
    }

    fn needs_a_thread(&self) -> bool {
        self.last_was_slow.load(Relaxed) || self.log.pool().uncommitted_bytes() > LARGE_BYTES
    }

    /// Says whether anyone was waiting.
    fn commit_waiting(&self) -> bool {
        let waiting = std::mem::take(&mut *self.waiting.lock());
        let any = !waiting.is_empty();
        if any {
            self.commit(waiting);
        }
        any
    }

    fn commit(&self, waiting: Vec<oneshot::Sender<Result<()>>>) {
        let began = Instant::now();
        let result = self.log.commit();
        let took = began.elapsed();
        self.last_was_slow.store(took > SLOW, Relaxed);
        if result.is_ok() {
            self.telemetry.committed(took, waiting.len() as u64);
        }
        for done in waiting {
            let _client_may_be_gone = done.send(result.clone());
        }
    }
}
