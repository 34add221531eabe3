//! What a long-running command needs from its process: logs, and the signals that end it.

use std::io::{self, IsTerminal};

use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{EnvFilter, fmt};

use crate::error::{Error, Result};

/// Other crates log the frames and requests that they carry, so no filter can turn them on.
pub fn start_logs() -> Result<()> {
    let wanted = std::env::var("HEARTH_LOG").unwrap_or_default();
    let filter = EnvFilter::builder().parse(format!("info,{wanted}")).map_err(|cause| {
        Error::invalid("HEARTH_LOG", format!("HEARTH_LOG cannot be read ({cause}); try warn, info, debug or trace"))
    })?;
    let own = filter_fn(|event| event.target().split("::").next() == Some(env!("CARGO_CRATE_NAME")));
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let lines = fmt::layer().with_writer(io::stderr).with_ansi(colour).log_internal_errors(false);
    let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(filter).with(own).with(lines));
    Ok(())
}

/// Makes a write past the limit on file size fail like one on a full disk, and not end the process.
pub fn outlive_file_size_limit() -> Result<()> {
    Ok(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw())).map(drop)?)
}

/// From the moment that this is made, SIGTERM and SIGINT wait for [`Self::stop`].
pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    pub fn catch() -> Result<Self> {
        Ok(Self { terminate: signal(SignalKind::terminate())?, interrupt: signal(SignalKind::interrupt())? })
    }

    pub async fn stop(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}
