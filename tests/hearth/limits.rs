//! Every part of a request has a limit, and what is within the limits is kept.

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::support::*;

const MIB: usize = 1 << 20;

fn nested(depth: usize) -> Value {
    (0..depth).fold(json!(0), |inner, _| json!([inner]))
}

/// Distinct strings that take about `bytes` in an array.
fn strings(bytes: usize) -> Vec<String> {
    (0..bytes / 1003).map(|n| format!("{n:x<1000}")).collect()
}

/// For parameters that would take the test long to build as a tree.
#[track_caller]
fn refusal(device: &Device, method: &str, params: &str) -> Failure {
    let mut connection = device.connect();
    connection.send_line(format!(r#"{{"jsonrpc":"2.0","id":1,"method":"{method}","params":{params}}}"#)).unwrap();
    let failure = Failure::of(&connection.reply());
    assert_eq!(failure.kind, "limit", "{method}: {failure:.300?}");
    failure
}

fn list(item: &str, count: usize) -> String {
    format!("[{}]", vec![item; count].join(","))
}

fn assert_bounded(device: &Device) {
    #[cfg(target_os = "linux")]
    assert!(device.daemon().peak_memory() < 300_000_000, "it took {} MiB", device.daemon().peak_memory() / MIB);
}

#[test]
fn an_update_too_long_to_be_read_back_is_refused() {
    let device = Device::alone();
    device.put("notes", json!({"id": "a", "title": "old"}));
    let update = |bytes, unset: usize| {
        let unset = Vec::from_iter(strings(unset).into_iter().map(|name| name + "-"));
        json!({"collection": "notes", "id": "a", "set": {"title": "new"}, "remove": {"tags": strings(bytes)}, "unset": unset})
    };
    for params in [update(9 * MIB, 0), update(5 * MIB, 4 * MIB)] {
        assert_eq!(device.fail("record.update", params).is("limit", "8 MiB").data["limit"], "update");
        assert_eq!(device.record("notes", "a")["title"], "old");
    }
}

#[test]
fn an_update_whose_elements_outgrow_a_line_when_erased_is_kept() {
    let device = Device::alone();
    device.put("c", json!({"id": "a"}));
    let (body, tags) = (noise(1, 300_000), Vec::from_iter(0..199_000));
    device
        .call("record.update", json!({"collection": "c", "id": "a", "set": {"body": body}, "remove": {"tags": tags}}));
    device.call("compact", json!({"erase": true}));
    assert!(device.record("c", "a") == json!({"id": "a", "body": body, "tags": []}));
    assert_eq!(device.status()["events"]["newer"], 0);
}

#[test]
fn replies_that_a_client_has_yet_to_read_hold_up_its_later_writes() {
    let device = Device::alone();
    device.put("c", json!({"id": "a", "text": "x".repeat(1_000_000)}));
    let (mut connection, mut watcher) = (device.connect(), device.connect());
    watcher.call("kv.watch", json!({"key": "done"}));
    for n in 1..=80 {
        let mut steps = vec![json!({"method": "record.get", "params": {"collection": "c", "id": "a"}}); 8];
        steps.push(json!({"method": "kv.set", "params": {"key": "done", "value": n}}));
        connection.send("transact", json!({"steps": steps})).unwrap();
    }
    watcher.notification("change");
    // This write queues behind all that the writer was given.
    device.set("other", 1);
    assert!(device.get("done").as_u64().unwrap() <= 16);
    (0..80).for_each(|_| assert!(connection.line().unwrap().len() > 8_000_000));
    assert_eq!(device.get("done"), 80);
}

#[test]
fn a_name_that_the_parser_keeps_for_itself_is_refused_wherever_it_stands() {
    let device = Device::alone();
    let (mut connection, members) = (device.connect(), r#"{"z":1,"$serde_json::private::RawValue":"1"}"#);
    for record in [members.to_owned(), format!(r#"{{"inner":{members}}}"#)] {
        let params = format!(r#"{{"collection":"c","record":{record}}}"#);
        connection.send_line(format!(r#"{{"jsonrpc":"2.0","id":1,"method":"record.put","params":{params}}}"#)).unwrap();
        Failure::of(&connection.reply()).is("validation", "may be named");
    }
    device.put("c", json!({"text": members}));
    assert_eq!(device.records("c")[0]["text"], members);
}

/// A write whose size or depth lies within a step of some limit.
fn near_a_limit(dice: &mut ChaCha8Rng) -> (&'static str, Value) {
    let near = |dice: &mut ChaCha8Rng, limit: usize, step: usize| limit - 2 * step + step * dice.gen_range(0..4);
    let value = match dice.gen_range(0..4) {
        0 => nested(near(dice, 63, 1)),
        1 => "x".repeat(near(dice, MIB - 20, 8)).into(),
        2 => json!({"id": "\n\u{0}", "n": 1e15}),
        _ => dice.r#gen::<u32>().into(),
    };
    let (id, mark) =
        (if dice.gen_bool(0.8) { "a".to_owned() } else { "i".repeat(near(dice, 1025, 1)) }, dice.r#gen::<u32>());
    let record = json!({"id": id, "v": value, "mark": mark});
    let update = |more: Value| {
        let mut update = json!({"id": "a", "set": {"mark": mark}});
        update.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        update
    };
    let schema = json!({"fields": {"d": {"type": "json", "default": nested(near(dice, 60, 1))}}});
    let (method, mut params) = match dice.gen_range(0..13) {
        0 => ("record.put", json!({"record": record})),
        1 => ("record.bulkPut", json!({"records": [record]})),
        2 => ("record.update", update(json!({"set": {"v": value, "mark": mark}}))),
        3 => ("record.update", update(json!({"add": {"s": [value]}}))),
        4 => ("record.update", update(json!({"remove": {"gone": strings(near(dice, 8 * MIB, 1003))}}))),
        5 => ("record.update", update(json!({"unset": ["u".repeat(near(dice, 8 * MIB - 1100, 64))]}))),
        6 => ("record.updateWhere", json!({"where": {}, "set": {"v": value}, "inc": {"n": 1}})),
        7 => ("collection.define", json!({"schema": schema, "force": true})),
        8 => ("record.relate", json!({"id": "a", "relation": "others", "ids": [id]})),
        9 => (*["record.undo", "record.delete", "record.restore"].choose(dice).unwrap(), json!({"id": "a"})),
        10 => return ("kv.set", json!({"key": id, "value": value})),
        11 => return ("profile.set", json!({"about": "x".repeat(near(dice, MIB - 20, 8))})),
        _ => {
            return (
                "transact",
                json!({"steps": [{"method": "record.put", "params": {"collection": "c", "record": record}}]}),
            );
        }
    };
    params["collection"] = "c".into();
    (method, params)
}

#[test]
fn whatever_is_acknowledged_near_a_limit_is_read_back_and_whatever_is_refused_changes_nothing() {
    let device = Device::alone();
    let relations = json!({"others": {"type": "many", "collection": "c", "field": "s"}});
    device.call(
        "collection.define",
        json!({"collection": "c", "schema": {"fields": {"s": "set"}, "relations": relations}}),
    );
    let state = || {
        let schema = device.call("collection.describe", json!({"collection": "c"}))["version"].take();
        (device.records("c"), device.call("kv.list", json!({})), schema)
    };
    let (mut dice, mut outcomes) = (ChaCha8Rng::seed_from_u64(1), [0, 0]);
    for _ in 0..120 {
        if device.record("c", "a").is_null() || dice.gen_bool(0.3) {
            device.put("c", json!({"id": "a"}));
        }
        let (before, (method, params)) = (state(), near_a_limit(&mut dice));
        let reply = device.connect().request(method, params.clone());
        outcomes[usize::from(reply.get("result").is_some())] += 1;
        let (result, after) = (&reply["result"], state());
        let stored = |record: &Value| {
            let stored = device.record("c", record["id"].as_str().unwrap());
            stored["v"] == record["v"] && stored["mark"] == record["mark"]
        };
        let holds = match method {
            _ if result.is_null() => before == after,
            "record.put" => stored(&params["record"]),
            "record.bulkPut" => stored(&params["records"][0]),
            "transact" => stored(&params["steps"][0]["params"]["record"]),
            "record.update" | "record.undo" | "record.restore" => device.record("c", "a") == result["record"],
            "record.updateWhere" => after.0.iter().all(|record| record["v"] == params["set"]["v"]),
            "record.delete" => device.record("c", "a").is_null(),
            "record.relate" => device.record("c", "a")["s"].as_array().unwrap().contains(&params["ids"][0]),
            "collection.define" => after.2 == result["current"],
            "kv.set" => device.get(params["key"].as_str().unwrap()) == params["value"],
            _ => device.call("profile.get", json!({})).to_string().contains(params["about"].as_str().unwrap()),
        };
        assert!(holds, "{method} {:.300} gave {:.300}", params.to_string(), reply.to_string());
    }
    assert!(outcomes.iter().all(|count| *count > 25), "{outcomes:?}");
    let before = state();
    device.call("rebuild", json!({}));
    assert!(state() == before);
    assert_eq!(device.status()["events"]["newer"], 0);
}

#[test]
fn no_reply_passes_its_limit_and_a_write_whose_reply_would_is_not_made() {
    let device = Device::alone();
    device.put("c", json!({"id": "a", "text": noise(1, 1_000_000)}));
    let mut steps = vec![json!({"method": "record.get", "params": {"collection": "c", "id": "a"}}); 200];
    steps.insert(0, json!({"method": "kv.set", "params": {"key": "k", "value": 1}}));
    assert_eq!(device.fail("transact", json!({"steps": steps})).is("limit", "8 MiB").data["limit"], "reply");
    assert_eq!(device.get("k"), Value::Null);
    assert_eq!(device.call("transact", json!({"steps": steps[..9]}))["results"][8]["record"]["id"], "a");

    let records = Vec::from_iter((0..9000).map(|n| json!({"id": format!("{n:x<1000}")})));
    device.fail("record.bulkPut", json!({"collection": "ids", "records": records})).is("limit", "8 MiB");
    assert_eq!(device.count("ids"), 0);

    let twins = Vec::from_iter((0..20).map(|n| json!({"text": format!("{}{}", n / 2, "x".repeat(1_000_000))})));
    device.put_all("twins", &twins);
    let schema = json!({"fields": {"text": {"type": "string", "unique": true}}});
    device.call("collection.define", json!({"collection": "twins", "schema": schema}));
    device.fail("collection.clashes", json!({"collection": "twins"})).is("limit", "one reply");
    assert_bounded(&device);
}

#[test]
fn a_small_request_that_would_write_very_much_is_refused_whole() {
    let device = Device::alone();
    device.put_all("c", &numbered(400));
    let update = json!({"collection": "c", "where": {}, "set": {"text": "x".repeat(500_000)}});
    assert_eq!(device.fail("record.updateWhere", update).is("limit", "64 MiB").data["limit"], "write");
    assert_eq!(device.records("c"), numbered(400));

    let update = json!({"collection": "c", "where": {}, "remove": {"tags": Vec::from_iter(0..100_000)}});
    device.fail("record.updateWhere", update).is("limit", "64 MiB");

    let schema = json!({"fields": {"text": {"type": "string", "default": "x".repeat(60_000)}}});
    device.call("collection.define", json!({"collection": "d", "schema": schema}));
    device.fail("record.bulkAdd", json!({"collection": "d", "records": vec![json!({}); 10_000]})).is("limit", "64 MiB");
    assert_bounded(&device);
}

#[test]
fn the_largest_writes_are_done_within_the_bound_one_after_another() {
    let device = Device::alone();
    device.put_all("c", &numbered(400));
    for seed in 0..3 {
        let update = json!({"collection": "c", "where": {}, "set": {"text": noise(seed, 160_000)}});
        assert_eq!(device.call("record.updateWhere", update)["updated"], 400);
    }
    assert_eq!(device.record("c", "r000399")["text"], noise(2, 160_000));
    assert_bounded(&device);
}

#[test]
fn a_transaction_reads_its_own_writes_however_much_it_has_written_since() {
    let device = Device::alone();
    device.call(
        "collection.define",
        json!({"collection": "c", "schema": {"fields": {"here": {"type": "number", "volatile": true}}}}),
    );
    device.put("c", json!({"id": "a", "kept": true}));
    let step = |method: &str, mut params: Value| {
        params["collection"] = "c".into();
        json!({"method": method, "params": params})
    };
    let update =
        |n: u32| step("record.update", json!({"id": "a", "inc": {"n": 1}, "add": {"s": [n]}, "set": {"here": n}}));
    let large = Vec::from_iter((0..20).map(|n| json!({"id": n.to_string(), "text": "x".repeat(1_000_000)})));
    let delete = step("record.deleteWhere", json!({"where": {"text": {"$exists": true}}}));
    let steps = [update(1), update(2), step("record.bulkPut", json!({"records": large})), update(3), delete];
    let results = device.call("transact", json!({"steps": steps}))["results"].take();
    let expected = json!({"id": "a", "kept": true, "n": 3, "s": [1, 2, 3], "here": 3});
    assert_eq!((&results[3]["record"], &results[4]["deleted"]), (&expected, &json!(20)));
    assert_eq!(device.records("c"), [expected]);
}

#[test]
fn a_delete_takes_any_number_of_records() {
    let device = Device::alone();
    // Long ids make for several slices from few records.
    let records = Vec::from_iter((0..40_000).map(|n| json!({"id": format!("{n:x<900}"), "kept": n % 10 == 0})));
    records.chunks(8000).for_each(|records| device.put_all("c", records));
    assert_eq!(
        device.call("record.deleteWhere", json!({"collection": "c", "where": {"kept": false}}))["deleted"],
        36_000
    );
    assert_eq!(device.call("count", json!({"collection": "c", "where": {"kept": true}}))["count"], 4000);
    assert_eq!(device.call("collection.clear", json!({"collection": "c"}))["deleted"], 4000);
    assert_eq!(device.count("c"), 0);
}

#[test]
fn each_part_of_a_request_is_measured_before_it_costs_anything() {
    let device = Device::alone();
    device.call("collection.define", json!({"collection": "c", "schema": {"indexes": ["n"]}}));
    device.put("c", json!({"n": 1, "text": "ab".repeat(450_000)}));
    let (numbers, path) = (list("1", 1_000_000), vec!["a"; 100_000].join("."));
    let counters = Value::from_iter((0..10_001).map(|n| (n.to_string(), 1)));
    let clause = |clause: Value| format!(r#"{{"collection":"c","where":{clause}}}"#);
    let with = |members: String| format!(r#"{{"collection":"c",{members}}}"#);
    let pattern = |pattern: String| json!({"fields": {"text": {"type": "string", "pattern": pattern}}});
    for (method, params, limit) in [
        ("query", clause(json!({"text": {"$regex": r"\w".repeat(150_000)}})), "pattern"),
        ("query", clause(json!({"text": {"$ilike": "k".repeat(2 * MIB)}})), "pattern"),
        ("query", clause(json!({"text": {"$regex": "a[ab]{2000}c"}})), "pattern"),
        ("query", clause(json!({"text": {"$like": format!("%a{}c%", "_".repeat(2000))}})), "pattern"),
        ("query", clause(json!({"text": {"$containsAny": strings(2 * MIB)}})), "where"),
        ("query", with(format!(r#""where":{{"n":{{"$in":{numbers}}}}}"#)), "where"),
        ("query", clause(json!({&path: 1})), "path"),
        ("query", with(format!(r#""sort":"{path}""#)), "path"),
        ("query", with(format!(r#""select":"{path}""#)), "path"),
        ("query", with(format!(r#""include":"{path}""#)), "path"),
        ("query", with(format!(r#""sort":{}"#, list(r#""a""#, 20_000))), "parameter"),
        ("distinct", with(format!(r#""field":"{path}""#)), "path"),
        ("aggregate", with(format!(r#""compute":{{"n":{{"sum":"{path}"}}}}"#)), "path"),
        ("kv.set", format!(r#"{{"key":"k","value":{}}}"#, list(r#"{"a":1}"#, 800_000)), "record"),
        ("kv.set", format!(r#"{{"key":"k","value":{}}}"#, list(r#"{"a":1}"#, 4_000_000)), "record"),
        ("kv.set", format!(r#"{{"key":"k","value":{}}}"#, list(r#"{"a":1}"#, 200_000)), "record"),
        ("record.bulkPut", with(format!(r#""records":{}"#, list("{}", 200_001))), "batch"),
        ("record.bulkPut", with(format!(r#""records":[{{"v":{numbers}}}]"#)), "record"),
        ("record.bulkGet", with(format!(r#""ids":{}"#, list(r#""a""#, 200_001))), "batch"),
        ("record.update", with(format!(r#""id":"a","remove":{{"s":{numbers}}}"#)), "update"),
        ("record.update", with(format!(r#""id":"a","inc":{counters}"#)), "update"),
        ("collection.define", with(format!(r#""schema":{}"#, pattern(r"\w".repeat(150_000)))), "pattern"),
        ("collection.define", with(format!(r#""schema":{}"#, pattern("a[ab]{2000}c".to_owned()))), "pattern"),
    ] {
        assert_eq!(refusal(&device, method, &params).data["limit"], limit, "{method} {params:.100}");
    }
    assert_bounded(&device);
}

#[test]
fn long_lists_within_the_limits_are_answered() {
    let device = Device::alone();
    device.call(
        "collection.define",
        json!({"collection": "c", "schema": {"indexes": ["n", ["n", "text"], ["text", "n"]]}}),
    );
    let text = "ab".repeat(450_000) + "z99999z";
    device.put_all("c", &[json!({"n": 99_999, "text": text}), json!({"n": -1, "text": "b"})]);
    let parts = Vec::from_iter((0..100_000).map(|n| format!("z{n}")));
    for clause in [
        json!({"n": {"$in": Vec::from_iter(0..100_000)}}),
        json!({"n": {"$in": Vec::from_iter(99_000..100_000)}, "text": text}),
        json!({"text": {"$containsAny": parts}}),
    ] {
        assert_eq!(device.call("count", json!({"collection": "c", "where": clause}))["count"], 1);
    }
    assert_bounded(&device);
}
