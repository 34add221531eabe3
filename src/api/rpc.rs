//! JSON-RPC 2.0 on lines: reading requests within their limits, and spelling replies.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncReadExt};
use zeroize::Zeroize;

use crate::error::{Error, ErrorKind};
use crate::model::json;

pub const MAX_REQUEST_BYTES: usize = 32 << 20;

const PARSE_ERROR: i32 = -32700;
const INVALID_REQUEST: i32 = -32600;
const METHOD_NOT_FOUND: i32 = -32601;
const INVALID_PARAMS: i32 = -32602;
const SERVER_ERROR: i32 = -32000;

/// A result, as JSON text.
pub type Reply = String;
pub type Arguments = BTreeMap<String, Box<RawValue>>;

pub fn reply(result: &impl Serialize) -> Reply {
    serde_json::to_string(result).expect("a result holds no map whose keys are not text")
}

pub fn nothing<T>(_: T) -> Reply {
    "{}".to_owned()
}

pub struct Failure {
    code: i32,
    error: Error,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { code: if error.kind() == ErrorKind::Validation { INVALID_PARAMS } else { SERVER_ERROR }, error }
    }
}

impl Failure {
    pub fn kind(&self) -> ErrorKind {
        self.error.kind()
    }

    pub fn unknown_method(name: &str) -> Self {
        let message = format!("there is no method `{name:.80}`; `rpc.discover` lists them");
        Self { code: METHOD_NOT_FOUND, error: Error::invalid("method", message) }
    }

    pub fn too_long() -> Self {
        let error =
            ErrorKind::Limit.says("a request is limited to 32 MiB; send it in several").with("limit", "request");
        Self { code: INVALID_REQUEST, error }
    }

    fn invalid(field: &str, message: &str) -> Self {
        Self { code: INVALID_REQUEST, error: Error::invalid(field, message) }
    }
}

/// A request's id as it was written. A request without one gets no reply.
pub struct Id(Option<String>);

impl Id {
    pub fn null() -> Self {
        Self(Some("null".to_owned()))
    }

    pub fn push_reply(&self, out: &mut Vec<u8>, outcome: Result<Reply, Failure>) {
        let Some(id) = &self.0 else { return };
        let (name, body) = match outcome {
            Ok(result) => (r#","result":"#, result),
            Err(Failure { code, error }) => {
                (r#","error":"#, json!({"code": code, "message": error.to_string(), "data": data(&error)}).to_string())
            }
        };
        for part in [r#"{"jsonrpc":"2.0","id":"#, id, name, &body, "}\n"] {
            out.extend_from_slice(part.as_bytes());
        }
    }
}

pub fn data(error: &Error) -> Value {
    let mut data = error.details().clone();
    data.insert("kind".to_owned(), json!(error.kind()));
    data.into()
}

pub fn notification(method: &str, params: &str) -> String {
    format!(r#"{{"jsonrpc":"2.0","method":"{method}","params":{params}}}"#) + "\n"
}

pub struct Request {
    pub method: String,
    pub arguments: Arguments,
}

/// Keeps `null` apart from a member that is absent.
fn present<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Option<&'de RawValue>, D::Error> {
    Deserialize::deserialize(input).map(Some)
}

#[derive(Deserialize)]
struct Envelope<'a, P> {
    #[serde(borrow)]
    jsonrpc: Option<&'a RawValue>,
    #[serde(default, deserialize_with = "present")]
    id: Option<&'a RawValue>,
    method: Option<&'a RawValue>,
    params: Option<P>,
}

pub fn parse(line: &[u8]) -> (Id, Result<Request, Failure>) {
    let envelope = match serde_json::from_slice::<Envelope<Arguments>>(line) {
        Ok(envelope) if line.trim_ascii_start().starts_with(b"{") => envelope,
        _ => return diagnose(line),
    };
    if envelope.id.is_some_and(|id| id.get().starts_with(['{', '[', 't', 'f'])) {
        return (Id::null(), Err(Failure::invalid("id", "a request's `id` is a string or a number")));
    }
    let id = Id(envelope.id.map(|id| id.get().to_owned()));
    let method = envelope.method.and_then(|method| serde_json::from_str(method.get()).ok());
    let failure = match method {
        _ if envelope.jsonrpc.is_some_and(|version| version.get() != r#""2.0""#) => {
            Failure::invalid("jsonrpc", r#"`jsonrpc` must be "2.0""#)
        }
        Some(method) => return (id, Ok(Request { method, arguments: envelope.params.unwrap_or_default() })),
        None => Failure::invalid("method", "a request needs a `method`, as a string"),
    };
    (if id.0.is_some() { id } else { Id::null() }, Err(failure))
}

/// Says what is wrong with a line that is no request.
fn diagnose(line: &[u8]) -> (Id, Result<Request, Failure>) {
    if line.trim_ascii_start().starts_with(b"{")
        && let Ok(envelope) = serde_json::from_slice::<Envelope<&RawValue>>(line)
    {
        let error = Error::invalid("params", "`params` must be an object: parameters go by name");
        return (Id(envelope.id.map(|id| id.get().to_owned())), Err(error.into()));
    }
    let failure = match serde_json::from_slice::<&RawValue>(line) {
        _ if json::depth(line) > json::MAX_DEPTH => Failure { code: INVALID_REQUEST, error: json::too_deep() },
        Ok(_) => {
            Failure::invalid("request", "a line holds one request, as a JSON object; to send many, send many lines")
        }
        Err(cause) => Failure {
            code: PARSE_ERROR,
            error: Error::invalid("request", format!("the line is not valid JSON: {cause}")),
        },
    };
    (Id::null(), Err(failure))
}

pub enum Line {
    Whole(Vec<u8>),
    /// Reported as soon as the limit is passed, with the id if the line opened with one.
    TooLong(Id),
}

pub struct Lines<R> {
    input: R,
    buffer: Box<[u8]>,
    unread: Range<usize>,
    line: Vec<u8>,
    skipping: bool,
}

impl<R: AsyncRead + Unpin> Lines<R> {
    pub fn new(input: R, buffer_bytes: usize) -> Self {
        Self { input, buffer: vec![0; buffer_bytes].into(), unread: 0..0, line: Vec::new(), skipping: false }
    }

    /// Overwrites what the buffer still holds of the lines that were given.
    pub fn wipe(&mut self) {
        self.buffer[..self.unread.start].zeroize();
        self.buffer[self.unread.end..].zeroize();
    }

    /// The next line that is not blank, or `None` at the end. Cancelling it loses nothing.
    pub async fn next(&mut self) -> io::Result<Option<Line>> {
        loop {
            if self.unread.is_empty() {
                self.unread = 0..self.input.read(&mut self.buffer).await?;
            }
            let bytes = &self.buffer[self.unread.clone()];
            let (end, closed) = (memchr::memchr(b'\n', bytes), bytes.is_empty());
            let (part, was_skipping) = (&bytes[..end.unwrap_or(bytes.len())], self.skipping);
            let too_long = !was_skipping && self.line.len() + part.len() > MAX_REQUEST_BYTES;
            if !was_skipping && !too_long {
                self.line.extend_from_slice(part);
            }
            self.unread.start += part.len() + usize::from(end.is_some());
            self.skipping = (was_skipping || too_long) && end.is_none();
            if too_long {
                return Ok(Some(Line::TooLong(leading_id(&std::mem::take(&mut self.line)))));
            }
            if end.is_some() || closed {
                let line = std::mem::take(&mut self.line);
                if !line.trim_ascii().is_empty() {
                    return Ok(Some(Line::Whole(line)));
                }
                if closed {
                    return Ok(None);
                }
            }
        }
    }
}

/// The id of a request that was cut off, so that its caller is not left waiting.
fn leading_id(start: &[u8]) -> Id {
    let head = &start[..start.len().min(1024)];
    let envelope = memchr::memchr_iter(b',', head).rev().find_map(|comma| {
        let closed = [&head[..comma], b"}"].concat();
        serde_json::from_slice::<Envelope<&RawValue>>(&closed).ok()?.id.map(|id| id.get().to_owned())
    });
    envelope.map_or_else(Id::null, |id| Id(Some(id)))
}
