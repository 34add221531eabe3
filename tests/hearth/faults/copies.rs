//! A home that was copied, or put back from an old copy, beside the original.

use super::*;

fn work(device: &Device, name: &str) {
    device.set(name, name);
    device.call("record.update", json!({"collection": "c", "id": "r", "inc": {"n": 1}, "set": {name: true}}));
}

fn assert_all_show(devices: &[&Device], names: &[&str]) {
    devices.iter().chain(devices).for_each(|device| drop(device.sync()));
    let mut record = json!({"id": "r", "n": names.len()});
    names.iter().for_each(|name| record[name] = true.into());
    for device in devices {
        assert_eq!((device.record("c", "r"), device.pending()), (record.clone(), 0));
        names.iter().for_each(|name| assert_eq!(device.get(name), *name));
    }
}

#[test]
fn a_copy_with_unsent_writes_and_its_original_lose_no_write_and_count_none_twice() {
    let mut relay = Relay::built_in();
    let mut original = Device::create(&Account::fresh(), &[&relay.url]);
    relay.stop();
    original.put("c", json!({"id": "r", "n": 0}));
    work(&original, "before");
    original.kill();
    let mut copy = Device::blank(&original.account);
    lay_out(&copy.home(), &contents(&original.home()));
    for (device, name) in [(&mut original, "original"), (&mut copy, "copy")] {
        device.start();
        work(device, name);
    }
    relay.start();
    assert_all_show(&[&original, &copy], &["before", "original", "copy"]);
}

#[test]
fn an_old_home_that_is_put_back_undoes_nothing_and_loses_nothing() {
    let mut relay = Relay::built_in();
    let mut original = Device::create(&Account::fresh(), &[&relay.url]);
    original.put("c", json!({"id": "r", "n": 0}));
    original.set("gone", 1);
    work(&original, "early");
    original.stop();
    let old = contents(&original.home());
    original.start();
    work(&original, "late");
    original.call("kv.delete", json!({"key": "gone"}));
    original.sync();

    relay.stop();
    let mut restored = Device::blank(&original.account);
    lay_out(&restored.home(), &old);
    restored.start();
    work(&restored, "restored");
    work(&original, "latest");
    relay.start();
    assert_all_show(&[&original, &restored], &["early", "late", "restored", "latest"]);
    assert_eq!([original.get("gone"), restored.get("gone")], [Value::Null, Value::Null]);
}
