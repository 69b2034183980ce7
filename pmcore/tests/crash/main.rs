//! Crash tests: each structure and each medium, crashed at every point that matters.
//!
//! `ONCELOG_CRASH_SECONDS=N` makes each seeded test go through fresh seeds for that long, and
//! `ONCELOG_CRASH_SEED=S` makes it begin at that seed.

mod combining;
mod harness;
mod queue;
mod two_in_a_unit;
