//! Where the stamps of records come from.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::{Error, Result};

/// What stamps a pool's records. A pool may be opened with another one each time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clock {
    /// A counter for each worker. Replay compares only one worker's stamps, so this is enough.
    #[default]
    Logical,
    /// The processor's time-stamp counter, offset so that it never runs back across a reboot. It
    /// needs x86-64 with `rdtscp` and a counter of constant rate.
    Hardware,
}

/// A running [`Clock`].
pub(crate) struct Stamps {
    /// The counter and its reading at open.
    counter: Option<(arch::Counter, u64)>,
    /// The time at open, which is above every stored stamp.
    epoch: AtomicU64,
}

impl Stamps {
    pub fn new(clock: Clock) -> Result<Self> {
        Self::with(clock, arch::Counter::detect)
    }

    fn with(
        clock: Clock,
        detect: impl FnOnce() -> Result<arch::Counter, &'static str>,
    ) -> Result<Self> {
        let counter = (clock == Clock::Hardware).then(detect).transpose().map_err(|need| {
            Error::Incompatible(format!("the hardware clock needs {need}; use the logical clock"))
        })?;
        Ok(Self { counter: counter.map(|counter| (counter, counter.read())), epoch: 0.into() })
    }

    #[inline]
    fn elapsed(&self) -> Option<u64> {
        self.counter.map(|(counter, at_open)| counter.read().saturating_sub(at_open))
    }

    /// Sets the clock forward, if need be, so that it has passed `stamp`.
    pub fn pass(&self, stamp: u64) {
        if let Some(elapsed) = self.elapsed() {
            self.epoch.fetch_max(stamp.saturating_add(1).saturating_sub(elapsed), Relaxed);
        }
    }

    /// The stamp that follows a worker's `last`. It is higher even if the worker has moved to a
    /// core whose counter lags.
    #[inline]
    pub fn after(&self, last: u64) -> u64 {
        let now = self.elapsed().map_or(0, |elapsed| self.epoch.load(Relaxed) + elapsed);
        now.max(last + 1)
    }
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod arch {
    use std::arch::x86_64::{__cpuid, __rdtscp, _mm_lfence};

    /// Proof that the processor has a usable counter.
    #[derive(Clone, Copy)]
    pub(super) struct Counter(());

    impl Counter {
        /// Fails with what the processor lacks.
        pub fn detect() -> Result<Self, &'static str> {
            #[allow(unused_unsafe, reason = "later compilers make `cpuid` safe")]
            // SAFETY: every x86-64 processor has `cpuid`.
            let cpuid = |leaf| unsafe { __cpuid(leaf) };
            let has =
                |leaf, bit: u32| cpuid(1 << 31).eax >= leaf && cpuid(leaf).edx >> bit & 1 == 1;
            match (has(0x8000_0001, 27), has(0x8000_0007, 8)) {
                (false, _) => Err("a processor with the `rdtscp` instruction"),
                (_, false) => Err("a processor whose time-stamp counter has a constant rate"),
                _ => Ok(Self(())),
            }
        }

        /// `rdtscp` waits for earlier instructions, and `lfence` holds back later ones.
        #[inline]
        pub fn read(self) -> u64 {
            // SAFETY: `detect` found `rdtscp`, and every x86-64 processor has `lfence`.
            unsafe {
                let ticks = __rdtscp(&mut 0);
                _mm_lfence();
                ticks
            }
        }
    }
}

#[cfg(not(target_arch = "x86_64"))]
mod arch {
    /// No counter is known for this processor, so no value of this type exists.
    #[derive(Clone, Copy)]
    pub(super) enum Counter {}

    impl Counter {
        pub fn detect() -> Result<Self, &'static str> {
            Err("an x86-64 processor")
        }

        pub fn read(self) -> u64 {
            match self {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_processor_without_the_counter_is_refused_only_the_hardware_clock() {
        let lacking = || Err("an x86-64 processor");
        assert_eq!(
            Stamps::with(Clock::Hardware, lacking).err().unwrap().to_string(),
            "the hardware clock needs an x86-64 processor; use the logical clock"
        );
        assert_eq!(Stamps::with(Clock::Logical, lacking).unwrap().after(7), 8);
    }

    #[test]
    fn stamps_rise_on_a_core_whose_counter_lags() {
        let Ok(mut stamps) = Stamps::new(Clock::Hardware) else { return };
        stamps.pass(1000);
        let before = stamps.after(0);
        assert!(before > 1000);
        stamps.counter.as_mut().unwrap().1 = u64::MAX;
        assert_eq!(stamps.after(before), before + 1);
    }
}
