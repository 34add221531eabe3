//! What the project's own binary, tests, benches and fuzz targets use of the daemon.
//!
//! **None of this is promised.** It may change or go in any release. A name is listed only while one of those
//! needs it, so that the compiler finds the code that nothing uses.

pub mod env {
    pub use crate::env::{Env, Millis};
}

pub mod identity {
    pub use crate::identity::{Account, AccountName, Password, Salt, Secret, Signer, WriterKey};
}

pub mod model {
    pub use crate::model::{Author, CHUNK_BYTES, Cells, Content, Fields, Origin, RelayUrl, Stamp};
}

pub mod roster {
    pub use crate::roster::{EpochId, Invite, InviteId, InviteLink, Role, Roster, Route, encode_link, invite_secret};
}

pub mod wire {
    pub use crate::wire::{
        DATA_KIND, Envelope, Invitation, Line, Payload, push_change, push_checkpoint, push_chunk, push_item,
        push_release, sign, tag, tag_of,
    };
}

pub mod store {
    pub use crate::store::{
        Cipher, Disk, DiskFile, Entry, Folder, LOG, Log, LogRead, LogWriter, MemoryDisk, Seq, VIEW, View,
    };

    pub mod archive {
        pub use crate::store::archive::{Flaws, Item, Reader, Writer, salt};
    }
}

pub mod engine {
    pub use crate::engine::{
        Catalog, Engine, JoinedEntry, KV, Membership, RelayEntry, Seen, Sharing, Snapshot, Stage, Txn, Update, Writer,
    };
}

pub mod sync {
    pub use crate::sync::Links;
    pub use crate::sync::dial::dial;

    pub mod link {
        pub use crate::sync::link::{Claim, Link, Quirks};
    }

    pub mod peer {
        pub use crate::sync::peer::{Members, claims, of_sharing, verdict};
    }

    pub mod server {
        pub use crate::sync::server::{Anyone, Budget, Policy, Report, Session, keep};
    }
}

pub mod api {
    pub use crate::api::{admits, answer_offline};
}

pub mod cli {
    pub use crate::cli::main;
}
