//! Receives a body within its limit, and tells its type.

use std::time::Duration;

use axum::body::HttpBody;
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::HeaderMap;
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE};
use oncelog_client::wire::ErrorCode;
use tokio::time::timeout;

use crate::http::refusal::Refusal;

/// A body that brings nothing for this long is given up, and its memory freed.
const STALL: Duration = Duration::from_secs(60);
/// `Content-Length` is only a claim: room is made for at most this many times what has arrived.
const TRUST: usize = 8;

/// hyper's own body, or the router's box around it.
pub(in crate::http) trait RequestBody:
    HttpBody<Data = Bytes, Error: std::error::Error + Send> + Send + Unpin
{
}

impl RequestBody for hyper::body::Incoming {}
impl RequestBody for axum::body::Body {}

pub(super) async fn read(mut body: impl RequestBody, limit: usize) -> Result<Bytes, Refusal> {
    let size = body.size_hint();
    if size.lower() > limit as u64 {
        return Err(over_limit(limit));
    }
    let most = size.exact().map_or(limit, |claimed| claimed as usize);
    let mut whole = Vec::new();
    while !body.is_end_stream() {
        let frame = match timeout(STALL, body.frame()).await {
            Ok(Some(Ok(frame))) => frame,
            Ok(None) => break,
            Ok(Some(Err(error))) => return Err(broken(&error)),
            Err(_) => return Err(Refusal::invalid("the body stopped arriving before its end")),
        };
        let Ok(chunk) = frame.into_data() else { continue };
        let length = whole.len() + chunk.len();
        if length > limit {
            return Err(over_limit(limit));
        }
        if whole.is_empty() && body.is_end_stream() {
            return Ok(chunk);
        }
        if length > whole.capacity() {
            whole.reserve_exact(length.saturating_mul(TRUST).min(most).max(length) - whole.len());
        }
        whole.extend_from_slice(&chunk);
    }
    Ok(whole.into())
}

fn broken(mut error: &dyn std::error::Error) -> Refusal {
    while let Some(cause) = error.source() {
        error = cause;
    }
    Refusal::invalid(format!("the body cannot be read: {error}"))
}

pub(super) fn over_limit(limit: usize) -> Refusal {
    Refusal::too_large(format!("the request body is over the limit of {limit} bytes"))
}

/// Compressed bytes would otherwise be stored as a record, or fail as puzzling JSON.
pub(super) fn refuse_compression(headers: &HeaderMap) -> Result<(), Refusal> {
    match headers.get(CONTENT_ENCODING) {
        Some(encoding) if encoding != "identity" => Err(Refusal::new(
            ErrorCode::UnsupportedMediaType,
            "`Content-Encoding` is not supported; send the body uncompressed",
        )),
        _ => Ok(()),
    }
}

/// The forms in which records can be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::http) enum BodyType {
    Json,
    JsonLines,
    TextLines,
    Bytes,
}

impl BodyType {
    pub fn of(headers: &HeaderMap) -> Result<Self, Refusal> {
        let header = match headers.get(CONTENT_TYPE) {
            Some(header) if header != "application/json" => header,
            _ => return Ok(Self::Json),
        };
        let header = String::from_utf8_lossy(header.as_bytes()).to_ascii_lowercase();
        match header.split(';').next().unwrap_or_default().trim() {
            // `curl -d` sends the form type, whatever the data.
            "" | "application/json" | "application/x-www-form-urlencoded" => Ok(Self::Json),
            "application/x-ndjson" | "application/ndjson" | "application/jsonl" => {
                Ok(Self::JsonLines)
            }
            "text/plain" => Ok(Self::TextLines),
            "application/octet-stream" => Ok(Self::Bytes),
            other if other.ends_with("+json") => Ok(Self::Json),
            other => Err(Refusal::new(
                ErrorCode::UnsupportedMediaType,
                format!(
                    "`Content-Type` is `{other}`; records are sent as application/json, \
                     application/x-ndjson, text/plain or application/octet-stream"
                ),
            )),
        }
    }
}

pub(super) fn text(body: &[u8]) -> Result<&str, Refusal> {
    str::from_utf8(body).map_err(|error| {
        let line = body[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
        Refusal::invalid(format!(
            "line {line} of the body is not UTF-8; send other bytes as `value_base64` or as \
             application/octet-stream"
        ))
    })
}

/// As [`text`], less the byte order mark that some editors put before JSON.
pub(super) fn json_text(body: &[u8]) -> Result<&str, Refusal> {
    text(body).map(|text| text.strip_prefix('\u{feff}').unwrap_or(text))
}

/// `path` is where the parser stood, or empty at the top of the body.
pub(super) fn bad_json(path: &str, error: &serde_json::Error) -> Refusal {
    Refusal::invalid(match (error.is_data(), path) {
        (true, "") => format!("the body is wrong: {error}"),
        (true, _) => format!("`{path}` is wrong: {error}"),
        (false, "") => format!("the body is not valid JSON: {error}"),
        (false, _) => format!("the body is not valid JSON at `{path}`: {error}"),
    })
}
