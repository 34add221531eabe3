//! What the client may assume of each method: whether it can be sent twice, and whether it is quick.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repeat {
    /// A second call does no more than the first.
    Freely,
    /// Under the same `idempotencyKey`.
    WithKey,
    Never,
}

pub(super) struct Conduct {
    pub repeat: Repeat,
    /// It neither waits for the network nor moves a file, so it may share a connection.
    pub quick: bool,
}

/// A method that is not listed gets the most cautious treatment.
pub(super) fn conduct(method: &str) -> Conduct {
    let (repeat, quick) = match method {
        "kv.set" | "kv.delete" | "collection.clear" | "collection.drop" | "record.add" | "record.put"
        | "record.bulkAdd" | "record.bulkPut" | "record.update" | "record.updateWhere" | "record.delete"
        | "record.bulkDelete" | "record.deleteWhere" | "record.undo" | "record.restore" | "record.archive"
        | "record.unarchive" | "record.relate" | "record.unrelate" | "transact" => (Repeat::WithKey, true),

        "kv.get" | "kv.has" | "kv.list" | "record.get" | "record.bulkGet" | "record.history" | "record.trash"
        | "query" | "count" | "distinct" | "explain" | "aggregate" | "search" | "changes" | "status" | "members"
        | "invite.list" | "file.status" => (Repeat::Freely, true),
        "collection.define" | "collection.list" | "collection.describe" | "collection.clashes" => {
            (Repeat::Freely, true)
        }

        "file.write" => (Repeat::WithKey, false),
        "file.read" | "file.finish" | "sync" => (Repeat::Freely, false),
        _ => (Repeat::Never, false),
    };
    Conduct { repeat, quick }
}
