//! Inviting a known npub, and answering such invitations.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures_util::future::join_all;
use nostr::PublicKey;
use serde_json::{Value, json};

use super::{joining, sharing};
use crate::engine::{invitations, stage};
use crate::error::{Error, ErrorKind, Result};
use crate::identity::{Secret, Signer, WriterKey};
use crate::rpc::host::{Host, blocking};
use crate::rpc::message::{Reply, nothing, reply};
use crate::rpc::params::Params;
use crate::rpc::scope::Scope;
use crate::sync::inbox::{Visit, Wraps};
use crate::wire::{Invitation, InvitationId, RelayUrl};

const MAX_VIA: usize = 32;
const MAX_LISTED: usize = 100;
/// So that one sender cannot crowd out the others.
const MAX_LISTED_OF_SENDER: usize = 10;

/// What the account's relays hold for it, answered or not.
#[derive(Default)]
struct Inbox {
    invitations: BTreeMap<InvitationId, Invitation>,
    warnings: Vec<String>,
}

pub async fn send(host: Arc<Host>, params: Params) -> Result<Reply> {
    let (sender, own_relays) = account(&host)?;
    let (to, via) = (receiver(&params, sender.key())?, via(&params, own_relays)?);
    // No invite is made until a relay answers, and no relay learns who is sending.
    let stranger = || Signer::new(Secret::new(host.env.random()));
    let opened = join_all(via.iter().map(|url| Visit::open(&host.env, url, stranger()))).await;
    let (mut visits, mut warnings) = (Vec::new(), Vec::new());
    for (url, visit) in via.iter().zip(opened) {
        match visit {
            Ok(visit) => visits.push(visit),
            Err(cause) => warnings.push(format!("{url}: {cause}")),
        }
    }
    if visits.is_empty() {
        return Err(unsent(&warnings));
    }
    let made = sharing::create_invite(&host, &params, Some(1)).await?;
    let delivered = async {
        let wrap = Invitation::wrap(&host.env, &sender, to, made["link"].as_str().unwrap_or_default())?;
        deliver(visits, &wrap, &mut warnings).await
    };
    match delivered.await {
        Ok(sent) => {
            warnings.extend(serde_json::from_value::<Vec<String>>(made["warnings"].clone()).unwrap_or_default());
            Ok(reply(&json!({"invite": made["invite"], "sent": sent, "warnings": warnings})))
        }
        Err(error) => withdraw(host, &made["invite"]).await.and(Err(error)),
    }
}

pub async fn list(host: Arc<Host>, _: Params) -> Result<Reply> {
    let Inbox { invitations, mut warnings } = fetch(&host).await?;
    let (snapshot, now) = (host.device()?.writer.snapshot()?, host.env.now());
    let mut invitations = Vec::from_iter(invitations);
    invitations.sort_by_key(|(_, invitation)| Reverse(invitation.sent_at));
    let (mut listed, mut of_sender, mut left_out) = (Vec::new(), BTreeMap::new(), 0);
    for (id, Invitation { from, link, .. }) in invitations {
        if link.expires.is_some_and(|expires| expires <= now) || invitations::is_answered(&snapshot, id)? {
            continue;
        }
        let count = of_sender.entry(from).or_insert(0);
        *count += 1;
        if *count > MAX_LISTED_OF_SENDER || listed.len() >= MAX_LISTED {
            left_out += 1;
            continue;
        }
        let collections = Vec::from_iter(link.collections.iter().map(|(_, name)| name));
        listed.push(json!({
            "id": id, "from": from.npub(), "collections": collections, "role": link.role,
            "relays": link.relays, "peers": link.peers, "expires": link.expires,
        }));
    }
    if left_out > 0 {
        warnings.push(format!(
            "{left_out} more are not shown: the inbox lists {MAX_LISTED} invitations, and \
             {MAX_LISTED_OF_SENDER} of one sender; decline some to see the rest"
        ));
    }
    Ok(reply(&json!({"invitations": listed, "warnings": warnings})))
}

/// An invitation that could not be joined stays in the inbox.
pub async fn accept(host: Arc<Host>, params: Params) -> Result<Reply> {
    let id = id(&params)?;
    let joined = joining::join_link(&host, &find(&host, id).await?.link.to_text(), &params).await?;
    answer(&host, id).await.map(|()| joined)
}

pub async fn decline(host: Arc<Host>, params: Params) -> Result<Reply> {
    let id = id(&params)?;
    if !invitations::is_answered(&*host.device()?.writer.snapshot()?, id)? {
        find(&host, id).await?;
        answer(&host, id).await?;
    }
    Ok(nothing(()))
}

fn account(host: &Host) -> Result<(Signer, BTreeSet<RelayUrl>)> {
    let snapshot = host.device()?.writer.snapshot()?;
    Ok((snapshot.account().signer().clone(), snapshot.catalog().relays.keys().cloned().collect()))
}

/// No error quotes what was given, which may be a secret key.
fn receiver(params: &Params, own: WriterKey) -> Result<WriterKey> {
    let key = params.get::<String>("to").ok().and_then(|text| PublicKey::parse(&text.trim().to_lowercase()).ok());
    match key.filter(|key| key.xonly().is_ok()).map(WriterKey::from) {
        None => Err(Error::invalid("to", "`to` must be a whole npub; the receiver finds theirs with `hearth status`")),
        Some(key) if key == own => Err(Error::invalid("to", "that is this account's own npub; give the receiver's")),
        Some(key) => Ok(key),
    }
}

fn via(params: &Params, own_relays: BTreeSet<RelayUrl>) -> Result<BTreeSet<RelayUrl>> {
    let via = params.get::<Option<BTreeSet<RelayUrl>>>("via")?.unwrap_or(own_relays);
    if !(1..=MAX_VIA).contains(&via.len()) {
        return Err(Error::invalid("via", format!("name 1 to {MAX_VIA} of the receiver's relays in `via`")));
    }
    Ok(via)
}

fn id(params: &Params) -> Result<InvitationId> {
    InvitationId::parse(&params.get::<String>("id")?.trim().to_lowercase())
        .ok_or_else(|| Error::invalid("id", "that is not an invitation's id; copy one from `hearth inbox list`"))
}

/// The relays that took the wrap. Asking each for a stranger's wraps shows whether it serves any.
async fn deliver(mut visits: Vec<Visit>, wrap: &nostr::Event, warnings: &mut Vec<String>) -> Result<Vec<RelayUrl>> {
    let outcomes = join_all(visits.iter_mut().map(async |visit| -> Result<_> {
        visit.leave(wrap).await?;
        Ok(visit.collect(&mut Wraps::new()).await)
    }));
    let (outcomes, mut sent) = (outcomes.await, Vec::new());
    for (Visit { url, .. }, outcome) in visits.into_iter().zip(outcomes) {
        match &outcome {
            Ok(Ok(())) => {}
            Ok(Err(cause)) => warnings.push(format!(
                "{url} took the invitation, but {cause}; if it does not arrive, use another relay or share a link"
            )),
            Err(cause) => warnings.push(format!("{url}: {cause}")),
        }
        sent.extend(outcome.is_ok().then_some(url));
    }
    if sent.is_empty() { Err(unsent(warnings)) } else { Ok(sent) }
}

fn unsent(causes: &[String]) -> Error {
    let causes = causes.join("; ");
    ErrorKind::Relay.says(format!("no relay took the invitation ({causes}); name another in `via`, or share a link"))
}

async fn withdraw(host: Arc<Host>, invite: &Value) -> Result<()> {
    let invite = serde_json::value::to_raw_value(invite).map(|invite| ("invite".to_owned(), invite));
    sharing::close_invite(
        host,
        Params::check(invite.into_iter().collect(), "invite.close", "invite", &Scope::Everything)?,
    )
    .await
    .map(drop)
}

async fn fetch(host: &Host) -> Result<Inbox> {
    let (signer, relays) = account(host)?;
    let visits = join_all(relays.iter().map(async |url| {
        let mut wraps = Wraps::new();
        let outcome = async { Visit::open(&host.env, url, signer.clone()).await?.collect(&mut wraps).await }.await;
        (wraps, outcome.err().map(|cause| format!("{url}: {cause}")))
    }));
    let (wraps, warnings): (Vec<_>, Vec<_>) = visits.await.into_iter().unzip();
    let mut inbox = Inbox { warnings: warnings.into_iter().flatten().collect(), ..Inbox::default() };
    if relays.is_empty() {
        inbox.warnings.push("this account has no relay to receive at; add one with `hearth relay add`".to_owned());
    }
    blocking(move || {
        let mut unreadable = BTreeSet::new();
        for opened in wraps.iter().flat_map(Wraps::values).filter_map(|wrap| Invitation::open(&signer, wrap)) {
            match opened {
                Ok(invitation) => drop(inbox.invitations.insert(invitation.id(), invitation)),
                Err(cause) => drop(unreadable.insert(format!("an invitation cannot be read: {cause}"))),
            }
        }
        inbox.warnings.extend(unreadable);
        Ok(inbox)
    })
    .await
}

async fn find(host: &Host, id: InvitationId) -> Result<Invitation> {
    let mut inbox = fetch(host).await?;
    inbox.invitations.remove(&id).ok_or_else(|| {
        let causes: String = inbox.warnings.iter().map(|warning| format!("; {warning}")).collect();
        ErrorKind::NotFound.says(format!("no invitation with that id was found; see `hearth inbox list`{causes}"))
    })
}

async fn answer(host: &Host, id: InvitationId) -> Result<()> {
    host.device()?.writer.write(move |txn| stage::stage(txn, |stage| invitations::answer(stage, id))).await
}
