//! One device: the production engine on a frail disk, with a clock of its own.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use hearthd::client::Result;
use hearthd::internal::engine::{Engine, Sharing, Snapshot, Txn, locals};
use hearthd::internal::env::{Env, Millis};
use hearthd::internal::identity::{Account, WriterKey};
use hearthd::internal::model::RelayUrl;
use hearthd::internal::store::MemoryDisk;
use hearthd::internal::sync::link::{Claim, Quirks};
use hearthd::internal::sync::peer;
use serde_json::Value;

use crate::dice::Dice;
use crate::disk::FrailDisk;
use crate::model::{BOARD, Book, NOTES, Receipts, receipt_number};

/// Wall time when a world begins.
const START: i64 = 1_800_000_000_000;

/// Milliseconds, shared with whoever reads them.
#[derive(Clone, Default)]
pub struct Dial(Arc<AtomicI64>);

impl Dial {
    pub fn get(&self) -> i64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn set(&self, millis: i64) {
        self.0.store(millis, Ordering::Relaxed);
    }
}

pub fn env(dice: &mut Dice, elapsed: &Dial, skew: &Dial) -> Env {
    let (elapsed, skew) = (elapsed.clone(), skew.clone());
    Env::seeded(dice.seed(), move || Millis((START + elapsed.get() + skew.get()).max(0) as u64))
}

/// The skew that puts a clock at 1970.
pub const TO_1970: i64 = -START;

pub struct Device {
    pub account: usize,
    pub url: RelayUrl,
    pub env: Env,
    pub skew: Dial,
    pub disk: Arc<FrailDisk>,
    pub engine: Engine,
    pub online: bool,
    pub quirks: BTreeMap<RelayUrl, Quirks>,
    /// Where it dials, and whether that is a peer, if it only looks at an invite.
    pub scouting: Option<BTreeMap<RelayUrl, bool>>,
    /// The owners' writes that it has ever shown.
    pub has_shown: Receipts,
    /// The keys that were removed on this very device.
    pub has_barred: BTreeSet<WriterKey>,
}

impl Device {
    pub fn new(number: usize, account: (usize, Account), env: Env, skew: Dial, scout: bool) -> Self {
        let disk = Arc::new(FrailDisk::default());
        let engine = match scout {
            true => Engine::scout(Arc::new(MemoryDisk::default()), env.clone(), account.1),
            false => Engine::open(disk.clone(), env.clone(), account.1),
        };
        Self {
            account: account.0,
            url: RelayUrl::parse(&format!("ws://127.0.0.1:{}", 8000 + number)).unwrap(),
            env,
            skew,
            disk,
            engine: engine.unwrap(),
            online: true,
            quirks: BTreeMap::new(),
            scouting: None,
            has_shown: Receipts::new(),
            has_barred: BTreeSet::new(),
        }
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.engine.snapshot().clone()
    }

    pub fn commit<T>(&mut self, work: impl FnOnce(&mut Txn) -> Result<T>) -> Result<T> {
        let done = self.engine.write(work);
        self.engine.take_commit();
        done
    }

    pub fn lose_power(&mut self, dice: &mut Dice) {
        self.disk = Arc::new(self.disk.survivor(dice));
        self.quirks.clear();
        let opened = Engine::open(self.disk.clone(), self.env.clone(), self.snapshot().account().clone());
        self.engine = opened.unwrap_or_else(|error| panic!("a home does not open after a power loss: {error}"));
    }

    /// Each address to dial, and whether it is a peer's.
    pub fn places(&self) -> BTreeMap<RelayUrl, bool> {
        self.scouting.clone().unwrap_or_else(|| {
            let snapshot = self.snapshot();
            let peers = locals::peers(&snapshot).unwrap_or_default().into_iter();
            let peers = peers.chain(snapshot.catalog().named_peers().cloned()).filter(|url| *url != self.url);
            peers.map(|url| (url, true)).chain(snapshot.catalog().urls().into_iter().map(|url| (url, false))).collect()
        })
    }

    pub fn claims(&self, url: &RelayUrl, is_peer: bool) -> Vec<Claim> {
        let snapshot = self.snapshot();
        match (&self.scouting, is_peer) {
            (Some(_), _) => snapshot.catalog().shared().flat_map(|(_, sharing)| peer::of_sharing(sharing)).collect(),
            (None, true) => peer::claims(&snapshot, url),
            (None, false) => vec![Claim { signer: None, authors: snapshot.catalog().authors_at(url) }],
        }
    }

    pub fn books(&self) -> [Book; 2] {
        [BOARD, Book { owner: self.account, name: NOTES }]
    }

    pub fn sharing(&self) -> Option<Arc<Sharing>> {
        self.snapshot().catalog().named(BOARD.name)?.sharing.clone()
    }

    pub fn receipts(&self, book: Book) -> Receipts {
        let mut shown = Receipts::new();
        let note = |id: &str, _: &str| {
            shown.extend(receipt_number(id));
            Ok(true)
        };
        self.snapshot().scan(book.name, "w", note).unwrap();
        shown
    }

    pub fn get(&self, book: Book, id: &str) -> Option<Value> {
        self.snapshot().get(book.name, id).unwrap().map(|fields| fields.read().unwrap())
    }
}
