//! The owner repeats a member's changes, so that they stand once the member may no longer write.

use std::collections::BTreeSet;

use sha2::{Digest, Sha256};

use super::collection::{Collection, Credit, Voice};
use super::ingest::judge;
use super::units::Unit;
use crate::error::Result;
use crate::model::{Author, Change};
use crate::store::{LogRead, ViewRead};
use crate::wire::{Line, push_change};

/// Visits each change that a member's voice has made, whether or not that voice counts now.
pub(super) fn each_change(
    log: &dyn LogRead,
    view: &dyn ViewRead,
    collection: &Collection,
    voice: Voice,
    mut visit: impl FnMut(Change) -> Result<()>,
) -> Result<()> {
    let credit = Credit { author: Author::Member(voice.key), shared: true };
    let places = log.signed_by(voice.key)?.into_iter().map(|listed| listed.seq);
    for unit in Unit::all(log, view, collection, places)?.iter().filter(|unit| unit.voice == voice) {
        unit.each_line(log, collection, |line| match judge(line, Some(credit)) {
            Ok(Line::Change(change)) => visit(change),
            _ => Ok(()),
        })?;
    }
    Ok(())
}

/// Whether the owner has repeated every change of these voices. If so, no record changes when they cease to count.
pub(super) fn is_complete(
    log: &dyn LogRead,
    view: &dyn ViewRead,
    collection: &Collection,
    voices: &[Voice],
) -> Result<bool> {
    let Some(owner) = collection.sharing.as_ref().map(|sharing| sharing.owner_key()) else { return Ok(false) };
    let (mut missing, mut line) = (BTreeSet::new(), String::new());
    for voice in voices {
        each_change(log, view, collection, *voice, |change| {
            line.clear();
            push_change(&mut line, &change, Author::Owner);
            missing.insert(Sha256::digest(line.trim_end()));
            Ok(())
        })?;
    }
    if missing.is_empty() {
        return Ok(true);
    }
    // The adoption is what has just arrived, so it lies at the end.
    let mut places = BTreeSet::from_iter(log.signed_by(owner)?.iter().map(|listed| listed.seq));
    while !missing.is_empty()
        && let Some(seq) = places.pop_last()
    {
        let Some(unit) = Unit::at(log, view, collection, seq)? else { continue };
        unit.places.iter().for_each(|seq| _ = places.remove(seq));
        let whole = unit.each_line(log, collection, |line| {
            missing.remove(&Sha256::digest(line));
            Ok(())
        })?;
        if !whole {
            return Ok(false);
        }
    }
    Ok(missing.is_empty())
}
