//! One collection on a device, so that a test need not name it in every call.

use serde_json::{Value, json};

use super::{Device, Failure};

pub struct Collection<'a> {
    device: &'a Device,
    name: &'a str,
}

impl Device {
    pub fn collection<'a>(&'a self, name: &'a str) -> Collection<'a> {
        Collection { device: self, name }
    }
}

impl Collection<'_> {
    fn named(&self, mut params: Value) -> Value {
        params["collection"] = self.name.into();
        params
    }

    #[track_caller]
    pub fn call(&self, method: &str, params: Value) -> Value {
        self.device.call(method, self.named(params))
    }

    #[track_caller]
    pub fn fail(&self, method: &str, params: Value) -> Failure {
        self.device.fail(method, self.named(params))
    }

    /// A step of `transact`.
    pub fn step(&self, method: &str, params: Value) -> Value {
        json!({"method": method, "params": self.named(params)})
    }

    #[track_caller]
    pub fn define(&self, schema: Value) -> Value {
        self.call("collection.define", json!({"schema": schema}))
    }

    #[track_caller]
    pub fn describe(&self) -> Value {
        self.call("collection.describe", json!({}))
    }

    #[track_caller]
    pub fn put(&self, record: Value) {
        self.device.put(self.name, record);
    }

    #[track_caller]
    pub fn get(&self, id: &str) -> Value {
        self.device.record(self.name, id)
    }

    /// Returns the record as it then reads.
    #[track_caller]
    pub fn update(&self, id: &str, mut edit: Value) -> Value {
        edit["id"] = id.into();
        self.call("record.update", edit)["record"].take()
    }

    /// Calls a method that takes only an id.
    #[track_caller]
    pub fn on(&self, method: &str, id: &str) -> Value {
        self.call(method, json!({"id": id}))
    }

    /// The ids that a query gives.
    #[track_caller]
    pub fn ids(&self, query: Value) -> Vec<String> {
        let page = self.call("query", query);
        page["records"].as_array().unwrap().iter().map(|record| record["id"].as_str().unwrap().to_owned()).collect()
    }
}

/// Sends both ways, until the two devices hold the same events.
#[track_caller]
pub fn level(one: &Device, other: &Device) {
    for device in [one, other, one] {
        device.sync();
    }
}
