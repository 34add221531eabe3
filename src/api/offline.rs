//! The socket's requests with no daemon behind them, for fuzzing.

use futures_util::FutureExt;

use super::methods::{self, Run};
use super::rpc::{self, Failure, Line, Lines, Reply, Request};
use super::scope::Scope;
use crate::engine::{Snapshot, Txn};

/// Answers each line. Only reads and writes are run, so no request can reach a network or a file.
pub fn answer_offline(input: &[u8], snapshot: &Snapshot, txn: &mut Txn) -> Vec<u8> {
    let (mut lines, mut out) = (Lines::new(input, 256), Vec::new());
    while let Some(Ok(Some(line))) = tokio::task::unconstrained(lines.next()).now_or_never() {
        let (id, request) = match line {
            Line::Whole(line) => rpc::parse(&line),
            Line::TooLong(id) => (id, Err(Failure::too_long())),
        };
        id.push_reply(&mut out, request.and_then(|request| run(request, snapshot, txn)));
    }
    out
}

fn run(request: Request, snapshot: &Snapshot, txn: &mut Txn) -> Result<Reply, Failure> {
    let method = methods::find(&request.method).ok_or_else(|| Failure::unknown_method(&request.method))?;
    let params = method.admit(request.arguments, &Scope::Everything)?;
    Ok(match method.run {
        Run::Get(read) | Run::Scan(read) => read(snapshot, &params)?,
        Run::Write(prepare) => methods::job(method.name, &params.into(), prepare)?(txn)?,
        Run::Watch(_) | Run::Task(_) => return Err(Failure::unknown_method(method.name)),
    })
}
