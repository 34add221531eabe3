//! The invitations that an account has answered. They are in the catalog, so all its devices know.

use super::collection::CATALOG;
use super::{Snapshot, Stage};
use crate::error::Result;
use crate::model::Fields;
use crate::wire::InvitationId;

fn record_id(invitation: InvitationId) -> String {
    format!("answered/{invitation}")
}

impl Snapshot {
    pub fn is_answered(&self, invitation: InvitationId) -> Result<bool> {
        Ok(self.get(CATALOG, &record_id(invitation))?.is_some())
    }
}

impl Stage<'_> {
    pub fn answer(&mut self, invitation: InvitationId) -> Result<()> {
        let catalog = self.catalog.itself.clone();
        self.amend(&catalog, &record_id(invitation), Fields::default())
    }
}
