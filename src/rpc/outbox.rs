//! The notifications that wait for one connection, within a bound.

use std::collections::{BTreeSet, VecDeque};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::message::notification;

const MAX_BYTES: usize = 1 << 20;

/// A subscription ends when it is dropped.
pub trait Subscription: Send + Sync {
    /// Called when changes were dropped and the client reads again. Gives the `params` of a
    /// `change` that replaces them all, and calls [`Outbox::resume`] so that none falls between.
    fn refresh(&self) -> crate::error::Result<String>;

    /// Whether it stays open when the keys are dropped.
    fn outlasts_lock(&self) -> bool {
        false
    }
}

#[derive(Default)]
pub struct Outbox {
    waiting: Mutex<Waiting>,
    filled: Notify,
}

#[derive(Default)]
struct Waiting {
    lines: VecDeque<(u64, String)>,
    bytes: usize,
    /// Subscriptions whose client fell behind.
    stale: BTreeSet<u64>,
}

pub enum Next {
    Line(String),
    Refresh(u64),
}

impl Outbox {
    /// Queues a `change`. If the client is too far behind, the subscription goes stale instead.
    pub fn push(&self, subscription: u64, params: &str) {
        let mut waiting = self.waiting.lock();
        if waiting.bytes >= MAX_BYTES {
            waiting.forget(subscription);
            waiting.stale.insert(subscription);
        } else if !waiting.stale.contains(&subscription) {
            let line = notification("change", params);
            waiting.bytes += line.len();
            waiting.lines.push_back((subscription, line));
        }
        self.filled.notify_one();
    }

    /// Drops what waits for a subscription, and has it refreshed instead.
    pub fn make_stale(&self, subscription: u64) {
        let mut waiting = self.waiting.lock();
        waiting.forget(subscription);
        waiting.stale.insert(subscription);
        self.filled.notify_one();
    }

    /// Drops what waits for a subscription, and takes its changes again from now on.
    pub fn resume(&self, subscription: u64) {
        let mut waiting = self.waiting.lock();
        waiting.forget(subscription);
        waiting.stale.remove(&subscription);
    }

    pub fn pop(&self) -> Option<Next> {
        let mut waiting = self.waiting.lock();
        let Some((_, line)) = waiting.lines.pop_front() else {
            return waiting.stale.first().copied().map(Next::Refresh);
        };
        waiting.bytes -= line.len();
        Some(Next::Line(line))
    }

    pub async fn filled(&self) {
        self.filled.notified().await;
    }
}

impl Waiting {
    fn forget(&mut self, subscription: u64) {
        if !self.stale.contains(&subscription) {
            self.lines.retain(|(owner, _)| *owner != subscription);
            self.bytes = self.lines.iter().map(|(_, line)| line.len()).sum();
        }
    }
}
