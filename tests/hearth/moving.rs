//! Moving an account from one relay to another.

use serde_json::json;

use crate::support::{Relay, pair};

#[test]
fn a_device_that_was_away_follows_the_account_to_its_new_relay() {
    let (old, new) = (Relay::built_in(), Relay::built_in());
    let (laptop, mut phone) = pair(&old.url);
    phone.stop();
    let mut connection = laptop.connect();
    connection.send("relay.add", json!({"url": new.url})).unwrap();
    connection.send("relay.remove", json!({"url": old.url})).unwrap();
    connection.send("kv.set", json!({"key": "moved", "value": true})).unwrap();
    (0..3).for_each(|_| assert!(connection.reply()["result"].is_object()));
    laptop.sync();

    phone.start();
    phone.sync();
    assert_eq!(phone.get("moved"), true);
    assert_eq!(phone.status()["relays"][0]["url"], new.url);
    assert_eq!(phone.status()["relays"].as_array().unwrap().len(), 1);
}
