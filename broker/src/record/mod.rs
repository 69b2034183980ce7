//! Kafka's record batch, version 2: the form in which records are stored. No I/O happens here.

mod builder;
mod partition;
mod reader;
#[cfg(test)]
mod tests;
mod varint;

pub(crate) use builder::{BatchBuilder, encoded_size_bound};
pub(crate) use partition::partition_for;
pub(crate) use reader::{RecordView, records};

/// Where the fields of the batch header lie. All are big-endian.
mod header {
    /// Counts the bytes from `LEADER_EPOCH` on.
    pub const LENGTH: usize = 8;
    pub const LEADER_EPOCH: usize = 12;
    pub const MAGIC: usize = 16;
    /// Covers the bytes from `ATTRIBUTES` on.
    pub const CRC: usize = 17;
    pub const ATTRIBUTES: usize = 21;
    pub const LAST_OFFSET_DELTA: usize = 23;
    pub const BASE_TIMESTAMP: usize = 27;
    pub const MAX_TIMESTAMP: usize = 35;
    /// The producer's id, its epoch and the base sequence.
    pub const PRODUCER: usize = 43;
    pub const COUNT: usize = 57;
    pub const SIZE: usize = 61;

    pub const VERSION: u8 = 2;
    pub const CODEC_BITS: u16 = 0b111;
    pub const LOG_APPEND_TIME_BIT: u16 = 1 << 3;
}

/// Bytes that are not a record batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed record batch: {0}")]
pub(crate) struct Malformed(&'static str);
