//! The processor's instructions for writing its cache back to memory.
#![allow(unsafe_code)]

pub(crate) use arch::{Cache, prefetch};

#[cfg(target_arch = "x86_64")]
mod arch {
    use std::arch::asm;
    use std::arch::x86_64::__cpuid_count;
    use std::sync::atomic::AtomicU64;

    /// Starts to bring the line that holds `word` into the cache.
    #[inline]
    pub(crate) fn prefetch(word: &AtomicU64) {
        // SAFETY: every x86-64 processor has the instruction, and it changes no data.
        unsafe {
            asm!("prefetcht0 [{}]", in(reg) word.as_ptr(), options(nostack, preserves_flags, readonly))
        }
    }

    /// The best write-back instruction this processor has.
    #[derive(Clone, Copy)]
    pub(crate) struct Cache(Instruction);

    #[derive(Clone, Copy)]
    enum Instruction {
        Clwb,
        Clflushopt,
        Clflush,
    }

    impl Cache {
        pub fn detect() -> Option<Self> {
            #[allow(unused_unsafe, reason = "later compilers make `cpuid` safe")]
            // SAFETY: every x86-64 processor has `cpuid`, and leaf 7 is read only if it exists.
            let features =
                unsafe { if __cpuid_count(0, 0).eax >= 7 { __cpuid_count(7, 0).ebx } else { 0 } };
            Some(Self(match (features & 1 << 24 != 0, features & 1 << 23 != 0) {
                (true, _) => Instruction::Clwb,
                (false, true) => Instruction::Clflushopt,
                (false, false) => Instruction::Clflush,
            }))
        }

        /// Starts writing back the line that holds `word`.
        #[inline]
        pub fn flush(self, word: &AtomicU64) {
            let at = word.as_ptr();
            // SAFETY: the address is valid, `detect` found the instruction, and it changes no data.
            unsafe {
                match self.0 {
                    Instruction::Clwb => {
                        asm!("clwb [{}]", in(reg) at, options(nostack, preserves_flags))
                    }
                    Instruction::Clflushopt => {
                        asm!("clflushopt [{}]", in(reg) at, options(nostack, preserves_flags))
                    }
                    Instruction::Clflush => {
                        asm!("clflush [{}]", in(reg) at, options(nostack, preserves_flags))
                    }
                }
            }
        }

        /// Stores past the cache. Only a later fence orders the store or makes it durable.
        #[inline]
        pub fn stream(self, word: &AtomicU64, value: u64) {
            // SAFETY: an aligned 8-byte store to an atomic, which other threads may race with.
            unsafe {
                asm!("movnti [{}], {}", in(reg) word.as_ptr(), in(reg) value, options(nostack, preserves_flags));
            }
        }

        /// Waits for this thread's flushes and streamed stores.
        #[inline]
        pub fn fence(self) {
            // SAFETY: `sfence` only orders stores.
            unsafe { asm!("sfence", options(nostack, preserves_flags)) }
        }
    }
}

#[cfg(not(target_arch = "x86_64"))]
mod arch {
    use std::sync::atomic::AtomicU64;

    pub(crate) fn prefetch(_word: &AtomicU64) {}

    /// No write-back instruction is known for this processor, so no value of this type exists.
    #[derive(Clone, Copy)]
    pub(crate) enum Cache {}

    impl Cache {
        pub fn detect() -> Option<Self> {
            None
        }

        pub fn flush(self, _word: &AtomicU64) {
            match self {}
        }

        pub fn stream(self, _word: &AtomicU64, _value: u64) {
            match self {}
        }

        pub fn fence(self) {
            match self {}
        }
    }
}
