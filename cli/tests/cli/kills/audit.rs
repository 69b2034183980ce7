//! What the records hold, and the check of them at the end.

use std::collections::BTreeMap;

use oncelog_client::Client;
use oncelog_client::wire::{NewRecord, Placement, Position, ProduceReply, ReadRequest, Record};
use serde::{Deserialize, Serialize};

use super::{Ledger, PRODUCERS, WORKERS, loader};

#[derive(Debug, Serialize, Deserialize)]
pub struct Input {
    pub source: String,
    pub n: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Output {
    pub input: Input,
    pub worker: String,
    /// The worker's state with this input in it.
    pub tally: Tally,
}

/// A worker's state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    count: u64,
    sum: u64,
}

impl Tally {
    pub fn with(self, input: &Input) -> Self {
        Self { count: self.count + 1, sum: self.sum + input.n }
    }
}

#[derive(Debug)]
pub struct Acknowledged {
    topic: &'static str,
    place: Placement,
    value: String,
}

impl Acknowledged {
    pub fn all(topic: &'static str, records: &[NewRecord], reply: &ProduceReply) -> Vec<Self> {
        assert_eq!((reply.count as usize, reply.records.len()), (records.len(), records.len()));
        let values = records.iter().map(|record| record.value.as_ref().unwrap().get().to_owned());
        values.zip(&reply.records).map(|(value, &place)| Self { topic, place, value }).collect()
    }
}

pub async fn is_drained(client: &Client) -> bool {
    let inputs = total(client, "inputs").await;
    let offsets = client.group("workers").await.unwrap().offsets;
    offsets.iter().map(|offset| offset.offset).sum::<u64>() == inputs
}

async fn total(client: &Client, topic: &str) -> u64 {
    client.topic(topic).await.unwrap().offsets.iter().map(|offsets| offsets.end).sum()
}

/// Returns how many inputs there were.
pub async fn check(client: &Client, ledger: &Ledger, lines: u64) -> u64 {
    let mut sent = BTreeMap::from([(loader::SOURCE.to_owned(), lines)]);
    for name in PRODUCERS {
        sent.insert(name.into(), client.producer(name).await.unwrap().state().unwrap().unwrap());
    }
    let (inputs, outputs) = (read_all(client, "inputs").await, read_all(client, "outputs").await);

    for Acknowledged { topic, place, value } in ledger.acknowledged.lock().iter() {
        let partitions = if *topic == "inputs" { &inputs } else { &outputs };
        let found = partitions[place.partition as usize].get(place.offset as usize);
        assert_eq!(
            found.and_then(Record::value_bytes),
            Some(value.as_bytes()),
            "{topic} {place:?}"
        );
    }

    let inputs: Vec<Input> = inputs.iter().flatten().map(|record| record.json().unwrap()).collect();
    let outputs: Vec<Output> = outputs.iter().flatten().map(|r| r.json().unwrap()).collect();
    assert_eq!(count_in_order(&inputs), sent, "the inputs");
    assert_eq!(count_in_order(outputs.iter().map(|output| &output.input)), sent, "the outputs");

    for worker in WORKERS {
        let mut own: Vec<_> = outputs.iter().filter(|output| output.worker == worker).collect();
        own.sort_by_key(|output| output.tally.count);
        let mut tally = Tally::default();
        for output in own {
            tally = tally.with(&output.input);
            assert_eq!(output.tally, tally, "{worker} computed from a wrong state");
        }
        let state = client.consumer_info("workers", worker).await.unwrap().state.unwrap();
        assert_eq!(serde_json::from_str::<Tally>(state.get()).unwrap(), tally, "{worker}");
    }
    sent.values().sum()
}

/// Checks that each source counts 0, 1, 2, … and returns how far each got.
fn count_in_order<'a>(inputs: impl IntoIterator<Item = &'a Input>) -> BTreeMap<String, u64> {
    let mut counts = BTreeMap::new();
    for input in inputs {
        let next = counts.entry(input.source.clone()).or_default();
        assert_eq!(input.n, *next, "{} has a lost, doubled or misplaced record", input.source);
        *next += 1;
    }
    counts
}

/// Each partition's records, indexed by offset.
async fn read_all(client: &Client, topic: &str) -> Vec<Vec<Record>> {
    let mut partitions = Vec::new();
    for offsets in client.topic(topic).await.unwrap().offsets {
        let mut records = Vec::new();
        while (records.len() as u64) < offsets.end {
            let from = Position::Offset(records.len() as u64);
            let read = ReadRequest { from, max: 10_000, ..ReadRequest::default() };
            let page = client.read(topic, offsets.partition, &read).await.unwrap();
            assert!(!page.records.is_empty(), "{topic} stops short of {offsets:?}");
            records.extend(page.records);
        }
        assert!(records.iter().map(|record| record.offset).eq(0..offsets.end), "{topic} has gaps");
        partitions.push(records);
    }
    partitions
}
