//! Cutting a client's bytes into requests: one to a line, or a batch of them.

use std::io;
use std::ops::Range;

use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use tokio::io::{AsyncRead, AsyncReadExt};
use zeroize::{Zeroize, Zeroizing};

use super::{Envelope, Failure, Id, MAX_REQUEST_BYTES};

pub(super) const MAX_BATCH: usize = 10_000;

pub enum Line {
    Request(Vec<u8>),
    /// One request of a batch. After the last comes [`Self::BatchEnd`].
    Batched(Vec<u8>),
    BatchEnd,
    Refused(Id, Failure),
}

/// A line that holds an array, and where the requests lie that have yet to be given.
struct Batch {
    line: Zeroizing<Vec<u8>>,
    requests: std::vec::IntoIter<Range<usize>>,
}

pub struct Lines<R> {
    input: R,
    buffer: Box<[u8]>,
    unread: Range<usize>,
    line: Vec<u8>,
    skipping: bool,
    batch: Option<Batch>,
}

impl<R: AsyncRead + Unpin> Lines<R> {
    pub fn new(input: R, buffer_bytes: usize) -> Self {
        let buffer = vec![0; buffer_bytes].into();
        Self { input, buffer, unread: 0..0, line: Vec::new(), skipping: false, batch: None }
    }

    /// Overwrites what the buffer still holds of the lines that were given.
    pub fn wipe(&mut self) {
        self.buffer[..self.unread.start].zeroize();
        self.buffer[self.unread.end..].zeroize();
    }

    /// Skips blank lines, and gives `None` at the end. Cancelling it loses nothing.
    pub async fn next(&mut self) -> io::Result<Option<Line>> {
        loop {
            if let Some(Batch { line, requests }) = &mut self.batch {
                if let Some(request) = requests.next() {
                    return Ok(Some(Line::Batched(line[request].to_vec())));
                }
                self.batch = None;
                return Ok(Some(Line::BatchEnd));
            }
            let line = match self.next_line().await? {
                Some(Line::Request(line)) if line.trim_ascii_start().starts_with(b"[") => line,
                other => return Ok(other),
            };
            // Items of no size are counted without being kept.
            match serde_json::from_slice::<Vec<IgnoredAny>>(&line).map_or(0, |items| items.len()) {
                1..=MAX_BATCH if let Ok(requests) = places(&line) => {
                    self.batch = Some(Batch { line: line.into(), requests: requests.into_iter() });
                }
                0..=MAX_BATCH => return Ok(Some(Line::Request(line))),
                _ => {
                    drop(Zeroizing::new(line));
                    self.wipe();
                    return Ok(Some(Line::Refused(Id::null(), Failure::batch_too_long())));
                }
            }
        }
    }

    async fn next_line(&mut self) -> io::Result<Option<Line>> {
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
            // It is reported as soon as the limit is passed.
            if too_long {
                return Ok(Some(Line::Refused(leading_id(&std::mem::take(&mut self.line)), Failure::too_long())));
            }
            if end.is_some() || closed {
                let line = std::mem::take(&mut self.line);
                if !line.trim_ascii().is_empty() {
                    return Ok(Some(Line::Request(line)));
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
    envelope.map_or_else(Id::null, |id| Id::of(Some(id)))
}

/// Where each item of an array lies in its text.
fn places(array: &[u8]) -> serde_json::Result<Vec<Range<usize>>> {
    let place = |item: &RawValue| {
        let start = item.get().as_ptr().addr() - array.as_ptr().addr();
        start..start + item.get().len()
    };
    Ok(serde_json::from_slice::<Vec<&RawValue>>(array)?.into_iter().map(place).collect())
}
