// Generated from src/rpc/methods/mod.rs: HEARTH_UPDATE=1 scripts/test lists_of_methods

#[rustfmt::skip]
pub const KEYED: &[&str] = &[
    "kv.set", "kv.delete", "collection.clear", "collection.drop", "record.add", "record.put", "record.bulkAdd",
    "record.bulkPut", "record.update", "record.updateWhere", "record.delete", "record.bulkDelete", "record.deleteWhere",
    "record.relate", "record.unrelate", "record.undo", "record.restore", "record.archive", "record.unarchive",
    "file.write", "transact",
];

#[rustfmt::skip]
pub const REPEATABLE: &[&str] = &[
    "rpc.discover", "status", "verify", "sync", "relay.check", "relay.list", "peer.list", "inbox.list", "kv.get",
    "kv.has", "kv.list", "search", "changes", "collection.define", "collection.list", "collection.describe",
    "collection.clashes", "record.get", "record.bulkGet", "record.history", "record.trash", "file.finish", "file.read",
    "file.status", "invite.list", "invite.inspect", "members", "profile.get", "query", "explain", "aggregate", "count",
    "distinct",
];

#[rustfmt::skip]
pub const SLOW: &[&str] = &[
    "rebuild", "compact", "backup", "verify", "sync", "relay.check", "invite.send", "inbox.list", "inbox.accept",
    "share", "unshare", "invite.close", "join", "leave", "member.setRole", "member.remove",
];

#[rustfmt::skip]
pub const BULKY: &[&str] = &[
    "file.write", "file.finish", "file.read", "file.status",
];
