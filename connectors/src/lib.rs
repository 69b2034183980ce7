//! File formats for moving data into oncelog.
//!
//! A [`Reader`] cuts a byte stream into entries in bounded memory, and a [`Prefix`] recognises
//! the entries that an earlier run has already loaded.
//!
//! ```
//! use oncelog_connectors::{Format, Reader};
//!
//! let mut reader = Reader::new(&br#"[{"id": 1.50}, {"id": 2}]"#[..], Format::Json)?;
//! let first = reader.next_entry()?.unwrap();
//! assert_eq!(first.bytes(), br#"{"id": 1.50}"#);
//! assert_eq!(first.into_record(Some("id"))?.key.unwrap(), "1.50");
//! # Ok::<(), oncelog_connectors::ReadError>(())
//! ```

mod entry;
mod error;
mod format;
mod key;
mod prefix;

pub use entry::Entry;
pub use error::ReadError;
pub use format::{Format, MAX_ENTRY_BYTES, Reader};
pub use prefix::Prefix;
