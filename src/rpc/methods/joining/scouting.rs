//! Looking at what a link's relays and peers hold, in nameless files, so that a bad link leaves nothing behind.

use std::collections::BTreeSet;
use std::sync::Arc;

use nostr::Event;

use super::refused;
use crate::device::Device;
use crate::engine::{Engine, JoinedEntry, Snapshot, Writer, chunks, ingest, listing, stage};
use crate::error::{Error, ErrorKind, Result};
use crate::identity::WriterKey;
use crate::rpc::host::Host;
use crate::store::{ScratchDisk, Seq};
use crate::sync::{Links, Places};

const COPIED_BYTES: usize = 2 << 20;

pub struct Look {
    pub found: Arc<Snapshot>,
    /// The places that could not be asked, or why none could.
    outcome: Result<String>,
    _writer: Writer,
}

pub fn not_found(unasked: &str) -> Error {
    refused("not_found", &format!("no relay holds this invite yet; ask its owner to sync, then try again{unasked}"))
}

impl Look {
    pub async fn take(host: &Host, device: &Device, entries: &[(WriterKey, JoinedEntry)]) -> Result<Self> {
        let (account, own_relays) = {
            let snapshot = device.writer.snapshot()?;
            (snapshot.account().clone(), snapshot.catalog().relays.keys().cloned().collect::<BTreeSet<_>>())
        };
        let disk = Arc::new(ScratchDisk::beside(host.path.clone()));
        let (writer, mut listed) =
            (Writer::start(Engine::scout(disk, host.env.clone(), account)?, drop)?, entries.to_vec());
        for (_, entry) in listed.iter_mut().filter(|(_, entry)| entry.route.relays.is_empty()) {
            entry.route.relays.clone_from(&own_relays);
        }
        let places = Places {
            relays: listed.iter().flat_map(|(_, entry)| entry.route.relays.clone()).collect(),
            peers: listed.iter().flat_map(|(_, entry)| entry.route.peers.clone()).collect(),
        };
        writer
            .write(move |txn| {
                stage::stage(txn, |stage| {
                    listed.iter().try_for_each(|(owner, entry)| listing::list_joined(stage, *owner, entry))
                })
            })
            .await?;
        let synced = Links::for_rosters(host.env.clone(), writer.clone(), places).sync().await;
        let outcome =
            synced.map(|synced| synced.skipped.iter().map(|place| format!("; it may be on {place}")).collect());
        Ok(Self { found: writer.snapshot()?, outcome, _writer: writer })
    }

    /// Whether any place was read in full.
    pub fn is_level(&self) -> bool {
        self.outcome.is_ok()
    }

    /// Why the invite was not found.
    pub fn failure(&self) -> Error {
        match &self.outcome {
            Ok(unasked) => not_found(unasked),
            Err(error) => {
                let causes = error.details().get("causes").and_then(|causes| causes.as_str());
                let causes = causes.unwrap_or("the link names none");
                ErrorKind::Relay.says(format!("no relay or peer of this link could be reached ({causes})"))
            }
        }
    }

    /// One author's events that hold no file's bytes, in the order of the log.
    pub fn events_of(&self, author: WriterKey) -> Result<Vec<Event>> {
        let (log, mut events) = (self.found.log(), Vec::new());
        for seq in BTreeSet::from_iter(log.signed_by(author)?.iter().map(|listed| listed.seq)) {
            events.extend(if chunks::holds_content(&self.found, seq)? { None } else { log.event(seq)? });
        }
        Ok(events)
    }

    /// Hands the wanted events to the device a few at a time, since any member can add any number.
    pub async fn copy(&self, writer: &Writer, is_wanted: impl Fn(&Event) -> bool) -> Result<()> {
        let (mut places, mut events, mut bytes) = ((1..=self.found.last_seq().0).map(Seq).peekable(), Vec::new(), 0);
        while let Some(seq) = places.next() {
            if let Some(event) = self.found.log().event(seq)?.filter(&is_wanted) {
                bytes += event.content.len();
                events.push(event);
            }
            if bytes >= COPIED_BYTES || places.peek().is_none() {
                let batch = std::mem::take(&mut events);
                writer.write(move |txn| ingest::ingest(txn, &batch)).await?;
                bytes = 0;
            }
        }
        Ok(())
    }
}
