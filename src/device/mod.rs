//! One unlocked account at work: its writer, its links and its live queries. It knows no JSON and no socket.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::engine::{Engine, Live, Pending, Writer};
use crate::env::Env;
use crate::error::Result;
use crate::sync::Links;
use crate::wire::RelayUrl;

pub struct Device {
    pub writer: Writer,
    pub links: Arc<Links>,
    pub live: Arc<Live>,
}

impl Device {
    /// Gives an engine its threads, and dials its relays and peers. It never dials its `own` addresses.
    pub fn start(engine: Engine, env: Env, own: BTreeSet<RelayUrl>) -> Result<Self> {
        let (live, on_commit) = Live::start()?;
        let writer = Writer::start(engine, on_commit)?;
        let repairer = writer.clone();
        live.repair_with(move || repairer.repair());
        Ok(Self { links: Links::start(env, writer.clone(), own), writer, live })
    }

    /// Ends the links, seals what was written and closes the files. Returns what is unsent.
    pub async fn stop(&self) -> Option<Pending> {
        self.links.stop();
        self.writer.stop().await
    }
}
