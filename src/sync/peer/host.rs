//! A daemon's port, and serving its log there.

use std::collections::BTreeSet;
use std::net::{self, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::OptionFuture;
use nostr::Event;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::sleep;

use super::caller::Callers;
use super::policy::Members;
use crate::engine::{Writer, peers};
use crate::env::{Env, Millis};
use crate::error::Result;
use crate::store::LogRead;
use crate::sync::Links;
use crate::sync::relay::cannot_listen;
use crate::sync::server::{self, Host, Line, Policy, Proved, Refusal, Verdict};
use crate::wire::RelayUrl;

/// The port is held for as long as the daemon runs, locked or not.
pub struct Listener {
    socket: net::TcpListener,
    pub url: RelayUrl,
    /// Where others reach it. Empty if it listens on every address and was told none.
    pub advertised: BTreeSet<RelayUrl>,
}

impl Listener {
    pub fn bind(address: SocketAddr, mut advertised: BTreeSet<RelayUrl>) -> Result<Self> {
        let socket = net::TcpListener::bind(address).map_err(|error| cannot_listen(address, &error))?;
        socket.set_nonblocking(true)?;
        let url = RelayUrl::parse(&format!("ws://{}", socket.local_addr()?))?;
        if advertised.is_empty() && !address.ip().is_unspecified() {
            advertised.insert(url.clone());
        }
        Ok(Self { socket, url, advertised })
    }

    pub fn addresses(&self) -> BTreeSet<RelayUrl> {
        self.advertised.iter().chain([&self.url]).cloned().collect()
    }

    /// Serves a device until its writer stops, or the future is dropped.
    pub async fn serve(&self, env: Env, writer: Writer, links: &Links) -> Result<()> {
        let (names, grew) = (self.advertised.iter().map(RelayUrl::host_and_port).collect(), watch::Sender::new(()));
        let host = Arc::new(PeerHost { writer, callers: links.callers.clone(), names, grew });
        tokio::select! {
            () = server::serve(self.accepting()?, host.clone(), env.clone()) => {}
            () = host.follow_log() => {}
            closed = host.close_expired(&env) => closed?,
        }
        Ok(())
    }

    /// Hangs up on whoever dials, who would otherwise wait for an answer.
    pub async fn turn_away(&self) -> Result<()> {
        let socket = self.accepting()?;
        loop {
            socket.accept().await?;
        }
    }

    fn accepting(&self) -> Result<TcpListener> {
        Ok(TcpListener::from_std(self.socket.try_clone()?)?)
    }
}

struct PeerHost {
    writer: Writer,
    callers: Arc<Callers>,
    names: BTreeSet<(String, u16)>,
    grew: watch::Sender<()>,
}

impl PeerHost {
    async fn follow_log(&self) {
        let mut snapshots = self.writer.snapshots();
        while snapshots.changed().await.is_ok() {
            self.grew.send_replace(());
        }
    }

    /// An invite that expires must stop opening this device's log, whether or not anyone is connected.
    async fn close_expired(&self, env: &Env) -> Result<()> {
        let (mut catalogs, mut since) = (self.writer.catalogs(), Millis(0));
        loop {
            let expiry = self.writer.snapshot()?.catalog().next_expiry(since);
            match expiry.map(|at| Duration::from_millis(at.0.saturating_sub(env.now().0))) {
                Some(Duration::ZERO) => {
                    since = env.now();
                    // The writer reports its own failures, and the next `LEVEL` maintains again.
                    let _ = self.writer.write(peers::maintain_unrelayed).await;
                }
                // The timer stands still while the machine sleeps.
                wait => tokio::select! {
                    Some(()) = OptionFuture::from(wait.map(|wait| sleep(wait.min(Duration::from_secs(30))))) => {}
                    changed = catalogs.changed() => if changed.is_err() { return Ok(()) },
                },
            }
        }
    }
}

/// Words an outcome of [`Txn::ingest_from`](crate::engine::Txn::ingest_from) for the caller.
pub fn verdict(outcome: Option<bool>) -> Verdict {
    match outcome {
        Some(true) => Verdict::Stored,
        Some(false) => Verdict::Duplicate,
        None => Verdict::Refused(Refusal::new("blocked", "its author is in no collection that you have proved")),
    }
}

impl Host for PeerHost {
    fn read<T>(&self, work: impl FnOnce(&dyn LogRead, &dyn Policy) -> Result<T>) -> Result<T> {
        let snapshot = self.writer.snapshot()?;
        work(snapshot.log(), &Members::of(&snapshot))
    }

    async fn store(&self, events: Vec<Event>, proved: Proved) -> Result<Vec<Verdict>> {
        let outcomes = self.writer.write(move |txn| peers::ingest_from(txn, &proved, &events)).await?;
        Ok(outcomes.into_iter().map(verdict).collect())
    }

    fn grew(&self) -> watch::Receiver<()> {
        self.grew.subscribe()
    }

    fn attend(&self, local: SocketAddr, remote: SocketAddr) -> Option<Line> {
        let (ip, mut names) = (local.ip().to_canonical(), self.names.clone());
        names.insert((ip.to_string(), local.port()));
        names.extend(ip.is_loopback().then(|| ("localhost".to_owned(), local.port())));
        Some(self.callers.attend(remote, names))
    }
}
