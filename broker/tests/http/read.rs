//! Reading by offset.

use serde_json::{Value, json};

use crate::harness::{Broker, FOR_EVER_MS, column};

/// The offsets, `next` and `end` of a read of topic `t`.
async fn span(broker: &Broker, query: &str) -> Value {
    let reply = broker.read("t", 0, query).await.ok();
    json!([column(&reply, "offset"), reply["next"], reply["end"]])
}

#[tokio::test]
async fn a_read_starts_and_stops_inside_batches() {
    let mut broker = Broker::start().await;
    broker.fill("t", 0, 0..3).await;
    broker.fill("t", 0, 3..6).await;
    for _ in 0..2 {
        assert_eq!(span(&broker, "").await, json!([[0, 1, 2, 3, 4, 5], 6, 6]));
        assert_eq!(span(&broker, "offset=earliest&max=1").await, json!([[0], 1, 6]));
        assert_eq!(span(&broker, "offset=2&max=3").await, json!([[2, 3, 4], 5, 6]));
        assert_eq!(span(&broker, "offset=6").await, json!([[], 6, 6]));
        assert_eq!(span(&broker, "offset=latest").await, json!([[], 6, 6]));
        broker = broker.restart().await;
    }
}

#[tokio::test]
async fn following_next_reads_everything_once() {
    let broker = Broker::start().await;
    for start in (0..1200).step_by(40) {
        broker.fill("t", 0, start..start + 40).await;
    }
    assert_eq!(span(&broker, "").await[1], 500);
    let (mut values, mut next) = (Vec::new(), json!(0));
    while next != 1200 {
        let mut reply =
            broker.read("t", 0, &format!("offset={next}&max=77&max_bytes=200")).await.ok();
        values.append(column(&reply, "value").as_array_mut().unwrap());
        next = reply["next"].take();
    }
    assert_eq!(Value::from(values), (0..1200).collect::<Value>());
}

#[tokio::test]
async fn max_bytes_cuts_between_records_but_never_to_none() {
    let broker = Broker::start().await;
    let (large, small) =
        (json!({"value_text": "x".repeat(100_000)}), json!({"value_text": "x".repeat(400)}));
    broker.produce("t", json!({"records": [large, small, small, small]})).await.ok();
    assert_eq!(span(&broker, "max_bytes=1024").await, json!([[0], 1, 4]));
    assert_eq!(span(&broker, "max_bytes=1024&offset=1").await, json!([[1, 2], 3, 4]));
    assert_eq!(span(&broker, "max_bytes=1200&offset=1").await, json!([[1, 2, 3], 4, 4]));
    assert_eq!(span(&broker, "max_bytes=0&offset=1").await, json!([[1], 2, 4]));
}

#[tokio::test]
async fn a_timestamp_finds_the_first_record_at_or_after_it() {
    let broker = Broker::start().await;
    let records = [10, 20, 30].map(|time| json!({"timestamp": time, "value": 0}));
    broker.produce("t", json!({"records": records})).await.ok();
    assert_eq!(span(&broker, "timestamp=0").await, json!([[0, 1, 2], 3, 3]));
    assert_eq!(span(&broker, "timestamp=15").await, json!([[1, 2], 3, 3]));
    assert_eq!(span(&broker, "timestamp=30").await, json!([[2], 3, 3]));
    assert_eq!(span(&broker, "timestamp=31").await, json!([[], 3, 3]));
}

#[tokio::test]
async fn what_lies_outside_the_topic_is_named() {
    let broker = Broker::start().await;
    broker.fill("t", 0, 0..3).await;
    for offset in [4, u64::MAX] {
        let reply = broker.read("t", 0, &format!("offset={offset}")).await;
        let error = reply.refused(416, "offset_out_of_range", &offset.to_string());
        assert_eq!((&error["start"], &error["end"]), (&json!(0), &json!(3)));
    }
    broker.read("t", 1, "").await.refused(404, "partition_not_found", "partition 1");
}

#[tokio::test]
async fn a_wait_ends_with_a_record_or_with_its_time() {
    let broker = Broker::start().await;
    broker.fill("t", 0, [0]).await;
    assert_eq!(span(&broker, "offset=1&wait_ms=10").await, json!([[], 1, 1]));
    let query = format!("offset=1&wait_ms={FOR_EVER_MS}");
    let (waited, ()) = tokio::join!(span(&broker, &query), async {
        broker.settle().await;
        broker.fill("t", 0, [1]).await;
    });
    assert_eq!(waited, json!([[1], 2, 2]));
}

#[tokio::test]
async fn a_wait_ends_when_the_topic_is_deleted() {
    let broker = Broker::start().await;
    broker.create("t", 1).await;
    let query = format!("wait_ms={FOR_EVER_MS}");
    let (waited, _) = tokio::join!(broker.read("t", 0, &query), async {
        broker.settle().await;
        broker.delete("/v1/topics/t").await.ok()
    });
    waited.refused(404, "topic_not_found", "`t`");
}
