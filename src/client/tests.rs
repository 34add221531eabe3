//! The client against a scripted daemon.

use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;

use super::connection::UNREAD_CHANGES;
use super::*;

struct Script(BufReader<UnixStream>);

impl Script {
    async fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).await.unwrap();
        line
    }

    async fn request(&mut self) -> Value {
        serde_json::from_str(&self.line().await).unwrap()
    }

    async fn say(&mut self, message: Value) {
        self.0.write_all(format!("{message}\n").as_bytes()).await.unwrap();
    }
}

fn pair() -> (Client, Script) {
    let (near, far) = UnixStream::pair().unwrap();
    (Client::from_stream(near), Script(BufReader::new(far)))
}

#[tokio::test]
async fn answers_find_their_calls_in_any_order() {
    let (client, mut daemon) = pair();
    let first = client.send::<u8>("a", json!({})).await.unwrap();
    let second = client.send::<u8>("b", json!({})).await.unwrap();
    let (a, b) = (daemon.request().await, daemon.request().await);
    let error = json!({"code": -32602, "message": "no", "data": {"kind": "validation", "field": "key"}});
    daemon.say(json!({"id": b["id"], "error": error})).await;
    daemon.say(json!({"id": a["id"], "result": 1})).await;
    assert_eq!(first.await, Ok(1));
    assert_eq!(second.await, Err(Error::invalid("key", "no")));
}

#[tokio::test]
async fn raw_json_travels_unchanged_on_one_line() {
    let (client, mut daemon) = pair();
    let params = RawValue::from_string("{\"n\":\n1.10}".to_owned()).unwrap();
    let _reply = client.send::<Value>("a", params).await.unwrap();
    assert!(daemon.line().await.ends_with("\"params\":{\"n\": 1.10}}\n"));
}

#[tokio::test]
async fn a_lost_daemon_fails_waiting_and_later_calls() {
    let (client, mut daemon) = pair();
    let reply = client.send::<Value>("a", json!({})).await.unwrap();
    daemon.request().await;
    drop(daemon);
    assert_eq!(reply.await.unwrap_err().kind(), ErrorKind::Connection);
    assert_eq!(client.call::<Value>("b", json!({})).await.unwrap_err().kind(), ErrorKind::Connection);
}

#[tokio::test]
async fn an_unread_subscription_ends_with_an_error_and_stalls_no_call() {
    let (client, mut daemon) = pair();
    let script = async {
        let id = daemon.request().await["id"].take();
        daemon.say(json!({"id": id, "result": {"subscription": 7}})).await;
        for n in 0..2 * UNREAD_CHANGES {
            daemon.say(json!({"method": "change", "params": {"subscription": 7, "n": n}})).await;
        }
        let id = daemon.request().await["id"].take();
        daemon.say(json!({"id": id, "result": true})).await;
    };
    let calls = async {
        let (_, changes) = client.subscribe::<Value, Value>("watch", json!({})).await.unwrap();
        assert_eq!(client.call("a", json!({})).await, Ok(true));
        changes
    };
    let ((), mut changes) = tokio::join!(script, calls);
    for n in 0..UNREAD_CHANGES {
        assert_eq!(changes.next().await.unwrap().unwrap()["n"], n);
    }
    assert_eq!(changes.next().await.unwrap().unwrap_err().kind(), ErrorKind::Limit);
    assert!(changes.next().await.is_none());
    drop(changes);
    let request = daemon.request().await;
    assert_eq!((&request["method"], &request["params"]), (&json!("unwatch"), &json!({"subscription": 7})));
}
