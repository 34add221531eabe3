//! Methods on records by their ids.

use serde_json::json;

use super::Step;
use crate::api::params::{Params, record};
use crate::api::rpc::{Reply, reply};
use crate::engine::{Snapshot, Stage, Update};
use crate::error::{Error, Result};
use crate::model::{Fields, push_record};

type Store = fn(&mut Stage, &str, &str, Fields) -> Result<()>;

fn with_record(id: &str, fields: Option<&Fields>) -> Reply {
    let mut out = String::from(r#"{"record":"#);
    match fields {
        Some(fields) => push_record(&mut out, id, fields.as_str()),
        None => out.push_str("null"),
    }
    out + "}"
}

fn in_batch(index: usize) -> impl Fn(Error) -> Error {
    move |error| error.within(format_args!("record {index}")).with("index", index)
}

fn store_one(params: &Params, store: Store) -> Result<Step> {
    let (collection, (id, fields)) = (params.collection()?, record(params.raw("record"))?);
    Ok(Box::new(move |stage| {
        let id = id.unwrap_or_else(|| stage.new_id());
        store(stage, &collection, &id, fields)?;
        Ok(reply(&json!({"id": id})))
    }))
}

fn store_many(params: &Params, store: Store) -> Result<Step> {
    let collection = params.collection()?;
    let records = params.items("records")?.into_iter().enumerate();
    let records = records.map(|(index, raw)| record(raw.get()).map_err(in_batch(index))).collect::<Result<Vec<_>>>()?;
    Ok(Box::new(move |stage| {
        let mut ids = Vec::with_capacity(records.len());
        for (index, (id, fields)) in records.into_iter().enumerate() {
            let id = id.unwrap_or_else(|| stage.new_id());
            store(stage, &collection, &id, fields).map_err(in_batch(index))?;
            ids.push(id);
        }
        Ok(format!(r#"{{"ids":{}}}"#, reply(&ids)))
    }))
}

pub fn add(params: &Params) -> Result<Step> {
    store_one(params, |stage, collection, id, fields| stage.add(collection, id, fields))
}

pub fn put(params: &Params) -> Result<Step> {
    store_one(params, |stage, collection, id, fields| stage.put(collection, id, fields))
}

pub fn bulk_put(params: &Params) -> Result<Step> {
    store_many(params, |stage, collection, id, fields| stage.put(collection, id, fields))
}

pub fn get(snapshot: &Snapshot, params: &Params) -> Result<Reply> {
    let id = params.id("id")?;
    Ok(with_record(&id, snapshot.get(&params.collection()?, &id)?.as_ref()))
}

pub fn update(params: &Params) -> Result<Step> {
    let (collection, id) = (params.collection()?, params.id("id")?);
    let (set_id, set) = match params.raw("set") {
        "null" => (None, Fields::default()),
        raw if raw.starts_with('{') => record(raw)?,
        _ => return Err(Error::invalid("set", "`set` must be an object of fields and their values")),
    };
    let unset: Vec<String> = params.or_default("unset")?;
    if set_id.is_some_and(|set_id| set_id != id) || unset.iter().any(|name| name == "id") {
        return Err(Error::invalid("id", "a record's `id` cannot be changed"));
    }
    if let Some(name) = unset.iter().find(|name| set.get(name).is_some()) {
        return Err(Error::invalid(name, format!("field `{name}` is in both `set` and `unset`")));
    }
    Ok(Box::new(move |stage| Ok(with_record(&id, Some(&stage.update(&collection, &id, Update { set, unset })?)))))
}

pub fn delete(params: &Params) -> Result<Step> {
    let (collection, id) = (params.collection()?, params.id("id")?);
    Ok(Box::new(move |stage| Ok(reply(&json!({"deleted": stage.delete(&collection, &id)?})))))
}
