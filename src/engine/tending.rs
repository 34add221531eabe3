//! What a device does for its shared collections unasked, once it has read what a link holds.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::catalog::Catalog;
use super::collection::{Collection, WriterTerm};
use super::drafts::Draft;
use super::keeping::UNNAMED_SECONDS;
use super::owning::Amendment;
use super::rejoining;
use super::sharing::Sharing;
use super::txn::Txn;
use crate::env::Millis;
use crate::error::{Error, Result};
use crate::identity::WriterKey;
use crate::model::RelayUrl;
use crate::roster::{Item, Route};
use crate::wire::push_item;

/// How long a relay that cannot be reached keeps an expired invite open.
const GRACE: Duration = Duration::from_secs(600);

/// How much of a link's events a device has just seen.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Seen {
    /// Those that came live. More of the same upload may follow.
    Latest,
    Everything,
}

impl Catalog {
    /// The first time after `since` at which one of this account's open invites expires.
    pub fn next_expiry(&self, since: Millis) -> Option<Millis> {
        let own = self.shared().filter(|(collection, _)| collection.is_own());
        let invites = own.flat_map(|(_, sharing)| sharing.roster.open_invites());
        invites.filter_map(|invite| invite.expires).filter(|expires| *expires > since).min()
    }

    /// Where a collection's members meet.
    pub fn addresses(&self, sharing: &Sharing) -> BTreeSet<RelayUrl> {
        let Route { relays, peers, .. } = sharing.route();
        let of_account = self.relays.keys().filter(|_| relays.is_empty() && peers.is_empty());
        relays.iter().chain(peers).chain(of_account).cloned().collect()
    }

    /// A collection's route with these relays, or else with those that it had fixed, or else the account's.
    pub fn route_for(&self, present: &Route, relays: Option<BTreeSet<RelayUrl>>) -> Result<Route> {
        let chosen = relays.or_else(|| present.fixed.then(|| present.relays.clone()));
        let (fixed, relays) = (chosen.is_some(), chosen.unwrap_or_else(|| self.relays.keys().cloned().collect()));
        if relays.len() + present.peers.len() > Route::MAX_LINKS {
            return Err(Error::invalid(
                "relays",
                format!("a collection is limited to {} relays and peers", Route::MAX_LINKS),
            ));
        }
        Ok(Route { fixed, relays, max_event_bytes: self.event_limit(), ..present.clone() })
    }
}

impl Txn<'_, '_, '_> {
    /// Notes that all that a link holds has just been read.
    pub fn note_read(&mut self, url: &RelayUrl) {
        let now = self.context.env.now();
        let span = Arc::make_mut(&mut self.state.read).entry(url.clone()).or_insert(now..=now);
        *span = *span.start()..=now;
        self.state.partly_read.remove(url);
    }

    /// Notes that events came from a link out of their order, and that others may be missing.
    pub fn note_partly_read(&mut self, url: &RelayUrl) {
        self.state.partly_read.insert(url.clone(), self.context.env.now());
    }

    /// What is still missing may be a removal, or a delete, that must come before a private write is told.
    fn is_reading(&self) -> bool {
        self.state.partly_read.values().any(|last| (*last..last.plus(GRACE)).contains(&self.context.env.now()))
    }

    /// A join that came in time may lie on any one link, so each gets its chance to be read.
    fn has_read_since(&self, route: &Route, peers: &BTreeSet<RelayUrl>, time: Millis) -> bool {
        let (read, now) = (&self.state.read, self.context.env.now());
        let first = read.values().map(|span| *span.start()).min().unwrap_or(now);
        let all = route
            .relays
            .iter()
            .chain(route.peers.intersection(peers))
            .all(|url| read.get(url).is_some_and(|span| *span.end() >= time));
        time <= now && (all || first.max(time).plus(GRACE) <= now)
    }

    /// Drops what checkpoints cover, and maintains the collections whose owner's key is in `scope`.
    pub fn maintain(&mut self, scope: &BTreeSet<WriterKey>, seen: Seen) -> Result<()> {
        self.sweep_due(seen == Seen::Everything)?;
        let ids: Vec<_> = self.state.catalog.shared().map(|(collection, _)| collection.id).collect();
        if seen == Seen::Everything {
            // Restating or a crash can leave an event unsent that no link is to take.
            self.rekeyed.extend(&ids);
            self.refresh_unsent()?;
        }
        let peers = self.context.peers(self.log)?;
        for id in ids {
            let Some(collection) = self.state.catalog.get(id).cloned() else { continue };
            let Some(sharing) = collection.sharing.as_ref().filter(|sharing| scope.contains(&sharing.owner_key()))
            else {
                continue;
            };
            if !collection.is_own() && seen == Seen::Everything && !self.is_reading() {
                rejoining::carry_over_voided(self, &collection)?;
            }
            if !collection.is_own() || sharing.roster.owner().is_none() {
                continue;
            }
            let mut amendment = Amendment::to(&collection)?;
            for grant in sharing.members.values().filter(|grant| sharing.roster.has_left(grant.member)) {
                amendment.remove(grant);
            }
            for invite in sharing.roster.open_invites() {
                let lapsed =
                    |expires| seen == Seen::Everything && self.has_read_since(sharing.route(), &peers, expires);
                if amendment.grant_joins(invite) || invite.expires.is_some_and(lapsed) {
                    amendment.close(invite.key);
                }
            }
            self.amend_roster(amendment)?;
            // Part of another device's upload could hold a value that the rest of it deletes.
            if seen == Seen::Everything
                && !self.is_reading()
                && collection
                    .private_key()
                    .is_some_and(|key| scope.contains(&key) || self.state.catalog.relays.is_empty())
            {
                self.seal_drafts()?;
                self.state.catalog.get(id).cloned().map_or(Ok(()), |collection| self.disclose(&collection))?;
            }
        }
        if seen == Seen::Everything && !self.is_reading() {
            self.maintain_contents(None, Some(UNNAMED_SECONDS))?;
        }
        // Two devices whose catalogs differ would answer each other's routes for ever. A round levels the catalogs.
        if seen == Seen::Everything {
            self.follow_relays()?;
        }
        rejoining::list_routes(self)?;
        self.follow_profile()
    }

    /// Carries the account's relays and profile into the rosters, and the rosters' routes into the catalog.
    pub fn follow_account(&mut self) -> Result<()> {
        self.follow_relays()?;
        rejoining::list_routes(self)?;
        self.follow_profile()
    }

    fn follow_relays(&mut self) -> Result<()> {
        let catalog = self.state.catalog.clone();
        for (collection, sharing) in catalog.shared().filter(|(_, sharing)| sharing.roster.owner().is_some()) {
            if collection.is_own()
                && let Ok(route) = catalog.route_for(sharing.route(), None)
                && route != *sharing.route()
            {
                // Another device that saw the route before the catalog's change would put it back.
                self.seal_drafts()?;
                let mut amendment = Amendment::to(collection)?;
                amendment.route(route);
                self.amend_roster(amendment)?;
            }
        }
        Ok(())
    }

    fn follow_profile(&mut self) -> Result<()> {
        let catalog = self.state.catalog.clone();
        for (collection, sharing) in catalog.shared().filter(|(_, sharing)| sharing.roster.owner().is_some()) {
            let (writer_term, active) = (
                sharing.writer_term(),
                collection.is_own() || sharing.members.contains_key(&sharing.writer_term().key),
            );
            if let Some((version, profile)) =
                catalog.profile.clone().filter(|(_, profile)| profile.oversized().is_none())
                && active
                && !sharing.membership.has_ended()
                && sharing.roster.profile(writer_term.key).is_none_or(|known| *known < (version, profile.clone()))
            {
                self.say(collection, writer_term, Item::Profile { version, profile })?;
            }
        }
        Ok(())
    }

    /// Writes an item that needs no new epoch. It waits as a draft, as changes do.
    pub(super) fn say(&mut self, collection: &Collection, writer_term: WriterTerm, item: Item) -> Result<()> {
        let mut draft = Draft::new(collection.id, writer_term);
        push_item(&mut draft.text, &item);
        draft.close_span(1);
        self.add_draft(&draft)?;
        self.apply_item(collection, writer_term.key, item)?;
        self.settle()
    }
}
