//! Turns input into UTF-8 by its byte-order mark, and refuses what would be a guess.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding};

use crate::ReadError;

const BUFFER_BYTES: usize = 64 << 10;
/// A NUL this early means UTF-16 without a mark, or a file that is not text at all.
const SNIFF_BYTES: usize = 512;
const UTF32_MARKS: [&[u8]; 2] = [b"\xff\xfe\0\0", b"\0\0\xfe\xff"];
const OTHER_MARKS: [&[u8]; 2] = [b"\xef\xbb\xbf", b"\xfe\xff"];

pub(super) fn to_utf8<'a>(mut source: impl Read + 'a) -> Result<Box<dyn BufRead + 'a>, ReadError> {
    let mut head = read_head(&mut source)?;
    if UTF32_MARKS.iter().any(|mark| head.starts_with(mark)) {
        return Err(ReadError::Encoding("the input is UTF-32; convert it to UTF-8"));
    }
    let (encoding, mark) = Encoding::for_bom(&head).unwrap_or((encoding_rs::UTF_8, 0));
    if mark == 0 && head.contains(&0) {
        return Err(ReadError::Encoding(
            "the input has NUL bytes, so it is compressed, binary, or UTF-16 without a byte-order \
             mark; convert it to UTF-8 text",
        ));
    }
    let bytes = Cursor::new(head.split_off(mark)).chain(source);
    let bytes = BufReader::with_capacity(BUFFER_BYTES, bytes);
    if encoding == encoding_rs::UTF_8 {
        return Ok(Box::new(bytes));
    }
    let decoder = encoding.new_decoder_without_bom_handling();
    let utf16 = Utf16 { bytes, decoder, state: State::Reading };
    Ok(Box::new(BufReader::with_capacity(BUFFER_BYTES, utf16)))
}

/// Takes what is there, and waits for more only while that could be the start of a mark.
fn read_head(source: &mut impl Read) -> io::Result<Vec<u8>> {
    let (mut head, mut filled) = (vec![0; SNIFF_BYTES], 0);
    let marks = UTF32_MARKS.iter().chain(&OTHER_MARKS);
    while marks.clone().any(|mark| filled < mark.len() && mark.starts_with(&head[..filled])) {
        match source.read(&mut head[filled..]) {
            Ok(0) => break,
            Ok(read) => filled += read,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    head.truncate(filled);
    Ok(head)
}

/// Marks a failed read as bad UTF-16, so that the caller can add the line.
#[derive(Debug, thiserror::Error)]
#[error("the text is not valid UTF-16")]
pub(super) struct BadUtf16;

/// Fails at malformed input, after the text before it, where most decoders would substitute.
struct Utf16<R> {
    bytes: R,
    decoder: Decoder,
    state: State,
}

enum State {
    Reading,
    Malformed,
    Ended,
}

impl<R: BufRead> Read for Utf16<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.state {
                State::Reading => {}
                State::Malformed => return Err(io::Error::other(BadUtf16)),
                State::Ended => return Ok(0),
            }
            let input = self.bytes.fill_buf()?;
            let last = input.is_empty();
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(input, out, last);
            self.bytes.consume(read);
            match result {
                DecoderResult::Malformed(..) => self.state = State::Malformed,
                DecoderResult::InputEmpty if last => self.state = State::Ended,
                _ => {}
            }
            if written > 0 {
                return Ok(written);
            }
        }
    }
}
