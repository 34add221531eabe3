//! An owner's methods, and what every member can see of a roster.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use jiff::{Span, SpanRelativeTo};
use nostr::PublicKey;
use serde_json::{Value, json};

use super::Step;
use crate::engine::{Person, Seen, Snapshot, Txn, check_name, listing, maintenance, owner};
use crate::env::Millis;
use crate::error::{Error, ErrorKind, Result};
use crate::identity::{Signer, WriterKey};
use crate::model::{Fields, date, json};
use crate::roster::{Invite, InviteId, InviteLink, MAX_JOINS, Role, Route, invite_secret};
use crate::rpc::host::{Host, blocking};
use crate::rpc::message::{Reply, nothing, reply};
use crate::rpc::params::Params;
use crate::sync::LinkState;

const DEFAULT_LIFE: Duration = Duration::from_secs(7 * 24 * 3600);
const CATCH_UP: Duration = Duration::from_secs(3);
const RELAY_WAIT: Duration = Duration::from_secs(10);
/// From here on, a number is a date in milliseconds, not a count of seconds.
const EARLIEST_DATE: u64 = 100_000_000_000;

fn expiry(params: &Params, now: Millis) -> Result<Option<Millis>> {
    let span =
        |text: &str| text.parse::<Span>().ok()?.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok();
    let expires = match params.get::<Value>("expires")? {
        Value::Null => Some(now.plus(DEFAULT_LIFE)),
        Value::String(text) if text == "never" => return Ok(None),
        Value::String(text) => span(&text)
            .map(|span| now.plus(span))
            .or_else(|| Some(Millis(date::millis(&json::quote(&text))?.try_into().ok()?))),
        number => match number.as_u64() {
            Some(date @ EARLIEST_DATE..) => Some(Millis(date)),
            _ => {
                number.as_f64().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).map(|span| now.plus(span))
            }
        },
    };
    let message = r#"`expires` takes a span such as "12h" or "7d", a date in the future, or "never""#;
    expires.filter(|expires| *expires > now).map(Some).ok_or_else(|| Error::invalid("expires", message))
}

pub async fn share(host: Arc<Host>, params: Params) -> Result<Reply> {
    Ok(reply(&create_invite(&host, &params, params.get("uses")?).await?))
}

pub async fn create_invite(host: &Host, params: &Params, uses: Option<u32>) -> Result<Value> {
    let names = BTreeSet::from_iter(params.get::<Vec<String>>("collections")?);
    if names.is_empty() || uses == Some(0) {
        let (field, what) =
            if names.is_empty() { ("collections", "name a collection") } else { ("uses", "be at least 1") };
        return Err(Error::invalid(field, format!("`{field}` must {what}")));
    }
    let (role, password) = (params.get::<Option<Role>>("role")?.unwrap_or(Role::Writer), params.secret("password")?);
    let (device, env, at) = (host.device()?, host.env.clone(), host.env.now());
    let (expires, snapshot, mut routed) = (expiry(params, at)?, device.writer.snapshot()?, Vec::new());
    let advertised = host.port.get().map(|port| port.advertised.clone()).filter(|urls| !urls.is_empty());
    let peers = params.urls("peers")?.or(advertised);
    for name in names {
        check_name("collections", &name)?;
        let collection = snapshot.collection(&name)?;
        let mut present = collection.sharing.as_ref().map(|sharing| sharing.route().clone()).unwrap_or_default();
        present.peers = peers.clone().unwrap_or(present.peers);
        let route = snapshot.catalog().route_for(&present, params.urls("relays")?)?;
        routed.push((snapshot.account().sharing_signer(collection.id).key(), name, route));
    }
    drop(snapshot);
    let of_routes = |urls: fn(&Route) -> &BTreeSet<_>| {
        Vec::from_iter(BTreeSet::from_iter(routed.iter().flat_map(|(.., route)| urls(route).clone())))
    };
    let (relays, peers) = (of_routes(|route| &route.relays), of_routes(|route| &route.peers));
    let collections = routed.iter().map(|(owner, name, _)| (*owner, name.clone())).collect();
    let (link, seed) =
        blocking(move || InviteLink::new(&env, role, expires, collections, relays, peers, password.as_ref())).await?;
    let (id, owners) = (InviteId::of(&seed), BTreeSet::from_iter(routed.iter().map(|(owner, ..)| *owner)));
    let invite = |owner| Invite { key: Signer::new(invite_secret(&seed, owner)).key(), id, role, at, expires, uses };
    let invites = routed.into_iter().map(|(owner, name, route)| (name, invite(owner), route)).collect();
    let alone = link.relays.is_empty();
    if alone {
        let _ = tokio::time::timeout(CATCH_UP, device.links.sync()).await;
    }
    let opened = device.writer.write(move |txn| {
        owner::share(txn, invites)?;
        // With no relay to wait for, this device has seen all that its peers could give it.
        if alone { maintenance::maintain(txn, &owners, Seen::Everything) } else { Ok(()) }
    });
    opened.await?;
    let synced = tokio::time::timeout(RELAY_WAIT, device.links.sync()).await;
    let dialled = Vec::from_iter(device.links.peers().into_iter().map(|peer| peer.url));
    let mut asked = link.relays.iter().chain(link.peers.iter().filter(|url| dialled.contains(url)));
    let reached = link.peers.iter().any(|url| host.own_addresses().contains(url))
        || matches!(synced, Ok(Ok(synced)) if asked.any(|url| synced.skipped.iter().all(|skipped| skipped.url != *url)));
    let warning = match (alone, link.peers.is_empty(), reached) {
        (true, true, _) if host.port.get().is_some() => Some(
            "the link names no relay or peer; share again with --peer and this daemon's address, or run it with --advertise",
        ),
        (true, false, false) => Some(
            "the link works only once its peer holds the invite; add that peer here with `hearth peer add`, and sync",
        ),
        (true, true, _) => {
            Some("the link names no relay or peer, so nobody can find the collection; add a relay, then share again")
        }
        (false, _, false) => Some("the link has not reached a relay yet, and works only once this device has synced"),
        _ => None,
    };
    let (text, mut warnings) = (link.to_text(), Vec::from_iter(warning.map(str::to_owned)));
    if uses.is_some_and(|uses| uses as usize > MAX_JOINS) {
        warnings.push(format!("a link closes after {MAX_JOINS} joins; make another for the people after those"));
    }
    Ok(
        json!({"link": text, "invite": id, "role": role, "expires": expires, "relays": link.relays, "peers": link.peers, "reached": reached, "warnings": warnings}),
    )
}

pub async fn write(host: &Host, work: impl FnOnce(&mut Txn) -> Result<()> + Send + 'static) -> Result<Reply> {
    host.device()?.writer.write(work).await.map(nothing)
}

async fn shut_out(host: &Host, work: impl FnOnce(&mut Txn) -> Result<()> + Send + 'static) -> Result<Reply> {
    let ((), warnings) = once_caught_up(host, work).await?;
    Ok(reply(&json!({"warnings": warnings})))
}

/// What this device has not seen when a key is shut out is void, so a download under way may finish.
/// Gives the work's result, and warnings.
async fn once_caught_up<T: Send + 'static>(
    host: &Host,
    work: impl FnOnce(&mut Txn) -> Result<T> + Send + 'static,
) -> Result<(T, Vec<String>)> {
    let device = host.device()?;
    let mut changes = device.links.changes();
    let busy =
        || device.links.statuses().iter().any(|link| matches!(link.state, LinkState::Connecting | LinkState::Syncing));
    let _ = tokio::time::timeout(CATCH_UP, async { while busy() && changes.changed().await.is_ok() {} }).await;
    let behind = device.links.statuses().iter().any(|link| link.state != LinkState::Level);
    let done = device.writer.write(work).await?;
    let warning =
        "this device is not level with every relay; joins and writes that it has not seen from those shut out are void";
    Ok((done, Vec::from_iter(behind.then(|| warning.to_owned()))))
}

fn member(params: &Params) -> Result<WriterKey> {
    let key = PublicKey::parse(params.get::<String>("member")?.trim());
    key.map(Into::into).map_err(|_| Error::invalid("member", "`member` takes a `key` from `members`"))
}

fn quoted(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    Vec::from_iter(names.into_iter().map(|name| format!("`{}`", name.as_ref()))).join(", ")
}

pub async fn remove_member(host: Arc<Host>, params: Params) -> Result<Reply> {
    let (all, member) = (params.or_default::<bool>("all")?, member(&params)?);
    let collection = (params.raw("collection") != "null").then(|| params.collection()).transpose()?;
    if let Some(name) = &collection
        && all
    {
        // They may have been removed from it already, but a mistaken name or owner is still an error.
        let snapshot = host.device()?.writer.snapshot()?;
        snapshot.collection(name)?.check_own()?;
    }
    let only = match collection {
        _ if all => None,
        None => return Err(Error::invalid("collection", "name a `collection`, or give `all`")),
        name => name,
    };
    let (removed, mut warnings) = once_caught_up(&host, move |txn| match only {
        Some(name) => owner::remove_members(txn, &name, Some(member)).map(|()| vec![name]),
        None => owner::remove_everywhere(txn, member),
    })
    .await?;
    let remaining = host.device()?.writer.snapshot()?.catalog().shared_with(member);
    if !remaining.is_empty() {
        let command = format!("hearth member remove --all {}", member.npub());
        warnings.push(format!("they are still a member of {}; `{command}` removes them there too", quoted(&remaining)));
    }
    Ok(reply(&json!({"removed": removed, "remaining": remaining, "warnings": warnings})))
}

pub async fn unshare(host: Arc<Host>, params: Params) -> Result<Reply> {
    let (collection, writer) = (params.collection()?, host.device()?.writer.clone());
    let sharing = writer.snapshot()?.collection(&collection)?.sharing.clone();
    let ((), mut warnings) = once_caught_up(&host, move |txn| owner::remove_members(txn, &collection, None)).await?;
    let (catalog, members) = (writer.snapshot()?.catalog().clone(), sharing.iter().flat_map(|it| it.members.values()));
    let remaining = BTreeSet::from_iter(members.flat_map(|grant| catalog.shared_with(grant.account)));
    if !remaining.is_empty() {
        warnings.push(format!("some of its members are still members of {}", quoted(remaining)));
    }
    Ok(reply(&json!({"warnings": warnings})))
}

pub async fn set_role(host: Arc<Host>, params: Params) -> Result<Reply> {
    let (collection, member, role) = (params.collection()?, member(&params)?, params.get("role")?);
    shut_out(&host, move |txn| owner::set_role(txn, &collection, member, role)).await
}

pub async fn set_relays(host: Arc<Host>, params: Params) -> Result<Reply> {
    let (collection, relays) = (params.collection()?, params.urls("relays")?);
    if relays.as_ref().is_some_and(BTreeSet::is_empty) {
        return Err(Error::invalid("relays", "name at least one relay, or give null to follow the account's"));
    }
    write(&host, move |txn| owner::set_relays(txn, &collection, relays)).await
}

pub async fn close_invite(host: Arc<Host>, params: Params) -> Result<Reply> {
    let id = InviteId::parse(&params.get::<String>("invite")?);
    let id = id.ok_or_else(|| Error::invalid("invite", "`invite` takes an `id` from `invite.list`"))?;
    shut_out(&host, move |txn| owner::close_invite(txn, id)).await
}

pub fn invites(snapshot: &Snapshot, params: &Params) -> Result<Reply> {
    let mut links = BTreeMap::<_, (&Invite, BTreeSet<&str>, usize)>::new();
    for (collection, sharing) in snapshot.catalog().shared().filter(|(collection, _)| collection.is_own()) {
        for invite in sharing.roster.open_invites() {
            let (_, names, used) = links.entry((invite.at, invite.id)).or_insert((invite, BTreeSet::new(), 0));
            names.insert(&collection.name);
            *used = sharing.roster.admitted_by(invite.key).len().max(*used);
        }
    }
    let only = params.get::<Option<String>>("collection")?;
    let shown = links.values().filter(|(_, names, _)| only.as_deref().is_none_or(|name| names.contains(name)));
    let shown = shown.map(|(Invite { id, role, at, expires, uses, .. }, names, used)| {
        json!({"id": id, "collections": names, "role": role, "expires": expires, "uses": uses, "used": used, "createdAt": at})
    });
    Ok(reply(&json!({"invites": shown.collect::<Vec<_>>()})))
}

pub fn members(snapshot: &Snapshot, params: &Params) -> Result<Reply> {
    let (collection, catalog) = (snapshot.collection(&params.collection()?)?, snapshot.catalog());
    let mut members = collection.sharing.as_ref().map(|sharing| sharing.people()).unwrap_or_default();
    if members.is_empty() && collection.is_own() {
        let profile = catalog.profile.clone().unwrap_or_default().1;
        members.push(Person::alone(snapshot.account().signer().key(), catalog.created, profile));
    }
    let relays = collection.sharing.as_ref().map(|sharing| sharing.route().relays.clone());
    let relays = relays.unwrap_or_else(|| catalog.relays.keys().cloned().collect());
    Ok(reply(&json!({"members": members, "standing": collection.membership(), "relays": relays})))
}

pub fn set_profile(params: &Params) -> Result<Step> {
    let given = ["about", "name", "picture"].into_iter().filter(|name| params.has(name));
    let given = given.map(|name| Ok((name, json!(params.get::<Option<String>>(name)?).to_string())));
    let fields = Fields::from_sorted(given.collect::<Result<Vec<_>>>()?);
    if fields.is_empty() {
        return Err(ErrorKind::Validation.says("give a `name`, a `picture` or an `about`").with("field", "name"));
    }
    Ok(Box::new(|stage| listing::set_profile(stage, fields).map(nothing)))
}

pub fn profile(snapshot: &Snapshot, _: &Params) -> Result<Reply> {
    let mut profile = json!(snapshot.catalog().profile.clone().unwrap_or_default().1);
    profile["key"] = snapshot.account().signer().key().npub().into();
    Ok(reply(&profile))
}
