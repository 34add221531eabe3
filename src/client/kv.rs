//! The account's keys and their values.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::json::{encode, read};
use super::{Hearth, Watch};
use crate::error::Result;

/// Values under keys, for settings and the like. Of two concurrent writes to a key, the later wins whole.
#[derive(Clone, Debug)]
pub struct Kv(Hearth);

impl Hearth {
    /// The key-value store.
    pub fn kv(&self) -> Kv {
        Kv(self.clone())
    }
}

impl Kv {
    /// Stores a value.
    pub async fn set(&self, key: &str, value: impl Serialize) -> Result<()> {
        let params = json!({"key": key, "value": encode("value", value)?});
        self.0.request("kv.set", params).await.map(drop)
    }

    /// A key's value. A stored null is a value too.
    pub async fn get<V: DeserializeOwned>(&self, key: &str) -> Result<Option<V>> {
        value_of(&self.0.request("kv.get", json!({"key": key})).await?)
    }

    /// Whether a key has a value.
    pub async fn has(&self, key: &str) -> Result<bool> {
        self.0.fetch("kv.has", json!({"key": key}), "found").await
    }

    /// Removes a key, and says whether it had a value.
    pub async fn delete(&self, key: &str) -> Result<bool> {
        self.0.fetch("kv.delete", json!({"key": key}), "deleted").await
    }

    /// Every key that starts with `prefix`, in order, with its value.
    pub async fn list<V: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<(String, V)>> {
        let (mut entries, mut params) = (Vec::new(), json!({"prefix": prefix}));
        loop {
            let page = self.0.request("kv.list", params.clone()).await?;
            for entry in page["entries"].as_array().into_iter().flatten() {
                entries.push((read(&entry["key"])?, read(&entry["value"])?));
            }
            match &page["next"] {
                Value::Null => return Ok(entries),
                next => params["after"] = next.clone(),
            }
        }
    }

    /// Follows a key's value, whichever device changes it.
    pub async fn watch<V: DeserializeOwned + 'static>(&self, key: &str) -> Result<Watch<Option<V>>> {
        Watch::open(&self.0, "kv.watch", json!({"key": key}), value_of).await
    }
}

fn value_of<V: DeserializeOwned>(result: &Value) -> Result<Option<V>> {
    (result["found"] == true).then(|| read(&result["value"])).transpose()
}
