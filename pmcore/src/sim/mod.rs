//! Simulators for testing crash safety. Killing a process cannot reveal a missing flush, because
//! caches outlive it; these can.
//!
//! [`SimPmem`] stands in for persistent memory and [`SimDisk`] for a disk under the journal. Each
//! records a run, and then gives every state that a crash during that run could have left.
//!
//! ```
//! use oncelog_pmcore::sim::SimPmem;
//! use oncelog_pmcore::structures::{Enqueue, MsqVol};
//! use oncelog_pmcore::{Next, Result};
//!
//! fn enqueue_three(memory: &SimPmem) -> Result<Vec<u64>> {
//!     let pool = memory.open()?;
//!     let (mut recovery, mut workers) = pool.recover::<u64, Enqueue<u64>>(1)?;
//!     let queue: MsqVol<u64> = recovery.root("queue")?;
//!     recovery.finish()?;
//!     workers[0].resume_or_start(1, |cx, memento, n| {
//!         queue.enqueue(cx, memento, n)?;
//!         Ok(if n < 3 { Next::Unit(n + 1) } else { Next::Stop(n) })
//!     })?;
//!     Ok(queue.to_vec(&pool))
//! }
//!
//! let memory = SimPmem::new();
//! enqueue_three(&memory).unwrap();
//! memory.for_each_crash_point(|point| {
//!     for survivor in point.power_cuts(7, 8) {
//!         assert_eq!(enqueue_three(&survivor).unwrap(), [1, 2, 3]);
//!     }
//! });
//! ```

mod disk;
mod history;
mod memory;
mod pmem;
mod scheduler;
mod sites;
mod stepper;

pub use disk::{DiskCrashPoint, DiskFault, SimDisk};
pub(crate) use memory::SimMemory;
pub use pmem::{CrashPoint, SimPmem};
pub use scheduler::interleave;
pub use sites::{Site, flush_sites_of, without_flush};
pub use stepper::Stepper;
