//! Detectable lock-free structures. Each operation takes a memento of its own.

mod combining;
mod msq_vol;
mod node;
mod soft;

pub use combining::{CombiningDequeue, CombiningEnqueue, CombiningQueue};
pub use msq_vol::{Dequeue, Enqueue, MsqVol};
pub use node::Node;
pub use soft::{SoftInsert, SoftRemove, SoftTable};
