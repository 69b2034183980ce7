//! Following a topic over its event stream.

use std::sync::Arc;
use std::time::Duration;

use reqwest::header::{CONTENT_TYPE, HeaderValue};
use reqwest::{Method, Response};
use tokio::time::Instant;

use super::Result;
use super::backoff::Backoff;
use super::events::{Event, EventDecoder};
use super::transport::{Call, Failure, Transport};
use crate::wire::{ErrorBody, Record};

/// The broker sends a comment this often on a quiet stream.
const HEARTBEAT: Duration = Duration::from_secs(15);
/// A stream that lasted this long had recovered, so its end starts a new run of failures.
const RECOVERED: Duration = Duration::from_secs(1);

/// The records of a topic as they arrive. A broken stream resumes with no gap and no repeat.
///
/// ```no_run
/// # async fn example(client: oncelog_client::Client) -> oncelog_client::Result<()> {
/// let mut tail = client.tail("orders", oncelog_client::wire::Position::Latest)?;
/// loop {
///     for record in tail.next().await? {
///         println!("{}/{}", record.partition, record.offset);
///     }
/// }
/// # }
/// ```
#[derive(Debug)]
pub struct Tail {
    transport: Arc<Transport>,
    /// Carries the last event's id once there is one.
    call: Call,
    stream: Option<Stream>,
    /// Decoded, and covered by the last event's id, but not yet returned.
    records: Vec<Record>,
}

#[derive(Debug)]
struct Stream {
    response: Response,
    decoder: EventDecoder,
    opened: Instant,
}

impl Tail {
    pub(super) fn new(transport: Arc<Transport>, path: String) -> Self {
        Self { transport, call: Call::new(Method::GET, path), stream: None, records: Vec::new() }
    }

    /// Waits for at least one record and returns all that have arrived. It is cancel safe, and
    /// may be called again after an error.
    pub async fn next(&mut self) -> Result<Vec<Record>> {
        let mut backoff = Backoff::default();
        while self.records.is_empty() {
            let Err(failure) = self.receive().await else { continue };
            if self.stream.take().is_some_and(|stream| stream.opened.elapsed() >= RECOVERED) {
                backoff = Backoff::default();
            }
            // Records go out first. If the failure lasts, the next call meets it again.
            if self.records.is_empty() {
                self.transport.pause(&mut backoff, failure).await?;
            }
        }
        Ok(std::mem::take(&mut self.records))
    }

    async fn receive(&mut self) -> Result<(), Failure> {
        let stream = match &mut self.stream {
            Some(stream) => stream,
            None => self.stream.insert(Self::connect(&self.transport, &self.call).await?),
        };
        let chunk = async { Ok(stream.response.chunk().await?) };
        let chunk = self.transport.within_timeout(HEARTBEAT, chunk).await?;
        stream.decoder.feed(&chunk.ok_or_else(|| Failure::lost("the broker ended the stream"))?);
        let events: Vec<_> = std::iter::from_fn(|| stream.decoder.next_event()).collect();
        events.into_iter().try_for_each(|event| self.accept(event))
    }

    async fn connect(transport: &Transport, call: &Call) -> Result<Stream, Failure> {
        let response = transport.within_timeout(Duration::ZERO, transport.open(call)).await?;
        let content_type = response.headers().get(CONTENT_TYPE);
        if !content_type.is_some_and(|value| value.as_bytes().starts_with(b"text/event-stream")) {
            return Err(Failure::Final(transport.bad_reply("it is no event stream")));
        }
        Ok(Stream { response, decoder: EventDecoder::default(), opened: Instant::now() })
    }

    fn accept(&mut self, event: Event) -> Result<(), Failure> {
        let bad = |cause: &dyn std::fmt::Display| Failure::Final(self.transport.bad_reply(cause));
        let id = event.id.map(HeaderValue::try_from).transpose().map_err(|error| bad(&error))?;
        match (&event.kind[..], event.data) {
            (b"" | b"message", Some(data)) => {
                self.records.push(serde_json::from_slice(&data).map_err(|error| bad(&error))?);
            }
            (b"error", Some(data)) => {
                let ErrorBody { error } = serde_json::from_slice(&data).map_err(|e| bad(&e))?;
                return Err(Failure::refusal(error.code.status(), error, None));
            }
            _ => {}
        }
        if let Some(id) = id {
            self.call.header = Some(("last-event-id", id));
        }
        Ok(())
    }
}
