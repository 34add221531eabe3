//! The Rust client when the daemon restarts, locks, or a reply is lost.

use std::path::PathBuf;
use std::time::Duration;

use hearthd::client::{Edit, ErrorKind, Hearth, Role, ShareOptions, State};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use crate::client::{Item, connect, item, next, shows};
use crate::support::{Account, Device, PATIENCE, Relay};

/// Stands before a daemon, and holds each reply back until the test decides about it.
struct Proxy(mpsc::Receiver<Held>);

/// Dropping it loses the reply, and cuts its connection.
struct Held {
    reply: Value,
    release: oneshot::Sender<()>,
}

impl Proxy {
    async fn before(device: &Device) -> (Hearth, Self) {
        let listener = UnixListener::bind(device.path("proxy.sock")).unwrap();
        let (socket, (hold, held)) = (device.socket(), mpsc::channel(1));
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(Self::carry(client, socket.clone(), hold.clone()));
            }
        });
        (Hearth::connect_to(device.path("proxy.sock")).await.unwrap().with_patience(PATIENCE), Self(held))
    }

    async fn carry(client: UnixStream, socket: PathBuf, hold: mpsc::Sender<Held>) -> Option<()> {
        let (mut client, mut daemon) =
            (BufReader::new(client), BufReader::new(UnixStream::connect(socket).await.ok()?));
        loop {
            let (mut request, mut reply) = (String::new(), String::new());
            client.read_line(&mut request).await.ok().filter(|&bytes| bytes > 0)?;
            daemon.write_all(request.as_bytes()).await.ok()?;
            daemon.read_line(&mut reply).await.ok()?;
            let (release, released) = oneshot::channel();
            hold.send(Held { reply: serde_json::from_str(&reply).ok()?, release }).await.ok()?;
            released.await.ok()?;
            client.write_all(reply.as_bytes()).await.ok()?;
        }
    }

    async fn hold(&mut self) -> Held {
        timeout(PATIENCE, self.0.recv()).await.expect("no request came").unwrap()
    }

    async fn pass(&mut self) -> Value {
        let Held { reply, release } = self.hold().await;
        release.send(()).unwrap();
        reply
    }
}

fn unlock(device: &Device) {
    device.call("unlock", json!({"password": device.account.password}));
}

#[tokio::test]
async fn a_write_whose_reply_is_lost_in_a_crash_is_applied_once() {
    let mut device = Device::alone();
    let (hearth, mut proxy) = Proxy::before(&device).await;
    let items = hearth.collection::<Item>("items");

    let (id, _) = tokio::join!(items.add(&Item { id: None, n: 0 }), async {
        drop(proxy.hold().await);
        proxy.pass().await
    });
    let id = id.unwrap();
    let (updated, ()) = tokio::join!(items.update(&id, Edit::new().inc("n", 1)), async {
        let held = proxy.hold().await;
        assert_eq!(held.reply["result"]["record"]["n"], 1);
        device.kill();
        device.start_locked();
        drop(held);
        assert_eq!(proxy.pass().await["error"]["data"]["kind"], "locked");
        unlock(&device);
        proxy.pass().await;
    });
    assert_eq!(updated, Ok(item(&id, 1)));
    assert_eq!(device.records("items"), [json!(item(&id, 1))]);
}

#[tokio::test]
async fn a_share_whose_reply_is_lost_is_not_sent_again() {
    let relay = Relay::built_in();
    let device = Device::create(&Account::fresh(), &[&relay.url]);
    device.put("items", json!({"id": "a"}));
    let (hearth, mut proxy) = Proxy::before(&device).await;
    let share = timeout(PATIENCE, hearth.share(&["items"], Role::Reader, ShareOptions::new().expires_in(None)));
    let (invite, ()) = tokio::join!(share, async { drop(proxy.hold().await) });
    assert_eq!(invite.unwrap().unwrap_err().kind(), ErrorKind::Connection);
    assert_eq!(device.call("invite.list", json!({}))["invites"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn a_slow_call_holds_up_no_other() {
    let device = Device::alone();
    let (hearth, mut proxy) = Proxy::before(&device).await;
    let (synced, ()) = tokio::join!(hearth.sync(), async {
        let slow = proxy.hold().await;
        let (status, _) = tokio::join!(hearth.status(), proxy.pass());
        assert_eq!(status.unwrap().state, State::Offline);
        slow.release.send(()).unwrap();
    });
    assert_eq!(synced.unwrap_err().kind(), ErrorKind::Sync);
}

#[tokio::test]
async fn watches_resume_after_a_crash_and_a_lock() {
    let mut device = Device::alone();
    let hearth = connect(&device).await;
    device.put("items", json!(item("a", 1)));
    let mut items = hearth.collection::<Item>("items").query().watch().await.unwrap();
    let mut theme = hearth.kv().watch::<String>("theme").await.unwrap();
    let mut status = hearth.watch_status().await.unwrap();
    assert_eq!((next(&mut items).await, next(&mut theme).await), (Ok(vec![item("a", 1)]), Ok(None)));

    device.kill();
    device.start_locked();
    tokio::join!(shows(&mut items, vec![item("a", 1), item("b", 2)]), async {
        while next(&mut status).await.unwrap().state != State::Locked {}
        unlock(&device);
        device.put("items", json!(item("b", 2)));
    });
    device.set("theme", "dark");
    shows(&mut theme, Some("dark".into())).await;

    device.call("lock", json!({}));
    tokio::join!(shows(&mut items, vec![item("a", 3), item("b", 2)]), async {
        assert_eq!(hearth.kv().has("theme").await.unwrap_err().kind(), ErrorKind::Locked);
        unlock(&device);
        device.put("items", json!(item("a", 3)));
    });
}

#[tokio::test]
async fn a_daemon_that_stays_away_is_an_error_and_the_handle_outlives_it() {
    let mut device = Device::alone();
    let kv = connect(&device).await.with_patience(Duration::from_millis(50)).kv();
    let mut watch = kv.watch::<u8>("n").await.unwrap();
    assert_eq!(next(&mut watch).await, Ok(None));

    device.kill();
    assert_eq!(kv.set("n", 1).await.unwrap_err().kind(), ErrorKind::Connection);
    assert_eq!(next(&mut watch).await.unwrap_err().kind(), ErrorKind::Connection);
    assert_eq!(Hearth::connect_to(device.socket()).await.unwrap_err().kind(), ErrorKind::Connection);

    device.start();
    assert_eq!(next(&mut watch).await, Ok(None));
    tokio::spawn(async move { kv.set("n", 2).await }).await.unwrap().unwrap();
    assert_eq!(next(&mut watch).await, Ok(Some(2)));
}
