//! What the client does when replies fail, against a scripted server.

mod script;

use std::time::Duration;

use oncelog_client::wire::{CommitRequest, ErrorCode, NewRecord, PollRequest, Position};
use oncelog_client::{Client, Committed, Error};
use script::{Script, Step, ok, refuse, reply};

const NEW_SLOT: &str = r#"{"seq":0,"state":null}"#;
const STORED: &str = r#"{"count":1,"duplicate":false,"records":[{"partition":0,"offset":0}]}"#;
const REPEATED: &str = r#"{"count":1,"duplicate":true,"records":[{"partition":0,"offset":0}]}"#;

fn one(text: &str) -> [NewRecord; 1] {
    [NewRecord::text(text)]
}

#[tokio::test]
async fn a_producer_repeats_the_same_bytes_through_every_passing_failure() {
    let script = Script::start(vec![
        ok(NEW_SLOT),
        Step::HangUp,
        Step::Reply("HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\n{".into()),
        refuse(503, "unavailable"),
        refuse(500, "internal"),
        refuse(429, "too_many_requests"),
        reply(502, "", "<html>"),
        ok(REPEATED),
        ok(STORED),
    ])
    .await;
    let mut producer = script.client().producer("p").await.unwrap();
    assert!(producer.send_with_state("t", &one("a"), &7).await.unwrap().duplicate);
    producer.send("t", &one("b")).await.unwrap();

    let requests = script.requests();
    let first = r#"{"producer":"p","seq":1,"state":7,"records":[{"value_text":"a"}]}"#;
    assert!(requests[1..8].iter().all(|request| request.body == first), "{requests:?}");
    assert_eq!(requests[8].body, r#"{"producer":"p","seq":2,"records":[{"value_text":"b"}]}"#);
    assert_eq!((producer.seq(), producer.state().unwrap()), (2, Some(7)));
}

#[tokio::test]
async fn a_moved_slot_is_read_again_and_reported() {
    for code in ["seq_conflict", "seq_stale", "seq_gap"] {
        let slot = ok(r#"{"seq":4,"state":40}"#);
        let script = Script::start(vec![ok(NEW_SLOT), refuse(409, code), slot, ok(STORED)]).await;
        let mut producer = script.client().producer("p").await.unwrap();
        let error = producer.send("t", &one("a")).await.unwrap_err();
        assert!(matches!(error, Error::SlotMoved { seq: 4, .. }), "{error}");
        assert_eq!(producer.state().unwrap(), Some(40));
        producer.send("t", &one("b")).await.unwrap();
        assert!(script.requests()[3].body.contains(r#""seq":5"#));
    }
}

#[tokio::test]
async fn a_dropped_write_blocks_others_until_it_is_settled() {
    let script = Script::start(vec![ok(NEW_SLOT), Step::Stall, ok(REPEATED), ok(STORED)]).await;
    let mut producer = script.client().producer("p").await.unwrap();
    let first = one("a");
    tokio::select! {
        result = producer.send_with_state("t", &first, &1) => panic!("{result:?}"),
        () = script.stalled.notified() => {}
    }
    assert!(matches!(producer.send("t", &one("b")).await, Err(Error::Unsettled { .. })));
    assert!(producer.settle().await.unwrap().unwrap().duplicate);
    assert_eq!(producer.state().unwrap(), Some(1));
    assert_eq!(producer.settle().await.unwrap(), None);
    producer.send("t", &one("b")).await.unwrap();

    // The stalled try could still land, so the slot that would stop it must stay.
    producer.release().await.unwrap();
    let requests = script.requests();
    assert_eq!(requests.len(), 4);
    assert_eq!(requests[1], requests[2]);
}

#[tokio::test]
async fn the_same_write_after_giving_up_keeps_its_seq() {
    let script = Script::start(vec![ok(NEW_SLOT), Step::HangUp, ok(REPEATED)]).await;
    let client = Client::builder(&script.url).patience(Duration::ZERO).build().unwrap();
    let mut producer = client.producer("p").await.unwrap();
    assert!(producer.send("t", &one("a")).await.unwrap_err().outcome_unknown());
    assert!(producer.send("t", &one("a")).await.unwrap().duplicate);
    assert_eq!(script.requests()[1], script.requests()[2]);
}

#[tokio::test]
async fn a_refusal_is_final_and_leaves_the_seq_free() {
    let deleted = ok(r#"{"deleted":true}"#);
    let script =
        Script::start(vec![ok(NEW_SLOT), refuse(507, "disk_full"), ok(STORED), deleted]).await;
    let mut producer = script.client().producer("p").await.unwrap();
    let error = producer.send("t", &one("a")).await.unwrap_err();
    assert_eq!((error.code(), error.outcome_unknown()), (Some(ErrorCode::DiskFull), false));
    producer.send("t", &one("b")).await.unwrap();
    producer.release().await.unwrap();
    assert!(script.requests()[2].body.contains(r#""seq":1"#));
    assert!(script.requests()[3].head.starts_with("DELETE /v1/producers/p "));
}

#[tokio::test]
async fn a_write_without_identity_is_never_repeated_in_doubt() {
    let script = Script::start(vec![refuse(429, "too_many_requests"), Step::HangUp]).await;
    let error = script.client().produce("t", &one("a")).await.unwrap_err();
    assert!(matches!(error, Error::GaveUp { .. }), "{error}");
    assert_eq!(script.requests().len(), 2);

    let script = Script::start(vec![Step::HangUp, ok(REPEATED)]).await;
    assert!(script.client().produce_once("t", &one("a"), "k").await.unwrap().duplicate);
    assert!(script.requests()[1].head.contains("idempotency-key: k\r\n"));
}

#[tokio::test]
async fn a_silent_broker_times_out() {
    let script = Script::start(vec![Step::Stall]).await;
    let builder = Client::builder(&script.url).timeout(Duration::from_millis(50));
    let error = builder.patience(Duration::ZERO).build().unwrap().health().await.unwrap_err();
    assert!(error.to_string().contains("no reply within"), "{error}");
}

#[tokio::test]
async fn a_retry_after_beyond_the_patience_ends_the_call() {
    let script = Script::start(vec![reply(429, "retry-after: 86400\r\n", "")]).await;
    assert!(matches!(script.client().health().await, Err(Error::GaveUp { .. })));
}

#[tokio::test]
async fn a_delete_whose_reply_was_lost_succeeds() {
    let missing = || refuse(404, "topic_not_found");
    let script = Script::start(vec![Step::HangUp, missing(), missing()]).await;
    script.client().delete_topic("t").await.unwrap();
    let error = script.client().delete_topic("t").await.unwrap_err();
    assert_eq!(error.code(), Some(ErrorCode::TopicNotFound));
}

#[tokio::test]
async fn each_end_of_a_commit_has_its_own_outcome() {
    let (fenced, closed) = (refuse(409, "fenced"), refuse(409, "batch_not_open"));
    let script =
        Script::start(vec![ok(STORED), ok(REPEATED), fenced, closed, refuse(500, "corrupt")]).await;
    let consumer = script.client().consumer("g", "c", PollRequest::topic("t")).unwrap();
    let commit = CommitRequest::new(1);
    assert!(matches!(consumer.commit(&commit).await, Ok(Committed::Stored(_))));
    assert!(matches!(consumer.commit(&commit).await, Ok(Committed::Duplicate(_))));
    assert!(matches!(consumer.commit(&commit).await, Ok(Committed::Fenced)));
    assert!(matches!(consumer.commit(&commit).await, Ok(Committed::NotOpen)));
    assert_eq!(consumer.commit(&commit).await.unwrap_err().code(), Some(ErrorCode::Corrupt));
}

#[tokio::test]
async fn a_tail_resumes_after_the_last_whole_event() {
    let event = |n: u64| {
        let record = format!(r#"{{"topic":"t","partition":0,"offset":{n},"timestamp":0}}"#);
        format!("id: 1:{}\ndata: {record}\n\n", n + 1)
    };
    let stream = |body: &str| reply(200, "content-type: text/event-stream\r\n", body);
    let script = Script::start(vec![
        stream("id: 1:5\n\n"),
        stream(&(event(5) + event(6).trim_end())),
        stream(&event(6)),
        stream(
            "event: error\ndata: {\"error\":{\"code\":\"topic_not_found\",\"message\":\"\"}}\n\n",
        ),
    ])
    .await;
    let mut tail = script.client().tail("t", Position::Latest).unwrap();
    for offset in [5, 6] {
        let offsets: Vec<_> = tail.next().await.unwrap().iter().map(|r| r.offset).collect();
        assert_eq!(offsets, [offset]);
    }
    assert_eq!(tail.next().await.unwrap_err().code(), Some(ErrorCode::TopicNotFound));
    for (request, id) in script.requests()[1..].iter().zip(["1:5", "1:6", "1:7"]) {
        assert!(request.head.contains(&format!("last-event-id: {id}\r\n")), "{request:?}");
    }
}

#[tokio::test]
async fn the_token_is_sent_but_not_shown_and_bad_names_stay_home() {
    let script = Script::start(vec![ok("ok")]).await;
    let client = Client::builder(&script.url).token("sesame").build().unwrap();
    assert!(matches!(client.delete_topic("../groups/g").await, Err(Error::Invalid(_))));
    client.health().await.unwrap();
    assert!(script.requests()[0].head.contains("authorization: Bearer sesame\r\n"));
    assert!(!format!("{client:?}").contains("sesame"));
}
