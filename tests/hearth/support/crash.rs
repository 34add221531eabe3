//! Killing a daemon in the middle of writing.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use serde_json::{Value, json};

use super::{Connection, Device, eventually};

const WRITERS: usize = 4;
const NOTE: &str = "written before the crash";

/// Keeps several clients writing, sends `kill -9` after `enough` acknowledgements, and returns the ids of them all.
pub fn write_until_killed(device: &mut Device, collection: &str, enough: usize) -> Vec<String> {
    let (done, run) = (&AtomicUsize::new(0), device.daemon().id());
    thread::scope(|scope| {
        let spawn = |writer| {
            let mut connection = device.connect();
            scope.spawn(move || {
                let ids = (0..100_000).map(|serial| format!("{run}-{writer}-{serial}"));
                let written = ids.take_while(|id| put(&mut connection, collection, id));
                written.inspect(|_| _ = done.fetch_add(1, Ordering::Relaxed)).collect::<Vec<_>>()
            })
        };
        let writers: Vec<_> = (0..WRITERS).map(spawn).collect();
        eventually("enough writes are acknowledged", || done.load(Ordering::Relaxed) >= enough);
        device.kill();
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    })
}

fn put(connection: &mut Connection, collection: &str, id: &str) -> bool {
    let sent = connection.send("record.put", json!({"collection": collection, "record": {"id": id, "note": NOTE}}));
    let reply = sent.ok().and_then(|_| connection.message());
    reply.inspect(|reply| assert_eq!(reply["result"]["id"], id, "{reply}")).is_some()
}

#[track_caller]
pub fn assert_all_present(device: &Device, collection: &str, acknowledged: &[String]) {
    let records = device.records(collection);
    let whole = |record: &&Value| record["note"] == NOTE;
    let held: BTreeSet<_> = records.iter().filter(whole).filter_map(|record| record["id"].as_str()).collect();
    let lost: Vec<_> = acknowledged.iter().filter(|id| !held.contains(id.as_str())).collect();
    assert!(lost.is_empty(), "acknowledged writes were lost: {lost:?}");
}
