//! One of the demo's devices: a real daemon, in a process of its own.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::cli::context::shell_word;
use crate::client::Client;
use crate::error::{ErrorKind, Result};

const STOPPING: Duration = Duration::from_secs(10);

pub struct Device {
    home: PathBuf,
    pub client: Client,
    daemon: Child,
}

impl Device {
    pub async fn start(folder: &Path, name: &str) -> Result<Self> {
        let (home, log) = (folder.join(name), folder.join(format!("{name}.log")));
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["daemon", "--json", "--home"]).arg(&home);
        for setting in ["HEARTH_SOCKET", "HEARTH_PROXY", "HEARTH_CONFIG", "CREDENTIALS_DIRECTORY", "NOTIFY_SOCKET"] {
            command.env_remove(setting);
        }
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(File::create(&log)?);
        let mut daemon = command.kill_on_drop(true).spawn()?;
        let mut ready = String::new();
        if let Some(stdout) = daemon.stdout.take() {
            BufReader::new(stdout).read_line(&mut ready).await?;
        }
        if ready.is_empty() {
            let said = fs::read_to_string(log)?;
            return Err(ErrorKind::Connection.says(format!("the {name}'s daemon did not start: {}", said.trim())));
        }
        Ok(Self { client: Client::connect_to(home.join("hearth.sock")).await?, home, daemon })
    }

    pub async fn call(&self, method: &str, params: Value) -> Result<Value> {
        self.client.call(method, params).await
    }

    pub async fn sync(&self) -> Result<()> {
        self.call("sync", json!({})).await.map(drop)
    }

    /// The start of a command line for this device, which works even if `hearth` is not installed.
    pub fn command(&self) -> Result<String> {
        let command = format!("{} --home {}", shell_word(&std::env::current_exe()?), shell_word(&self.home));
        Ok(if std::env::var_os("HEARTH_SOCKET").is_some() { format!("HEARTH_SOCKET= {command}") } else { command })
    }

    pub async fn stop(mut self) {
        if let Some(pid) = self.daemon.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
            let _ = kill_process(pid, Signal::TERM);
        }
        if tokio::time::timeout(STOPPING, self.daemon.wait()).await.is_err() {
            let _ = self.daemon.kill().await;
        }
    }
}
