//! What a relay says about itself (NIP-11), and about the time.

use std::time::Duration;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::dial;
use crate::wire::RelayUrl;

/// A link waits no longer than this, since refusals teach it the same limits.
const PATIENCE: Duration = Duration::from_secs(1);
const MAX_ANSWER_BYTES: u64 = 64 << 10;

/// `None` is unknown. The figures are the relay's own, so they may be absurd, but never zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Limits {
    /// NIP-11 bounds only the content, so this errs on the small side.
    pub max_event_bytes: Option<usize>,
    pub max_frame_bytes: Option<usize>,
    pub max_subscriptions: Option<usize>,
    pub max_limit: Option<usize>,
    pub lists_nip_77: bool,
}

impl Limits {
    pub fn stated_in(document: &Value) -> Self {
        let stated = |name: &str| {
            let figure = document["limitation"][name].as_u64().filter(|&figure| figure > 0)?;
            usize::try_from(figure).ok()
        };
        Self {
            lists_nip_77: document["supported_nips"].as_array().is_some_and(|nips| nips.contains(&77.into())),
            max_event_bytes: stated("max_content_length"),
            max_frame_bytes: stated("max_message_length"),
            max_subscriptions: stated("max_subscriptions"),
            max_limit: stated("max_limit"),
        }
    }
}

/// The limits that the relay states within a second.
pub async fn limits(url: &RelayUrl) -> Limits {
    document(url, PATIENCE).await.as_ref().map(Limits::stated_in).unwrap_or_default()
}

/// The relay's document, if it serves one in time.
pub async fn document(url: &RelayUrl, patience: Duration) -> Option<Value> {
    tokio::time::timeout(patience, fetch(url, parse)).await.ok()?
}

/// The time by the relay's clock, if the answer to a request for its document is dated.
pub async fn clock(url: &RelayUrl, patience: Duration) -> Option<Timestamp> {
    tokio::time::timeout(dial::allowing_for_proxy(patience), fetch(url, date)).await.ok()??
}

/// `None` until the head is whole. An answer that has waited in a cache tells of an earlier time.
fn date(answer: &[u8]) -> Option<Option<Timestamp>> {
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut response = httparse::Response::new(&mut headers);
    response.parse(answer).ok()?.is_complete().then(|| {
        let header = |name| response.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
        DateTimeParser::new().parse_timestamp(header("date").filter(|_| header("age").is_none())?.value).ok()
    })
}

async fn fetch<T>(url: &RelayUrl, parse: fn(&[u8]) -> Option<T>) -> Option<T> {
    use url::Position::{AfterPort, AfterQuery, BeforeHost, BeforePath};
    let parts = url::Url::parse(url.as_str()).ok()?;
    let (host, path) = (&parts[BeforeHost..AfterPort], &parts[BeforePath..AfterQuery]);
    let headers = format!("User-Agent: {}\r\nAccept: application/nostr+json\r\nConnection: close", dial::USER_AGENT);
    let request = format!("GET {path} HTTP/1.1\r\nHost: {host}\r\n{headers}\r\n\r\n");
    let mut stream = dial::open(url).await.ok()?;
    stream.write_all(request.as_bytes()).await.ok()?;
    stream.flush().await.ok()?;
    let (mut stream, mut answer) = (stream.take(MAX_ANSWER_BYTES), Vec::new());
    // Some servers keep the connection open, so a whole document ends the wait.
    while stream.read_buf(&mut answer).await.ok()? > 0 {
        if let Some(document) = parse(&answer) {
            return Some(document);
        }
    }
    None
}

fn parse(answer: &[u8]) -> Option<Value> {
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut response = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(end) = response.parse(answer).ok()? else { return None };
    let chunked = response.headers.iter().any(|header| {
        header.name.eq_ignore_ascii_case("transfer-encoding") && header.value.eq_ignore_ascii_case(b"chunked")
    });
    let body = if chunked { join_chunks(&answer[end..])? } else { answer[end..].to_vec() };
    serde_json::from_slice(&body).ok().filter(|document: &Value| response.code == Some(200) && document.is_object())
}

fn join_chunks(mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut body = Vec::new();
    loop {
        let httparse::Status::Complete((start, size)) = httparse::parse_chunk_size(rest).ok()? else { return None };
        if size == 0 {
            return Some(body);
        }
        let (chunk, after) = rest[start..].split_at_checked(usize::try_from(size).ok()?)?;
        body.extend_from_slice(chunk);
        rest = after.strip_prefix(b"\r\n")?;
    }
}
