//! A blocking Nostr client, to see a relay as any stranger can.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::net::{SocketAddr, TcpStream};

use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{self, Error, Message, WebSocket};

use super::PATIENCE;

const DATA_KIND: u16 = 4078;

pub struct NostrClient {
    pub socket: WebSocket<TcpStream>,
    requests: u32,
}

impl NostrClient {
    pub fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self { socket: tungstenite::client(format!("ws://{address}"), stream).unwrap().0, requests: 0 }
    }

    #[track_caller]
    pub fn send(&mut self, message: Value) {
        self.socket.send(Message::text(message.to_string())).unwrap();
    }

    /// The next message, or `None` once the relay has closed the connection.
    #[track_caller]
    pub fn receive(&mut self) -> Option<Value> {
        loop {
            match self.socket.read() {
                Ok(Message::Text(text)) => return Some(serde_json::from_str(&text).unwrap()),
                Err(Error::Io(error)) if error.kind() == ErrorKind::WouldBlock => panic!("the relay said nothing"),
                Ok(Message::Close(_)) | Err(_) => return None,
                Ok(_) => {}
            }
        }
    }

    /// The next message of this type, such as `OK`. Those before it are skipped.
    #[track_caller]
    pub fn expect(&mut self, kind: &str) -> Value {
        loop {
            let Some(message) = self.receive() else { panic!("the relay closed the connection before {kind}") };
            if message[0] == kind {
                return message;
            }
        }
    }

    /// Whether the relay took the event, and what it said.
    #[track_caller]
    pub fn publish(&mut self, event: &impl serde::Serialize) -> (bool, String) {
        self.send(json!(["EVENT", event]));
        let ok = self.expect("OK");
        (ok[2] == true, ok[3].as_str().unwrap_or_default().to_owned())
    }

    /// The stored events that one `REQ` returns.
    #[track_caller]
    pub fn fetch(&mut self, filter: Value) -> Vec<Value> {
        self.requests += 1;
        let name = format!("fetch-{}", self.requests);
        self.send(json!(["REQ", name, filter]));
        let mut events = Vec::new();
        loop {
            let mut message = self.receive().expect("the relay closed the connection before EOSE");
            if message[1] != name {
                continue;
            }
            match message[0].as_str() {
                Some("EVENT") => events.push(message[2].take()),
                Some("EOSE") => break,
                _ => panic!("the relay refused the request: {message}"),
            }
        }
        self.send(json!(["CLOSE", name]));
        events
    }

    /// Every data event, in id order. It pages by time, since relays cut replies short.
    #[track_caller]
    pub fn all_events(&mut self) -> Vec<Value> {
        let mut events = BTreeMap::new();
        let mut filter = json!({"kinds": [DATA_KIND], "limit": 5000});
        loop {
            let (page, known) = (self.fetch(filter.clone()), events.len());
            filter["until"] = page.iter().filter_map(|event| event["created_at"].as_u64()).min().into();
            events.extend(page.into_iter().map(|event| (event["id"].to_string(), event)));
            if events.len() == known {
                return events.into_values().collect();
            }
        }
    }
}
