//! A damaged page of the view, met first by a write or by a watch.

use super::*;

/// Runs `meet` on a daemon that has just started, once for each of several damaged pages.
fn with_each_damaged_page(meet: impl Fn(&Device, &[Value])) {
    let (mut device, records) = (Device::alone(), numbered(1000));
    device.put_all("items", &records);
    device.stop();
    let sound = contents(&device.home());
    let view = &sound["view.redb"];
    let used: Vec<_> = (8192..view.len()).step_by(4096).filter(|&at| view[at] != 0).collect();
    // A debug build of redb reads every page as it opens a file, and would meet the damage first.
    device.set_env("HEARTH_CACHE_MIB", "0");
    for &at in used.iter().step_by(used.len().div_ceil(5)) {
        lay_out(&device.home(), &sound);
        device.start();
        let file = Folder(device.home()).open("view.redb").unwrap();
        file.write(at as u64, &[!view[at]]).unwrap();
        meet(&device, &records);
        device.kill();
    }
    assert!(device.logs().contains("the view is damaged"), "no damage was met after a start");
}

#[test]
fn writes_that_meet_a_damaged_view_succeed_once_and_in_order() {
    with_each_damaged_page(|device, records| {
        let mut connection = device.connect();
        connection.send("kv.set", json!({"key": "order", "value": 1})).unwrap();
        connection.send("record.updateWhere", json!({"collection": "items", "where": {}, "inc": {"n": 1}})).unwrap();
        connection.send("kv.set", json!({"key": "order", "value": 2})).unwrap();
        for reply in [(); 3].map(|()| connection.reply()) {
            assert!(reply.get("result").is_some(), "{reply}");
        }
        assert_eq!(device.get("order"), 2);
        let counted = device.records("items").into_iter().map(|record| record["n"].as_u64().unwrap());
        assert!(counted.eq(1..=records.len() as u64));
    });
}

#[test]
fn a_watch_opens_on_a_damaged_view() {
    with_each_damaged_page(|device, records| {
        assert!(device.call("watch", json!({"collection": "items"}))["records"] == json!(records));
    });
}

#[test]
fn an_open_watch_outlasts_the_damage_that_it_meets() {
    with_each_damaged_page(|device, records| {
        // The first result needs the first page alone, and the next needs all of them.
        let (last, mut watcher) = (records.last().unwrap(), device.connect());
        let ends = json!({"n": {"$in": [0, last["n"]]}});
        watcher.call("watch", json!({"collection": "items", "where": ends, "limit": 1}));
        device.call("record.delete", json!({"collection": "items", "id": records[0]["id"]}));
        assert_eq!(watcher.notification("change")["added"], json!([last]));
    });
}

#[test]
fn a_damaged_view_casts_no_doubt_on_the_log() {
    let mut device = Device::alone();
    device.put_all("items", &numbered(100));
    for from in [0, 8192] {
        device.stop();
        assert!(Folder(device.home()).open(LOG).unwrap().is_as_closed());
        let mut view = fs::read(device.home().join("view.redb")).unwrap();
        view[from..].iter_mut().step_by(61).for_each(|byte| *byte ^= 1);
        fs::write(device.home().join("view.redb"), view).unwrap();
        device.start();
        assert!(device.records("items") == numbered(100));
    }
    device.stop();
    assert!(Folder(device.home()).open(LOG).unwrap().is_as_closed(), "the next start would check the whole log");
}
