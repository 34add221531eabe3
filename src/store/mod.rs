//! What a device keeps: its home, the log that is the truth, and the view that is a cache.

pub mod archive;
mod batch;
mod cipher;
mod deferred;
mod disk;
mod fault;
mod fused;
mod home;
mod log;
mod row;
mod scratch;
mod table;
mod view;

pub use cipher::Cipher;
pub use disk::{Disk, DiskFile, Folder, MemoryDisk};
pub use fault::{damaged, is_damage, suspect_damage};
pub use home::{AccountFile, Home, LOG, NEW_LOG, VIEW, aside_notice};
pub use log::{Entry, Listed, Log, LogRead, LogSnapshot, LogWriter, Mark, Scan, Seq, Tally};
pub use row::{Reading, Row, Shared};
pub use scratch::ScratchDisk;
pub use table::{Entries, Guard, Lookup, successor};
pub use view::{Space, View, ViewRead, ViewSnapshot, ViewWriter, configure_cache, decode_note};
