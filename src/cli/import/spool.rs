//! Where checked batches wait: in memory, then in a nameless file under a key that dies with the process.

use std::collections::VecDeque;
use std::io::{self, Read, Seek, Write};

use chacha20poly1305::aead::Aead;
use chacha20poly1305::{ChaCha20Poly1305, KeyInit, Nonce};
use tempfile::SpooledTempFile;

use crate::client::RawValue;
use crate::error::{Error, ErrorKind, Result};

const MEMORY_BYTES: usize = 16 << 20;

pub struct Spool {
    file: SpooledTempFile,
    cipher: ChaCha20Poly1305,
    batches: VecDeque<Batch>,
}

struct Batch {
    nonce: Nonce,
    bytes: usize,
    records: u64,
}

impl Spool {
    pub fn new() -> Self {
        let cipher = ChaCha20Poly1305::new(&rand::random::<[u8; 32]>().into());
        Self { file: SpooledTempFile::new(MEMORY_BYTES), cipher, batches: VecDeque::new() }
    }

    pub fn put(&mut self, records: u64, array: &str) -> Result<()> {
        let nonce = rand::random::<[u8; 12]>().into();
        let sealed = self.cipher.encrypt(&nonce, array.as_bytes()).map_err(|_| damaged())?;
        self.batches.push_back(Batch { nonce, bytes: sealed.len(), records });
        self.file.write_all(&sealed).map_err(failed)
    }

    /// Ends the putting, and starts the taking.
    pub fn rewind(&mut self) -> Result<()> {
        self.file.rewind().map_err(failed)
    }

    /// The next batch, and how many records it has.
    pub fn take(&mut self) -> Result<Option<(u64, Box<RawValue>)>> {
        let Some(Batch { nonce, bytes, records }) = self.batches.pop_front() else { return Ok(None) };
        let mut sealed = vec![0; bytes];
        self.file.read_exact(&mut sealed).map_err(failed)?;
        let array = self.cipher.decrypt(&nonce, &sealed[..]).map_err(|_| damaged())?;
        Ok(Some((records, serde_json::from_slice(&array).map_err(|_| damaged())?)))
    }
}

fn damaged() -> Error {
    failed(io::ErrorKind::InvalidData.into())
}

fn failed(cause: io::Error) -> Error {
    ErrorKind::Storage.says(format!("cannot use a temporary file ({cause}); point TMPDIR at a folder with room"))
}
