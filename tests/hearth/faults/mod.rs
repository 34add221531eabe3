//! Failing disks, damaged files, copied homes, wrong clocks and newer versions.

mod clocks;
mod copies;
mod damaged_log;
mod damaged_view;
#[cfg(target_os = "linux")]
mod full_disk;
mod linked;
mod newer;
mod power_loss;
mod salvage;
mod volatile_disk;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use hearthd::internal::identity::{self, AccountName, Password};
use hearthd::internal::store::{Disk, Entry, Folder, LOG, Log, LogRead};
use serde_json::{Value, json};

use crate::support::*;

fn keys_of(account: &Account) -> identity::Account {
    let salt = AccountName::new(&account.name).unwrap().salt();
    identity::Account::derive(salt, &Password::from(account.password.clone()), None).unwrap()
}

/// The log of a device whose daemon has stopped.
fn log_of(device: &Device) -> Log {
    Log::open(Folder(device.home()).open(LOG).unwrap()).unwrap()
}

/// As if it had been damaged on its way to the disk: the checksums of the file still hold.
pub fn spoil_first_key_event(device: &Device) {
    let account = keys_of(&device.account);
    let author = account.private_signer(account.collection_id("$kv")).key();
    let altered = log_of(device).write(|log| {
        let seq = log.signed_by(author)?[0].seq;
        let Some(Entry::Event(mut event)) = log.remove(seq)? else { panic!("no event is there") };
        event.content.replace_range(60..68, "AAAAAAAA");
        log.add_event(&event)
    });
    assert!(altered.unwrap().is_some());
}

const ASIDE: &str = "log.damaged-1.redb";

/// Returns the log's new bytes.
fn damage(device: &Device, harm: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = fs::read(device.home().join(LOG)).unwrap();
    harm(&mut bytes);
    fs::write(device.home().join(LOG), &bytes).unwrap();
    bytes
}

fn contents(home: &Path) -> BTreeMap<String, Vec<u8>> {
    let files = fs::read_dir(home).unwrap().map(Result::unwrap).filter(|entry| entry.path().is_file());
    files.map(|entry| (entry.file_name().into_string().unwrap(), fs::read(entry.path()).unwrap())).collect()
}

fn lay_out(home: &Path, files: &BTreeMap<String, Vec<u8>>) {
    let _ = fs::remove_dir_all(home);
    fs::create_dir_all(home).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(home.join(name), bytes).unwrap());
}
