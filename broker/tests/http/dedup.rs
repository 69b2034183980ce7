//! Record ids and idempotency keys.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Broker, Reply, column, eventually, send};

fn with_ids(ids: &[&str]) -> Value {
    json!({"records": ids.iter().map(|id| json!({"id": id, "value": id})).collect::<Value>()})
}

async fn keyed(broker: &Broker, path: &str, key: &str, body: &Value) -> Reply {
    send(broker.request(Method::POST, path).header("Idempotency-Key", key).body(body.to_string()))
        .await
}

#[tokio::test]
async fn a_known_id_is_left_out_and_points_at_the_first() {
    let broker = Broker::start().await;
    broker.produce("t", with_ids(&["a"])).await.ok();
    let reply = broker.produce("t", with_ids(&["b", "a", "b", "c"])).await.ok();
    let places = json!([{"partition": 0, "offset": 1}, {"partition": 0, "offset": 0, "duplicate": true},
        {"partition": 0, "offset": 1, "duplicate": true}, {"partition": 0, "offset": 2}]);
    assert_eq!(reply, json!({"count": 2, "duplicate": false, "records": places}));

    let broker = broker.restart().await;
    let reply = broker.produce("t", with_ids(&["c", "a"])).await.ok();
    assert_eq!((&reply["count"], column(&reply, "offset")), (&json!(0), json!([2, 0])));
    assert_eq!(broker.values("t").await, json!(["a", "b", "c"]));
}

#[tokio::test]
async fn an_id_counts_for_its_whole_topic_and_no_other() {
    let broker = Broker::start().await;
    broker.create("t", 2).await;
    let records = json!([{"topic": "t", "partition": 1, "id": "a", "value": 1},
        {"topic": "t", "partition": 0, "id": "a", "value": 2}, {"topic": "u", "id": "a", "value": 3}]);
    let reply = broker.post("/v1/records", json!({"records": records})).await.ok();
    assert_eq!(column(&reply, "partition"), json!([1, 1, 0]));
    assert_eq!(column(&reply, "duplicate"), json!([null, true, null]));
}

#[tokio::test]
async fn a_retried_seq_repeats_which_ids_were_known() {
    let broker = Broker::start().await;
    let mut request = with_ids(&["a", "a", "b"]);
    (request["producer"], request["seq"]) = (json!("p"), json!(1));
    let mut first = broker.produce("t", &request).await.ok();
    first["duplicate"] = json!(true);
    assert_eq!(broker.produce("t", &request).await.ok(), first);
}

#[tokio::test]
async fn an_id_is_forgotten_after_its_window() {
    let broker = Broker::start().await;
    broker.put("/v1/topics/t", json!({"dedup_window_ms": 20})).await;
    broker.produce("t", with_ids(&["a"])).await.ok();
    eventually(async || {
        (broker.produce("t", with_ids(&["a"])).await.ok()["count"] == 1).then_some(())
    })
    .await;
    assert_eq!(broker.values("t").await, json!(["a", "a"]));
}

#[tokio::test]
async fn ids_go_with_their_topic() {
    let broker = Broker::start().await;
    broker.produce("t", with_ids(&["a"])).await.ok();
    broker.delete("/v1/topics/t").await.ok();
    let broker = broker.restart().await;
    assert_eq!(broker.produce("t", with_ids(&["a"])).await.ok()["count"], 1);
}

#[tokio::test]
async fn a_refused_request_does_not_use_up_its_ids_or_its_key() {
    let broker = Broker::start().await;
    let mut request = with_ids(&["a", "b"]);
    request["records"][1]["partition"] = json!(7);
    keyed(&broker, "/v1/topics/t/records", "k", &request).await.invalid("`records[1].partition`");
    let reply = keyed(&broker, "/v1/topics/t/records", "k", &with_ids(&["a", "b"])).await.ok();
    assert_eq!((&reply["count"], &reply["duplicate"]), (&json!(2), &json!(false)));
}

#[tokio::test]
async fn an_idempotency_key_covers_one_body_on_one_route() {
    let broker = Broker::start().await;
    let (path, body) = ("/v1/topics/t/records", json!({"records": [{"topic": "t", "value": 1}]}));
    let mut first = keyed(&broker, path, "k", &body).await.ok();
    assert_eq!(first["duplicate"].take(), false);
    first["duplicate"] = json!(true);
    assert_eq!(keyed(&broker, path, "k", &body).await.ok(), first);

    let broker = broker.restart().await;
    assert_eq!(keyed(&broker, "/v1/topics/%74/records", "k", &body).await.ok(), first);
    let other = json!({"records": [{"value": 2}]});
    keyed(&broker, path, "k", &other).await.refused(409, "idempotency_conflict", "Idempotency-Key");
    assert_eq!(broker.values("t").await, json!([1]));

    for (path, key) in [(path, "other"), ("/v1/records", "k"), ("/v1/topics/u/records", "k")] {
        assert_eq!(keyed(&broker, path, key, &body).await.ok()["duplicate"], false);
    }
    keyed(&broker, path, "", &body).await.invalid("Idempotency-Key");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn racing_copies_store_once() {
    let broker = Broker::start().await;
    let plain = json!({"records": [{"value": 0}]});
    for round in 0..20 {
        let name = round.to_string();
        let by_id = join_all((0..6).map(|_| broker.produce("ids", with_ids(&[&name])))).await;
        let by_key =
            join_all((0..6).map(|_| keyed(&broker, "/v1/topics/keys/records", &name, &plain)))
                .await;
        for reply in by_id.iter().chain(&by_key) {
            assert_eq!(column(&reply.ok(), "offset"), json!([round]));
        }
    }
    assert_eq!((broker.ends("ids").await, broker.ends("keys").await), (json!([20]), json!([20])));
}
