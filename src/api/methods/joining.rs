//! Joining by a link, and leaving.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use nostr::Event;
use serde::Deserialize;
use serde_json::json;

use super::sharing::write;
use crate::api::daemon::{Device, Shared, blocking};
use crate::api::params::Params;
use crate::api::rpc::{Reply, reply};
use crate::engine::{Engine, JoinedEntry, Membership, Sharing, Snapshot, Writer};
use crate::env::Millis;
use crate::error::{Error, ErrorKind, Result};
use crate::identity::{Signer, WriterKey};
use crate::roster::{Link, Role, Route, invite_secret};
use crate::store::{ScratchDisk, Seq};
use crate::sync::{Links, Places};

const COPIED_AT_ONCE: usize = 32;

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a name, or an object from the link's names to new ones")]
enum Renaming {
    One(String),
    Each(BTreeMap<String, String>),
}

fn refused(reason: &str, cause: &str) -> Error {
    ErrorKind::Invite.says(cause).with("reason", reason)
}

fn expired() -> Error {
    refused("expired", "this link has expired; ask for a new one")
}

/// The parameter's error would quote the link.
fn link_text(params: &Params) -> Result<String> {
    params.get("link").map_err(|_| Error::invalid("link", "`link` must be a string"))
}

pub async fn inspect(_: Arc<Shared>, params: Params) -> Result<Reply> {
    let link = Link::parse(&link_text(&params)?)?;
    let names: Vec<_> = link.collections.iter().map(|(_, name)| name).collect();
    let (role, relays, peers, expires) = (link.role, &link.relays, &link.peers, link.expires);
    Ok(reply(
        &json!({"collections": names, "role": role, "relays": relays, "peers": peers, "expires": expires, "password": link.has_password()}),
    ))
}

pub async fn leave(shared: Arc<Shared>, params: Params) -> Result<Reply> {
    let collection = params.collection()?;
    write(&shared, move |txn| txn.leave(&collection)).await
}

pub async fn join(shared: Arc<Shared>, params: Params) -> Result<Reply> {
    join_link(&shared, &link_text(&params)?, &params).await
}

fn renames(link: &Link, params: &Params) -> Result<BTreeMap<String, String>> {
    let renames = match (params.get::<Option<Renaming>>("as")?, &link.collections[..]) {
        (None, _) => BTreeMap::new(),
        (Some(Renaming::One(new)), [(_, name)]) => [(name.clone(), new)].into(),
        (Some(Renaming::One(_)), _) => {
            return Err(Error::invalid(
                "as",
                "this link has several collections, so `as` takes an object from their names to new ones",
            ));
        }
        (Some(Renaming::Each(renames)), _) => renames,
    };
    match renames.keys().find(|old| link.collections.iter().all(|(_, name)| name != *old)) {
        Some(old) => Err(Error::invalid("as", format!("this link has no collection named `{old}`"))),
        None => Ok(renames),
    }
}

pub async fn join_link(shared: &Shared, link: &str, params: &Params) -> Result<Reply> {
    let (link, password, device) = (Link::parse(link)?, params.secret("password")?, shared.device()?);
    let renames = renames(&link, params)?;
    let (seed, link) = blocking(move || Ok((link.unlock(password.as_ref())?, link))).await?;
    let (snapshot, mut names, mut entries) = (device.writer.snapshot()?, Vec::new(), Vec::new());
    let route = Route {
        relays: link.relays.iter().cloned().collect(),
        peers: link.peers.iter().cloned().collect(),
        ..Route::default()
    };
    let mut warnings = Vec::new();
    for (owner, name) in &link.collections {
        let known = snapshot.owned_by(*owner);
        if let Some(known) =
            known.filter(|known| !known.membership().has_ended() && known.membership() != Membership::Joining)
        {
            names.push(known.name.clone());
            if known.membership() == Membership::Reader && link.role == Role::Writer {
                warnings.push(Membership::Reader.explain(&known.name));
            }
            continue;
        }
        let local = renames.get(name).or(known.map(|known| &known.name)).unwrap_or(name).clone();
        let (owners_name, name) = (Some(name.clone()).filter(|name| *name != local), local);
        names.push(name.clone());
        entries.push((
            *owner,
            JoinedEntry { name, owners_name, invite: invite_secret(&seed, *owner), route: route.clone() },
        ));
    }
    let owners: Vec<_> = link.collections.iter().map(|(owner, _)| *owner).collect();
    if !entries.is_empty() {
        if link.expires.is_some_and(|expires| expires <= shared.env.now()) {
            return Err(expired());
        }
        let names_free = snapshot.check_names(&entries);
        drop(snapshot);
        // A dead link is the better news: a new name would not help.
        let scout = scout(shared, &device, &entries).await?;
        names_free?;
        let (found, role) = (scout.snapshot()?, link.role);
        let is_shared = |event: &Event| found.catalog().of_author(event.pubkey.into()).any(|of| of.sharing.is_some());
        let events = Vec::from_iter(found.events()?.into_iter().filter(is_shared));
        device.writer.write(move |txn| txn.join(&entries, role, &events)).await?;
        copy_contents(&found, &device.writer).await?;
    } else {
        drop(snapshot);
    }
    // The records came with the look at the relays. This tells the owner, and may be done later.
    let announced = device.links.sync().await.is_ok();
    let snapshot = device.writer.snapshot()?;
    if owners
        .iter()
        .filter_map(|owner| snapshot.owned_by(*owner))
        .any(|joined| joined.membership() == Membership::Voided)
    {
        return Err(refused("closed", "this link was closed just now; ask for a new one"));
    }
    Ok(reply(&json!({"collections": names, "announced": announced, "warnings": warnings})))
}

async fn copy_contents(found: &Snapshot, writer: &Writer) -> Result<()> {
    let places = Vec::from_iter((1..=found.last_seq().0).map(Seq));
    for places in places.chunks(COPIED_AT_ONCE) {
        let mut events = Vec::new();
        for seq in places {
            events.extend(if found.is_content(*seq)? { found.log().event(*seq)? } else { None });
        }
        if !events.is_empty() {
            writer.write(move |txn| txn.ingest(&events)).await?;
        }
    }
    Ok(())
}

/// Fetches the collections into nameless files, so that a link that admits nobody leaves nothing behind.
async fn scout(shared: &Shared, device: &Device, entries: &[(WriterKey, JoinedEntry)]) -> Result<Writer> {
    let (account, own_relays) = {
        let snapshot = device.writer.snapshot()?;
        (snapshot.account().clone(), snapshot.catalog().relays.keys().cloned().collect::<BTreeSet<_>>())
    };
    let disk = Arc::new(ScratchDisk::beside(shared.path.clone()));
    let (writer, mut listed) =
        (Writer::start(Engine::scout(disk, shared.env.clone(), account.clone())?, drop)?, entries.to_vec());
    for (_, entry) in listed.iter_mut().filter(|(_, entry)| entry.route.relays.is_empty()) {
        entry.route.relays.clone_from(&own_relays);
    }
    let places = Places {
        relays: listed.iter().flat_map(|(_, entry)| entry.route.relays.clone()).collect(),
        peers: listed.iter().flat_map(|(_, entry)| entry.route.peers.clone()).collect(),
    };
    writer
        .write(move |txn| {
            txn.stage(|stage| listed.iter().try_for_each(|(owner, entry)| stage.list_joined(*owner, entry)))
        })
        .await?;
    let synced = Links::for_rosters(shared.env.clone(), writer.clone(), places).sync().await;
    let snapshot = writer.snapshot()?;
    for (owner, entry) in entries {
        let sharing = snapshot.owned_by(*owner).and_then(|collection| collection.sharing.as_ref());
        let admitted = sharing.map_or(Ok(false), |sharing| {
            admits(sharing, Signer::new(entry.invite.clone()).key(), account.signer().key(), shared.env.now())
        })?;
        match (&synced, admitted) {
            (Ok(_), true) => {}
            (Ok(synced), false) => {
                let unasked: String =
                    synced.skipped.iter().map(|skipped| format!("; it may be on {skipped}")).collect();
                let cause = format!("no relay holds this invite yet; ask its owner to sync, then try again{unasked}");
                return Err(refused("not_found", &cause));
            }
            (Err(error), _) => {
                let causes =
                    error.details().get("causes").and_then(|causes| causes.as_str()).unwrap_or("the link names none");
                return Err(ErrorKind::Relay.says(format!("no relay or peer of this link could be reached ({causes})")));
            }
        }
    }
    Ok(writer)
}

/// Returns false if the roster does not know the invite.
pub fn admits(sharing: &Sharing, invite: WriterKey, account: WriterKey, now: Millis) -> Result<bool> {
    let (roster, terms) = (&sharing.roster, sharing.roster.invite(invite));
    if matches!(sharing.membership, Membership::Writer | Membership::Reader) {
        return Ok(true);
    }
    if terms.and_then(|terms| terms.expires).is_some_and(|expires| expires <= now) {
        return Err(expired());
    }
    let others: BTreeSet<_> = roster
        .joins()
        .filter(|join| join.invite == invite && join.account != account)
        .map(|join| join.account)
        .collect();
    let spent = terms.and_then(|terms| terms.uses).is_some_and(|uses| others.len() >= uses as usize);
    if roster.is_closed(invite) || spent || sharing.membership.has_ended() {
        return Err(refused("closed", "this link is closed or used up; ask for a new one"));
    }
    Ok(terms.is_some() && roster.owner().is_some())
}
