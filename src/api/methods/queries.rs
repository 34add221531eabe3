//! Methods that read many records.

use data_encoding::BASE64URL_NOPAD as BASE64;

use crate::api::connection::Subscriptions;
use crate::api::daemon::Shared;
use crate::api::params::Params;
use crate::api::rpc::{Reply, nothing};
use crate::engine::Snapshot;
use crate::error::{Error, ErrorKind, Result};
use crate::model::push_record;

/// A reply takes no more records once it is this long.
const REPLY_BYTES: usize = 8 << 20;

/// The records whose ids start with `prefix`, under the member `name`, and the cursor `next`.
pub fn page(
    snapshot: &Snapshot,
    collection: &str,
    prefix: &str,
    params: &Params,
    name: &str,
    push: impl Fn(&mut String, &str, &str),
) -> Result<Reply> {
    let mut room = params.get::<Option<u64>>("limit")?.unwrap_or(u64::MAX);
    let start = match params.get::<Option<String>>("after")? {
        Some(cursor) => BASE64.decode(cursor.as_bytes()).ok().and_then(|id| String::from_utf8(id).ok()),
        None => Some(String::new()),
    };
    let mut start = start.ok_or_else(|| Error::invalid("after", "`after` takes the `next` of an earlier reply"))?;
    let (mut out, mut more) = (format!(r#"{{"{name}":["#), false);
    let from = start.as_str().max(prefix).to_owned();
    snapshot.scan(collection, &from, |id, fields| {
        if !id.starts_with(prefix) {
            return Ok(false);
        }
        more = room == 0 || out.len() >= REPLY_BYTES;
        if !more {
            out.push_str(if out.ends_with('[') { "" } else { "," });
            push(&mut out, id, fields);
            start.clear();
            start.extend([id, "\0"]);
            room -= 1;
        }
        Ok(!more)
    })?;
    let next = if more { format!(r#""{}""#, BASE64.encode(start.as_bytes())) } else { "null".to_owned() };
    Ok(out + r#"],"next":"# + &next + "}")
}

pub fn query(snapshot: &Snapshot, params: &Params) -> Result<Reply> {
    page(snapshot, &params.collection()?, "", params, "records", push_record)
}

pub fn count(snapshot: &Snapshot, params: &Params) -> Result<Reply> {
    Ok(format!(r#"{{"count":{}}}"#, snapshot.count(&params.collection()?)?))
}

pub fn unwatch(_: &Shared, subscriptions: &mut Subscriptions, params: &Params) -> Result<Reply> {
    if !subscriptions.close(params.get("subscription")?) {
        return Err(ErrorKind::NotFound.says("this connection has no such subscription"));
    }
    Ok(nothing(()))
}
