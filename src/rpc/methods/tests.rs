//! Whatever else describes the methods agrees with their table. `HEARTH_UPDATE=1` rewrites the generated lists.

use std::path::Path;
use std::{env, fs};

use serde_json::Value;

use super::*;

#[test]
fn the_openrpc_document_has_the_same_methods_and_parameters() {
    let document: Value = serde_json::from_str(device::OPENRPC).unwrap();
    let described = document["methods"].as_array().unwrap().iter().map(|method| {
        let params = method["params"].as_array().unwrap().iter().map(|param| {
            let param = param["$ref"].as_str().map_or(param, |place| document.pointer(&place[1..]).unwrap());
            format!("{}{}", param["name"].as_str().unwrap(), if param["required"] == true { "" } else { "?" })
        });
        format!("{} {}", method["name"].as_str().unwrap(), params.collect::<Vec<_>>().join(" "))
    });
    let mut described: Vec<_> = described.collect();
    let mut coded: Vec<_> = METHODS.iter().map(|method| format!("{} {}", method.name, method.params)).collect();
    described.sort();
    coded.sort();
    assert_eq!(described, coded);
}

const GENERATED: &str = "// Generated from src/rpc/methods/mod.rs: HEARTH_UPDATE=1 scripts/test lists_of_methods\n";

fn is_keyed(method: &Method) -> bool {
    method.params.contains("idempotencyKey")
}

/// The quoted names of the chosen methods, as the indented lines of an array.
fn names(indent: &str, is_chosen: impl Fn(&Method) -> bool) -> String {
    let mut lines = Vec::<String>::new();
    for name in METHODS.iter().filter(|method| is_chosen(method)).map(|method| format!("{:?},", method.name)) {
        match lines.last_mut().filter(|line| line.len() + name.len() < 120) {
            Some(line) => *line += &format!(" {name}"),
            None => lines.push(format!("{indent}{name}")),
        }
    }
    lines.join("\n")
}

fn check_generated(path: &str, lists: String) {
    let (path, text) = (Path::new(env!("CARGO_MANIFEST_DIR")).join(path), format!("{GENERATED}{lists}"));
    if env::var_os("HEARTH_UPDATE").is_some_and(|value| value == "1") {
        fs::write(&path, &text).unwrap();
    }
    assert!(fs::read_to_string(&path).unwrap() == text, "{} is stale; see its first line", path.display());
}

#[test]
fn the_clients_lists_of_methods_are_current() {
    type Chooser = fn(&Method) -> bool;
    let lists: [(&str, Chooser); _] = [
        ("KEYED", is_keyed),
        ("REPEATABLE", |method| method.policy.repeatable && !is_keyed(method)),
        ("SLOW", |method| method.policy.slow),
        ("BULKY", |method| method.policy.bulky),
        ("WHILE_LOCKED", |method| method.policy.while_locked),
    ];
    let typescript = lists.iter().map(|(name, is_chosen)| {
        format!("\n// prettier-ignore\nexport const {name} = new Set([\n{}\n]);\n", names("  ", is_chosen))
    });
    check_generated("clients/typescript/src/method-lists.ts", typescript.collect());
    // The Rust client holds nothing back for an unlock.
    let rust = lists.iter().filter(|(name, _)| *name != "WHILE_LOCKED").map(|(name, is_chosen)| {
        format!("\n#[rustfmt::skip]\npub const {name}: &[&str] = &[\n{}\n];\n", names("    ", is_chosen))
    });
    check_generated("src/client/method_lists.rs", rust.collect());
}
