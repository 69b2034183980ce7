//! Waiting for another worker. It goes through [`Context::step`], so the simulator can run that one.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::Context;

/// After this many spins, the other worker has probably lost its core.
const SPINS_BEFORE_YIELDING: u64 = 256;

/// Waits a moment, in the given round of a loop.
#[inline]
pub(super) fn pause(cx: &Context<'_>, round: u64) {
    cx.step();
    if round < SPINS_BEFORE_YIELDING { std::hint::spin_loop() } else { std::thread::yield_now() }
}

/// A volatile lock that a panic releases.
#[derive(Default)]
pub(super) struct SpinLock(AtomicBool);

pub(super) struct Held<'a>(&'a AtomicBool);

impl SpinLock {
    #[inline]
    pub fn lock(&self, cx: &Context<'_>) -> Held<'_> {
        cx.step();
        let mut round = 0;
        while self.0.load(Relaxed) || self.0.swap(true, Acquire) {
            pause(cx, round);
            round += 1;
        }
        Held(&self.0)
    }
}

impl Drop for Held<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.store(false, Release);
    }
}
