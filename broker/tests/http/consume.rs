//! One consumer's polls and commits.

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::harness::{Broker, FOR_EVER_MS, column, pluck};

async fn with_records(count: u64) -> Broker {
    let broker = Broker::start().await;
    broker.fill("t", 0, 0..count).await;
    broker
}

async fn offsets(broker: &Broker) -> Value {
    pluck(&broker.get("/v1/groups/g").await.ok()["offsets"], "offset")
}

#[tokio::test]
async fn a_batch_comes_again_until_it_is_committed() {
    let mut broker = with_records(4).await;
    let mut batch = broker.poll("c", json!({})).await;
    let records = broker.read("t", 0, "").await.ok()["records"].take();
    assert_eq!(batch, json!({"batch": 1, "redelivered": false, "state": null, "records": records}));

    broker.fill("t", 0, [4]).await;
    batch["redelivered"] = json!(true);
    for _ in 0..2 {
        assert_eq!(broker.poll("c", json!({"max": 1})).await, batch);
        broker = broker.restart().await;
    }
    broker.commit("c", json!({"batch": 1})).await.ok();
    let next = broker.poll("c", json!({})).await;
    assert_eq!((&next["batch"], column(&next, "value")), (&json!(2), json!([4])));
}

#[tokio::test]
async fn with_nothing_to_read_no_batch_is_opened() {
    let broker = Broker::start().await;
    broker.create("t", 1).await;
    let nothing = json!({"batch": null, "redelivered": false, "state": null, "records": []});
    assert_eq!(broker.poll("c", json!({})).await, nothing);
    assert_eq!(broker.poll("c", json!({"wait_ms": 10})).await, nothing);

    let (waited, ()) = tokio::join!(broker.poll("c", json!({"wait_ms": FOR_EVER_MS})), async {
        broker.settle().await;
        broker.fill("t", 0, [7]).await;
    });
    assert_eq!((&waited["batch"], column(&waited, "value")), (&json!(1), json!([7])));
}

#[tokio::test]
async fn a_commit_moves_offsets_outputs_and_state_together() {
    let broker = with_records(3).await;
    broker.poll("c", json!({"max": 2})).await;
    let slot = async || broker.get("/v1/groups/g/consumers/c").await.ok();
    let mut commit = json!({"batch": 1, "state": {"sum": 1},
        "records": [{"topic": "out", "value": "a"}, {"topic": "t", "partition": 9, "value": "b"}]});
    broker.commit("c", &commit).await.invalid("`records[1].partition`");
    assert_eq!(slot().await, json!({"committed": 0, "open": 1, "state": null}));
    assert_eq!(broker.get("/v1/topics/out").await.status, 404);

    commit["records"][1] = json!({"topic": "out", "value": "b"});
    let places = json!([{"partition": 0, "offset": 0}, {"partition": 0, "offset": 1}]);
    assert_eq!(
        broker.commit("c", &commit).await.ok(),
        json!({"count": 2, "duplicate": false, "records": places})
    );
    assert_eq!(slot().await, json!({"committed": 1, "open": null, "state": {"sum": 1}}));

    let broker = broker.restart().await;
    assert_eq!(
        (offsets(&broker).await, broker.values("out").await),
        (json!([2]), json!(["a", "b"]))
    );
    let next = broker.poll("c", json!({})).await;
    assert_eq!((&next["state"], column(&next, "value")), (&json!({"sum": 1}), json!([2])));
    broker.commit("c", json!({"batch": 2})).await.ok();
    assert_eq!(broker.poll("c", json!({})).await["state"], json!({"sum": 1}));
}

#[tokio::test]
async fn the_last_commit_again_stores_nothing_whatever_it_carries() {
    let mut broker = with_records(2).await;
    broker.poll("c", json!({"max": 1})).await;
    let commit =
        |value| json!({"batch": 1, "state": value, "records": [{"topic": "out", "value": value}]});
    let mut first = broker.commit("c", commit("first")).await.ok();
    first["duplicate"] = json!(true);
    for _ in 0..2 {
        assert_eq!(broker.commit("c", commit("second")).await.ok(), first);
        let next = broker.poll("c", json!({})).await;
        assert_eq!((&next["batch"], &next["state"]), (&json!(2), &json!("first")));
        broker = broker.restart().await;
    }
    assert_eq!(broker.values("out").await, json!(["first"]));
}

#[tokio::test]
async fn any_other_batch_is_not_open() {
    let broker = with_records(3).await;
    broker.commit("c", json!({"batch": 1})).await.refused(409, "batch_not_open", "1");
    for batch in 1..=2 {
        broker.poll("c", json!({"max": 1})).await;
        broker.commit("c", json!({"batch": batch})).await.ok();
    }
    for batch in [0, 1, 3, u64::MAX] {
        let commit = json!({"batch": batch, "records": [{"topic": "out", "value": 0}]});
        broker.commit("c", commit).await.refused(409, "batch_not_open", &batch.to_string());
    }
    assert_eq!(broker.get("/v1/topics/out").await.status, 404);
}

#[tokio::test]
async fn count_consumes_the_first_records_only() {
    let broker = Broker::start().await;
    broker.create("t", 2).await;
    broker.fill("t", 0, 0..2).await;
    broker.fill("t", 1, 2..4).await;
    broker.poll("c", json!({})).await;
    broker.commit("c", json!({"batch": 1, "count": 5})).await.invalid("count");
    broker.commit("c", json!({"batch": 1, "count": 0})).await.ok();

    let all = column(&broker.poll("c", json!({})).await, "value");
    assert_eq!(all.as_array().unwrap().len(), 4);
    broker.commit("c", json!({"batch": 2, "count": 3})).await.ok();
    assert_eq!(column(&broker.poll("c", json!({})).await, "value"), json!([all[3]]));
}

#[tokio::test]
async fn hold_opens_an_empty_batch_to_commit() {
    let broker = Broker::start().await;
    broker.create("t", 1).await;
    let held = broker.poll("c", json!({"hold": true})).await;
    assert_eq!((&held["batch"], &held["records"]), (&json!(1), &json!([])));
    broker.fill("t", 0, [0]).await;
    let again = broker.poll("c", json!({})).await;
    assert_eq!(again, json!({"batch": 1, "redelivered": true, "state": null, "records": []}));

    let timer = json!({"batch": 1, "state": "fired", "records": [{"topic": "out", "value": 1}]});
    assert_eq!(broker.commit("c", timer).await.ok()["count"], 1);
    let next = broker.poll("c", json!({})).await;
    assert_eq!((&next["state"], column(&next, "value")), (&json!("fired"), json!([0])));
}

#[tokio::test]
async fn a_poll_can_commit_first_and_be_repeated() {
    let broker = with_records(2).await;
    broker.poll("c", json!({"max": 1})).await;
    for redelivered in [false, true] {
        let batch = broker.poll("c", json!({"commit": 1})).await;
        assert_eq!((&batch["batch"], &batch["redelivered"]), (&json!(2), &json!(redelivered)));
        assert_eq!((column(&batch, "value"), offsets(&broker).await), (json!([1]), json!([1])));
    }
    let path = "/v1/groups/g/consumers/c/poll";
    broker.post(path, json!({"topics": ["t"], "commit": 7})).await.refused(
        409,
        "batch_not_open",
        "7",
    );

    // A refusal changes nothing, so the commit in a refused poll does not happen.
    assert_eq!(broker.post(path, json!({"topics": ["missing"], "commit": 2})).await.status, 404);
    assert_eq!(
        broker.post(path, json!({"topics": ["t"], "max": 0, "commit": 2})).await.status,
        400
    );
    assert_eq!(offsets(&broker).await, json!([1]));
}

#[tokio::test]
async fn from_counts_only_while_the_group_has_no_offset() {
    let broker = with_records(2).await;
    assert_eq!(broker.poll("c", json!({"from": "latest"})).await["batch"], Value::Null);
    broker.fill("t", 0, [2]).await;
    let broker = broker.restart().await;
    assert_eq!(column(&broker.poll("c", json!({"from": "latest"})).await, "value"), json!([2]));
    assert_eq!(
        broker.poll("c", json!({"from": "earliest", "commit": 1})).await["batch"],
        Value::Null
    );
}

#[tokio::test]
async fn one_batch_spans_topics_and_groups_do_not_meet() {
    let broker = with_records(1).await;
    broker.fill("u", 0, [1]).await;
    for group in ["g", "h"] {
        let path = format!("/v1/groups/{group}/consumers/c");
        let batch =
            broker.post(&format!("{path}/poll"), json!({"topics": ["t", "u", "t"]})).await.ok();
        let topics = column(&batch, "topic");
        assert!(topics == json!(["t", "u"]) || topics == json!(["u", "t"]), "{topics}");
        broker.post(&format!("{path}/commit"), json!({"batch": 1})).await.ok();
    }
    assert_eq!(offsets(&broker).await, json!([1, 1]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn racing_workers_copy_each_record_once_and_in_order() {
    let broker = Broker::start().await;
    broker.create("t", 4).await;
    broker.create("out", 4).await;
    for partition in 0..4 {
        broker.fill("t", partition, 0..100).await;
    }
    let work = async |name: &str| {
        while broker
            .ends("out")
            .await
            .as_array()
            .unwrap()
            .iter()
            .any(|end| end.as_u64() < Some(100))
        {
            let mut batch = broker.poll(name, json!({"max": 7, "lease_ms": 5, "wait_ms": 5})).await;
            if batch["batch"].is_null() {
                continue;
            }
            for record in batch["records"].as_array_mut().unwrap() {
                record["topic"] = json!("out");
            }
            let commit = json!({"batch": batch["batch"], "records": batch["records"]});
            let reply = broker.commit(name, commit).await;
            assert!(matches!(reply.status, 200 | 409), "{}", reply.text);
        }
    };
    // A name is used twice, as by a worker and the predecessor that is not quite dead.
    join_all(["a", "a", "b", "b", "c"].map(work)).await;
    for partition in 0..4 {
        let copied = column(&broker.read("out", partition, "").await.ok(), "value");
        assert_eq!(copied, (0..100).collect::<Value>());
    }
}
