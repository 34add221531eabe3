//! Relays as they really are. Each test scripts one habit in front of the built-in relay.

mod answers;
mod auth;
mod dates;
mod faults;
mod forgery;
mod listings;
mod loss;
mod only_copy;
mod paging;
mod rates;
mod resuming;
mod sizes;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::support::Frame::{HangUp, ToDevice, ToRelay};
use crate::support::*;

/// A gate that follows the script only while the switch is on.
fn switched(relay: &Relay, script: impl Fn(Frame) -> Vec<Frame> + Send + Sync + 'static) -> (Gate, Arc<AtomicBool>) {
    let switch = Arc::new(AtomicBool::new(false));
    let on = switch.clone();
    (Gate::scripted(relay, move |frame| if on.load(SeqCst) { script(frame) } else { vec![frame] }), switch)
}

/// A script under which `judge` answers for the relay about an event, or with `None` lets it through.
fn on_upload(judge: impl Fn(&Value) -> Option<Vec<Frame>> + Send + Sync) -> impl Fn(Frame) -> Vec<Frame> + Send + Sync {
    move |frame| match &frame {
        ToRelay(message) if message[0] == "EVENT" => judge(&message[1]).unwrap_or_else(|| vec![frame]),
        _ => vec![frame],
    }
}

fn refuse(event: &Value, reason: &str) -> Vec<Frame> {
    vec![ToDevice(json!(["OK", event["id"], false, reason]))]
}

fn notice(text: &str) -> Vec<Frame> {
    vec![ToDevice(json!(["NOTICE", text]))]
}

/// A count that a script and its test share.
fn counter() -> (Arc<AtomicUsize>, Arc<AtomicUsize>) {
    let count = Arc::new(AtomicUsize::new(0));
    (count.clone(), count)
}

/// The first device of a new account, level with this relay.
#[track_caller]
fn device_at(gate: &Gate) -> Device {
    let device = Device::create(&Account::fresh(), &[&gate.url]);
    device.sync();
    device
}

/// A new device of the same account, after one `sync`.
#[track_caller]
fn newcomer(first: &Device, url: &str) -> Device {
    let device = Device::join(&first.account, &[url]);
    device.sync();
    device
}

#[track_caller]
fn crosses(from: &Device, to: &Device) {
    from.sync();
    to.sync();
}

/// How the device stands with its only relay.
fn link(device: &Device) -> Value {
    device.status()["relays"][0].take()
}

fn wipe(relay: &mut Relay) {
    relay.stop();
    std::fs::remove_dir_all(relay.data()).unwrap();
    relay.start();
}

/// Records that fill about one event each.
fn bulky(count: usize) -> Vec<Value> {
    (0..count).map(|n| json!({"id": format!("b{n:03}"), "text": noise(n as u64, 50_000)})).collect()
}

/// Makes a write that gets an event of its own.
#[track_caller]
fn send_alone(device: &Device, collection: &str, record: Value) {
    device.put(collection, record);
    eventually_eq(|| device.pending(), 0);
}
