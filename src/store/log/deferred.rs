//! A file whose changes wait in memory until it is known to be sound.
//!
//! redb writes to a file before it has checked it, and to repair it. This keeps those writes off a
//! damaged log, and lets a sound one be read on a disk that takes no writes.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use parking_lot::RwLock;

use crate::store::DiskFile;

enum Step {
    Write(u64, Vec<u8>),
    Resize(u64),
    Sync,
}

pub(super) struct Deferred {
    file: Arc<dyn DiskFile>,
    state: RwLock<State>,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Step>,
    released: bool,
}

impl Deferred {
    pub fn new(file: Arc<dyn DiskFile>) -> Self {
        Self { file, state: RwLock::default() }
    }

    /// Lets changes through from now on. Those that the disk refuses are tried again before the next.
    pub fn release(&self) {
        let mut state = self.state.write();
        state.released = true;
        let _ = self.drain(&mut state);
    }

    fn drain(&self, state: &mut State) -> io::Result<()> {
        while let Some(step) = state.waiting.front() {
            match step {
                Step::Write(offset, data) => self.file.write(*offset, data)?,
                Step::Resize(size) => self.file.resize(*size)?,
                Step::Sync => self.file.sync()?,
            }
            state.waiting.pop_front();
        }
        Ok(())
    }

    fn change(&self, step: impl FnOnce() -> Step, now: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let mut state = self.state.write();
        if !state.released {
            state.waiting.push_back(step());
            return Ok(());
        }
        self.drain(&mut state)?;
        // Readers go on while the disk works.
        drop(state);
        now()
    }
}

fn size_after(steps: &VecDeque<Step>, stored: u64) -> u64 {
    steps.iter().fold(stored, |size, step| match step {
        Step::Write(offset, data) => size.max(offset + data.len() as u64),
        Step::Resize(size) => *size,
        Step::Sync => size,
    })
}

impl DiskFile for Deferred {
    fn size(&self) -> io::Result<u64> {
        let state = self.state.read();
        Ok(size_after(&state.waiting, self.file.size()?))
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.change(|| Step::Resize(size), || self.file.resize(size))
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let state = self.state.read();
        if state.waiting.is_empty() {
            drop(state);
            return self.file.read(offset, out);
        }
        let (stored, end) = (self.file.size()?, offset.saturating_add(out.len() as u64));
        if end > size_after(&state.waiting, stored) {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let within = |at: u64| (at.clamp(offset, end) - offset) as usize;
        out[within(stored)..].fill(0);
        if stored > offset {
            self.file.read(offset, &mut out[..within(stored)])?;
        }
        for step in &state.waiting {
            match step {
                Step::Write(at, data) => {
                    let part = within(*at)..within(at + data.len() as u64);
                    let data = data.get(offset.saturating_sub(*at) as usize..).unwrap_or_default();
                    out[part.clone()].copy_from_slice(&data[..part.len()]);
                }
                Step::Resize(size) => out[within(*size)..].fill(0),
                Step::Sync => {}
            }
        }
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.change(|| Step::Write(offset, data.to_vec()), || self.file.write(offset, data))
    }

    fn sync(&self) -> io::Result<()> {
        self.change(|| Step::Sync, || self.file.sync())
    }

    fn is_as_closed(&self) -> bool {
        self.file.is_as_closed()
    }

    fn mark_closed(&self) {
        let state = self.state.read();
        if state.released && state.waiting.is_empty() {
            self.file.mark_closed();
        }
    }
}

impl std::fmt::Debug for Deferred {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Deferred")
    }
}
