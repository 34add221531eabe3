//! The peers of this device: those that it dials, and those that have dialled it.

use std::sync::Arc;

use serde_json::{Value, json};

use crate::api::daemon::Shared;
use crate::api::params::Params;
use crate::api::rpc::{Reply, nothing, reply};
use crate::engine::locals;
use crate::error::{Error, Result};
use crate::sync::Links;
use crate::wire::RelayUrl;

pub async fn add(shared: Arc<Shared>, params: Params) -> Result<Reply> {
    let url = RelayUrl::parse(&params.get::<String>("url")?)?;
    if shared.own_addresses().contains(&url) {
        return Err(Error::invalid("url", "that is this daemon's own address; add it on the other device"));
    }
    shared.device()?.writer.write(move |txn| locals::add_peer(txn, url)).await.map(nothing)
}

pub async fn remove(shared: Arc<Shared>, params: Params) -> Result<Reply> {
    let url = RelayUrl::parse(&params.get::<String>("url")?)?;
    shared.device()?.writer.write(move |txn| locals::remove_peer(txn, &url)).await.map(nothing)
}

pub async fn list(shared: Arc<Shared>, _: Params) -> Result<Reply> {
    Ok(reply(&json!({"peers": describe(&shared.device()?.links)})))
}

pub fn describe(links: &Links) -> Value {
    let peers = [(links.peers(), false), (links.callers(), true)].into_iter().flat_map(|(statuses, incoming)| {
        statuses.into_iter().map(move |status| {
            let mut peer = json!(status);
            peer["incoming"] = incoming.into();
            peer
        })
    });
    peers.collect()
}
