//! The socket: JSON-RPC types, dispatch, and the daemon behind them.

mod account;
mod app_places;
mod app_sockets;
mod backup;
mod connection;
mod daemon;
mod listener;
mod methods;
mod metrics;
mod notices;
mod offline;
mod outbox;
mod params;
mod rpc;
mod scope;
mod status;
mod trace;
mod watches;

pub(crate) use app_places::check_own_socket;
pub use daemon::Daemon;
pub use listener::check_socket_path;
pub use methods::joining::admits;
pub use offline::answer_offline;
