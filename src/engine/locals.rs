//! Values that stay on this device. They are entries of the log, so they survive a rebuild.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::apps::App;
use super::catalog::Catalog;
use super::collection::Collection;
use super::layout;
use super::rows::Arrival;
use super::snapshot::Snapshot;
use super::stage::Stage;
use super::txn::{Context, Txn};
use crate::error::{ErrorKind, Result};
use crate::identity::CollectionId;
use crate::model::{Change, Fields, Origin, RelayUrl};
use crate::store::{Entry, LogRead, Mark, Seq, damaged};

const PLACE: &[u8] = b"local";
/// The first byte of a key under [`Mark::Local`].
const VOLATILE: u8 = b'v';
const PEERS: u8 = b'p';
const APPS: u8 = b'a';
const RECEIPT: u8 = b'k';
/// Receipts in the order of their making, each to its time and its key.
const RECEIPT_QUEUE: u8 = b'q';
const RECEIPT_LIFE: Duration = Duration::from_secs(7 * 24 * 3600);
const MAX_PEERS: usize = 32;

#[derive(Serialize, Deserialize)]
enum Local {
    /// A record's id and the text of its volatile fields.
    Volatile(CollectionId, String, String),
    /// The hash of a request that had an idempotency key, and its result.
    Receipt([u8; 32], String),
    /// The daemons that the user has told this device to dial.
    Peers(BTreeSet<RelayUrl>),
    Apps(Vec<App>),
}

impl Context {
    fn local_key(&self, prefix: &[u8], name: &str) -> Vec<u8> {
        [prefix, &self.account.storage_secret("locals").derive("name", name.as_bytes()).expose()[..16]].concat()
    }

    fn open_local(&self, sealed: &[u8]) -> Result<Local> {
        let plain = self.cipher.open(PLACE, sealed);
        plain.and_then(|plain| postcard::from_bytes(&plain).ok()).ok_or_else(|| damaged("the log"))
    }

    fn read_local(&self, log: &dyn LogRead, key: &[u8]) -> Result<Option<Local>> {
        let Some(place) = log.mark(Mark::Local, key)? else { return Ok(None) };
        match log.entry(Seq::read(&place)?)? {
            Some(Entry::Local(sealed)) => self.open_local(&sealed).map(Some),
            _ => Err(damaged("the log")),
        }
    }

    pub(super) fn peers(&self, log: &dyn LogRead) -> Result<BTreeSet<RelayUrl>> {
        Ok(if let Some(Local::Peers(peers)) = self.read_local(log, &[PEERS])? { peers } else { BTreeSet::new() })
    }

    /// Visits the collection, the id and the fields of every record that has volatile values.
    pub(super) fn each_volatile(
        &self,
        log: &dyn LogRead,
        mut visit: impl FnMut(CollectionId, String, String) -> Result<()>,
    ) -> Result<()> {
        log.marks(Mark::Local, &[VOLATILE])?.try_for_each(|mark| match self.read_local(log, &mark?.0)? {
            Some(Local::Volatile(collection, id, fields)) => visit(collection, id, fields),
            _ => Ok(()),
        })
    }

    /// A stored value counts only while the schema calls its field volatile.
    pub(super) fn volatile(&self, log: &dyn LogRead, collection: &Collection, id: &str) -> Result<Fields> {
        Ok(match (self.read_local(log, &self.local_key(&volatile_prefix(collection.id), id))?, &collection.schema) {
            (Some(Local::Volatile(_, _, fields)), Some(schema)) => {
                Fields::trusting(&fields).keeping(|name| schema.is_volatile(name))
            }
            _ => Fields::default(),
        })
    }
}

fn volatile_prefix(collection: CollectionId) -> Vec<u8> {
    [&[VOLATILE], &layout::prefix(collection)[..]].concat()
}

/// What is known of the local values, so that most writes need not look.
#[derive(Clone, Copy)]
pub(super) struct Known {
    any_volatile: bool,
    /// The oldest receipt lasts at least until then.
    receipts_last: u64,
}

impl Known {
    pub fn of(log: &dyn LogRead) -> Result<Self> {
        Ok(Self { any_volatile: any_local(log, &[VOLATILE])?, receipts_last: 0 })
    }

    /// Whether any record of the collection has had a volatile field on this device.
    pub fn any_volatile(self, log: &dyn LogRead, collection: CollectionId) -> Result<bool> {
        Ok(self.any_volatile && any_local(log, &volatile_prefix(collection))?)
    }
}

fn any_local(log: &dyn LogRead, prefix: &[u8]) -> Result<bool> {
    Ok(log.marks(Mark::Local, prefix)?.next().transpose()?.is_some())
}

impl Snapshot {
    /// The peers that were added on this device.
    pub fn peers(&self) -> Result<BTreeSet<RelayUrl>> {
        self.context.peers(self.log())
    }

    pub fn apps(&self) -> Result<Vec<App>> {
        Ok(if let Some(Local::Apps(apps)) = self.context.read_local(self.log(), &[APPS])? { apps } else { Vec::new() })
    }
}

impl Txn<'_, '_, '_> {
    pub fn put_apps(&mut self, apps: Vec<App>) -> Result<()> {
        self.put_local(&[APPS], &Local::Apps(apps)).map(drop)
    }

    pub fn add_peer(&mut self, url: RelayUrl) -> Result<()> {
        if self.state.catalog.urls().contains(&url) {
            return Err(ErrorKind::Conflict.says(format!("{url} is in use as a relay, so it cannot be a peer too")));
        }
        let mut peers = self.context.peers(self.log)?;
        if peers.insert(url) && peers.len() > MAX_PEERS {
            let message = format!("a device is limited to {MAX_PEERS} peers; remove one first");
            return Err(ErrorKind::Limit.says(message).with("limit", "peers"));
        }
        self.put_peers(peers)
    }

    pub fn remove_peer(&mut self, url: &RelayUrl) -> Result<()> {
        let mut peers = self.context.peers(self.log)?;
        if !peers.remove(url) {
            let named = self.state.catalog.named_peers().any(|named| named == url);
            let why = if named { "; the owner of a collection that you joined names it" } else { "" };
            return Err(ErrorKind::NotFound.says(format!("{url} was not added as a peer on this device{why}")));
        }
        self.put_peers(peers)
    }

    fn put_peers(&mut self, peers: BTreeSet<RelayUrl>) -> Result<()> {
        self.put_local(&[PEERS], &Local::Peers(peers))?;
        // Links look again at where they lead, and at what they claim, when the catalog is a new one.
        self.state.catalog = Arc::new(Catalog::clone(&self.state.catalog));
        Ok(())
    }

    /// Runs a request unless one with this key already succeeded, whose result it then gives again.
    pub fn stage_once(
        &mut self,
        key: &str,
        request: impl Fn() -> [u8; 32],
        work: impl FnOnce(&mut Stage) -> Result<String>,
    ) -> Result<String> {
        let key = self.context.local_key(&[RECEIPT], key);
        if let Some(Local::Receipt(earlier, result)) = self.context.read_local(self.log, &key)? {
            let message = "this `idempotencyKey` was used for a different request; use a new key for each";
            return if earlier == request() { Ok(result) } else { Err(ErrorKind::Conflict.says(message)) };
        }
        let result = self.stage(work)?;
        let (seq, now) = (self.put_local(&key, &Local::Receipt(request(), result.clone()))?, self.context.env.now());
        let queued = [&[RECEIPT_QUEUE], &seq.key()[..]].concat();
        self.log.put_mark(Mark::Local, &queued, &[&now.plus(RECEIPT_LIFE).0.to_be_bytes()[..], &key].concat())?;
        // Two for each new one keeps up, and one jump of the clock cannot take them all.
        if self.state.locals.receipts_last <= now.0 {
            self.expire_receipts(2, now.0)?;
        }
        Ok(result)
    }

    fn expire_receipts(&mut self, most: usize, now: u64) -> Result<()> {
        let oldest: Vec<_> = self.log.marks(Mark::Local, &[RECEIPT_QUEUE])?.take(most).collect::<Result<_>>()?;
        for (queued, value) in oldest {
            let (expires, key) = value.split_first_chunk().ok_or_else(|| damaged("the log"))?;
            if u64::from_be_bytes(*expires) > now {
                self.state.locals.receipts_last = u64::from_be_bytes(*expires);
                break;
            }
            self.remove_local(key)?;
            self.log.remove_mark(Mark::Local, &queued)?;
        }
        Ok(())
    }

    pub(super) fn has_volatile(&self, collection: CollectionId, id: &str) -> Result<bool> {
        Ok(self.log.mark(Mark::Local, &self.context.local_key(&volatile_prefix(collection), id))?.is_some())
    }

    /// An empty value is stored too, since a replay sees only what is added to the log.
    pub(super) fn put_volatile(&mut self, collection: CollectionId, id: &str, fields: &Fields) -> Result<()> {
        let key = self.context.local_key(&volatile_prefix(collection), id);
        self.state.locals.any_volatile = true;
        self.put_local(&key, &Local::Volatile(collection, id.to_owned(), fields.as_str().to_owned()))?;
        self.revisit(collection, id)
    }

    pub(super) fn apply_local(&mut self, sealed: &[u8]) -> Result<()> {
        match self.context.open_local(sealed)? {
            Local::Volatile(collection, id, _) => self.revisit(collection, &id),
            _ => Ok(()),
        }
    }

    /// After a change of schema, other fields may count as volatile.
    pub(super) fn revisit_volatile(&mut self, collection: CollectionId) -> Result<()> {
        let marks: Vec<_> = self.log.marks(Mark::Local, &volatile_prefix(collection))?.collect::<Result<_>>()?;
        for (key, _) in marks {
            if let Some(Local::Volatile(_, id, _)) = self.context.read_local(self.log, &key)? {
                self.revisit(collection, &id)?;
            }
        }
        Ok(())
    }

    /// Removes the volatile fields of deleted records, and every receipt, since one may quote any record.
    pub(super) fn erase_locals(&mut self, collection: CollectionId) -> Result<()> {
        let marks: Vec<_> = self.log.marks(Mark::Local, &volatile_prefix(collection))?.collect::<Result<_>>()?;
        for (key, _) in marks {
            if let Some(Local::Volatile(_, id, _)) = self.context.read_local(self.log, &key)?
                && super::snapshot::read_row(self.view.reader(), collection, &id)?.fields().is_none()
            {
                self.remove_local(&key)?;
            }
        }
        self.expire_receipts(usize::MAX, u64::MAX)
    }

    /// Any merge puts a record's volatile fields on top again, even one that brings no cell.
    fn revisit(&mut self, collection: CollectionId, id: &str) -> Result<()> {
        self.arrive(
            collection,
            Arrival { change: Change::new(id, Origin::default()), seq: None, shared: false, own_bytes: 0 },
            0,
        )
    }

    fn put_local(&mut self, key: &[u8], local: &Local) -> Result<Seq> {
        self.remove_local(key)?;
        let plain = postcard::to_stdvec(local).expect("a local value is plain data");
        let seq = self.log.add_local(&self.context.cipher.seal(PLACE, &plain))?;
        self.state.progress.reach = seq;
        self.log.put_mark(Mark::Local, key, &seq.key()).map(|()| seq)
    }

    fn remove_local(&mut self, key: &[u8]) -> Result<()> {
        if let Some(place) = self.log.mark(Mark::Local, key)? {
            self.log.remove(Seq::read(&place)?)?;
            self.log.remove_mark(Mark::Local, key)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering};

    use super::*;
    use crate::engine::Engine;
    use crate::env::{Env, Millis};
    use crate::identity::{Account, Salt, Secret};
    use crate::store::MemoryDisk;

    #[test]
    fn a_receipt_lasts_its_life_and_then_goes_with_later_writes() {
        static NOW: AtomicU64 = AtomicU64::new(1_790_000_000_000);
        let env = Env::seeded(1, || Millis(NOW.load(Ordering::Relaxed)));
        let account = Account::from_key(Salt([1; 32]), Secret::new([2; 32]));
        let mut engine = Engine::open(Arc::new(MemoryDisk::default()), env, account).unwrap();
        let mut run = |key: &str, result: &str| {
            engine.write(|txn| txn.stage_once(key, || [0; 32], |_| Ok(result.to_owned()))).unwrap()
        };
        assert_eq!([run("a", "first"), run("b", "first"), run("c", "first")], ["first"; 3]);
        NOW.fetch_add(RECEIPT_LIFE.as_millis() as u64 - 1, Ordering::Relaxed);
        assert_eq!([run("d", "second"), run("a", "second")], ["second", "first"]);
        NOW.fetch_add(1, Ordering::Relaxed);
        assert_eq!(
            [run("e", "third"), run("a", "third"), run("c", "third"), run("d", "third")][1..],
            ["third", "third", "second"]
        );
    }
}
