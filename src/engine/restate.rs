//! Restating: publishing lines again in fresh events, with their original stamps.

use std::collections::{BTreeMap, BTreeSet};

use nostr::Event;

use super::collection::Collection;
use super::drafts::{Draft, read_drafts, split_count};
use super::layout::{self, Note};
use super::sharing::Membership;
use super::snapshot::{Snapshot, each_row};
use super::txn::Txn;
use super::units::Unit;
use crate::error::Result;
use crate::identity::CollectionId;
use crate::model::{Author, Cells};
use crate::store::{LogRead, Mark, Row, Seq, Shared, Space};
use crate::wire::push_change;

/// How much text is restated at a time.
const BATCH_BYTES: usize = 4 << 20;

fn undisclosed_key(collection: CollectionId) -> Vec<u8> {
    layout::note_key(collection, Note::Undisclosed, &[])
}

impl Snapshot {
    /// Whether an event must not leave: nobody has it yet, and a removed key could open it.
    pub fn withholds(&self, seq: Seq, event: &Event) -> Result<bool> {
        let mut sharings =
            self.catalog().of_author(event.pubkey.into()).filter_map(|collection| collection.sharing.as_ref());
        Ok(sharings.any(|sharing| sharing.is_exposed(event)) && self.log().mark(Mark::Unsent, &seq.key())?.is_some())
    }
}

impl Txn<'_, '_, '_> {
    pub(super) fn unsent(&self) -> Result<Vec<Seq>> {
        self.log.marks(Mark::Unsent, &[])?.map(|mark| Seq::read(&mark?.0)).collect()
    }

    /// Seals unsent events again if a removed key holds their epoch, as soon as there is another.
    pub(super) fn refresh_unsent(&mut self) -> Result<()> {
        while let Some(id) = self.rekeyed.pop_first() {
            self.state.catalog.get(id).cloned().map_or(Ok(()), |collection| self.reseal_exposed(&collection))?;
        }
        Ok(())
    }

    fn reseal_exposed(&mut self, collection: &Collection) -> Result<()> {
        let Some(sharing) = collection.sharing.as_ref().filter(|_| self.state.pending.events > 0) else {
            return Ok(());
        };
        let (unsent, mut own) = (BTreeSet::from_iter(self.unsent()?), Vec::new());
        for signer in sharing.signers() {
            own.extend(
                self.log.signed_by(signer.key())?.iter().map(|listed| listed.seq).filter(|seq| unsent.contains(seq)),
            );
        }
        if collection.membership().has_ended() && !sharing.scope().contains(&sharing.voice().key) {
            // They stay as this account's own copy. A voided join may yet be granted, and then they leave.
            return if collection.membership() == Membership::Voided { Ok(()) } else { self.confirm(&own) };
        }
        let mut exposed = Vec::new();
        for seq in own {
            exposed.extend(self.log.event(seq)?.filter(|event| sharing.is_exposed(event)).map(|_| seq));
        }
        self.reseal(collection, exposed)
    }

    /// Packs the units of these events into fresh ones. Those that no link confirmed leave the log.
    pub(super) fn reseal(&mut self, collection: &Collection, places: Vec<Seq>) -> Result<()> {
        let mut drafts = BTreeMap::new();
        for unit in Unit::all(self.log, self.view.reader(), collection, places)? {
            let Some(pen) = collection.pen(unit.voice) else { continue };
            let (mut draft, mut changes) = (Draft::new(collection.id, unit.voice), 0);
            let whole = unit.each_line(self.log, collection, |line| {
                draft.text.extend([&*String::from_utf8_lossy(line), "\n"]);
                Ok(())
            })?;
            if !whole {
                continue;
            }
            for seq in unit.places {
                if let Some(mark) = self.log.mark(Mark::Unsent, &seq.key())? {
                    changes += split_count(&mark)?.0;
                    self.remove_event(collection.id, seq)?;
                }
            }
            draft.close_atom(changes);
            let joined =
                &mut drafts.entry(unit.voice).or_insert_with(|| (pen.clone(), Draft::new(collection.id, unit.voice))).1;
            joined.append(draft);
            if joined.text.len() >= BATCH_BYTES {
                let full = std::mem::replace(joined, Draft::new(collection.id, unit.voice));
                self.seal(&pen, &full)?;
            }
        }
        drafts.values().try_for_each(|(pen, draft)| self.seal(pen, draft))?;
        self.settle()
    }

    /// Stops counting as unsent what was signed with keys that this account has given up.
    pub(super) fn abandon(&mut self, before: &Collection, after: Option<&Collection>) -> Result<()> {
        let keys = before.sharing.iter().flat_map(|sharing| sharing.signers()).map(|signer| signer.key());
        for key in keys.filter(|key| after.is_none_or(|after| after.signer(*key).is_none())) {
            self.confirm(&Vec::from_iter(self.log.signed_by(key)?.iter().map(|listed| listed.seq)))?;
            for (seq, draft) in read_drafts(self.log, self.context)?.iter().filter(|(_, draft)| draft.voice.key == key)
            {
                self.remove_draft(*seq, draft)?;
            }
        }
        Ok(())
    }

    pub(super) fn remove_event(&mut self, collection: CollectionId, seq: Seq) -> Result<()> {
        self.confirm(&[seq])?;
        self.hold(collection, seq, None)?;
        self.log.remove(seq).map(drop)
    }

    /// Notes that some record may read differently for members than for the owner.
    pub(super) fn mark_undisclosed(&mut self, collection: CollectionId) -> Result<()> {
        self.view.put_note(&undisclosed_key(collection), &())
    }

    /// Restates under the sharing key each record that reads differently without the private events.
    pub(super) fn disclose(&mut self, collection: &Collection) -> Result<()> {
        if !collection.is_shared() || self.view.reader().note::<()>(&undisclosed_key(collection.id))?.is_none() {
            return Ok(());
        }
        let voice = collection.voice()?.0;
        let (Some(pen), mut next) = (collection.pen(voice), Some(String::new())) else { return Ok(()) };
        while let Some(from) = next.take() {
            let mut draft = Draft::new(collection.id, voice);
            each_row(self.view.reader(), collection.id, &from, |id, row| {
                let row = Row::decode(row)?;
                let changes = match &row.shared {
                    Shared::Everything => return Ok(true),
                    Shared::Nothing => row.cells().disclose(&Cells::default(), id),
                    Shared::Only(known) => row.cells().disclose(known, id),
                };
                if !changes.is_empty() {
                    changes.iter().for_each(|change| push_change(&mut draft.text, change, Author::Owner));
                    draft.close_atom(1);
                }
                next = (draft.text.len() >= BATCH_BYTES).then(|| format!("{id}\0"));
                Ok(next.is_none())
            })?;
            self.seal(&pen, &draft)?;
            self.settle()?;
        }
        self.view.remove(Space::Notes, &undisclosed_key(collection.id)).map(drop)
    }
}
