//! The oncelog broker: an exactly-once log and its HTTP front.
#![allow(dead_code, unused_imports, reason = "the HTTP front is not wired in yet")]

mod limits;
mod log;
mod record;
mod service;
mod store;
mod telemetry;
