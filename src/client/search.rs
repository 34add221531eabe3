//! Finding records by their words.

use std::fmt;
use std::marker::PhantomData;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::edit::narrow;
use super::json::{read, read_records};
use super::{Hearth, Watch};
use crate::error::Result;

/// A search of one collection, from [`Collection::search`](super::Collection::search). It can be run many times.
#[must_use]
pub struct Search<T> {
    hearth: Hearth,
    params: Value,
    record: PhantomData<fn() -> T>,
}

/// A record that a search found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit<T> {
    /// As a query would give it.
    pub record: T,
    /// Higher is better. It compares only with the scores of the same result.
    pub score: f64,
}

impl<T> Search<T> {
    pub(super) fn new(hearth: Hearth, collection: &str, text: &str) -> Self {
        Self { hearth, params: json!({"collection": collection, "text": text}), record: PhantomData }
    }

    /// Keeps the records that match a where clause. Several must all hold.
    pub fn filter(mut self, filter: Value) -> Self {
        narrow(&mut self.params["where"], filter);
        self
    }

    /// Gives at most this many records, in place of 50.
    pub fn limit(self, limit: u64) -> Self {
        self.with("limit", limit)
    }

    /// Skips this many records.
    pub fn offset(self, offset: u64) -> Self {
        self.with("offset", offset)
    }

    /// Includes archived records.
    pub fn with_archived(self) -> Self {
        self.with("archived", "include")
    }

    /// Reads only these paths and `id`, as another type.
    pub fn select<U>(self, paths: &[&str]) -> Search<U> {
        let Self { hearth, params, .. } = self.with("select", paths);
        Search { hearth, params, record: PhantomData }
    }

    /// See [`Query::include`](super::Query::include).
    pub fn include<U>(self, include: Value) -> Search<U> {
        let Self { hearth, params, .. } = self.with("include", include);
        Search { hearth, params, record: PhantomData }
    }

    fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.params[name] = value.into();
        self
    }
}

impl<T: DeserializeOwned> Search<T> {
    /// The result, best first.
    pub async fn hits(&self) -> Result<Vec<Hit<T>>> {
        read_hits(&self.hearth.request("search", self.params.clone()).await?)
    }

    /// Follows the result, whichever device changes it.
    pub async fn watch(&self) -> Result<Watch<Vec<Hit<T>>>>
    where
        T: 'static,
    {
        Watch::open(&self.hearth, "search.watch", self.params.clone(), read_hits).await
    }
}

fn read_hits<T: DeserializeOwned>(result: &Value) -> Result<Vec<Hit<T>>> {
    let scores: Vec<f64> = read(&result["scores"])?;
    Ok(read_records(result)?.into_iter().zip(scores).map(|(record, score)| Hit { record, score }).collect())
}

impl<T> Clone for Search<T> {
    fn clone(&self) -> Self {
        Self { hearth: self.hearth.clone(), params: self.params.clone(), record: PhantomData }
    }
}

impl<T> fmt::Debug for Search<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Search").finish_non_exhaustive()
    }
}
