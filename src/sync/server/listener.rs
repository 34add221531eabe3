//! Accepting connections for a [`Host`], up to a bound.

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::OptionFuture;
use nostr::Event;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::access::{Policy, Proved};
use super::keep::Verdict;
use super::limits::{EVENTS_A_MINUTE, MAX_CONNECTIONS};
use super::line::Line;
use super::reconcile::Budget;
use super::{connection, http};
use crate::env::Env;
use crate::error::Result;
use crate::store::LogRead;

const HANDSHAKE: Duration = Duration::from_secs(10);
/// Connections past the bound, which stay only to be told that there is no room.
const TURNED_AWAY: usize = 64;
/// Threads that read the log and check signatures at one time.
const WORKERS: usize = 8;

/// What a server serves: a log, and the rules for it.
pub trait Host: Send + Sync + 'static {
    /// Runs `work` on a snapshot of the log, under today's policy. It may block.
    fn read<T>(&self, work: impl FnOnce(&dyn LogRead, &dyn Policy) -> Result<T>) -> Result<T>;

    /// Stores checked events, and gives a verdict for each, in order, once they are durable.
    fn store(&self, events: Vec<Event>, proved: Proved) -> impl Future<Output = Result<Vec<Verdict>>> + Send;

    /// Changes after each commit that may have added an event.
    fn grew(&self) -> watch::Receiver<()>;

    /// How many events one connection may send in a minute.
    fn rate(&self) -> NonZeroU32 {
        EVENTS_A_MINUTE
    }

    /// A line to a new connection, if the host watches over each.
    fn attend(&self, _local: SocketAddr, _remote: SocketAddr) -> Option<Line> {
        None
    }
}

/// What the connections of one listener share.
pub(super) struct Server<H> {
    pub host: Arc<H>,
    pub env: Env,
    pub budget: Budget,
    pub workers: Arc<Semaphore>,
}

/// Serves until the future is dropped, which ends every connection.
pub async fn serve<H: Host>(listener: TcpListener, host: Arc<H>, env: Env) {
    let server = Arc::new(Server { host, env, budget: Budget::default(), workers: Arc::new(Semaphore::new(WORKERS)) });
    let seats = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS + TURNED_AWAY => match accepted {
                Ok((stream, _)) => drop(connections.spawn(attend(stream, server.clone(), seats.clone()))),
                Err(error) => {
                    // Most likely out of file descriptors, which trying again at once cannot cure.
                    tracing::warn!(cause = %error.kind(), "cannot accept a connection");
                    sleep(Duration::from_millis(250)).await;
                }
            },
        }
    }
}

async fn attend<H: Host>(stream: TcpStream, server: Arc<Server<H>>, seats: Arc<Semaphore>) {
    let seat = seats.try_acquire();
    let (Ok(local), Ok(remote)) = (stream.local_addr(), stream.peer_addr()) else { return };
    let mut line = server.host.attend(local, remote);
    let greeted = tokio::select! {
        greeted = timeout(HANDSHAKE, http::greet(stream, seat.is_err())) => greeted,
        Some(_) = OptionFuture::from(line.as_mut().map(|line| line.pokes.recv())) => return,
    };
    if let Ok(Ok(Some((socket, authority)))) = greeted {
        connection::run(socket, &authority, line, &server).await;
    }
}
