//! What a device keeps: its home, the log that is the truth, and the view that is a cache.

mod disk;
mod fault;
mod home;
mod log;
mod table;

pub use disk::{Disk, DiskFile, Folder, MemoryDisk};
pub use fault::{damaged, is_damage};
pub use home::{AccountFile, Home, LOG, VIEW};
pub use log::{Entry, Listed, Log, LogRead, LogSnapshot, LogWriter, Mark, Seq};
pub use table::{Entries, Guard, Lookup, successor};
