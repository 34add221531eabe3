//! Between an app's types and the JSON of the socket.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::finite::Finite;
use crate::error::{Error, Result};

pub(super) fn encode(name: &str, value: impl Serialize) -> Result<Value> {
    value
        .serialize(Finite)
        .and_then(|()| serde_json::to_value(value))
        .map_err(|cause| Error::invalid(name, format!("`{name}` cannot be written as JSON: {cause}")))
}

/// An `id` of `None` is left out, so that the daemon chooses one.
pub(super) fn encode_record(record: impl Serialize) -> Result<Value> {
    let mut record = encode("record", record)?;
    if let Some(fields) = record.as_object_mut()
        && fields.get("id").is_some_and(Value::is_null)
    {
        fields.remove("id");
    }
    Ok(record)
}

pub(super) fn read<T: DeserializeOwned>(value: &Value) -> Result<T> {
    T::deserialize(value)
        .map_err(|cause| Error::invalid("result", format!("the daemon's answer is not of the expected type: {cause}")))
}

/// Names the record in its error, since another device may have written anything.
pub(super) fn read_record<T: DeserializeOwned>(record: &Value) -> Result<T> {
    T::deserialize(record).map_err(|cause| {
        let id = &record["id"];
        let message = format!("the record {id} does not fit its Rust type: {cause}; mend the record or widen the type");
        Error::invalid("result", message).with("id", id.clone())
    })
}

/// The record that a write gave. An app that took this error for a refusal would write again.
pub(super) fn read_written<T: DeserializeOwned>(result: &Value) -> Result<T> {
    read_record(&result["record"])
        .map_err(|error| error.within("the change was written, so do not repeat it").with("written", true))
}

pub(super) fn read_records<T: DeserializeOwned>(result: &Value) -> Result<Vec<T>> {
    result["records"].as_array().into_iter().flatten().map(read_record).collect()
}
