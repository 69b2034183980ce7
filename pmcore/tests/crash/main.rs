//! Crash tests: each structure and each medium, crashed at every point that matters.
//!
//! `ONCELOG_CRASH_SECONDS=N` makes each seeded test go through fresh seeds for that long, and
//! `ONCELOG_CRASH_SEED=S` makes it begin at that seed.

mod bank;
mod cas;
mod clevel;
mod clock;
mod collection;
mod combining;
mod exchanger;
mod guide;
mod harness;
mod queue;
mod queues;
mod stacks;
mod two_in_a_unit;
