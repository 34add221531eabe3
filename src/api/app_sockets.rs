//! The apps' sockets: opened at an unlock, and kept through a lock so that their clients can wait.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use super::app_places::{FOLDER, socket_of};
use super::daemon::Shared;
use super::listener::Listener;
use super::scope::Scope;
use crate::engine::{App, AppId};
use crate::error::{Error, Result};

/// Whoever opens or closes one holds the home.
#[derive(Default)]
pub struct AppSockets(Mutex<BTreeMap<AppId, Result<Serving>>>);

struct Serving {
    stop: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl AppSockets {
    /// Does nothing if the socket is open.
    pub async fn open(&self, shared: &Arc<Shared>, app: &App) -> Result<()> {
        if self.0.lock().get(&app.id).is_some_and(Result::is_ok) {
            return Ok(());
        }
        let serving = Listener::bind(&socket_of(&shared.path, app)).await.map(|listener| {
            let ((stop, stopped), scope) = (oneshot::channel(), Scope::App(Arc::new(app.clone())));
            let until = async { stopped.await.unwrap_or_default() };
            Serving { stop, task: tokio::spawn(listener.serve(shared.clone(), scope, until)) }
        });
        let outcome = serving.as_ref().map(drop).map_err(Error::clone);
        self.0.lock().insert(app.id, serving);
        outcome
    }

    /// Serves these apps and no other. One that cannot be served must not keep the device locked.
    pub async fn follow(&self, shared: &Arc<Shared>, apps: &[App]) {
        let known = Vec::from_iter(self.0.lock().keys().copied());
        for id in known.into_iter().filter(|id| apps.iter().all(|app| app.id != *id)) {
            self.forget(&shared.path, id).await;
        }
        for app in apps {
            if let Err(error) = self.open(shared, app).await {
                tracing::warn!(?error, "cannot open an app's socket; `hearth app list` says why");
            }
        }
    }

    /// Returns once the app's connections have ended.
    pub async fn close(&self, id: AppId) {
        let serving = self.0.lock().remove(&id);
        if let Some(Ok(Serving { stop, task })) = serving {
            drop(stop);
            let _ = task.await;
        }
    }

    /// Leaves the folders, which sandboxes may have mounted.
    pub async fn close_all(&self) {
        let known = Vec::from_iter(self.0.lock().keys().copied());
        for id in known {
            self.close(id).await;
        }
    }

    /// Closes the socket, and removes the folders that Hearth made for it if they are empty.
    pub async fn forget(&self, home: &Path, id: AppId) {
        self.close(id).await;
        let _ = fs::remove_dir(home.join(FOLDER).join(id.to_string()));
        let _ = fs::remove_dir(home.join(FOLDER));
    }

    /// Why the app is not served, if it is not.
    pub fn fault(&self, id: AppId) -> Option<String> {
        match self.0.lock().get(&id) {
            Some(serving) => serving.as_ref().err().map(Error::to_string),
            None => Some("its removal was not saved; remove it again".to_owned()),
        }
    }
}
