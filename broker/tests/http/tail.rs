//! The event stream.

use oncelog_client::wire::Record;
use reqwest::{Method, Response};
use serde_json::{Value, json};

use crate::harness::{Broker, send};

/// Reads server-sent events by the rules that a browser follows.
struct Events {
    response: Response,
    unread: Vec<u8>,
    last_id: String,
}

impl Events {
    async fn open(broker: &Broker, query: &str, last_id: &str) -> Self {
        let request = broker.request(Method::GET, &format!("/v1/topics/t/tail?{query}"));
        let response = request.header("Last-Event-ID", last_id).send().await.unwrap();
        assert_eq!(response.status(), 200);
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Self { response, unread: Vec::new(), last_id: String::new() }
    }

    /// The name and data of the next block of lines, which may have neither.
    async fn block(&mut self) -> Option<(String, String)> {
        let (mut name, mut data) = (String::new(), Vec::new());
        loop {
            let Some(end) = self.unread.iter().position(|byte| b"\r\n".contains(byte)) else {
                self.unread.extend(self.response.chunk().await.unwrap()?);
                continue;
            };
            let line = String::from_utf8(self.unread.drain(..=end).take(end).collect()).unwrap();
            match line.split_once(": ") {
                None if line.is_empty() => return Some((name, data.join("\n"))),
                Some(("", _comment)) => {}
                Some(("id", id)) => self.last_id = id.into(),
                Some(("event", event)) => name = event.into(),
                Some(("data", line)) => data.push(line.to_owned()),
                _ => panic!("a stray line: {line:?}"),
            }
        }
    }

    async fn next(&mut self) -> Option<(String, String)> {
        loop {
            let (name, data) = self.block().await?;
            if !data.is_empty() {
                return Some((name, data));
            }
        }
    }

    async fn record(&mut self) -> Record {
        let (name, data) = self.next().await.unwrap();
        assert_eq!(name, "", "{data}");
        serde_json::from_str(&data).unwrap()
    }

    async fn values(&mut self, count: usize) -> Vec<u64> {
        let mut values = Vec::new();
        for _ in 0..count {
            values.push(self.record().await.json().unwrap());
        }
        values
    }
}

#[tokio::test]
async fn it_sends_what_is_there_and_then_what_comes_on_every_partition() {
    let broker = Broker::start().await;
    broker.create("t", 2).await;
    broker.fill("t", 0, 0..2).await;
    broker.fill("t", 1, 2..4).await;
    let mut events = Events::open(&broker, "from=earliest", "").await;
    assert_eq!(events.values(4).await, [0, 1, 2, 3]);
    broker.fill("t", 1, [4]).await;
    assert_eq!(events.values(1).await, [4]);
    broker.put("/v1/topics/t", json!({"partitions": 3})).await.ok();
    broker.fill("t", 2, [5]).await;
    let record = events.record().await;
    assert_eq!((&*record.topic, record.partition, record.offset), ("t", 2, 0));
}

#[tokio::test]
async fn it_starts_where_it_is_told() {
    let broker = Broker::start().await;
    let records = [10, 20, 30].map(|time| json!({"timestamp": time, "value": time}));
    broker.produce("t", json!({"records": records})).await.ok();
    let mut streams = Vec::new();
    for query in ["", "from=latest", "from=2", "timestamp=15", "timestamp=31"] {
        streams.push(Events::open(&broker, query, "").await);
    }
    broker.fill("t", 0, [40]).await;
    for (mut events, first) in streams.into_iter().zip([40, 40, 30, 20, 40]) {
        assert_eq!(events.values(1).await, [first]);
    }
    broker.get("/v1/topics/t/tail?from=5").await.refused(416, "offset_out_of_range", "5");
}

#[tokio::test]
async fn it_resumes_after_any_event_with_no_gap_and_no_repeat() {
    let mut broker = Broker::start().await;
    broker.create("t", 3).await;
    for partition in 0..3 {
        broker.fill("t", partition, (0..3).map(|n| u64::from(partition) * 3 + n)).await;
    }
    let (mut seen, mut last_id) = (Vec::new(), String::new());
    for round in 0..9 {
        let mut events = Events::open(&broker, "from=earliest", &last_id).await;
        seen.extend(events.values(1).await);
        last_id = events.last_id;
        if round == 4 {
            broker = broker.restart().await;
        }
    }
    assert_eq!(seen, (0..9).collect::<Vec<_>>());
}

#[tokio::test]
async fn a_reader_of_the_latest_can_resume_before_its_first_record() {
    let broker = Broker::start().await;
    broker.fill("t", 0, [0]).await;
    let mut events = Events::open(&broker, "from=latest", "").await;
    while events.last_id.is_empty() {
        events.block().await.unwrap();
    }
    broker.fill("t", 0, [1]).await;
    assert_eq!(Events::open(&broker, "from=latest", &events.last_id).await.values(1).await, [1]);
}

#[tokio::test]
async fn a_long_partition_does_not_starve_the_others() {
    let broker = Broker::start().await;
    broker.create("t", 2).await;
    broker.fill("t", 0, 0..3000).await;
    broker.fill("t", 1, [3000]).await;
    let mut values = Events::open(&broker, "from=earliest", "").await.values(3001).await;
    let other = values.iter().position(|&value| value == 3000).unwrap();
    assert!(other < 3000);
    values.remove(other);
    assert!(values.into_iter().eq(0..3000));
}

#[tokio::test]
async fn no_value_can_break_out_of_its_event() {
    let broker = Broker::start().await;
    let values: [&[u8]; 5] = [
        b"{\n\n  \"a\": 1\n}",
        b"[1,\r\n2,\r3]",
        b"x\n\nid: 9\nevent: e\ndata: y",
        b"\xff\n\n",
        b"\"\\ud800\"",
    ];
    for value in values {
        broker
            .post_as("application/octet-stream", "/v1/topics/t/records?key=%0A%0A", value)
            .await
            .ok();
    }
    broker.produce("t", "{\"records\":[{\"value\":[\r\n]}]}").await.ok();

    let mut events = Events::open(&broker, "from=earliest", "").await;
    for (value, as_json) in values.into_iter().zip([true, false, false, false, true]) {
        let record = events.record().await;
        assert_eq!((record.value_bytes(), record.value.is_some()), (Some(value), as_json));
        assert_eq!(record.key.as_deref(), Some("\n\n"));
    }
    assert_eq!(events.record().await.value_bytes(), Some(&b"[\r\n]"[..]));
}

#[tokio::test]
async fn a_deleted_topic_ends_the_stream_and_its_successor_is_read_whole() {
    let broker = Broker::start().await;
    broker.fill("t", 0, 0..2).await;
    let mut events = Events::open(&broker, "from=earliest", "").await;
    events.values(2).await;
    broker.delete("/v1/topics/t").await.ok();
    let (name, data) = events.next().await.unwrap();
    let error: Value = serde_json::from_str(&data).unwrap();
    assert_eq!((&*name, &error["error"]["code"]), ("error", &json!("topic_not_found")));
    assert_eq!(events.next().await, None);

    let broker = broker.restart().await;
    broker.fill("t", 0, 10..13).await;
    assert_eq!(Events::open(&broker, "", &events.last_id).await.values(3).await, [10, 11, 12]);
}

#[tokio::test]
async fn a_foreign_id_is_refused() {
    let broker = Broker::start().await;
    broker.fill("t", 0, [0]).await;
    let mut events = Events::open(&broker, "from=earliest", "").await;
    events.values(1).await;
    let resume =
        |id| send(broker.request(Method::GET, "/v1/topics/t/tail").header("Last-Event-ID", id));
    for id in ["7".into(), "a:b".into(), format!("{},0", events.last_id)] {
        resume(id).await.invalid("Last-Event-ID");
    }
    resume(format!("{}0", events.last_id)).await.refused(416, "offset_out_of_range", "10");
}

#[tokio::test]
async fn stopping_the_broker_ends_the_stream_in_good_order() {
    let broker = Broker::start().await;
    broker.create("t", 1).await;
    let mut events = Events::open(&broker, "", "").await;
    broker.stop().await;
    assert_eq!(events.next().await, None);
}
