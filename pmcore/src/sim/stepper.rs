//! Runs a thread only as far as a test says, for interleavings too rare to be drawn from a seed.

use std::cell::RefCell;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{Scope, ScopedJoinHandle};

struct Leash {
    steps_left: u64,
    more: Receiver<u64>,
    paused: Sender<()>,
}

thread_local! {
    static LEASH: RefCell<Option<Leash>> = const { RefCell::new(None) };
}

/// Tells the stepper that its task has ended, by a panic too.
struct Unleash;

impl Drop for Unleash {
    fn drop(&mut self) {
        LEASH.take();
    }
}

/// Waits for leave to take a step, if this thread is under a [`Stepper`].
pub(super) fn wait() {
    LEASH.with_borrow_mut(|leash| {
        let Some(leash) = leash else { return };
        while leash.steps_left == 0 {
            let _maybe_dropped = leash.paused.send(());
            leash.steps_left = leash.more.recv().unwrap_or(u64::MAX);
        }
        leash.steps_left -= 1;
    });
}

/// A task on a thread of its own, which stands still except during [`Stepper::run`]. Once the
/// stepper is dropped, the task runs freely.
pub struct Stepper<'scope, T> {
    more: Sender<u64>,
    paused: Receiver<()>,
    thread: ScopedJoinHandle<'scope, T>,
}

impl<'scope, T: Send + 'scope> Stepper<'scope, T> {
    /// Readies `task` without starting it.
    pub fn spawn(
        scope: &'scope Scope<'scope, '_>,
        task: impl FnOnce() -> T + Send + 'scope,
    ) -> Self {
        let ((give, more), (paused, hear)) = (channel(), channel());
        let thread = scope.spawn(move || {
            let steps_left = more.recv().unwrap_or(u64::MAX);
            LEASH.set(Some(Leash { steps_left, more, paused }));
            let _unleash = Unleash;
            task()
        });
        Self { more: give, paused: hear, thread }
    }

    /// Lets it make `steps` accesses to simulated memory, and stops it before the next.
    /// False once it has ended.
    pub fn run(&mut self, steps: u64) -> bool {
        self.more.send(steps).is_ok() && self.paused.recv().is_ok()
    }

    /// Lets it run to its end, and returns its result.
    pub fn finish(self) -> T {
        drop(self.more);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
