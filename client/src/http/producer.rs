//! Writing exactly once through a producer slot.

use reqwest::Method;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::{RawValue, to_raw_value};

use super::client::records_path;
use super::transport::Call;
use super::{Client, Error, Result};
use crate::wire::{ErrorCode, NewRecord, ProduceReply, ProducerInfo};

/// Writes each request exactly once, and keeps its own progress in the broker.
///
/// Store your position as the state of each write. After a restart, and after
/// [`Error::SlotMoved`], go on from [`state`](Self::state):
///
/// ```no_run
/// use oncelog_client::wire::NewRecord;
/// use oncelog_client::{Client, Error};
///
/// # async fn example(client: Client, lines: Vec<String>) -> oncelog_client::Result<()> {
/// let mut producer = client.producer("importer").await?;
/// loop {
///     let done: usize = producer.state()?.unwrap_or(0);
///     let records: Vec<_> = lines.iter().skip(done).take(500).map(NewRecord::text).collect();
///     if records.is_empty() {
///         return Ok(());
///     }
///     match producer.send_with_state("lines", &records, &(done + records.len())).await {
///         Ok(_) | Err(Error::SlotMoved { .. }) => {}
///         Err(error) => return Err(error),
///     }
/// }
/// # }
/// ```
///
/// # Cancel safety
///
/// If a write's future is dropped, or the client gives up, the write may or may not be stored.
/// The producer remembers it. Sending the very same write again, or calling
/// [`settle`](Self::settle), completes it; any other write fails with [`Error::Unsettled`].
#[derive(Debug)]
pub struct Producer {
    client: Client,
    name: String,
    slot: ProducerInfo,
    unsettled: Option<Write>,
    /// A try with `seq` 1 went unanswered. Only the slot keeps it from landing a second time.
    first_write_in_doubt: bool,
}

#[derive(Debug)]
struct Write {
    call: Call,
    state: Option<Box<RawValue>>,
}

#[derive(Serialize)]
struct Body<'a> {
    producer: &'a str,
    seq: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    state: Option<&'a RawValue>,
    records: &'a [NewRecord],
}

impl Producer {
    pub(super) fn new(client: Client, name: &str, slot: ProducerInfo) -> Self {
        Self { client, name: name.to_owned(), slot, unsettled: None, first_write_in_doubt: false }
    }

    /// The slot's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The number of the last write known to be stored; 0 before the first.
    pub fn seq(&self) -> u64 {
        self.slot.seq
    }

    /// The last state known to be stored.
    pub fn state<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        Ok(serde_json::from_str(self.slot.state.as_deref().map_or("null", RawValue::get))?)
    }

    /// Appends `records` to `topic` in one atomic step, and leaves the state as it is.
    ///
    /// `duplicate` in the reply means that an earlier try, or a predecessor's identical request,
    /// had already stored them.
    pub async fn send(&mut self, topic: &str, records: &[NewRecord]) -> Result<ProduceReply> {
        self.write(records_path(topic)?, records, None).await
    }

    /// As [`send`](Self::send), and stores `state` in the same step.
    pub async fn send_with_state(
        &mut self,
        topic: &str,
        records: &[NewRecord],
        state: &impl Serialize,
    ) -> Result<ProduceReply> {
        self.write(records_path(topic)?, records, Some(to_raw_value(state)?)).await
    }

    /// As [`send_with_state`](Self::send_with_state), for records that each name their topic.
    pub async fn send_to_topics(
        &mut self,
        records: &[NewRecord],
        state: &impl Serialize,
    ) -> Result<ProduceReply> {
        self.write("/v1/records".into(), records, Some(to_raw_value(state)?)).await
    }

    /// Completes the write whose outcome is unknown, if there is one, and returns its reply.
    pub async fn settle(&mut self) -> Result<Option<ProduceReply>> {
        match self.unsettled.take() {
            Some(write) => self.deliver(write).await.map(Some),
            None => Ok(None),
        }
    }

    /// Settles, then frees the slot of a name that will not be used again.
    ///
    /// The slot stays if a try of the first write may still be on its way: an empty slot would
    /// store it again.
    pub async fn release(mut self) -> Result<()> {
        self.settle().await?;
        if self.slot.seq > 0 && !self.first_write_in_doubt {
            self.client.delete_producer(&self.name).await?;
        }
        Ok(())
    }

    async fn write(
        &mut self,
        path: String,
        records: &[NewRecord],
        state: Option<Box<RawValue>>,
    ) -> Result<ProduceReply> {
        let seq = self.slot.seq.saturating_add(1);
        let body = Body { producer: &self.name, seq, state: state.as_deref(), records };
        let call = Call::with_body(Method::POST, path, &body)?;
        if let Some(Write { call: earlier, .. }) = &self.unsettled
            && (earlier.path != call.path || earlier.body != call.body)
        {
            return Err(Error::Unsettled { producer: self.name.clone() });
        }
        self.deliver(Write { call, state }).await
    }

    /// Sends the unsettled write, or else `new`. It is forgotten only after the last `await`.
    async fn deliver(&mut self, new: Write) -> Result<ProduceReply> {
        let write = self.unsettled.get_or_insert(new);
        let result = self.client.transport.json::<ProduceReply>(&mut write.call).await;
        self.first_write_in_doubt |= self.slot.seq == 0 && write.call.in_doubt;

        let result = match result {
            Ok(reply) => {
                self.slot.seq += 1;
                self.slot.state = write.state.take().or(self.slot.state.take());
                Ok(reply)
            }
            Err(error) if is_seq_error(&error) => {
                self.slot = self.client.producer_info(&self.name).await?;
                Err(Error::SlotMoved { producer: self.name.clone(), seq: self.slot.seq })
            }
            Err(error) if error.outcome_unknown() => return Err(error),
            // Should an earlier try land after this refusal, the next write finds the slot moved.
            Err(error) => Err(error),
        };
        self.unsettled = None;
        result
    }
}

fn is_seq_error(error: &Error) -> bool {
    matches!(error.code(), Some(ErrorCode::SeqConflict | ErrorCode::SeqStale | ErrorCode::SeqGap))
}
