//! Cuts a byte stream into entries.

mod decode;
mod json;
mod lines;
mod text;

use std::io::Read;

use crate::{Entry, ReadError};
use json::JsonFramer;
use text::Text;

/// The longest entry that is read, which bounds a reader's memory.
pub const MAX_ENTRY_BYTES: usize = 64 << 20;

/// How input divides into records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Each line, blank ones too, without its LF or CRLF.
    Lines,
    /// One JSON value on each line that is not blank.
    JsonLines,
    /// JSON documents, one after another. An array gives its elements.
    Json,
}

/// Reads entries from UTF-8, or from UTF-16 with a byte-order mark.
///
/// It returns an entry as soon as its last byte has arrived, so it suits a slow pipe.
pub struct Reader<'a> {
    text: Text<'a>,
    format: Format,
    json: JsonFramer,
}

impl<'a> Reader<'a> {
    /// Reads the first bytes of `source`, to learn their encoding.
    pub fn new(source: impl Read + 'a, format: Format) -> Result<Self, ReadError> {
        Ok(Self { text: Text::new(decode::to_utf8(source)?), format, json: JsonFramer::default() })
    }

    /// The next entry, or `None` at the end. Stop at the first error.
    pub fn next_entry(&mut self) -> Result<Option<Entry>, ReadError> {
        match self.format {
            Format::Lines => lines::next_text(&mut self.text),
            Format::JsonLines => lines::next_json(&mut self.text),
            Format::Json => self.json.next(&mut self.text),
        }
    }
}
