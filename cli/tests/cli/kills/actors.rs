//! Producers and workers. A kill drops the task wherever it waits, connection and all, and its
//! successor starts from the broker alone.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use fastrand::Rng;
use oncelog_client::wire::{NewRecord, PollRequest};
use oncelog_client::{Client, Committed, Error};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::Ledger;
use super::audit::{Acknowledged, Input, Output, Tally};
use crate::harness::RUNTIME;

const LEASE_MS: u64 = 100;

/// Writes `n` = 0, 1, 2, … under its name as the key, until it is calm.
pub fn producer(
    client: &Client,
    name: &'static str,
    ledger: &Arc<Ledger>,
    mut rng: Rng,
) -> JoinHandle<()> {
    let (client, ledger) = (client.clone(), ledger.clone());
    RUNTIME.spawn(async move {
        loop {
            let life = produce(&client, name, &ledger, rng.fork());
            if live_or_die(life, &ledger, &ledger.producer_kills, &mut rng).await {
                return;
            }
        }
    })
}

/// Turns each input into an output that carries its running tally, until it is aborted.
pub fn worker(
    client: &Client,
    name: &'static str,
    ledger: &Arc<Ledger>,
    mut rng: Rng,
) -> JoinHandle<()> {
    let (client, ledger) = (client.clone(), ledger.clone());
    RUNTIME.spawn(async move {
        loop {
            let life = work(&client, name, &ledger, rng.fork());
            live_or_die(life, &ledger, &ledger.worker_kills, &mut rng).await;
            if rng.u8(0..8) == 0 {
                // Staying dead lets the others take over an open batch.
                sleep(Duration::from_millis(2 * LEASE_MS)).await;
            }
        }
    })
}

/// Returns whether `life` reached its end.
async fn live_or_die(
    life: impl Future<Output = Result<(), Error>>,
    ledger: &Ledger,
    kills: &AtomicU64,
    rng: &mut Rng,
) -> bool {
    let span = if ledger.calm.load(SeqCst) {
        Duration::MAX
    } else {
        Duration::from_millis(rng.u64(2..150))
    };
    let ended = timeout(span, life).await.map(Result::unwrap).is_ok();
    kills.fetch_add((!ended).into(), SeqCst);
    ended
}

async fn produce(client: &Client, name: &str, ledger: &Ledger, mut rng: Rng) -> Result<(), Error> {
    let mut producer = client.producer(name).await?;
    // A slow start gives a predecessor's delayed request the time to land.
    sleep(Duration::from_millis(rng.u64(0..40))).await;
    loop {
        let last = ledger.calm.load(SeqCst);
        let next: u64 = producer.state()?.unwrap_or(0);
        // A successor seldom chooses the batch that its predecessor left on the way.
        let end = next + rng.u64(1..20);
        let inputs = (next..end).map(|n| NewRecord::json(&Input { source: name.into(), n }));
        let records: Vec<_> = inputs.map(|record| record.unwrap().with_key(name)).collect();
        match producer.send_with_state("inputs", &records, &end).await {
            Ok(reply) => {
                ledger.acknowledged.lock().extend(Acknowledged::all("inputs", &records, &reply));
                // This write took the next `seq`, so no predecessor's can land after it.
                if last {
                    return Ok(());
                }
            }
            Err(Error::SlotMoved { .. }) => _ = ledger.late_landings.fetch_add(1, SeqCst),
            Err(error) => return Err(error),
        }
    }
}

async fn work(client: &Client, name: &str, ledger: &Ledger, mut rng: Rng) -> Result<(), Error> {
    let (max, lease_ms) = (rng.u32(20..200), LEASE_MS);
    let poll = PollRequest { max, wait_ms: 50, lease_ms, ..PollRequest::topic("inputs") };
    let consumer = client.consumer("workers", name, poll)?;
    loop {
        let Some(batch) = consumer.poll().await? else { continue };
        let all = batch.records.len();
        let count = if rng.u8(0..4) == 0 { rng.usize(0..=all) } else { all };

        let mut tally: Tally = batch.state()?.unwrap_or_default();
        let mut outputs = Vec::new();
        for record in &batch.records[..count] {
            let input: Input = record.json()?;
            tally = tally.with(&input);
            let key = input.source.clone();
            let output = NewRecord::json(&Output { input, worker: name.into(), tally })?;
            outputs.push(output.with_topic("outputs").with_key(key));
        }
        let commit =
            batch.done().with_count(count as u64).with_records(outputs).with_state(&tally)?;
        if let Committed::Stored(reply) = consumer.commit(&commit).await? {
            ledger.acknowledged.lock().extend(Acknowledged::all(
                "outputs",
                &commit.records,
                &reply,
            ));
        }
    }
}
