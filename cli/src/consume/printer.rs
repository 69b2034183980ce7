//! Prints records, one a line.

use oncelog_client::wire::Record;
use serde::de::IgnoredAny;

use crate::common::output;

pub struct Printer {
    whole_records: bool,
    /// How many more records `--max` allows.
    left: u64,
    buffer: Vec<u8>,
}

impl Printer {
    pub fn new(whole_records: bool, max: Option<u64>) -> Self {
        Self { whole_records, left: max.unwrap_or(u64::MAX), buffer: Vec::new() }
    }

    /// How many records to ask for, up to `page`; `None` once there are enough.
    pub fn wants(&self, page: u32) -> Option<u32> {
        (self.left > 0).then(|| self.left.min(page.into()) as u32)
    }

    /// Prints and flushes as many of `records` as are still wanted, and returns that number.
    pub fn print(&mut self, records: &[Record]) -> anyhow::Result<usize> {
        let records = &records[..self.left.min(records.len() as u64) as usize];
        self.buffer.clear();
        for record in records {
            let start = self.buffer.len();
            if self.whole_records {
                serde_json::to_writer(&mut self.buffer, record)?;
            } else {
                self.buffer.extend_from_slice(record.value_bytes().unwrap_or(b"null"));
            }
            if is_json_on_several_lines(record) {
                let json = self.buffer.split_off(start);
                join_lines(&json, &mut self.buffer);
            }
            self.buffer.push(b'\n');
        }
        output::print(&self.buffer)?;
        self.left -= records.len() as u64;
        Ok(records.len())
    }
}

fn is_json_on_several_lines(record: &Record) -> bool {
    match (&record.value, &record.value_text) {
        (Some(json), _) => json.get().contains(['\n', '\r']),
        // The event stream cannot carry a CR, so it sends JSON with CRLF in it as text.
        (_, Some(text)) => {
            text.trim().contains(['\n', '\r']) && record.json::<IgnoredAny>().is_ok()
        }
        _ => false,
    }
}

/// No JSON string spans lines, so the space around a line break never means anything.
fn join_lines(json: &[u8], out: &mut Vec<u8>) {
    for line in json.split(|byte| matches!(byte, b'\n' | b'\r')) {
        out.extend_from_slice(line.trim_ascii());
    }
}
