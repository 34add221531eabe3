//! One request's span, and the time that it spends in each phase.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tracing::{Instrument, Span};

use super::message::{Failure, Id, Output, Reply};
use super::metrics::Metrics;
use super::scope::Scope;
use crate::engine::{Txn, Writer};
use crate::error::{ErrorKind, Result};
use crate::timing::{Phases, timed};

pub type Traced = BoxFuture<'static, (Trace, Result<Reply>)>;

pub struct Trace {
    /// From the table of methods, and never from the request.
    method: &'static str,
    span: Span,
    started: Instant,
    phases: Phases,
}

impl Trace {
    /// For a request that has been validated since `started`.
    pub fn validated(method: Option<&'static str>, scope: &Scope, started: Instant) -> Self {
        let method = method.unwrap_or("unknown");
        let span = tracing::debug_span!("request", method, app = scope.is_app());
        Self { method, span, started, phases: Phases { validate: started.elapsed(), ..Phases::default() } }
    }

    pub fn execute<T>(&mut self, work: impl FnOnce() -> T) -> T {
        self.span.in_scope(|| timed(&mut self.phases.execute, work))
    }

    pub fn task(mut self, work: BoxFuture<'static, Result<Reply>>) -> Traced {
        Box::pin(async move {
            let started = Instant::now();
            let outcome = work.instrument(self.span.clone()).await;
            self.phases.execute += started.elapsed();
            (self, outcome)
        })
    }

    /// Queues `job` now. Its commit lasts from its end until its group is durable.
    pub fn write(mut self, writer: &Writer, mut job: impl FnMut(&mut Txn) -> Result<Reply> + Send + 'static) -> Traced {
        let ran = Arc::<Mutex<Option<(Duration, Instant)>>>::default();
        let (noted, span) = (ran.clone(), self.span.clone());
        let written = writer.write_repeatably(move |txn| {
            let started = Instant::now();
            let outcome = span.in_scope(|| job(txn));
            *noted.lock() = Some((started.elapsed(), Instant::now()));
            outcome
        });
        Box::pin(written.map(move |outcome| {
            if let Some((execute, ended)) = *ran.lock() {
                (self.phases.execute, self.phases.commit) = (execute, ended.elapsed());
            }
            (self, outcome)
        }))
    }

    pub fn reply(mut self, metrics: &Metrics, id: &Id, outcome: Result<Reply, Failure>, out: &mut Output) {
        let word = outcome.as_ref().map_or_else(|failure| word(failure.kind()), |_| "ok");
        timed(&mut self.phases.serialize, || out.push_reply(id, outcome));
        metrics.count_request(self.method, word, &self.phases);
        self.phases.log(&self.span, word, self.started);
    }
}

fn word(kind: ErrorKind) -> &'static str {
    match kind {
        ErrorKind::Validation => "validation",
        ErrorKind::NotFound => "not_found",
        ErrorKind::Conflict => "conflict",
        ErrorKind::Forbidden => "forbidden",
        ErrorKind::Locked => "locked",
        ErrorKind::Limit => "limit",
        ErrorKind::Storage => "storage",
        ErrorKind::Crypto => "crypto",
        ErrorKind::Relay => "relay",
        ErrorKind::Sync => "sync",
        ErrorKind::Invite => "invite",
        ErrorKind::Connection | ErrorKind::Unknown => "unknown",
    }
}
