//! What the paper compares its structures with, on the library's pool, allocator and reclamation.
//!
//! Each persists all that its recovery would read, and flushes that need no order between them share
//! a fence. Recovery itself is never measured, so it is not written.

mod claimed_list;
mod clevel;
mod dss_queue;
mod durable_queue;
mod log_queue;
mod node;
mod pbcomb;
mod soft;
mod tx_queue;

use oncelog_pmcore::{Addr, Context, Recovery, Result};

pub use self::clevel::PlainClevel;
pub use self::dss_queue::DssQueue;
pub use self::durable_queue::DurableQueue;
pub use self::log_queue::LogQueue;
pub use self::pbcomb::PbComb;
pub use self::soft::PlainSoft;
pub use self::tx_queue::TxQueue;
use crate::crew::WORKERS;

const WORD: u64 = 8;

/// Keeps a value off its neighbours' cache lines.
#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

/// Durable zeros that last as long as the pool is open.
fn fixed_lines(recovery: &mut Recovery, lines: u64) -> Result<Addr> {
    let block = recovery.with_context(|cx| cx.alloc_zeroed(lines).inspect(|_| cx.fence()))?;
    recovery.marker().mark(block)?;
    Ok(block.addr())
}

/// Stores a word and persists it.
#[inline]
fn set(cx: &mut Context<'_>, at: Addr, value: u64) {
    cx.store(at, value);
    cx.persist(at, WORD);
}

/// Two lines for each worker.
#[derive(Clone, Copy)]
struct PerWorker(Addr);

impl PerWorker {
    fn create(recovery: &mut Recovery) -> Result<Self> {
        fixed_lines(recovery, 2 * WORKERS as u64).map(Self)
    }

    #[inline]
    fn of(self, worker: impl Into<u64>) -> Addr {
        self.0.line(2 * (worker.into() - 1))
    }
}
