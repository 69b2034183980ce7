//! What is at a limit passes; what is over it is refused and stores nothing.

use serde_json::json;

use crate::harness::{Broker, column, raw_post, receive};

const RECORDS: &str = "/v1/topics/t/records";

#[tokio::test]
async fn a_body_is_refused_on_its_claim_alone() {
    let broker = Broker::start().await;
    let head =
        format!("POST {RECORDS} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 16777217\r\n");
    for rest in ["\r\n", "Expect: 100-continue\r\n\r\n"] {
        let reply = receive(&mut broker.connect(format!("{head}{rest}")).await).await;
        reply.refused(413, "too_large", "16777216");
        assert_eq!(reply.headers["connection"], "close");
    }
}

#[tokio::test]
async fn a_client_that_sends_it_all_before_reading_still_gets_its_413() {
    let broker = Broker::start().await;
    let mut stream = broker.connect(raw_post(RECORDS, " ".repeat(24 << 20))).await;
    receive(&mut stream).await.refused(413, "too_large", "body");
}

#[tokio::test]
async fn a_chunked_body_is_counted() {
    let broker = Broker::with_limits(|limits| limits.request_bytes = 1000).await;
    let chunked = |last: &str| {
        let chunks = "a\r\n123456789\n\r\n".repeat(100);
        format!(
            "POST {RECORDS} HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/plain\r\n\
             Transfer-Encoding: chunked\r\n\r\n{chunks}{last}"
        )
    };
    receive(&mut broker.connect(chunked("1\r\nx\r\n")).await).await.refused(
        413,
        "too_large",
        "1000",
    );
    receive(&mut broker.connect(chunked("zz\r\n")).await).await.invalid("body");
    broker.assert_empty().await;
    assert_eq!(receive(&mut broker.connect(chunked("0\r\n\r\n")).await).await.ok()["count"], 100);
}

#[tokio::test]
async fn the_largest_record_goes_in_and_comes_out() {
    let broker = Broker::start().await;
    let mut value = "x".repeat((8 << 20) + 1);
    broker.post_as("text/plain", RECORDS, &*value).await.refused(413, "too_large", "record");
    broker.assert_empty().await;
    value.pop();
    broker.post_as("text/plain", RECORDS, &*value).await.ok();
    let broker = broker.restart().await;
    assert!(column(&broker.poll("c", json!({})).await, "value_text") == json!([value]));
}

#[tokio::test]
async fn keys_headers_states_and_ids_count() {
    let broker =
        Broker::with_limits(|limits| (limits.record_bytes, limits.state_bytes) = (10, 10)).await;
    for (record, naming) in [
        (json!({"value": 123_456, "key": "12345"}), "records[1]"),
        (json!({"value": 123_456, "headers": {"123": "45"}}), "records[1]"),
    ] {
        let body = json!({"records": [{"value": 1}, record]});
        broker.post(RECORDS, body).await.refused(413, "too_large", naming);
    }
    let long_id = json!({"records": [{"value": 1, "id": "x".repeat(1025)}]});
    broker.post(RECORDS, long_id).await.invalid("`records[0].id`");
    let with_state =
        |state| json!({"producer": "p", "seq": 1, "state": state, "records": [{"value": 1}]});
    broker.post(RECORDS, with_state("123456789")).await.refused(413, "too_large", "state");
    broker.assert_empty().await;

    broker.post(RECORDS, with_state("12345678")).await.ok();
    broker.poll("c", json!({})).await;
    broker.commit("c", json!({"batch": 1, "state": "123456789"})).await.refused(
        413,
        "too_large",
        "state",
    );
    assert_eq!(broker.get("/v1/groups/g/consumers/c").await.ok()["open"], 1);
}

#[tokio::test]
async fn records_and_headers_are_counted_while_parsing() {
    let broker = Broker::start().await;
    let list = |item: &str, count| vec![item; count].join(",");
    let records = |count| format!(r#"{{"records":[{}]}}"#, list(r#"{"value":0}"#, count));
    broker.post(RECORDS, records(100_001)).await.refused(413, "too_large", "100000 records");
    for content_type in ["text/plain", "application/x-ndjson"] {
        let reply = broker.post_as(content_type, RECORDS, "0\n".repeat(100_001)).await;
        reply.refused(413, "too_large", "100000 records");
    }
    let record = format!(r#"{{"value":0,"headers":[{}]}}"#, list(r#"["",""]"#, 250_001));
    let body = format!(r#"{{"records":[{record},{record}]}}"#);
    broker.post(RECORDS, body).await.refused(413, "too_large", "`records[1].headers`");
    let long_key = format!("{RECORDS}?key={}", "k".repeat(1000));
    broker.post_as("text/plain", &long_key, "\n".repeat(20_000)).await.refused(
        413,
        "too_large",
        "`key`",
    );
    broker.assert_empty().await;

    assert_eq!(broker.post(RECORDS, records(100_000)).await.ok()["count"], 100_000);
}

#[tokio::test]
async fn partitions_topics_slots_and_waits_are_bounded() {
    let broker = Broker::with_limits(|limits| {
        (limits.partitions, limits.topics, limits.slots, limits.wait_ms) = (3, 1, 2, 5);
    })
    .await;
    broker.put("/v1/topics/t", json!({"partitions": 4})).await.invalid("partitions");
    broker.create("t", 3).await;
    broker.put("/v1/topics/u", "{}").await.refused(409, "limit_reached", "topics");
    broker.produce("u", json!({"records": [{"value": 1}]})).await.refused(
        409,
        "limit_reached",
        "topics",
    );

    broker.read("t", 0, "wait_ms=6").await.invalid("wait_ms");
    broker.read("t", 0, "wait_ms=5").await.ok();
    broker.read("t", 0, "max=100001").await.invalid("max");
    let poll = "/v1/groups/g/consumers/late/poll";
    broker.post(poll, json!({"topics": ["t"], "wait_ms": 6})).await.invalid("wait_ms");

    let from = |producer| json!({"producer": producer, "seq": 1, "records": [{"value": 1}]});
    broker.produce("t", from("p")).await.ok();
    broker.poll("c", json!({})).await;
    broker.produce("t", from("q")).await.refused(409, "limit_reached", "2");
    broker.post(poll, json!({"topics": ["t"], "hold": true})).await.refused(
        409,
        "limit_reached",
        "2",
    );
    broker.delete("/v1/producers/p").await.ok();
    broker.produce("t", from("q")).await.ok();
}
