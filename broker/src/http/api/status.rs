//! What the broker says about itself.

use hyper::header::HeaderValue;

use crate::http::input::Call;
use crate::http::refusal::Reply;
use crate::http::{self, output};

/// Check that the broker serves
///
/// It answers 200 on a full disk too, and 503 once a sync has failed.
#[utoipa::path(get, path = "/healthz", tag = "status",
    responses((status = 200, description = "It serves.", body = Object, example = json!({"status": "ok"}))))]
pub(in crate::http) async fn health(call: Call) -> Reply {
    call.app.broker.health()?;
    Ok(output::json_bytes(r#"{"status":"ok"}"#))
}

/// Scrape the metrics
#[utoipa::path(get, path = "/metrics", tag = "status",
    responses((status = 200, description = "Prometheus's text format.", body = String, content_type = "text/plain")))]
pub(in crate::http) async fn metrics(call: Call) -> Reply {
    let text = call.app.telemetry.render(call.app.broker.stats());
    Ok(output::typed(HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"), text))
}

/// Get this document
#[utoipa::path(get, path = "/openapi.json", tag = "status",
    responses((status = 200, description = "An OpenAPI 3.1 document.", body = Object)))]
pub(in crate::http) async fn openapi(_: Call) -> Reply {
    output::json(&http::openapi::document())
}
