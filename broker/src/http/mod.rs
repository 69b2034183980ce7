//! The HTTP front. It checks a request's shape and leaves its meaning to the log.
//!
//! A request passes `transport`, the `guard` and `routes` to its handler in `api`, which parses it
//! with `input` and answers with `output`.

mod api;
mod guard;
mod input;
mod openapi;
mod output;
mod refusal;
mod routes;
mod transport;

use std::convert::Infallible;
use std::sync::Arc;

use axum::response::IntoResponse;
use hyper::Request;
use hyper::body::Incoming;
use hyper::service::service_fn;
use tokio::net::TcpStream;
use tokio::sync::watch;

use crate::service::Broker;
use crate::telemetry::Telemetry;

/// What every handler works on.
struct App {
    broker: Broker,
    telemetry: Arc<Telemetry>,
}

/// The HTTP API of one broker.
#[derive(Clone)]
pub(crate) struct Front {
    routes: Arc<routes::Routes>,
    loopback: bool,
}

impl Front {
    /// With `loopback`, a request that names another host or origin is refused.
    pub fn new(broker: Broker, telemetry: Arc<Telemetry>, loopback: bool) -> Self {
        Self { routes: Arc::new(routes::routes(App { broker, telemetry })), loopback }
    }

    /// Serves one connection until it closes, or until it is idle after `stopping` has fired.
    pub async fn serve(self, stream: TcpStream, stopping: watch::Receiver<()>) {
        let service = service_fn(move |request: Request<Incoming>| {
            let refusal = self.loopback.then(|| guard::check(&request).err()).flatten();
            let routes = Arc::clone(&self.routes);
            async move {
                Ok::<_, Infallible>(match refusal {
                    Some(refusal) => refusal.closing().into_response(),
                    None => routes.serve(request).await,
                })
            }
        });
        transport::serve(stream, service, stopping).await;
    }
}
