//! Telling when a checkpoint would pay, from a running estimate of this account's overwritten text.

use serde::{Deserialize, Serialize};

use super::checkpoint::HISTORY_BYTES;
use super::layout::{self, Note};
use super::snapshot::Snapshot;
use super::txn::Txn;
use crate::error::Result;
use crate::identity::CollectionId;
use crate::store::ViewRead;

/// What an event costs beside its text.
pub(super) const EVENT_OVERHEAD: u64 = 500;

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Usage {
    pub live: u64,
    pub waste: u64,
}

fn key(collection: CollectionId) -> Vec<u8> {
    layout::note_key(collection, Note::Usage, &[])
}

fn is_wasteful(view: &dyn ViewRead, collection: CollectionId) -> Result<bool> {
    Ok(view.note::<Usage>(&key(collection))?.is_some_and(|usage| usage.waste > usage.live + 3 * HISTORY_BYTES))
}

impl Snapshot {
    /// Whether [`Txn::checkpoint_wasteful`] has anything to look at.
    pub fn may_be_wasteful(&self) -> bool {
        !self.state.written.is_empty()
    }
}

impl Txn<'_, '_, '_> {
    fn usage(&self, collection: CollectionId) -> Result<Usage> {
        Ok(self.view.reader().note(&key(collection))?.unwrap_or_default())
    }

    pub(super) fn add_usage(&mut self, collection: CollectionId, more: Usage) -> Result<()> {
        if more == Usage::default() {
            return Ok(());
        }
        let Usage { live, waste } = self.usage(collection)?;
        self.view.put_note(&key(collection), &Usage { live: live + more.live, waste: waste + more.waste })
    }

    pub(super) fn clear_waste(&mut self, collection: CollectionId) -> Result<()> {
        self.view.put_note(&key(collection), &Usage { waste: 0, ..self.usage(collection)? })
    }

    /// Only the device that is writing does this, so that an account's devices do not all do it at once.
    pub fn checkpoint_wasteful(&mut self) -> Result<()> {
        for id in std::mem::take(&mut self.state.written) {
            if let Some(collection) = self.state.catalog.get(id).cloned()
                && is_wasteful(self.view.reader(), id)?
            {
                self.checkpoint_collection(&collection, Some(HISTORY_BYTES))?;
            }
        }
        Ok(())
    }
}
