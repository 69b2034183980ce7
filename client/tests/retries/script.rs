//! A server that answers each request with the next step of a script.

use std::sync::{Arc, Mutex};

use oncelog_client::Client;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;

pub enum Step {
    /// Write these bytes, then close.
    Reply(String),
    /// Close without a word.
    HangUp,
    /// Keep the connection and never answer.
    Stall,
}

pub fn ok(body: &str) -> Step {
    reply(200, "", body)
}

pub fn refuse(status: u16, code: &str) -> Step {
    reply(status, "", &format!(r#"{{"error":{{"code":"{code}","message":"scripted {code}"}}}}"#))
}

pub fn reply(status: u16, headers: &str, body: &str) -> Step {
    let head = format!("HTTP/1.1 {status} X\r\nconnection: close\r\n{headers}");
    Step::Reply(format!("{head}content-length: {}\r\n\r\n{body}", body.len()))
}

#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub head: String,
    pub body: String,
}

pub struct Script {
    pub url: String,
    /// Told when a request reaches a [`Step::Stall`].
    pub stalled: Arc<Notify>,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Script {
    pub async fn start(steps: Vec<Step>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let script = Self { url, stalled: Arc::default(), requests: Arc::default() };
        let (requests, stalled) = (script.requests.clone(), script.stalled.clone());
        tokio::spawn(async move {
            let mut held = Vec::new();
            // A request past the script's end fails at once, and is on record.
            let overrun = std::iter::repeat_with(|| refuse(400, "past_the_script"));
            for step in steps.into_iter().chain(overrun) {
                let mut socket = BufReader::new(listener.accept().await.unwrap().0);
                let request = read_request(&mut socket).await;
                requests.lock().unwrap().push(request);
                match step {
                    Step::Reply(text) => socket.write_all(text.as_bytes()).await.unwrap(),
                    Step::HangUp => {}
                    Step::Stall => {
                        held.push(socket);
                        stalled.notify_one();
                    }
                }
            }
        });
        script
    }

    pub fn client(&self) -> Client {
        Client::new(&self.url).unwrap()
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }
}

async fn read_request(socket: &mut BufReader<TcpStream>) -> Request {
    let mut head = String::new();
    while socket.read_line(&mut head).await.unwrap() > 2 {}
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
    let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
    socket.read_exact(&mut body).await.unwrap();
    Request { head, body: String::from_utf8(body).unwrap() }
}
