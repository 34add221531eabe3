//! The account's relays, and running the built-in one.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use clap::Subcommand;
use serde_json::json;

use super::context::Context;
use super::service::{Signals, start_logs};
use super::status::describe_relays;
use crate::error::Result;
use crate::sync::relay::Relay;

/// Choose the account's relays, or run one
#[derive(Subcommand)]
pub enum Command {
    /// Sync through this relay, on all of the account's devices
    #[command(after_help = "Example:\n  hearth relay add wss://relay.example.com")]
    Add { url: String },
    /// Stop using this relay, on all of the account's devices
    #[command(alias = "remove")]
    Rm { url: String },
    /// Show each relay and how it is doing
    #[command(alias = "ls")]
    List,
    /// Run the built-in relay, which needs no account
    #[command(after_help = "Example:\n  hearth relay serve --listen 127.0.0.1:7447 --data ./relay")]
    Serve {
        /// The address and port to listen on; port 0 takes a free one
        #[arg(long, value_name = "ADDR", value_parser = address)]
        listen: SocketAddr,
        /// The folder for the relay's events
        #[arg(long, value_name = "DIR")]
        data: PathBuf,
    },
}

impl Command {
    pub async fn run(self, cx: &Context) -> Result<()> {
        match self {
            Self::Add { url } => cx.act("relay.add", json!({"url": url}), "Added the relay.").await,
            Self::Rm { url } => cx.act("relay.remove", json!({"url": url}), "Removed the relay.").await,
            Self::List => cx.show("relay.list", json!({}), |result| describe_relays(cx, result)).await,
            Self::Serve { listen, data } => serve(cx, listen, &data).await,
        }
    }
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    text.to_socket_addrs().ok().and_then(|mut found| found.next()).ok_or("write it like 127.0.0.1:7447")
}

async fn serve(cx: &Context, listen: SocketAddr, data: &Path) -> Result<()> {
    start_logs()?;
    let mut signals = Signals::catch()?;
    let relay = Relay::start(listen, data).await?;
    let url = format!("ws://{}", relay.addr());
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "relay serving");
    // Nobody need be reading for the relay to be of use.
    let _ = cx.out.result(&json!({"url": url}), |_| format!("The relay is listening on {url}"));
    signals.stop().await;
    relay.stop().await;
    tracing::info!("relay stopped");
    Ok(())
}
