//! What is written is what is read.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use oncelog_client::wire::ReadReply;
use serde_json::{Value, json};

use crate::harness::{Broker, column};

/// The stored bytes of each value in partition 0.
async fn stored(broker: &Broker, topic: &str) -> Vec<Option<Vec<u8>>> {
    let values = column(&broker.read(topic, 0, "encoding=base64").await.ok(), "value_base64");
    let decode = |value: &Value| value.as_str().map(|text| STANDARD.decode(text).unwrap());
    values.as_array().unwrap().iter().map(decode).collect()
}

/// Each record of a reply without its place, key and headers.
fn value_fields(mut reply: Value) -> Value {
    for record in reply["records"].as_array_mut().unwrap() {
        record.as_object_mut().unwrap().retain(|field, _| field.starts_with("value"));
    }
    reply["records"].take()
}

#[tokio::test]
async fn a_record_is_read_with_all_its_fields() {
    let broker = Broker::start().await;
    let record =
        json!({"key": "k\"é", "value": {"n": 1}, "headers": {"h": "v"}, "timestamp": 5, "id": "x"});
    broker.produce("t", json!({"records": [record]})).await.ok();
    let expected = json!({"topic": "t", "partition": 0, "offset": 0, "timestamp": 5, "key": "k\"é",
        "value": {"n": 1}, "headers": [["h", "v"]]});
    assert_eq!(
        broker.read("t", 0, "").await.ok(),
        json!({"records": [expected], "next": 1, "end": 1})
    );
}

#[tokio::test]
async fn the_timestamp_defaults_to_the_time_of_the_write() {
    let now = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64;
    let broker = Broker::start().await;
    let before = now();
    broker.fill("t", 0, [1]).await;
    let stamped = broker.read("t", 0, "").await.ok()["records"][0]["timestamp"].as_u64().unwrap();
    assert!((before..=now()).contains(&stamped));
}

#[tokio::test]
async fn json_keeps_its_exact_text() {
    let broker = Broker::start().await;
    let deep = "[".repeat(100_000) + &"]".repeat(100_000);
    let values = [
        "{ \"b\" : 1.50,\r\n\t\"a\":1, \"a\":2 }",
        "123456789012345678901234567890123456789012345678901234567890",
        "1E999999",
        "-0",
        r#""\ud800 \u0000 \/ é""#,
        r#"{"\udc00":[]}"#,
        &deep,
    ];
    let records: Vec<_> = values.iter().map(|value| format!("{{\"value\": {value} }}")).collect();
    broker.produce("json", format!("{{\"records\":[{}]}}", records.join(","))).await.ok();
    let texts: Vec<_> = values.iter().map(|value| json!({"value_text": value})).collect();
    broker.produce("text", json!({"records": texts})).await.ok();

    for topic in ["json", "text"] {
        assert_eq!(stored(&broker, topic).await, values.map(|value| Some(value.into())));
        let read: ReadReply = serde_json::from_str(&broker.read(topic, 0, "").await.text).unwrap();
        assert!(read.records.iter().map(|record| record.value.as_ref().unwrap().get()).eq(values));
    }
}

#[tokio::test]
async fn each_value_is_read_in_the_first_form_that_holds_it() {
    let broker = Broker::start().await;
    let records = json!([
        {"value": {"a": 1}}, {"value_base64": "//4="}, {"value_text": "two words"},
        {"value_text": "7"}, {"value": null}, {"value_text": ""}, {"value_text": "null"},
        {"value_text": " 7"}, {"value_text": "{}\n"}, {"value": ""},
    ]);
    broker.produce("t", json!({"records": records})).await.ok();

    let as_json = json!([
        {"value": {"a": 1}}, {"value_base64": "//4="}, {"value_text": "two words"},
        {"value": 7}, {"value": null}, {"value_text": ""}, {"value_text": "null"},
        {"value_text": " 7"}, {"value_text": "{}\n"}, {"value": ""},
    ]);
    assert_eq!(value_fields(broker.read("t", 0, "").await.ok()), as_json);
    let as_text = json!([
        {"value_text": "{\"a\":1}"}, {"value_base64": "//4="}, {"value_text": "two words"},
        {"value_text": "7"}, {"value": null},
    ]);
    assert_eq!(value_fields(broker.read("t", 0, "encoding=text&max=5").await.ok()), as_text);
    let as_base64 = json!([{"value_base64": "Nw=="}, {"value": null}, {"value_base64": ""}]);
    let reply = broker.read("t", 0, "encoding=base64&offset=3&max=3").await.ok();
    assert_eq!(value_fields(reply), as_base64);

    let path = "/v1/groups/g/consumers/c/poll?encoding=text";
    let polled = broker.post(path, json!({"topics": ["t"], "max": 5})).await.ok();
    assert_eq!(value_fields(polled), as_text);
}

#[tokio::test]
async fn a_record_that_was_read_can_be_written_back_as_it_is() {
    let broker = Broker::start().await;
    let records = r#"[{"value":{"a" : 1.0}}, {"value":null,"key":""}, {"value_text":"null"},
        {"value_text":" [] ","key_base64":"/w=="}, {"value_text":"\u0000\n\"","key":"\n"},
        {"value_base64":"gA==","headers":[["x",null],["x",{"base64":"/w=="}],["",""]]}]"#;
    broker.produce("t", format!(r#"{{"records":{records}}}"#)).await.ok();
    let original = broker.read("t", 0, "").await.text;

    for encoding in ["json", "text", "base64"] {
        let read = broker.read("t", 0, &format!("encoding={encoding}")).await.text;
        let (records, _) = read.rsplit_once(",\"next\"").unwrap();
        broker.produce(encoding, format!("{records}}}")).await.ok();
        let copy = broker.read(encoding, 0, "").await.text;
        assert_eq!(copy.replace(&format!("\"topic\":\"{encoding}\""), "\"topic\":\"t\""), original);
    }
    assert_eq!(broker.ends("t").await, json!([6]));
}

#[tokio::test]
async fn headers_keep_their_order_and_their_repeats() {
    let broker = Broker::start().await;
    let list =
        json!([["x", "1"], ["y", null], ["x", {"base64": "/w=="}], ["é\n", {"base64": "aGk="}]]);
    broker.produce("t", json!({"records": [{"value": 1, "headers": list}]})).await.ok();
    broker
        .produce(
            "t",
            r#"{"records":[{"value":1,"headers":{"z":"1","a":"","z":null}},{"value":1}]}"#,
        )
        .await
        .ok();
    let expected = json!([
        [["x", "1"], ["y", null], ["x", {"base64": "/w=="}], ["é\n", "hi"]],
        [["z", "1"], ["a", ""], ["z", null]],
        [],
    ]);
    assert_eq!(column(&broker.read("t", 0, "").await.ok(), "headers"), expected);
}

#[tokio::test]
async fn null_empty_and_binary_keys_stay_apart() {
    let broker = Broker::start().await;
    let records = json!([{"value": 0}, {"key": null, "value": 0}, {"key": "", "value": 0},
        {"key_base64": "aGk=", "value": 0}, {"key_base64": "/w==", "value": 0}]);
    broker.produce("t", json!({"records": records})).await.ok();
    let read = broker.read("t", 0, "").await.ok();
    assert_eq!(read["records"][0].get("key"), Some(&Value::Null));
    assert_eq!(column(&read, "key"), json!([null, null, "", "hi", null]));
    assert_eq!(column(&read, "key_base64"), json!([null, null, null, null, "/w=="]));
}

#[tokio::test]
async fn keys_choose_kafkas_partition_and_keyless_requests_take_turns() {
    let broker = Broker::start().await;
    broker.create("t", 12).await;
    let records = json!([{"key": "foobar", "value": 0}, {"key": "21", "value": 0},
        {"key": "", "value": 0}, {"key": "", "value": 0}, {"key": "21", "partition": 5, "value": 0}]);
    let reply = broker.produce("t", json!({"records": records})).await.ok();
    assert_eq!(column(&reply, "partition"), json!([6, 0, 9, 9, 5]));
    assert_eq!(column(&reply, "offset"), json!([0, 0, 0, 1, 0]));

    broker.create("spread", 3).await;
    for _ in 0..6 {
        let reply =
            broker.produce("spread", json!({"records": [{"value": 0}, {"value": 1}]})).await.ok();
        assert_eq!(reply["records"][0]["partition"], reply["records"][1]["partition"]);
    }
    assert_eq!(broker.ends("spread").await, json!([4, 4, 4]));
}
