//! The life of one HTTP/1.1 connection.

mod socket;

use std::convert::Infallible;
use std::pin::pin;
use std::time::Duration;

use axum::response::Response;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::Service;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;

use self::socket::Socket;
use super::refusal::Refusal;

/// How long a closing connection goes on discarding input: in all, and in silence.
const LINGER: Duration = Duration::from_secs(30);
const LINGER_IDLE: Duration = Duration::from_secs(2);

/// When the client hangs up, the handler under way is dropped, and with it any wait.
pub(super) async fn serve<S>(stream: TcpStream, service: S, mut stopping: watch::Receiver<()>)
where
    S: Service<Request<Incoming>, Response = Response, Error = Infallible>,
{
    _ = stream.set_nodelay(true);
    let mut socket = Socket::new(stream);
    let outcome = {
        let io = TokioIo::new(&mut socket);
        let mut connection = pin!(http1::Builder::new().serve_connection(io, service));
        tokio::select! {
            biased;
            outcome = &mut connection => outcome,
            _ = stopping.changed() => {
                connection.as_mut().graceful_shutdown();
                _ = connection.await;
                return;
            }
        }
    };
    let last_words = match outcome {
        Err(error) if socket.withheld_refusal => unparsable(&error),
        _ => String::new(),
    };
    tokio::select! {
        _ = timeout(LINGER, close(socket.stream, last_words)) => {}
        _ = stopping.changed() => {}
    }
}

/// The whole reply to a request whose head hyper could not parse.
fn unparsable(error: &hyper::Error) -> String {
    let (status, refusal) = if error.is_parse_too_large() {
        ("413 Payload Too Large", Refusal::too_large(format!("the request is refused: {error}")))
    } else {
        ("400 Bad Request", Refusal::invalid(format!("the request is not valid HTTP: {error}")))
    };
    let body = refusal.to_json();
    format!(
        "HTTP/1.1 {status}\r\ncontent-type: application/json\r\nconnection: close\r\n\
         content-length: {}\r\n\r\n{body}",
        body.len()
    )
}

/// Closing with unread input resets the connection, and a client that is still sending an
/// oversized body would never read its 413. So the input is drained first.
async fn close(mut stream: TcpStream, last_words: String) -> std::io::Result<()> {
    stream.write_all(last_words.as_bytes()).await?;
    stream.shutdown().await?;
    let mut discarded = Vec::with_capacity(64 << 10);
    while timeout(LINGER_IDLE, stream.read_buf(&mut discarded)).await?? > 0 {
        discarded.clear();
    }
    Ok(())
}
