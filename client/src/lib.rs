//! The wire types and the async Rust client of oncelog.

pub mod wire;
