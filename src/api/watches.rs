//! Watches on keys.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::methods::kv::found;
use super::outbox::{Outbox, Subscription};
use crate::engine::{Commit, KV, Touched, Writer};
use crate::error::Result;
use crate::model::Fields;

#[derive(Default)]
pub struct Watches(Mutex<BTreeMap<String, Watched>>);

struct Watched {
    value: Option<Fields>,
    watchers: BTreeMap<u64, Arc<Outbox>>,
}

struct Watch {
    watches: Arc<Watches>,
    key: String,
    id: u64,
}

fn describe(subscription: u64, value: Option<&Fields>) -> String {
    format!(r#"{{"subscription":{subscription},{}}}"#, found(value))
}

impl Watches {
    /// Returns the first result. Every later value follows in `outbox`.
    pub fn add(
        self: &Arc<Self>,
        writer: &Writer,
        key: String,
        id: u64,
        outbox: &Arc<Outbox>,
    ) -> Result<(String, Box<dyn Subscription>)> {
        let mut all = self.0.lock();
        let value = writer.snapshot()?.get(KV, &key)?;
        let watched = all.entry(key.clone()).or_insert(Watched { value, watchers: BTreeMap::new() });
        watched.watchers.insert(id, outbox.clone());
        Ok((describe(id, watched.value.as_ref()), Box::new(Watch { watches: self.clone(), key, id })))
    }

    pub fn notify(&self, commit: &Commit) {
        let (mut all, Some(kv)) = (self.0.lock(), commit.snapshot.catalog().named(KV)) else { return };
        let keys: Vec<_> = match commit.touched.as_ref().map(|touched| touched.get(&kv.id)) {
            Some(None) => return,
            Some(Some(Touched::Records(edits, _))) => edits.iter().map(|edit| edit.id.clone()).collect(),
            _ => all.keys().cloned().collect(),
        };
        for key in keys {
            if let Some(watched) = all.get_mut(&key)
                && let Ok(value) = commit.snapshot.get(KV, &key)
                && value != watched.value
            {
                watched.watchers.iter().for_each(|(id, outbox)| outbox.push(*id, &describe(*id, value.as_ref())));
                watched.value = value;
            }
        }
    }
}

impl Subscription for Watch {
    fn refresh(&self) -> Result<String> {
        let all = self.watches.0.lock();
        let watched = &all[&self.key];
        watched.watchers[&self.id].resume(self.id);
        Ok(describe(self.id, watched.value.as_ref()))
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut all = self.watches.0.lock();
        if all
            .get_mut(&self.key)
            .is_some_and(|watched| watched.watchers.remove(&self.id).is_some() && watched.watchers.is_empty())
        {
            all.remove(&self.key);
        }
    }
}
