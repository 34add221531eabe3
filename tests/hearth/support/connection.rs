//! One connection to a daemon's socket.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::{Value, json};

use super::PATIENCE;

/// A JSON-RPC error.
#[derive(Debug)]
pub struct Failure {
    pub code: i64,
    pub kind: String,
    pub message: String,
    pub data: Value,
}

impl Failure {
    #[track_caller]
    pub fn of(reply: &Value) -> Self {
        let error = &reply["error"];
        let Some(code) = error["code"].as_i64() else { panic!("expected an error, got {:.300}", reply.to_string()) };
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        Self { code, kind: text(&error["data"]["kind"]), message: text(&error["message"]), data: error["data"].clone() }
    }

    /// Asserts the kind, and that the message has these words, in any case.
    #[track_caller]
    pub fn is(self, kind: &str, words: &str) -> Self {
        let said = self.message.to_lowercase().contains(&words.to_lowercase());
        assert!(self.kind == kind && said, "expected {kind} with {words:?}, got {self:?}");
        self
    }
}

pub struct Connection {
    stream: BufReader<UnixStream>,
    last_id: u64,
    notifications: VecDeque<Value>,
}

impl Connection {
    pub fn open(socket: &Path) -> io::Result<Self> {
        let stream = UnixStream::connect(socket)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Self { stream: BufReader::new(stream), last_id: 0, notifications: VecDeque::new() })
    }

    /// The result of a request that must succeed.
    #[track_caller]
    pub fn call(&mut self, method: &str, params: Value) -> Value {
        let mut reply = self.request(method, params);
        assert!(reply.get("result").is_some(), "{method} failed: {reply}");
        reply["result"].take()
    }

    /// The error of a request that must fail.
    #[track_caller]
    pub fn fail(&mut self, method: &str, params: Value) -> Failure {
        Failure::of(&self.request(method, params))
    }

    /// The whole reply, whichever way it went.
    #[track_caller]
    pub fn request(&mut self, method: &str, params: Value) -> Value {
        let id = self.send(method, params).unwrap();
        let reply = self.reply();
        assert_eq!(reply["id"], id, "a reply to another request: {:.300}", reply.to_string());
        reply
    }

    /// Sends without waiting, and returns the request's id.
    pub fn send(&mut self, method: &str, params: Value) -> io::Result<u64> {
        self.last_id += 1;
        let request = json!({"jsonrpc": "2.0", "id": self.last_id, "method": method, "params": params});
        self.send_line(request.to_string()).map(|()| self.last_id)
    }

    pub fn send_line(&mut self, line: impl AsRef<[u8]>) -> io::Result<()> {
        self.socket().write_all(&[line.as_ref(), b"\n"].concat())
    }

    /// The next reply. Notifications that come before it are kept for `notification`.
    #[track_caller]
    pub fn reply(&mut self) -> Value {
        loop {
            let message = self.message().expect("the daemon closed the connection");
            if message.get("method").is_none() {
                return message;
            }
            self.notifications.push_back(message);
        }
    }

    /// The params of the next notification, which must be of this method.
    #[track_caller]
    pub fn notification(&mut self, method: &str) -> Value {
        let message = self.notifications.pop_front().or_else(|| self.message());
        let mut message = message.expect("the daemon closed the connection");
        assert_eq!(message["method"], method, "{message}");
        message["params"].take()
    }

    /// Drops the notifications that came before the last reply.
    pub fn forget_notifications(&mut self) {
        self.notifications.clear();
    }

    /// The next message, or `None` once the daemon has closed the connection.
    #[track_caller]
    pub fn message(&mut self) -> Option<Value> {
        self.line().map(|line| serde_json::from_str(&line).unwrap())
    }

    /// The next whole line as the daemon wrote it.
    #[track_caller]
    pub fn line(&mut self) -> Option<String> {
        let mut line = String::new();
        match self.stream.read_line(&mut line) {
            Ok(_) => line.ends_with('\n').then_some(line),
            Err(error) if error.kind() == ErrorKind::ConnectionReset => None,
            Err(error) => panic!("the daemon said nothing: {error}"),
        }
    }

    pub fn socket(&self) -> &UnixStream {
        self.stream.get_ref()
    }
}
