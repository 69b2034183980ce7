//! Health, metrics and the OpenAPI document.

use std::io::Write;
use std::process::{Command, Stdio};

use oncelog_client::wire::ErrorCode;
use reqwest::Method;
use serde_json::json;

use crate::harness::{Broker, send};

/// A broker that has stored, refused, repeated and delivered something.
async fn used() -> Broker {
    let broker = Broker::start().await;
    let records =
        json!([{"value": 10, "id": "a"}, {"value": 11, "id": "a"}, {"value": 12}, {"value": 13}]);
    for seq in [1, 1, 3] {
        broker.produce("t", json!({"producer": "p", "seq": seq, "records": records})).await;
    }
    broker.poll("c", json!({"max": 2})).await;
    broker.commit("c", json!({"batch": 1})).await.ok();
    broker
}

fn value(metrics: &str, series: &str) -> Option<f64> {
    metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}

#[tokio::test]
async fn health_is_ok_whatever_the_probe_appends() {
    let broker = Broker::start().await;
    assert_eq!(broker.get("/healthz?probe=1").await.ok(), json!({"status": "ok"}));
    assert_eq!(send(broker.request(Method::HEAD, "/healthz")).await.status, 200);
}

#[tokio::test]
async fn metrics_count_what_happened() {
    let broker = used().await;
    let metrics = broker.get("/metrics").await.text;
    let lag = r#"oncelog_group_lag_records{group="g",topic="t"}"#;
    for (series, expected) in [
        ("oncelog_records_in_total", 3.0),
        ("oncelog_records_out_total", 2.0),
        ("oncelog_bytes_out_total", 4.0),
        ("oncelog_duplicate_requests_total", 1.0),
        ("oncelog_topics", 1.0),
        ("oncelog_producers", 1.0),
        ("oncelog_consumers", 1.0),
        ("oncelog_dedup_ids", 1.0),
        (r#"oncelog_http_request_duration_seconds_count{route="produce"}"#, 3.0),
        (r#"oncelog_http_errors_total{route="produce",class="4xx"}"#, 1.0),
        (lag, 1.0),
    ] {
        assert_eq!(value(&metrics, series), Some(expected), "{series}");
    }
    for series in [
        "oncelog_bytes_in_total",
        "oncelog_duplicate_records_total",
        "oncelog_committed_requests_total",
        "oncelog_commit_duration_seconds_count",
        "oncelog_flushes_total",
        "oncelog_fences_total",
        "oncelog_persisted_bytes_total",
        "oncelog_syncs_total",
        r#"oncelog_pool_used_bytes{area="heap"}"#,
        r#"oncelog_pool_used_bytes{area="payload"}"#,
        "oncelog_recovery_duration_seconds",
    ] {
        assert!(value(&metrics, series) > Some(0.0), "{series}");
    }

    broker.delete("/v1/groups/g").await.ok();
    assert_eq!(value(&broker.get("/metrics").await.text, lag), None);
}

#[tokio::test]
async fn the_manual_lists_every_metric_route_and_error_code() {
    let manual =
        |page| std::fs::read_to_string(format!("{}/../docs/{page}", env!("CARGO_MANIFEST_DIR")));
    let (metrics_page, api_page) = (manual("metrics.md").unwrap(), manual("http-api.md").unwrap());
    let broker = used().await;
    for line in broker.get("/metrics").await.text.lines().filter(|line| line.starts_with("# TYPE"))
    {
        let name = line.split(' ').nth(2).unwrap();
        assert!(
            name.starts_with("oncelog_") && metrics_page.contains(&format!("`{name}`")),
            "{name}"
        );
    }
    for (path, item) in broker.get("/openapi.json").await.ok()["paths"].as_object().unwrap() {
        for method in item.as_object().unwrap().keys() {
            assert!(
                api_page.contains(&format!("`{} {path}`", method.to_uppercase())),
                "{method} {path}"
            );
        }
    }
    for code in ErrorCode::ALL {
        assert!(api_page.contains(&format!("| {} | `{code}` |", code.status())), "{code}");
    }
}

#[tokio::test]
#[ignore = "needs promtool"]
async fn promtool_accepts_the_metrics() {
    let metrics = used().await.get("/metrics").await.text;
    let mut command = Command::new("promtool");
    command
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut promtool = command.spawn().unwrap();
    promtool.stdin.take().unwrap().write_all(metrics.as_bytes()).unwrap();
    let output = promtool.wait_with_output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

#[tokio::test]
async fn the_router_takes_the_documented_methods_and_no_others() {
    let broker = Broker::start().await;
    let document = broker.get("/openapi.json").await.ok();
    assert_eq!(document["openapi"], "3.1.0");
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.contains_key("/v1/records"));
    for (template, item) in paths {
        // With no topic, the event stream answers and ends like any other route.
        broker.delete("/v1/topics/topic").await;
        let path = template.replace("{partition}", "0").replace(['{', '}'], "");
        for method in [Method::GET, Method::PUT, Method::POST, Method::DELETE, Method::PATCH] {
            let documented = item.get(method.as_str().to_lowercase()).is_some();
            let reply = send(broker.request(method.clone(), &path)).await;
            assert!(!reply.text.contains(r#""code":"not_found""#), "{method} {path}");
            assert_eq!(reply.status != 405, documented, "{method} {path}");
        }
    }
}
