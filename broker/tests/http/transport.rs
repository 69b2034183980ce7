//! Connections, the loopback guard, and starting and stopping.

use std::error::Error;
use std::net::Ipv4Addr;

use oncelog_broker::{Server, StartError};
use reqwest::Method;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::AsyncWriteExt;

use crate::harness::{Broker, FOR_EVER_MS, config, raw_post, receive, send};

const RECORDS: &str = "/v1/topics/t/records";

#[tokio::test]
async fn the_frameworks_refusals_have_the_same_shape() {
    let broker = Broker::start().await;
    broker.get("/v2/topics").await.refused(404, "not_found", "/v2/topics");
    let reply = broker.get("/v1/records").await;
    reply.refused(405, "method_not_allowed", "GET");
    assert_eq!(reply.headers["allow"], "POST");

    let bad_length = "POST /v1/records HTTP/1.1\r\nContent-Length: many\r\n\r\n";
    for request in ["hello there\r\n\r\n", "GET /healthz HTTP/1.1\r\nno colon\r\n\r\n", bad_length]
    {
        receive(&mut broker.connect(request).await).await.invalid("not valid HTTP");
    }
    let long = "x".repeat(100_000);
    for request in [
        format!("GET /{long} HTTP/1.1\r\n\r\n"),
        format!("GET / HTTP/1.1\r\n{}\r\n", "a: b\r\n".repeat(101)),
    ] {
        receive(&mut broker.connect(request).await).await.refused(413, "too_large", "too l");
    }
}

#[tokio::test]
async fn a_connection_outlives_its_refusals() {
    let broker = Broker::start().await;
    let mut stream = broker.connect("").await;
    let body = json!({"records": [{"value": "x".repeat(200_000)}]});
    for (path, status) in
        [("/nowhere", 404), ("/healthz", 405), ("/v1/records?x", 400), (RECORDS, 200)]
    {
        stream.write_all(raw_post(path, &body).as_bytes()).await.unwrap();
        assert_eq!(receive(&mut stream).await.status, status);
    }
}

#[tokio::test]
async fn web_pages_are_kept_out() {
    let broker = Broker::start().await;
    let post = |header, value| {
        send(
            broker
                .request(Method::POST, RECORDS)
                .header(header, value)
                .body(r#"{"records":[{"value":1}]}"#),
        )
    };
    for (header, value) in [
        ("Origin", "https://example.com"),
        ("Origin", "http://localhost.example.com"),
        ("Origin", "null"),
        ("Host", "example.com:7411"),
    ] {
        post(header, value).await.refused(403, "forbidden", header);
    }
    broker.assert_empty().await;
    for (header, value) in
        [("Origin", "http://localhost:3000"), ("Host", "localhost:1"), ("Host", "[::1]")]
    {
        post(header, value).await.ok();
    }
}

#[tokio::test]
async fn clients_that_hang_up_strand_nothing() {
    let broker = Broker::start().await;
    for seq in 1..=50 {
        let body = json!({"producer": "p", "seq": seq, "records": [{"value": seq}]});
        let request = raw_post(RECORDS, &body);
        drop(broker.connect(&request[..request.len() - 1]).await);
        let whole = broker.connect(&request).await;
        for _ in 0..seq % 5 {
            tokio::task::yield_now().await;
        }
        drop(whole);
        broker.produce("t", body).await.ok();
    }
    assert_eq!(broker.values("t").await, (1..=50).collect::<Value>());
}

#[tokio::test]
async fn half_a_body_is_not_half_stored() {
    let broker = Broker::start().await;
    let head = format!("POST {RECORDS} HTTP/1.1\r\nContent-Type: text/plain\r\n");
    for rest in
        ["Content-Length: 9\r\n\r\na\nb\n", "Transfer-Encoding: chunked\r\n\r\n2\r\na\n\r\n"]
    {
        let mut stream = broker.connect(format!("{head}{rest}")).await;
        stream.shutdown().await.unwrap();
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.unwrap();
    }
    broker.assert_empty().await;
}

#[tokio::test]
async fn a_stop_answers_long_polls_and_does_not_wait_for_stalled_clients() {
    let broker = Broker::start().await;
    broker.create("t", 1).await;
    broker.post_as("text/plain", "/v1/topics/big/records", "x".repeat(8 << 20)).await.ok();
    let poll = json!({"topics": ["t"], "wait_ms": FOR_EVER_MS});
    let mut polling = broker.connect(raw_post("/v1/groups/g/consumers/c/poll", poll)).await;
    let _stalled = [
        broker.connect("").await,
        broker.connect("GET /heal").await,
        broker.connect("POST /v1/records HTTP/1.1\r\nContent-Length: 9\r\n\r\n{").await,
        broker.connect("GET /v1/topics/big/tail?from=earliest HTTP/1.1\r\n\r\n").await,
    ];
    broker.settle().await;

    let broker = broker.restart().await;
    assert_eq!(receive(&mut polling).await.ok()["batch"], Value::Null);
    assert_eq!(broker.ends("big").await, json!([1]));
}

#[tokio::test]
async fn a_start_that_cannot_work_says_why() {
    let broker = Broker::start().await;
    let Err(locked) = Server::bind(config(&broker.folder)).await else { panic!("opened twice") };
    assert!(matches!(locked, StartError::Open { .. }));
    assert!(locked.source().unwrap().to_string().contains("another process"), "{locked:?}");

    let folder = TempDir::new().unwrap();
    let mut config = config(&folder);
    config.listen = broker.address;
    assert!(matches!(Server::bind(config.clone()).await, Err(StartError::Listen { .. })));
    config.listen.set_ip(Ipv4Addr::UNSPECIFIED.into());
    assert!(matches!(Server::bind(config).await, Err(StartError::NotLoopback(_))));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
