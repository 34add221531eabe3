//! What the targets share: a small device in memory, which every input finds unchanged.

use std::cell::RefCell;
use std::sync::Arc;

use hearthd::client::{Error, ErrorKind, Result};
use hearthd::internal::engine::{Engine, Snapshot, Txn, seal};
use hearthd::internal::env::{Env, Millis};
use hearthd::internal::identity::{Account, AccountName, Secret};
use hearthd::internal::rpc::answer_offline;
use hearthd::internal::store::MemoryDisk;

pub const NOW: Millis = Millis(1_790_000_000_000);
pub const RELAY: &str = "ws://127.0.0.1:7447";

pub fn env() -> Env {
    Env::seeded(1, || NOW)
}

pub fn account() -> Account {
    Account::from_key(AccountName::new("home").unwrap().salt(), Secret::new([7; 32]))
}

fn device() -> Engine {
    let mut engine = Engine::open(Arc::new(MemoryDisk::default()), Env::seeded(2, || NOW), account()).unwrap();
    for request in include_str!("device.jsonl").lines() {
        let snapshot = engine.snapshot().clone();
        let reply = engine.write(|txn| Ok(answer_offline(request.as_bytes(), &snapshot, txn))).unwrap();
        let reply = String::from_utf8(reply).unwrap();
        assert!(reply.contains(r#""result""#), "{reply}");
        engine.write(|txn| seal::seal_drafts(txn)).unwrap();
    }
    engine
}

/// The error that takes a transaction back.
pub fn undo() -> Error {
    Error::new(ErrorKind::Unknown, "undone")
}

/// Runs `work` on the device and takes it back. Nothing may fail, since the disk is sound.
pub fn on_device(work: impl FnOnce(&Snapshot, &mut Txn) -> Result<()>) {
    thread_local!(static DEVICE: RefCell<Engine> = RefCell::new(device()));
    DEVICE.with_borrow_mut(|engine| {
        let snapshot = engine.snapshot().clone();
        let outcome: Result<()> = engine.write(|txn| work(&snapshot, txn).and(Err(undo())));
        assert_eq!(outcome, Err(undo()));
    });
}
