//! The socket's requests with no daemon behind them, for fuzzing.

use futures_util::FutureExt;

use super::message::{self, Failure, Line, Lines, Output, Reply, Request};
use super::methods::{self, Run};
use super::scope::Scope;
use crate::engine::{Snapshot, Txn};

/// Answers each line. Only reads and writes are run, so no request can reach a network or a file.
pub fn answer_offline(input: &[u8], snapshot: &Snapshot, txn: &mut Txn) -> Vec<u8> {
    let (mut lines, mut out) = (Lines::new(input, 256), Output::default());
    while let Some(Ok(Some(line))) = tokio::task::unconstrained(lines.next()).now_or_never() {
        let ((mut id, request), is_batched) = match line {
            Line::Request(line) => (message::parse(&line), false),
            Line::Batched(line) => (message::parse(&line), true),
            Line::Refused(id, failure) => ((id, Err(failure)), false),
            Line::BatchEnd => {
                out.end_batch();
                continue;
            }
        };
        id.is_batched = is_batched;
        out.push_reply(&id, request.and_then(|request| run(request, snapshot, txn)));
    }
    out.bytes
}

fn run(request: Request, snapshot: &Snapshot, txn: &mut Txn) -> Result<Reply, Failure> {
    let method = methods::find(&request.method).ok_or_else(|| Failure::unknown_method(&request.method))?;
    let params = method.admit(request.arguments, &Scope::Everything)?;
    Ok(match method.run {
        Run::Get(_) | Run::Scan(_) | Run::Page(_) => method.run.read(snapshot, &params)?,
        Run::Write(prepare) => methods::job(method.name, &params.into(), prepare)?(txn)?,
        Run::Watch(_) | Run::Task(_) => return Err(Failure::unknown_method(method.name)),
    })
}
