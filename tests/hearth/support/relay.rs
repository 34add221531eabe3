//! A relay in a process of its own: the built-in one, or one that this project did not write.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;
use tokio::net::TcpSocket;

use super::{NostrClient, Process, hearth, python, scratch};

/// A free port on a loopback address that no other server of this run has, so that nobody can take
/// the port while its server is down. Systems with one loopback address get that one.
pub fn own_address() -> SocketAddr {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let serial = NEXT.fetch_add(1, Ordering::Relaxed);
    let own = Ipv4Addr::new(127, (1 + std::process::id() % 250) as u8, (serial / 250) as u8, (1 + serial % 250) as u8);
    // It never listens: a child that another test is starting holds a copy for a moment, and would keep the port.
    let probe = TcpSocket::new_v4().unwrap();
    probe.set_reuseaddr(true).unwrap();
    probe.bind((own, 0).into()).or_else(|_| probe.bind((Ipv4Addr::LOCALHOST, 0).into())).unwrap();
    probe.local_addr().unwrap()
}

enum Program {
    BuiltIn(Vec<String>),
    /// A script in `tests/foreign`, which takes a host, a port and these arguments.
    Foreign(&'static str, &'static [&'static str]),
}

pub struct Relay {
    pub url: String,
    pub address: SocketAddr,
    program: Program,
    process: Option<Process>,
    past_logs: String,
    folder: TempDir,
}

impl Relay {
    pub fn built_in() -> Self {
        Self::built_in_with(&[])
    }

    /// With more arguments for `hearth relay serve`.
    pub fn built_in_with(args: &[&str]) -> Self {
        Self::new(Program::BuiltIn(args.iter().map(|&arg| arg.to_owned()).collect()))
    }

    /// The relay of the Python package `nostr-sdk`, with its default limits. It forgets all when stopped.
    pub fn nostr_sdk() -> Self {
        Self::new(Program::Foreign("nostr_sdk_relay.py", &[]))
    }

    /// The same without its limit of 60 events a minute.
    pub fn nostr_sdk_unthrottled() -> Self {
        Self::new(Program::Foreign("nostr_sdk_relay.py", &["1000000"]))
    }

    /// The relay of the Python package `nostr-relay`: no NIP-77, and small events. It forgets all when stopped.
    pub fn nostr_relay() -> Self {
        Self::new(Program::Foreign("nostr_relay_package.py", &[]))
    }

    fn new(program: Program) -> Self {
        let address = own_address();
        let url = format!("ws://{address}");
        let mut relay = Self { url, address, program, process: None, past_logs: String::new(), folder: scratch() };
        relay.start();
        relay
    }

    /// Starts the relay again, at the same address and on the same data.
    pub fn start(&mut self) {
        assert!(self.process.is_none(), "the relay is already running");
        let mut process = Process::spawn("relay", &mut self.command());
        let said = process.wait_until("it gives its URL", |relay| serde_json::from_str::<Value>(&relay.stdout()).ok());
        assert_eq!(said["url"].as_str().map(|url| url.trim_end_matches('/')), Some(self.url.as_str()));
        self.process = Some(process);
    }

    fn command(&self) -> Command {
        match &self.program {
            Program::BuiltIn(args) => {
                let mut command = hearth();
                command.args(["relay", "serve", "--json", "--listen", &self.address.to_string()]);
                command.arg("--data").arg(self.data()).args(args);
                command
            }
            Program::Foreign(script, args) => {
                let mut command = python();
                command.arg(format!("{}/tests/foreign/{script}", env!("CARGO_MANIFEST_DIR")));
                command.args([self.address.ip().to_string(), self.address.port().to_string()]).args(*args);
                command
            }
        }
    }

    /// SIGTERM, which must end the relay with success.
    #[track_caller]
    pub fn stop(&mut self) {
        let output = self.process.take().expect("no relay is running").end_with(Signal::TERM);
        self.past_logs += &output.stderr;
        output.ok();
    }

    /// `kill -9`.
    #[track_caller]
    pub fn kill(&mut self) {
        self.past_logs += &self.process.take().expect("no relay is running").end_with(Signal::KILL).stderr;
    }

    pub fn id(&self) -> u32 {
        self.process.as_ref().expect("no relay is running").id()
    }

    pub fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    pub fn logs(&self) -> String {
        self.process.iter().fold(self.past_logs.clone(), |logs, process| logs + &process.stderr())
    }

    pub fn client(&self) -> NostrClient {
        NostrClient::connect(self.address)
    }

    /// Every data event that the relay holds.
    pub fn events(&self) -> Vec<Value> {
        self.client().all_events()
    }
}
