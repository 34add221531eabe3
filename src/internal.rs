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

    pub mod checkpoint {
        pub use crate::engine::checkpoint::checkpoint;
    }

    pub mod chunks {
        pub use crate::engine::chunks::holds_content;
    }

    pub mod files {
        pub use crate::engine::files::{append, read_content};
    }

    pub mod ingest {
        pub use crate::engine::ingest::ingest;
    }

    pub mod joining {
        pub use crate::engine::joining::{join, joined_entry, leave};
    }

    pub mod listing {
        pub use crate::engine::listing::{add_relay, list_joined, name_account, remove_relay};
    }

    pub mod locals {
        pub use crate::engine::locals::{add_peer, peers};
    }

    pub mod maintenance {
        pub use crate::engine::maintenance::maintain;
    }

    pub mod owner {
        pub use crate::engine::owner::{close_invite, remove_members, set_role, share};
    }

    pub mod peers {
        pub use crate::engine::peers::{ingest_from, unsent_by};
    }

    pub mod records {
        pub use crate::engine::records::{delete, put, update};
    }

    pub mod rights {
        pub use crate::engine::rights::rights;
    }

    pub mod seal {
        pub use crate::engine::seal::{confirm, seal_drafts};
    }

    pub mod stage {
        pub use crate::engine::stage::stage;
    }

    pub mod upkeep {
        pub use crate::engine::upkeep::follow_account;
    }

    pub mod uploads {
        pub use crate::engine::uploads::{events, offered};
    }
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

pub mod rpc {
    pub use crate::rpc::{admits, answer_offline};
}

pub mod cli {
    pub use crate::cli::main;
}
