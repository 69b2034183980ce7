//! Crash tests: each structure and each medium, crashed at every point that matters.
//!
//! `ONCELOG_CRASH_SECONDS=N` makes each seeded test go through fresh seeds for that long, and
//! `ONCELOG_CRASH_SEED=S` makes it begin at that seed.

mod bank;
mod cas;
mod checkpoint;
mod clevel;
mod clock;
mod collection;
mod combining;
mod exchanger;
mod flushes;
mod guide;
mod harness;
mod link;
mod monitor;
mod open;
mod queue;
mod queue_of_blocks;
mod queue_of_placed_nodes;
mod queues;
mod reclaim;
mod soft;
mod stacks;
mod storage;
mod two_in_a_unit;
mod wild_roots;
