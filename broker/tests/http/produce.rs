//! Writes, their body types, and producers' sequences.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Broker, column, send};

fn numbered(seq: u64, value: u64) -> Value {
    json!({"producer": "p", "seq": seq, "records": [{"value": value}]})
}

#[tokio::test]
async fn the_reply_places_each_record() {
    let broker = Broker::start().await;
    broker.fill("t", 0, [0]).await;
    let reply = broker.produce("t", json!({"records": [{"value": 1}, {"value": 2}]})).await.ok();
    let places = json!([{"partition": 0, "offset": 1}, {"partition": 0, "offset": 2}]);
    assert_eq!(reply, json!({"count": 2, "duplicate": false, "records": places}));
}

#[tokio::test]
async fn one_request_reaches_several_topics_or_none() {
    let broker = Broker::start().await;
    broker.create("a", 2).await;
    let mut request = json!({"producer": "p", "seq": 1, "records": [
        {"topic": "a", "partition": 1, "value": 1}, {"topic": "b", "value": 2},
        {"topic": "a", "partition": 2, "value": 3}]});
    broker.post("/v1/records", &request).await.invalid("`records[2].partition`");
    assert_eq!(broker.ends("a").await, json!([0, 0]));
    assert_eq!(broker.get("/v1/topics/b").await.status, 404);

    request["records"][2]["partition"] = json!(1);
    let reply = broker.post("/v1/records", &request).await.ok();
    assert_eq!(column(&reply, "offset"), json!([0, 0, 1]));
    assert_eq!((broker.ends("a").await, broker.values("b").await), (json!([0, 2]), json!([2])));
}

#[tokio::test]
async fn the_last_seq_again_gets_the_first_reply_even_after_a_restart() {
    let mut broker = Broker::start().await;
    broker.create("t", 4).await;
    let request = json!({"producer": "p", "seq": 1, "state": {"line": 3},
        "records": [{"value": 1}, {"key": "a", "value": 2}, {"key": "b", "value": 3}]});
    let mut expected = broker.produce("t", &request).await.ok();
    expected["duplicate"] = json!(true);
    let ends = broker.ends("t").await;
    for _ in 0..2 {
        assert_eq!(broker.produce("t", &request).await.ok(), expected);
        assert_eq!(broker.ends("t").await, ends);
        broker = broker.restart().await;
    }
    assert_eq!(broker.get("/v1/producers/p").await.ok(), json!({"seq": 1, "state": {"line": 3}}));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn copies_in_flight_together_store_once() {
    let broker = Broker::start().await;
    for seq in 1..=20 {
        let copies = join_all((0..8).map(|_| broker.produce("t", numbered(seq, seq)))).await;
        let replies: Vec<_> = copies.iter().map(|reply| reply.ok()).collect();
        assert_eq!(replies.iter().filter(|reply| reply["duplicate"] == false).count(), 1);
        assert!(replies.iter().all(|reply| column(reply, "offset") == json!([seq - 1])));
    }
    assert_eq!(broker.values("t").await, (1..=20).collect::<Value>());
}

#[tokio::test]
async fn a_wrong_seq_is_told_the_right_one() {
    let broker = Broker::start().await;
    assert_eq!(
        broker.produce("t", numbered(2, 0)).await.refused(409, "seq_gap", "")["next_seq"],
        1
    );
    broker.assert_empty().await;
    broker.produce("t", numbered(1, 1)).await.ok();
    broker.produce("t", numbered(2, 2)).await.ok();

    let mut other_state = numbered(2, 2);
    other_state["state"] = json!("other");
    for (topic, request, code) in [
        ("t", numbered(2, 9), "seq_conflict"),
        ("t", other_state, "seq_conflict"),
        ("elsewhere", numbered(2, 2), "seq_conflict"),
        ("t", numbered(1, 1), "seq_stale"),
        ("t", numbered(4, 4), "seq_gap"),
        ("t", numbered(u64::MAX, 4), "seq_gap"),
    ] {
        assert_eq!(broker.produce(topic, request).await.refused(409, code, "seq")["next_seq"], 3);
    }
    assert_eq!(broker.values("t").await, json!([1, 2]));
    assert_eq!(broker.get("/v1/topics/elsewhere").await.status, 404);
}

#[tokio::test]
async fn state_stays_until_it_is_replaced() {
    let broker = Broker::start().await;
    let slot = async || broker.get("/v1/producers/p").await.text;
    assert_eq!(slot().await, r#"{"seq":0,"state":null}"#);
    let only_state = r#"{"producer":"p","seq":1,"state":{"n": 1.50},"records":[]}"#;
    assert_eq!(broker.produce("t", only_state).await.ok()["count"], 0);
    broker.produce("t", numbered(2, 0)).await.ok();
    assert_eq!(slot().await, r#"{"seq":2,"state":{"n": 1.50}}"#);
    broker.produce("t", r#"{"producer":"p","seq":3,"state":null,"records":[]}"#).await.ok();
    assert_eq!(slot().await, r#"{"seq":3,"state":null}"#);
}

#[tokio::test]
async fn deleting_a_producer_frees_its_name() {
    let broker = Broker::start().await;
    broker.produce("t", numbered(1, 1)).await.ok();
    assert_eq!(
        broker.get("/v1/producers").await.ok(),
        json!({"producers": [{"name": "p", "seq": 1}]})
    );
    assert_eq!(broker.delete("/v1/producers/p").await.ok(), json!({"deleted": true}));
    assert_eq!(broker.delete("/v1/producers/p").await.ok(), json!({"deleted": false}));
    let broker = broker.restart().await;
    assert_eq!(broker.produce("t", numbered(1, 1)).await.ok()["duplicate"], false);
    assert_eq!(broker.values("t").await, json!([1, 1]));
}

#[tokio::test]
async fn a_body_is_json_unless_its_type_says_otherwise() {
    let broker = Broker::start().await;
    let (path, body) = ("/v1/topics/t/records", r#"{"records":[{"value":"a+b%20&c"}]}"#);
    for content_type in ["application/x-www-form-urlencoded", "Application/JSON; charset=utf-8"] {
        broker.post_as(content_type, path, body).await.ok();
    }
    send(broker.request(Method::POST, path).body(body)).await.ok();
    broker.post(path, format!("\u{feff}{body}")).await.ok();
    assert_eq!(broker.values("t").await, Value::from(["a+b%20&c"; 4]));
}

#[tokio::test]
async fn json_lines_give_a_value_a_line() {
    let broker = Broker::start().await;
    let path = "/v1/topics/t/records?producer=p&seq=1&key=a+b%2B%C3%A9";
    let body = "{\"n\": 1}\r\n\n  2 \nnull\n\"last\"";
    for duplicate in [false, true] {
        let reply = broker.post_as("application/x-ndjson", path, body).await.ok();
        assert_eq!((&reply["count"], &reply["duplicate"]), (&json!(4), &json!(duplicate)));
    }
    let read = broker.read("t", 0, "encoding=text").await.ok();
    assert_eq!(column(&read, "value_text"), json!(["{\"n\": 1}", "2", null, "\"last\""]));
    assert_eq!(column(&read, "key"), Value::from(["a b+é"; 4]));
}

#[tokio::test]
async fn plain_text_gives_a_text_a_line() {
    let broker = Broker::start().await;
    let body = "one\r\n\n  \"three\" \nnull\n";
    broker.post_as("text/plain; charset=utf-8", "/v1/topics/t/records", body).await.ok();
    let read = broker.read("t", 0, "").await.ok();
    assert_eq!(column(&read, "value_text"), json!(["one", "", "  \"three\" ", "null"]));
}

#[tokio::test]
async fn an_octet_stream_is_one_record() {
    let broker = Broker::start().await;
    broker.create("t", 2).await;
    for body in [&b"\xff\n\x00"[..], b""] {
        let path = "/v1/topics/t/records?key=%FF&partition=1";
        broker.post_as("application/octet-stream", path, body).await.ok();
    }
    let read = broker.read("t", 1, "encoding=base64").await.ok();
    assert_eq!(column(&read, "value_base64"), json!(["/woA", ""]));
    assert_eq!(column(&read, "key_base64"), json!(["/w==", "/w=="]));
}
