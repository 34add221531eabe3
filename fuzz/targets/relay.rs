//! A link and a relay's session talk in memory, and the input breaks in on both.
//!
//! Each line is a step: `>` a frame to the relay, `<` a frame to the link, `!` an event to sign and
//! send both ways, `=` an honest exchange, `~` one whose answers are lost, `+` a wait. In a frame,
//! `@` stands for a writer's key and `#` for an event's id. A first `p` makes the link a peer's.
#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use hearth_fuzz::{NOW, RELAY, env, on_device, undo};
use hearthd::client::Result;
use hearthd::internal::engine::{Snapshot, Txn, uploads};
use hearthd::internal::model::RelayUrl;
use hearthd::internal::store::{Disk, Log, LogWriter, MemoryDisk};
use hearthd::internal::sync::link::{Claim, Link, Quirks};
use hearthd::internal::sync::server::{Anyone, Budget, Session, keep};
use hearthd::internal::wire::sign;
use nostr::Tag;
use serde_json::json;

static LOG: LazyLock<Log> = LazyLock::new(|| Log::open(MemoryDisk::default().open("log").unwrap()).unwrap());

/// Returns `None` once the link has hung up, which it may do at any time.
fn talk(input: &str, snapshot: &Snapshot, txn: &mut Txn, log: &mut LogWriter) -> Option<()> {
    let (env, url, mut now) = (env(), RelayUrl::parse(RELAY).unwrap(), Duration::ZERO);
    let signer = snapshot.account().private_signer(snapshot.account().collection_id("todos"));
    let (key, id) = (signer.key().to_string(), uploads::events(&snapshot).unwrap()[0].id.to_hex());
    let claim = Claim { signer: Some(signer.clone()), authors: snapshot.catalog().authors_at(&url) };
    let mut session = Session::new(&env, "127.0.0.1:7447", Budget::new(1000));
    let mut link = Link::new(env.clone(), url, input.starts_with('p'), Quirks::default(), snapshot, now);
    link.set_claims(vec![claim], snapshot);
    for line in input.split('\n').take(32) {
        let Some((step, frame)) = line.split_at_checked(1) else { continue };
        let frame = frame.replace('@', &key).replace("#\"", &format!("{id}\""));
        let (mut up, mut down) = (Vec::new(), Vec::new());
        match step {
            ">" => up.push(frame),
            "<" => down.push(frame),
            "!" => {
                let Ok((kind, date, tags, content)) = serde_json::from_str::<(u16, _, Vec<Tag>, _)>(&frame) else {
                    continue;
                };
                let event = sign(&env, &signer, kind.into(), date, tags, content);
                up.push(json!([if kind == 22242 { "AUTH" } else { "EVENT" }, event]).to_string());
                down.push(json!(["EVENT", "1", event]).to_string());
            }
            "=" | "~" => {
                link.advance(snapshot, now).ok()?;
                up = link.take_frames();
            }
            "+" => now += Duration::from_secs(3),
            _ => continue,
        }
        up.iter().for_each(|frame| session.receive(frame, log, &Anyone, NOW).unwrap());
        if let Some(events) = session.next_batch() {
            session.stored(Ok(events.iter().map(|event| keep(log, event).unwrap()).collect()));
            session.log_grew();
        }
        let answers = session.pull(log, &Anyone).unwrap();
        down.extend(answers.into_iter().filter(|_| step == "="));
        down.iter().try_for_each(|frame| link.receive(frame, snapshot, now)).ok()?;
        if let Some(batch) = link.next_batch() {
            link.stored(batch.commit(txn).unwrap());
        }
    }
    link.end(true, now);
    Some(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    on_device(|snapshot, txn| {
        let undone: Result<()> = LOG.write(|log| {
            talk(&String::from_utf8_lossy(input), snapshot, txn, log);
            Err(undo())
        });
        undone.or_else(|error| if error == undo() { Ok(()) } else { Err(error) })
    });
});
