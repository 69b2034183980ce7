//! Several consumers in one group: shares, pins, leases and fencing.

use std::collections::BTreeSet;
use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{Broker, FOR_EVER_MS, column, eventually, raw_post};

/// Topic `t` with the values 0, 1 and 2 in each partition.
async fn with_partitions(partitions: u32) -> Broker {
    let broker = Broker::start().await;
    broker.create("t", partitions).await;
    for partition in 0..partitions {
        broker.fill("t", partition, 0..3).await;
    }
    broker
}

fn partitions(batch: &Value) -> BTreeSet<u64> {
    column(batch, "partition").as_array().unwrap().iter().map(|p| p.as_u64().unwrap()).collect()
}

/// Makes sure that a lease of 1 ms is over.
async fn outlast_short_leases() {
    tokio::time::sleep(Duration::from_millis(20)).await;
}

#[tokio::test]
async fn an_open_batch_holds_its_partition_until_the_commit() {
    let broker = with_partitions(1).await;
    broker.poll("a", json!({"max": 1, "lease_ms": FOR_EVER_MS})).await;
    assert_eq!(broker.poll("b", json!({})).await["batch"], Value::Null);
    let (waited, _) = tokio::join!(broker.poll("b", json!({"wait_ms": FOR_EVER_MS})), async {
        broker.settle().await;
        broker.commit("a", json!({"batch": 1})).await.ok()
    });
    assert_eq!(column(&waited, "value"), json!([1, 2]));
}

#[tokio::test]
async fn a_takeover_fences_the_old_batch_for_good() {
    let broker = with_partitions(1).await;
    broker.poll("a", json!({"max": 2, "lease_ms": 50})).await;
    let taken = broker.poll("b", json!({"max": 2, "wait_ms": FOR_EVER_MS})).await;
    assert_eq!(column(&taken, "value"), json!([0, 1]));

    let late = json!({"batch": 1, "state": "late", "records": [{"topic": "out", "value": 0}]});
    broker.commit("a", &late).await.refused(409, "fenced", "1");
    let broker = broker.restart().await;
    broker.commit("a", &late).await.refused(409, "fenced", "1");
    assert_eq!(broker.get("/v1/topics/out").await.status, 404);

    broker.commit("b", json!({"batch": 1})).await.ok();
    let next = broker.poll("a", json!({})).await;
    assert_eq!(
        (&next["batch"], &next["redelivered"], &next["state"]),
        (&json!(2), &json!(false), &Value::Null)
    );
    assert_eq!(column(&next, "value"), json!([2]));
}

#[tokio::test]
async fn a_lease_that_ran_out_still_commits_if_nobody_took_over() {
    let broker = with_partitions(1).await;
    broker.poll("a", json!({"lease_ms": 1})).await;
    outlast_short_leases().await;
    assert_eq!(broker.commit("a", json!({"batch": 1})).await.ok()["duplicate"], false);
}

#[tokio::test]
async fn a_poll_renews_the_lease() {
    let broker = with_partitions(1).await;
    broker.poll("a", json!({"lease_ms": 1})).await;
    outlast_short_leases().await;
    assert_eq!(broker.poll("a", json!({"lease_ms": FOR_EVER_MS})).await["redelivered"], true);
    outlast_short_leases().await;
    assert_eq!(broker.poll("b", json!({})).await["batch"], Value::Null);
}

#[tokio::test]
async fn a_lease_outlives_a_restart() {
    let broker = with_partitions(1).await;
    broker.poll("a", json!({"lease_ms": FOR_EVER_MS})).await;
    let broker = broker.restart().await;
    assert_eq!(broker.poll("b", json!({})).await["batch"], Value::Null);
    broker.commit("a", json!({"batch": 1})).await.ok();
}

#[tokio::test]
async fn a_held_batch_is_fenced_like_any_other() {
    let broker = Broker::start().await;
    broker.create("t", 1).await;
    broker.poll("a", json!({"hold": true, "lease_ms": 1})).await;
    broker.fill("t", 0, [0]).await;
    assert_eq!(
        column(&broker.poll("b", json!({"wait_ms": FOR_EVER_MS})).await, "value"),
        json!([0])
    );
    broker.commit("a", json!({"batch": 1})).await.refused(409, "fenced", "1");
}

#[tokio::test]
async fn polling_consumers_share_the_partitions() {
    let broker = Broker::start().await;
    broker.create("t", 5).await;
    let options = json!({"lease_ms": FOR_EVER_MS});
    for consumer in ["a", "b"] {
        broker.poll(consumer, options.clone()).await;
    }
    for partition in 0..5 {
        broker.fill("t", partition, [0]).await;
    }
    let first = partitions(&broker.poll("a", options.clone()).await);
    let second = partitions(&broker.poll("b", options).await);
    assert_eq!((first.len(), second.len()), (3, 2));
    assert!(first.is_disjoint(&second));
}

#[tokio::test]
async fn small_polls_take_the_partitions_in_turn() {
    let broker = with_partitions(3).await;
    let mut seen = BTreeSet::new();
    for batch in 1..=3 {
        seen.extend(partitions(&broker.poll("a", json!({"max": 1})).await));
        broker.commit("a", json!({"batch": batch})).await.ok();
    }
    assert_eq!(seen, [0, 1, 2].into());
}

#[tokio::test]
async fn pinned_consumers_get_their_partitions_and_no_others() {
    let broker = with_partitions(4).await;
    let pinned = |partitions| json!({"partitions": partitions, "lease_ms": FOR_EVER_MS});
    assert_eq!(partitions(&broker.poll("a", pinned(json!([1]))).await), [1].into());
    assert_eq!(partitions(&broker.poll("b", pinned(json!([0, 2, 3]))).await), [0, 2, 3].into());
    assert_eq!(broker.poll("c", pinned(json!([1]))).await["batch"], Value::Null);
    let beyond = json!({"topics": ["t"], "partitions": [4]});
    broker.post("/v1/groups/g/consumers/c/poll", beyond).await.refused(
        404,
        "partition_not_found",
        "4",
    );
}

#[tokio::test]
async fn a_waiting_poll_that_hangs_up_takes_nothing() {
    let broker = Broker::start().await;
    broker.create("t", 1).await;
    let poll = json!({"topics": ["t"], "wait_ms": FOR_EVER_MS, "lease_ms": FOR_EVER_MS});
    let mut gone = broker.connect(raw_post("/v1/groups/g/consumers/gone/poll", poll)).await;
    broker.settle().await;
    tokio::io::AsyncWriteExt::shutdown(&mut gone).await.unwrap();
    // The broker closes its side once it has dropped the poll.
    tokio::io::copy(&mut gone, &mut tokio::io::sink()).await.unwrap();

    broker.fill("t", 0, [0]).await;
    let batch =
        eventually(async || Some(broker.poll("b", json!({})).await).filter(|b| b["batch"] == 1))
            .await;
    assert_eq!(column(&batch, "value"), json!([0]));
}

#[tokio::test]
async fn hold_opens_nothing_while_others_hold_every_partition() {
    let broker = Broker::start().await;
    broker.fill("t", 0, [1]).await;
    assert_eq!(broker.poll("a", json!({"lease_ms": FOR_EVER_MS})).await["batch"], 1);
    assert_eq!(broker.poll("b", json!({"hold": true})).await["batch"], json!(null));
}

#[tokio::test]
async fn each_pinned_consumer_takes_its_own_partitions_in_turn() {
    let broker = Broker::start().await;
    broker.create("t", 4).await;
    for partition in 0..4 {
        broker.fill("t", partition, 0..5).await;
    }
    let mut taken = Vec::new();
    for (consumer, pinned) in [("a", [0, 1]), ("b", [2, 3])].repeat(2) {
        let batch = broker.poll(consumer, json!({"max": 1, "partitions": pinned})).await;
        taken.push(batch["records"][0]["partition"].clone());
        broker.commit(consumer, json!({"batch": batch["batch"]})).await.ok();
    }
    assert_eq!(taken, [0, 2, 1, 3]);
}

#[tokio::test]
async fn from_applies_to_just_the_partitions_that_the_group_first_met() {
    let mut broker = Broker::start().await;
    broker.create("t", 2).await;
    broker.fill("t", 1, [10]).await;
    broker.poll("c", json!({"partitions": [0], "from": "latest"})).await;
    broker.put("/v1/topics/t", json!({"partitions": 4})).await.ok();
    broker.fill("t", 2, [20]).await;
    broker.fill("t", 3, [30]).await;
    let pinned = broker.poll("c", json!({"partitions": [0, 2], "from": "latest"})).await;
    assert_eq!(column(&pinned, "value"), json!([20]));
    broker = broker.restart().await;
    let free = broker.poll("c", json!({"from": "latest", "commit": 1})).await;
    assert_eq!(column(&free, "value"), json!([30]));
}
