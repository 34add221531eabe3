//! Random writes and searches give the same records and scores as a plain model.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::support::*;

/// Each spelling with how it folds. They start one another, so that prefixes overlap.
const WORDS: [(&str, &str); 14] = [
    ("t", "t"),
    ("TE", "te"),
    ("tea", "tea"),
    ("Téa", "tea"),
    ("team", "team"),
    ("tèa\u{301}pot", "teapot"),
    ("Maß", "mass"),
    ("masse", "masse"),
    ("42", "42"),
    ("京", "京"),
    ("東京", "東京"),
    ("京都", "京都"),
    ("東京都", "東京都"),
    ("京都東京京", "京都東京京"),
];

/// A text, and its folded words.
fn text(dice: &mut ChaCha8Rng, most: usize) -> (String, Vec<&'static str>) {
    let words = Vec::from_iter((0..dice.gen_range(0..=most)).map(|_| *WORDS.choose(dice).unwrap()));
    let gap = [" ", "-", "\"* ", "\n"].choose(dice).unwrap();
    (Vec::from_iter(words.iter().map(|word| word.0)).join(gap), words.iter().map(|word| word.1).collect())
}

struct Note {
    title: Vec<&'static str>,
    tags: Vec<&'static str>,
    n: u64,
    archived: bool,
}

/// The score of each record that has all the words.
fn scores<'a>(records: &BTreeMap<&'a str, Vec<&str>>, asked: &[&str]) -> BTreeMap<&'a str, f64> {
    let pairs = |word: &str| Vec::from_iter(Vec::from_iter(word.chars()).windows(2).map(String::from_iter));
    let parts =
        |word: &&str| if word.is_ascii() || pairs(word).is_empty() { vec![word.to_string()] } else { pairs(word) };
    let mut probes = Vec::from_iter(asked.iter().flat_map(parts));
    probes.sort();
    probes.dedup();
    let count = |word: &str, probe: &str| match word.is_ascii() {
        true if word == probe => 1.0,
        true if word.starts_with(probe) => 0.5,
        _ if probe.is_ascii() => 0.0,
        _ => word.matches(probe).count() as f64,
    };
    let frequency = |words: &[&str], probe: &str| words.iter().map(|word| count(word, probe)).sum::<f64>();
    let length =
        |words: &[&str]| words.iter().map(|word| if word.is_ascii() { 1 } else { word.chars().count() }).sum::<usize>();
    let all = records.values().filter(|words| !words.is_empty()).count() as f64;
    let average = records.values().map(|words| length(words)).sum::<usize>() as f64 / all;
    let score = |words: &[&str], probe: &str| {
        let holders = records.values().filter(|words| frequency(words, probe) > 0.0).count() as f64;
        let (rarity, often) = ((1.0 + (all - holders + 0.5) / (holders + 0.5)).ln(), frequency(words, probe));
        rarity * often * 2.2 / (often + 1.2 * (0.25 + 0.75 * length(words) as f64 / average))
    };
    let matches = |words: &[&str]| !asked.is_empty() && asked.iter().all(|word| frequency(words, word) > 0.0);
    let found = records.iter().filter(|(_, words)| matches(words));
    found.map(|(id, words)| (*id, probes.iter().map(|probe| score(words, probe)).sum())).collect()
}

#[test]
fn searches_agree_with_a_plain_model_through_writes_and_redefinitions() {
    let (device, dice) = (Device::alone(), &mut ChaCha8Rng::seed_from_u64(8));
    let (notes, mut model, mut hits) = (device.collection("notes"), BTreeMap::<String, Note>::new(), 0);
    for round in 0..12 {
        let with_tags = round / 3 % 2 == 0;
        let schema = json!({"search": &["title", "tags"][..1 + usize::from(with_tags)]});
        notes.call("collection.define", json!({"schema": schema, "force": true}));
        let steps = Vec::from_iter((0..30).map(|_| {
            let (id, (title, title_words)) = (dice.gen_range(0..40).to_string(), text(dice, 5));
            match (model.get_mut(&id), dice.gen_range(0..8)) {
                (Some(_), 0 | 1) => {
                    model.remove(&id);
                    notes.step("record.delete", json!({"id": id}))
                }
                (Some(note), 2) => {
                    note.archived ^= true;
                    notes.step(if note.archived { "record.archive" } else { "record.unarchive" }, json!({"id": id}))
                }
                (Some(note), _) => {
                    note.title = title_words;
                    notes.step("record.update", json!({"id": id, "set": {"title": title}}))
                }
                (None, n) => {
                    let (first, second) = (text(dice, 1), text(dice, 2));
                    let record = json!({"id": id, "title": title, "tags": [first.0, 42, second.0], "n": n, "x": "tea"});
                    model.insert(
                        id,
                        Note { title: title_words, tags: [first.1, second.1].concat(), n, archived: false },
                    );
                    notes.step("record.put", json!({"record": record}))
                }
            }
        }));
        device.call("transact", json!({"steps": steps}));
        let searched = |note: &Note| [&note.title[..], if with_tags { &note.tags } else { &[] }].concat();
        let records = model.iter().map(|(id, note)| (id.as_str(), searched(note))).collect();
        for _ in 0..20 {
            let ((text, asked), least) = (text(dice, 3), dice.gen_range(0..4));
            let mut expected = scores(&records, &asked);
            expected.retain(|id, _| model[*id].n >= least && !model[*id].archived);
            let mut search = json!({"text": text, "where": {"n": {"$gte": least}}});
            let found = ranking(&notes.call("search", search.clone()));
            assert_eq!(found.len(), expected.len(), "{search}");
            assert!(found.iter().all(|(id, score)| (score / expected[&**id] - 1.0).abs() < 1e-6), "{search}");
            assert!(found.is_sorted_by_key(|(id, score)| (-score, id)), "{search}");
            let (offset, limit) = (dice.gen_range(0..3), dice.gen_range(0..5));
            (search["offset"], search["limit"]) = (json!(offset), json!(limit));
            hits += found.len();
            assert_eq!(
                ranking(&notes.call("search", search)),
                Vec::from_iter(found.into_iter().skip(offset).take(limit))
            );
        }
    }
    assert!(hits > 500, "only {hits} hits were compared");
    device.call("verify", json!({}));
}

fn ranking(reply: &Value) -> Vec<(String, f64)> {
    let ids = reply["records"].as_array().unwrap().iter().map(|record| record["id"].as_str().unwrap().to_owned());
    ids.zip(reply["scores"].as_array().unwrap().iter().map(|score| score.as_f64().unwrap())).collect()
}
