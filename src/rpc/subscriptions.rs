//! One session's subscriptions.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde_json::json;
use tokio::task::block_in_place;

use super::host::{Host, locked};
use super::message::{self, Reply, notification};
use super::outbox::{Next, Outbox, Subscription};
use super::scope::Scope;
use super::watches::Address;
use crate::error::{Error, ErrorKind, Result};

const MAX_SUBSCRIPTIONS: usize = 10_000;

pub struct Subscriptions {
    host: Arc<Host>,
    pub outbox: Arc<Outbox>,
    open: BTreeMap<u64, Box<dyn Subscription>>,
}

impl Subscriptions {
    pub fn new(host: Arc<Host>) -> Self {
        Self { host, outbox: Arc::default(), open: BTreeMap::new() }
    }

    /// `start` gets where to put the new subscription's changes.
    pub fn open(&mut self, start: impl FnOnce(Address) -> Result<(Reply, Box<dyn Subscription>)>) -> Result<Reply> {
        if self.open.len() >= MAX_SUBSCRIPTIONS {
            let message = format!("a connection is limited to {MAX_SUBSCRIPTIONS} watches; `unwatch` some");
            return Err(ErrorKind::Limit.says(message).with("limit", "watches"));
        }
        let id = self.host.last_subscription.fetch_add(1, Ordering::Relaxed) + 1;
        let (first, subscription) = start(Address { id, outbox: self.outbox.clone() })?;
        self.open.insert(id, subscription);
        Ok(first)
    }

    /// Returns whether it was open.
    pub fn close(&mut self, id: u64) -> bool {
        let was_open = self.open.remove(&id).is_some();
        self.outbox.resume(id);
        was_open
    }

    fn end(&mut self, id: u64, error: &Error, out: &mut Vec<u8>) {
        if self.close(id) {
            let mut error_data = message::data(error);
            error_data["message"] = error.to_string().into();
            out.extend(notification("closed", &json!({"subscription": id, "error": error_data}).to_string()).bytes());
        }
    }

    pub fn end_at_lock(&mut self, out: &mut Vec<u8>) {
        let ending = self.open.iter().filter(|(_, open)| !open.outlasts_lock());
        for id in Vec::from_iter(ending.map(|(id, _)| *id)) {
            self.end(id, &locked(), out);
        }
    }

    /// Appends notifications until `out` holds so many bytes.
    pub fn drain(&mut self, scope: &Scope, out: &mut Vec<u8>, bytes: usize) {
        while out.len() < bytes {
            match self.outbox.pop() {
                Some(Next::Line(line)) => out.extend(line.bytes()),
                Some(Next::Refresh(id)) => match self.open.get(&id).map(|open| block_in_place(|| open.refresh())) {
                    Some(Ok(params)) => out.extend(notification("change", &params).bytes()),
                    Some(Err(error)) => self.end(id, &scope.redact(error), out),
                    None => self.outbox.resume(id),
                },
                None => return,
            }
        }
    }
}
