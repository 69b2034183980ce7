//! A decoder of server-sent events. It does no I/O.

use bytes::BytesMut;

/// One event. An event without data still moves the stream's id.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Event {
    pub id: Option<Vec<u8>>,
    /// Empty for an ordinary message.
    pub kind: Vec<u8>,
    pub data: Option<Vec<u8>>,
}

#[derive(Debug, Default)]
pub(super) struct EventDecoder {
    buffer: BytesMut,
    /// How much of `buffer` holds no line end, so that a long line is searched once.
    searched: usize,
    event: Event,
}

impl EventDecoder {
    pub fn feed(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// The next event that has arrived whole.
    pub fn next_event(&mut self) -> Option<Event> {
        while let Some(line) = self.next_line() {
            let line = line.strip_suffix(b"\r").unwrap_or(&line);
            if line.is_empty() {
                return Some(std::mem::take(&mut self.event));
            }
            let mut parts = line.splitn(2, |&byte| byte == b':');
            let (field, value) = (parts.next()?, parts.next().unwrap_or_default());
            let value = value.strip_prefix(b" ").unwrap_or(value);
            match (field, &mut self.event.data) {
                (b"id", _) => self.event.id = Some(value.to_vec()),
                (b"event", _) => self.event.kind = value.to_vec(),
                (b"data", None) => self.event.data = Some(value.to_vec()),
                (b"data", Some(data)) => {
                    data.push(b'\n');
                    data.extend_from_slice(value);
                }
                _ => {}
            }
        }
        None
    }

    fn next_line(&mut self) -> Option<BytesMut> {
        let Some(at) = self.buffer[self.searched..].iter().position(|&byte| byte == b'\n') else {
            self.searched = self.buffer.len();
            return None;
        };
        let length = std::mem::take(&mut self.searched) + at;
        let mut line = self.buffer.split_to(length + 1);
        line.truncate(length);
        Some(line)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_the_same_however_the_bytes_are_cut() {
        let stream = b": hi\nid: 1:0\n\nevent: error\r\ndata: [\ndata:  1]\n\nid: 9\ndata: cut";
        let expected = [
            Event { id: Some(b"1:0".into()), ..Event::default() },
            Event { id: None, kind: b"error".into(), data: Some(b"[\n 1]".into()) },
        ];
        for size in 1..=stream.len() {
            let (mut decoder, mut events) = (EventDecoder::default(), Vec::new());
            for chunk in stream.chunks(size) {
                decoder.feed(chunk);
                events.extend(std::iter::from_fn(|| decoder.next_event()));
            }
            assert_eq!(events, expected, "in chunks of {size}");
        }
    }
}
