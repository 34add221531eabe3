//! What can be watched.

use std::collections::BTreeSet;

use super::sieve::Need;
use crate::engine::{Edit, Snapshot};
use crate::error::Result;

/// A read that remembers its result. Results and changes are the members of a JSON object.
pub trait Read: Send {
    /// What a write must touch to change the result. Asked after each update that names no ids.
    fn needs(&self) -> Vec<Need>;

    /// The exact test, for an edit that meets a need.
    fn concerns(&self, _: &Edit) -> bool {
        true
    }

    /// A cheap read is updated for each waiting commit, any other only for the last.
    fn is_cheap(&self) -> bool {
        false
    }

    /// Brings the result level with `snapshot`, and returns the change if there is one. With `ids`,
    /// no other record that concerns it was written to.
    fn update(&mut self, snapshot: &Snapshot, ids: Option<&BTreeSet<&str>>) -> Result<Option<String>>;

    fn result(&self) -> String;
}

/// Any read at all: it is run again, and its change is its whole result. A run also gives its needs,
/// which may follow the schemas but not the records.
pub struct Rerun<F> {
    needs: Vec<Need>,
    run: F,
    result: String,
}

impl<F: Fn(&Snapshot) -> Result<(String, Vec<Need>)> + Send> Rerun<F> {
    pub fn new(run: F) -> Self {
        Self { needs: Vec::new(), run, result: String::new() }
    }
}

impl<F: Fn(&Snapshot) -> Result<(String, Vec<Need>)> + Send> Read for Rerun<F> {
    fn needs(&self) -> Vec<Need> {
        self.needs.clone()
    }

    fn is_cheap(&self) -> bool {
        self.needs.iter().all(Need::is_one_record)
    }

    fn update(&mut self, snapshot: &Snapshot, _: Option<&BTreeSet<&str>>) -> Result<Option<String>> {
        let (result, needs) = (self.run)(snapshot)?;
        self.needs = needs;
        let before = std::mem::replace(&mut self.result, result);
        Ok((before != self.result).then(|| self.result()))
    }

    fn result(&self) -> String {
        self.result.clone()
    }
}
