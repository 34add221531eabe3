//! The one writer: it commits local changes, ingests events, and keeps the view true to the log.
//!
//! An [`Engine`] is synchronous and owns no thread, so a simulation can drive it. A [`Writer`]
//! gives it a thread. Everything else reads a [`Snapshot`].

mod answers;
mod apps;
mod backup;
mod catalog;
mod checkpoint;
mod collection;
mod drafts;
mod entries;
mod feed;
mod groups;
mod held;
mod history;
mod indexes;
mod ingest;
mod joining;
mod layout;
mod live;
mod locals;
mod owning;
mod peers;
mod plan;
mod records;
mod restate;
mod restore;
mod rosters;
mod rows;
mod schemas;
mod seal;
pub mod select;
mod sharing;
mod slices;
mod snapshot;
mod stage;
mod stores;
mod sweep;
mod tending;
mod txn;
mod unique;
mod units;
mod update;
mod usage;
mod verify;
mod writer;

pub use apps::{Access, App, AppId};
pub use catalog::Catalog;
pub use checkpoint::{Compacted, HISTORY_BYTES};
pub use collection::{Collection, KV, check_name};
pub use entries::{JoinedEntry, RelayEntry};
pub use held::HeldCounts;
pub use live::{Live, LiveQuery, Need, Read, Rerun, Watch, Watcher};
pub use peers::Rights;
pub use restore::{Restored, inspect, restore};
pub use rows::{Edit, Shown, Touched};
pub use seal::Pending;
pub use sharing::{Membership, Person, Sharing};
pub use snapshot::Snapshot;
pub use stage::Stage;
pub use stores::{Commit, Engine};
pub use tending::Seen;
pub use txn::Txn;
pub use update::Update;
pub use writer::Writer;
