//! Showing, moving and deleting groups and their consumers.

use serde_json::{Value, json};

use crate::harness::{Broker, FOR_EVER_MS, column, pluck};

#[tokio::test]
async fn a_group_shows_its_offsets_lag_and_consumers() {
    let broker = Broker::start().await;
    broker.get("/v1/groups/g").await.refused(404, "group_not_found", "`g`");
    broker.create("t", 2).await;
    broker.fill("t", 0, 0..5).await;
    broker.poll("c", json!({"max": 2})).await;
    broker.poll("c", json!({"max": 1, "commit": 1})).await;
    broker.fill("t", 1, 0..4).await;

    let expected = json!({"name": "g",
        "offsets": [{"topic": "t", "partition": 0, "offset": 2, "end": 5, "lag": 3},
                    {"topic": "t", "partition": 1, "offset": 0, "end": 4, "lag": 4}],
        "consumers": [{"name": "c", "committed": 1, "open": 2}]});
    assert_eq!(broker.get("/v1/groups/g").await.ok(), expected);
    let broker = broker.restart().await;
    assert_eq!(broker.get("/v1/groups").await.ok(), json!({"groups": [expected]}));
}

#[tokio::test]
async fn a_seek_moves_the_group_and_fences_its_open_batch() {
    let broker = Broker::start().await;
    let records = [10, 20, 30].map(|time| json!({"timestamp": time, "value": time}));
    broker.produce("t", json!({"records": records})).await.ok();
    let mut open = broker.poll("c", json!({})).await["batch"].as_u64().unwrap();
    for (to, offset, values) in [
        (json!(2), 2, json!([30])),
        (json!({"timestamp": 15}), 1, json!([20, 30])),
        (json!("latest"), 3, json!([])),
        (json!("earliest"), 0, json!([10, 20, 30])),
        (json!({"timestamp": 31}), 3, json!([])),
    ] {
        let group = broker.post("/v1/groups/g/seek", json!({"topic": "t", "to": to})).await.ok();
        assert_eq!(pluck(&group["offsets"], "offset"), json!([offset]));
        broker.commit("c", json!({"batch": open})).await.refused(409, "fenced", &open.to_string());
        open += 1;
        let batch = broker.poll("c", json!({"hold": true})).await;
        assert_eq!((&batch["batch"], column(&batch, "value")), (&json!(open), values));
    }
}

#[tokio::test]
async fn a_seek_can_place_a_new_group_but_not_past_the_end() {
    let broker = Broker::start().await;
    broker.fill("t", 0, 0..3).await;
    let seek = async |to| broker.post("/v1/groups/g/seek", json!({"topic": "t", "to": to})).await;
    assert_eq!(seek(4).await.refused(416, "offset_out_of_range", "4")["end"], 3);
    assert_eq!(broker.get("/v1/groups").await.ok(), json!({"groups": []}));
    seek(2).await.ok();
    let broker = broker.restart().await;
    assert_eq!(column(&broker.poll("c", json!({})).await, "value"), json!([2]));
}

#[tokio::test]
async fn deleting_a_consumer_gives_up_its_batch_and_state() {
    let broker = Broker::start().await;
    broker.fill("t", 0, 0..2).await;
    broker.poll("a", json!({"max": 1})).await;
    broker.commit("a", json!({"batch": 1, "state": "kept"})).await.ok();
    broker.poll("a", json!({"lease_ms": FOR_EVER_MS})).await;
    let path = "/v1/groups/g/consumers/a";
    assert_eq!(broker.delete(path).await.ok(), json!({"deleted": true}));
    assert_eq!(broker.delete(path).await.ok(), json!({"deleted": false}));

    let slot = broker.get(path).await.ok();
    assert_eq!((&slot["open"], &slot["state"]), (&Value::Null, &Value::Null));
    assert_eq!(broker.commit("a", json!({"batch": 2})).await.status, 409);
    assert_eq!(column(&broker.poll("b", json!({})).await, "value"), json!([1]));
}

#[tokio::test]
async fn a_batch_number_is_not_used_again_after_a_delete() {
    let broker = Broker::start().await;
    broker.fill("t", 0, 0..2).await;
    broker.poll("c", json!({"max": 1})).await;
    broker.delete("/v1/groups/g/consumers/c").await.ok();
    let broker = broker.restart().await;
    assert!(broker.poll("c", json!({})).await["batch"].as_u64() > Some(1));
    // Otherwise this late commit would consume a record that its sender never saw.
    assert_eq!(broker.commit("c", json!({"batch": 1})).await.status, 409);
}

#[tokio::test]
async fn a_deleted_group_starts_over() {
    let broker = Broker::start().await;
    broker.fill("t", 0, 0..2).await;
    broker.poll("c", json!({})).await;
    broker.commit("c", json!({"batch": 1, "state": 1})).await.ok();
    assert_eq!(broker.delete("/v1/groups/g").await.ok(), json!({"deleted": true}));
    broker.delete("/v1/groups/g").await.refused(404, "group_not_found", "`g`");

    let broker = broker.restart().await;
    assert_eq!(broker.get("/v1/groups").await.ok(), json!({"groups": []}));
    let batch = broker.poll("c", json!({})).await;
    assert_eq!((&batch["state"], column(&batch, "value")), (&Value::Null, json!([0, 1])));
}

#[tokio::test]
async fn offsets_of_a_deleted_topic_hide_nothing_of_its_successor() {
    let broker = Broker::start().await;
    broker.fill("t", 0, 0..7).await;
    broker.poll("c", json!({"max": 5})).await;
    broker.poll("c", json!({"commit": 1})).await;
    broker.delete("/v1/topics/t").await.ok();
    broker.fill("t", 0, 100..110).await;

    let broker = broker.restart().await;
    broker.commit("c", json!({"batch": 2})).await.refused(409, "fenced", "2");
    let batch = broker.poll("c", json!({})).await;
    assert_eq!((&batch["batch"], column(&batch, "value")), (&json!(3), (100..110).collect()));
}
