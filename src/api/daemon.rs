//! The daemon: a home, the device that it holds while unlocked, and the sockets that reach it.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use tokio::net::UnixStream;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::app_places::check_out_of_reach;
use super::app_sockets::AppSockets;
use super::connection;
use super::listener::Listener;
use super::metrics::Metrics;
use super::scope::Scope;
use crate::engine::{Engine, Live, Pending, Writer, locals};
use crate::env::Env;
use crate::error::{Error, ErrorKind, Result};
use crate::identity::Account;
use crate::store::{Disk, Home, LOG, Log, aside_notice, is_log_damage};
use crate::sync::{Links, PeerListener};
use crate::wire::RelayUrl;

pub struct Daemon {
    shared: Arc<Shared>,
    tasks: Mutex<JoinSet<()>>,
}

/// What every connection sees.
pub(super) struct Shared {
    pub env: Env,
    pub path: PathBuf,
    /// Held through each change of [`LockState`]. `None` once the daemon has stopped.
    pub home: tokio::sync::Mutex<Option<Home>>,
    pub lock_state: RwLock<LockState>,
    /// Told each time the keys are dropped.
    pub locks: watch::Sender<()>,
    /// Told of each change of [`LockState`].
    pub lock_states: watch::Sender<()>,
    pub port: OnceLock<PeerListener>,
    /// Where the socket that reaches everything is, or will be.
    pub socket: OnceLock<PathBuf>,
    pub app_sockets: AppSockets,
    pub metrics: Metrics,
}

#[derive(Clone)]
pub(super) enum LockState {
    NoAccount,
    /// With what is unsent, unless the log cannot be read.
    Locked(Option<Pending>),
    Unlocked(Arc<Device>),
}

/// All that needs the account's keys.
pub(super) struct Device {
    pub writer: Writer,
    pub links: Arc<Links>,
    pub live: Arc<Live>,
}

pub(super) fn locked() -> Error {
    ErrorKind::Locked.says("Hearth is locked; unlock it with `hearth unlock`")
}

pub(super) fn no_account() -> Error {
    ErrorKind::Locked
        .says("this device has no account yet; create one with `hearth init`, or add it to one with `hearth login`")
}

pub(super) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|_| ErrorKind::Storage.says("Hearth failed inside; please report this as a bug"))?
}

impl Daemon {
    /// Takes the home. The daemon starts locked.
    pub async fn start(home: &Path) -> Result<Self> {
        let home = Home::take(home)?;
        let lock_state = RwLock::new(lock_state_at_rest(&home).await?);
        let path = home.path().canonicalize()?;
        let (home, locks) = (Some(home).into(), watch::Sender::new(()));
        Ok(Self {
            shared: Arc::new(Shared {
                env: Env::system(),
                path,
                home,
                lock_state,
                locks,
                lock_states: watch::Sender::new(()),
                port: OnceLock::new(),
                socket: OnceLock::new(),
                app_sockets: AppSockets::default(),
                metrics: Metrics::default(),
            }),
            tasks: Mutex::default(),
        })
    }

    /// A connection from within this process.
    pub fn connect(&self) -> Result<UnixStream> {
        let (ours, theirs) = UnixStream::pair()?;
        self.tasks.lock().spawn(connection::serve(ours, self.shared.clone(), Scope::Everything));
        Ok(theirs)
    }

    /// Ends at the next unlock, lock or change of account.
    pub(crate) fn lock_state_changes(&self) -> impl Future<Output = ()> + use<> {
        let mut lock_states = self.shared.lock_states.subscribe();
        async move { drop(lock_states.changed().await) }
    }

    /// Keeps apps away from where [`Self::listen`] will be. Call it before unlocking.
    pub(crate) fn reserve(&self, socket: &Path) {
        self.shared.socket.get_or_init(|| socket.to_owned());
    }

    /// Serves the socket until the daemon stops.
    pub async fn listen(&self, socket: &Path) -> Result<()> {
        let listener = Listener::bind(socket).await?;
        self.tasks.lock().spawn(listener.serve(self.shared.clone(), Scope::Everything, std::future::pending()));
        Ok(())
    }

    /// Takes a port, and serves peers there whenever the daemon is unlocked. Call it once, before unlocking.
    pub fn listen_for_peers(&self, address: SocketAddr, advertised: BTreeSet<RelayUrl>) -> Result<RelayUrl> {
        let bound = PeerListener::bind(address, advertised)?;
        let url = self.shared.port.get_or_init(|| bound).url.clone();
        self.tasks.lock().spawn(serve_peers(self.shared.clone()));
        Ok(url)
    }

    /// Ends the connections, seals what was written, and frees the home.
    pub async fn stop(self) {
        self.tasks.into_inner().shutdown().await;
        let mut home = self.shared.home.lock().await;
        self.shared.app_sockets.close_all().await;
        self.shared.close().await;
        *home = None;
    }
}

impl Shared {
    pub fn device(&self) -> Result<Arc<Device>> {
        match &*self.lock_state.read() {
            LockState::Unlocked(device) => Ok(device.clone()),
            LockState::Locked(_) => Err(locked()),
            LockState::NoAccount => Err(self.no_account()),
        }
    }

    pub fn no_account(&self) -> Error {
        aside_notice(&self.path).map_or_else(no_account, |notice| ErrorKind::Locked.says(notice))
    }

    pub fn own_addresses(&self) -> BTreeSet<RelayUrl> {
        self.port.get().map(PeerListener::addresses).unwrap_or_default()
    }

    pub fn set_lock_state(&self, lock_state: LockState) {
        *self.lock_state.write() = lock_state;
        self.lock_states.send_replace(());
    }

    /// Opens the home's files. Nothing is served from them before [`Self::serve`].
    ///
    /// A damaged log is set aside. That fails an unlock, since an empty account must not pass for the user's.
    pub async fn open(&self, home: &Home, account: Account) -> Result<Engine> {
        match self.open_engine(home, account.clone()).await {
            Err(error) if is_log_damage(&error) => tracing::error!("the log is damaged, and is being set aside"),
            opened => return opened,
        }
        let had_account = home.account()?.is_some();
        home.set_log_aside()?;
        self.set_lock_state(LockState::NoAccount);
        if had_account {
            return Err(ErrorKind::Storage.says(self.no_account().to_string()));
        }
        self.open_engine(home, account).await
    }

    async fn open_engine(&self, home: &Home, account: Account) -> Result<Engine> {
        let (disk, env) = (Arc::new(home.disk()), self.env.clone());
        blocking(|| Engine::open(disk, env, account)).await
    }

    pub async fn serve(self: &Arc<Self>, engine: Engine) -> Result<()> {
        // The sockets come first: one that is left from another account must never reach this one.
        let apps = locals::apps(engine.snapshot())
            .inspect_err(|error| tracing::error!(?error, "cannot read the list of apps"));
        let apps = apps.unwrap_or_default();
        check_out_of_reach(self, &apps)?;
        self.app_sockets.follow(self, &apps).await;
        let (live, on_commit) = Live::start()?;
        let writer = Writer::start(engine, on_commit)?;
        let repairer = writer.clone();
        live.repair_with(move || repairer.repair());
        let links = Links::start(self.env.clone(), writer.clone(), self.own_addresses());
        self.set_lock_state(LockState::Unlocked(Arc::new(Device { writer, links, live })));
        tracing::info!("unlocked");
        Ok(())
    }

    /// Closes the files and drops the keys. The caller holds the home.
    pub async fn close(&self) {
        let Ok(device) = self.device() else { return };
        let pending = device.writer.snapshot().map(|snapshot| snapshot.pending()).ok();
        self.set_lock_state(LockState::Locked(pending));
        self.locks.send_replace(());
        device.links.stop();
        let pending = device.writer.stop().await;
        self.set_lock_state(LockState::Locked(pending));
        tracing::info!("locked");
    }
}

async fn serve_peers(shared: Arc<Shared>) {
    let (Some(port), mut lock_states) = (shared.port.get(), shared.lock_states.subscribe()) else { return };
    loop {
        let serving = async {
            let ended = match shared.device() {
                Ok(device) => port.serve(shared.env.clone(), device.writer.clone(), &device.links).await,
                Err(_) => port.turn_away().await,
            };
            tracing::debug!(?ended, "not serving peers for a moment");
            tokio::time::sleep(Duration::from_millis(250)).await;
        };
        tokio::select! {
            () = serving => {}
            _ = lock_states.changed() => {}
        }
    }
}

async fn lock_state_at_rest(home: &Home) -> Result<LockState> {
    if home.account()?.is_none() {
        return Ok(LockState::NoAccount);
    }
    if home.check_log().is_err() {
        return Ok(LockState::Locked(None));
    }
    let disk = home.disk();
    let pending = blocking(move || Pending::of(&Log::inspect(disk.open(LOG)?)?.read()?)).await;
    // A log that cannot be read is reported when the daemon is unlocked.
    Ok(LockState::Locked(pending.ok()))
}
