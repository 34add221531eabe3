//! All of a device's links: one for each relay in its catalog.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};

use super::driver::{Driver, LinkStatus, Scope, Waiter};
use crate::engine::Writer;
use crate::env::Env;
use crate::error::{Error, ErrorKind, Result};
use crate::wire::RelayUrl;

/// What one link gives, the others must be given, so `sync` may go round more than once.
const MAX_LAPS: usize = 4;
const FAREWELL_WAIT: Duration = Duration::from_secs(2);
const FAREWELL_PAUSE: Duration = Duration::from_secs(60);
const FAREWELL_TRIES: usize = 24 * 60;

/// Dropping it ends every link.
pub struct Links {
    itself: Weak<Self>,
    env: Env,
    writer: Writer,
    scope: Scope,
    /// The links to keep, where they do not follow from the catalog.
    fixed: Option<BTreeSet<RelayUrl>>,
    /// `None` once stopped.
    running: Mutex<Option<BTreeMap<RelayUrl, Running>>>,
    changed: watch::Sender<()>,
}

struct Running {
    status: Arc<Mutex<LinkStatus>>,
    requests: mpsc::Sender<Waiter>,
    _task: Task,
    /// Present once the relay is removed. The link stays until the relay holds that removal.
    farewell: Option<Task>,
}

struct Task(AbortHandle);

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// What `sync` moved, in events, and the links that it had to leave out.
#[derive(Default, Serialize)]
pub struct Synced {
    pub sent: u64,
    pub received: u64,
    pub skipped: Vec<Skipped>,
}

#[derive(Serialize)]
pub struct Skipped {
    pub url: RelayUrl,
    error: String,
}

impl std::fmt::Display for Skipped {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {}", self.url, self.error)
    }
}

impl Links {
    /// Follows the catalog's relays until the writer stops.
    pub fn start(env: Env, writer: Writer) -> Arc<Self> {
        let links = Self::new(env, writer, Arc::new(|snapshot, url| claim(snapshot.catalog().authors_at(url))), None);
        tokio::spawn(follow(Arc::downgrade(&links), links.writer.clone()));
        links
    }

    /// Syncs the catalog alone, through these relays: how a new device looks for its account.
    pub fn for_catalog(env: Env, writer: Writer, urls: BTreeSet<RelayUrl>) -> Arc<Self> {
        Self::new(env, writer, Arc::new(|snapshot, _| claim(snapshot.catalog().itself.authors())), Some(urls))
    }

    /// Syncs the shared collections alone, through these relays: how a link is tried out.
    pub fn for_rosters(env: Env, writer: Writer, urls: BTreeSet<RelayUrl>) -> Arc<Self> {
        let scope: Scope = Arc::new(|snapshot, _| {
            claim(snapshot.catalog().shared().flat_map(|(_, sharing)| sharing.scope()).collect())
        });
        Self::new(env, writer, scope, Some(urls))
    }

    fn new(env: Env, writer: Writer, scope: Scope, fixed: Option<BTreeSet<RelayUrl>>) -> Arc<Self> {
        let running = Mutex::new(Some(BTreeMap::new()));
        Arc::new_cyclic(|itself| Self {
            itself: itself.clone(),
            env,
            writer,
            scope,
            fixed,
            running,
            changed: watch::Sender::new(()),
        })
    }

    pub fn stop(&self) {
        *self.running.lock() = None;
    }

    /// Changes with what [`Self::statuses`] gives.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    pub fn statuses(&self) -> Vec<LinkStatus> {
        self.adjust();
        let running = self.running.lock();
        let listed = running.iter().flatten().filter(|(_, link)| link.farewell.is_none());
        listed.map(|(_, link)| link.status.lock().clone()).collect()
    }

    /// Dials at once, and returns when this device and every link that it can reach are level.
    pub async fn sync(&self) -> Result<Synced> {
        let start = self.statuses();
        self.writer.write(|txn| txn.seal_drafts()).await?;
        let parting: Vec<_> = {
            let running = self.running.lock();
            running.iter().flatten().filter(|(_, link)| link.farewell.is_some()).map(|(url, _)| url.clone()).collect()
        };
        // A relay is often removed because it no longer answers.
        let _ = timeout(FAREWELL_WAIT, join_all(parting.iter().map(|url| self.bring_level(url)))).await;
        let (mut skipped, mut level) = (BTreeMap::new(), BTreeSet::new());
        for _ in 0..MAX_LAPS {
            // What the last lap brought may be the key that drafts were waiting for.
            self.writer.write(|txn| txn.seal_drafts()).await?;
            let before = self.statuses();
            let urls: Vec<_> = before.iter().map(|link| &link.url).filter(|url| !skipped.contains_key(*url)).collect();
            for (url, outcome) in urls.iter().zip(join_all(urls.iter().map(|url| self.bring_level(url))).await) {
                match outcome {
                    Ok(()) => drop(level.insert((*url).clone())),
                    Err(error) => drop((level.remove(*url), skipped.insert((*url).clone(), error))),
                }
            }
            let after = self.statuses();
            let same_links = after.iter().map(|link| &link.url).eq(before.iter().map(|link| &link.url));
            let settled = level.len() < 2 && self.writer.snapshot()?.pending().drafts == 0;
            if same_links && (settled || moved(&before, &after).1 == 0) {
                break;
            }
        }
        let snapshot = self.writer.snapshot()?;
        let skipped: Vec<_> =
            skipped.into_iter().map(|(url, error)| Skipped { url, error: error.to_string() }).collect();
        if level.is_empty() {
            return Err(not_level(&skipped));
        }
        if let Some(name) = snapshot.waits_for_epoch()? {
            let message =
                format!("changes to `{name}` are safe here, and wait for a new key from one of its owner's devices");
            return Err(ErrorKind::Sync.says(message));
        }
        let (sent, received) = moved(&start, &self.statuses());
        Ok(Synced { sent, received, skipped })
    }

    async fn bring_level(&self, url: &RelayUrl) -> Result<()> {
        let removed = || ErrorKind::Relay.says("it was removed");
        let requests = self.running.lock().as_ref().and_then(|links| Some(links.get(url)?.requests.clone()));
        let (waiter, outcome) = oneshot::channel();
        requests.ok_or_else(removed)?.send(waiter).await.map_err(|_| removed())?;
        outcome.await.map_err(|_| removed())?
    }

    /// Starts and ends links, so that they are those of the latest catalog.
    fn adjust(&self) {
        let mut running = self.running.lock();
        let (Some(running), Ok(snapshot)) = (running.as_mut(), self.writer.snapshot()) else { return };
        let wanted = self.fixed.clone().unwrap_or_else(|| snapshot.catalog().urls());
        if running.iter().filter(|(_, link)| link.farewell.is_none()).map(|(url, _)| url).eq(&wanted) {
            return;
        }
        for (url, link) in running.iter_mut().filter(|(url, link)| !wanted.contains(url) && link.farewell.is_none()) {
            link.farewell = Some(Task(tokio::spawn(part(self.itself.clone(), url.clone())).abort_handle()));
        }
        for url in wanted {
            running.entry(url.clone()).or_insert_with(|| self.spawn(url)).farewell = None;
        }
        self.changed.send_replace(());
    }

    fn spawn(&self, url: RelayUrl) -> Running {
        let status = Arc::new(Mutex::new(LinkStatus::new(url.clone())));
        let (requests, receiver) = mpsc::channel(16);
        let driver = Driver {
            url,
            peer: false,
            env: self.env.clone(),
            writer: self.writer.clone(),
            scope: self.scope.clone(),
            status: status.clone(),
            changed: self.changed.clone(),
            requests: receiver,
            waiters: Vec::new(),
        };
        Running { status, requests, _task: Task(tokio::spawn(driver.run()).abort_handle()), farewell: None }
    }
}

fn claim(authors: BTreeSet<crate::identity::WriterKey>) -> Vec<super::link::Claim> {
    vec![super::link::Claim { signer: None, authors }]
}

async fn part(links: Weak<Links>, url: RelayUrl) {
    for _ in 0..FAREWELL_TRIES {
        let Some(links) = links.upgrade() else { return };
        if links.writer.write(|txn| txn.seal_drafts()).await.is_ok() && links.bring_level(&url).await.is_ok() {
            break;
        }
        drop(links);
        sleep(FAREWELL_PAUSE).await;
    }
    if let Some(links) = links.upgrade()
        && let Some(running) = links.running.lock().as_mut()
    {
        running.retain(|known, link| *known != url || link.farewell.is_none());
    }
}

async fn follow(links: Weak<Links>, writer: Writer) {
    let mut catalogs = writer.catalogs();
    while let Some(links) = links.upgrade() {
        links.adjust();
        drop(links);
        if catalogs.changed().await.is_err() {
            return;
        }
    }
}

/// Events sent and received between two readings.
fn moved(before: &[LinkStatus], after: &[LinkStatus]) -> (u64, u64) {
    after.iter().fold((0, 0), |(sent, received), link| {
        let earlier = before.iter().find(|earlier| earlier.url == link.url);
        let (was_sent, was_received) = earlier.map_or((0, 0), |earlier| (earlier.sent, earlier.received));
        (sent + link.sent.saturating_sub(was_sent), received + link.received.saturating_sub(was_received))
    })
}

fn not_level(skipped: &[Skipped]) -> Error {
    if skipped.is_empty() {
        return ErrorKind::Sync.says("there is nothing to sync with; add a relay with `hearth relay add URL`");
    }
    let causes = skipped.iter().map(Skipped::to_string).collect::<Vec<_>>().join("; ");
    let message =
        format!("no relay could be reached and brought level ({causes}); your changes are safe on this device");
    ErrorKind::Sync.says(message).with("causes", causes)
}
