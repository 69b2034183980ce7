//! Workers: logical threads with a permanent id, whose units of work survive any crash.

mod clock;
mod context;
mod memory;
mod monitor;
mod state;

pub use clock::Clock;
pub(crate) use clock::Stamps;
pub use context::Context;
pub use monitor::{Next, Worker};
pub(crate) use state::WorkerState;
