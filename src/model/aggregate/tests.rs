//! Aggregates against a plain model, and the edges of sums.

use std::cmp::Ordering;

use proptest::prelude::*;
use proptest::sample::select;
use serde::Deserialize;
use serde_json::{Value, json};

use super::groups::MAX_GROUPS;
use super::sum::Sum;
use super::{Groups, Request};
use crate::error::{ErrorKind, Result};
use crate::model::testing::config;

fn run(request: &Value, records: impl IntoIterator<Item = String>) -> Result<Vec<String>> {
    let aggregate = Request::deserialize(request).unwrap().read(None, jiff::tz::db())?;
    let mut groups = Groups::new(&aggregate);
    records.into_iter().try_for_each(|record| groups.add("r", &record))?;
    groups.finish()
}

/// Dates, each with its day in UTC and at -05:00.
fn dates() -> Vec<(Value, [&'static str; 2])> {
    vec![
        (json!("2025-01-01"), ["2025-01-01", "2024-12-31"]),
        (json!("2025-01-01T05:00"), ["2025-01-01", "2025-01-01"]),
        (json!("2025-02-01T00:30+01:00"), ["2025-01-31", "2025-01-31"]),
        (json!(1_738_368_000_000i64), ["2025-02-01", "2025-01-31"]),
        (json!(-1), ["1969-12-31", "1969-12-31"]),
    ]
}

/// Its doubles are quarters, so that the model's plain sums are exact.
fn any_record() -> impl Strategy<Value = Value> {
    let other = || select(vec![json!(null), json!(true), json!("1"), json!("x\""), json!(1), json!(1.0)]);
    let quarters = (-9..9).prop_map(|n| json!(f64::from(n) / 4.0));
    let number = prop_oneof![3 => (-9..9).prop_map(Value::from), 1 => quarters, 1 => other()];
    let at = select(Vec::from_iter(dates().into_iter().map(|date| date.0).chain([json!("soon"), json!(0.5)])));
    [other().boxed(), number.boxed(), at.boxed()].map(|value| prop::option::weighted(0.9, value)).prop_map(|values| {
        ["kind", "n", "at"].into_iter().zip(values).filter_map(|(name, value)| Some((name, value?))).collect()
    })
}

fn any_request() -> impl Strategy<Value = Value> {
    let dated = (select(vec!["day", "month", "year"]), select(vec!["UTC", "-05:00"]));
    let dated = dated.prop_map(|(by, zone)| json!({"field": "at", "by": by, "timeZone": zone}));
    let sort = prop::sample::subsequence(vec!["-rows", "min", "-avg", "sum"], 0..3);
    let parts = (any::<bool>(), prop::option::of(dated), 0..3, sort, prop::option::of(0..4));
    parts.prop_map(|(by_kind, dated, fewest, sort, limit)| {
        let mut compute = json!({"rows": {"count": "*"}});
        for function in ["count", "sum", "avg", "min", "max"] {
            compute[function] = json!({function: "n"});
        }
        let group_by = Vec::from_iter(by_kind.then(|| json!("kind")).into_iter().chain(dated));
        let having = json!({"count": {"$gte": fewest}});
        json!({"groupBy": group_by, "compute": compute, "having": having, "sort": sort, "limit": limit})
    })
}

fn order(a: &Value, b: &Value) -> Ordering {
    let rank = |value: &Value| (value.as_str().map(str::to_owned), value.as_f64(), value.as_bool());
    rank(a).partial_cmp(&rank(b)).unwrap()
}

fn order_all(a: &[Value], b: &[Value]) -> Ordering {
    a.iter().zip(b).fold(Ordering::Equal, |so_far, (a, b)| so_far.then(order(a, b)))
}

fn model(request: &Value, records: &[Value]) -> Vec<Value> {
    let group_by = request["groupBy"].as_array().unwrap();
    let value = |record: &Value, item: &Value| match item["by"].as_str() {
        None => record["kind"].clone(),
        Some(by) => {
            let day = dates().into_iter().find(|date| date.0 == record["at"]);
            let length = if by == "day" {
                10
            } else if by == "month" {
                7
            } else {
                4
            };
            json!(day.map(|(_, days)| &days[usize::from(item["timeZone"] != "UTC")][..length]))
        }
    };
    let key = |record: &Value| Vec::from_iter(group_by.iter().map(|item| value(record, item)));
    let mut keys = if group_by.is_empty() { vec![Vec::new()] } else { records.iter().map(key).collect() };
    keys.sort_by(|a, b| order_all(a, b).then(json!(a).to_string().cmp(&json!(b).to_string())));
    keys.dedup_by(|a, b| order_all(a, b).is_eq());

    let mut groups = Vec::from_iter(keys.into_iter().map(|values| {
        let rows = Vec::from_iter(records.iter().filter(|record| order_all(&key(record), &values).is_eq()));
        let mut present = Vec::from_iter(rows.iter().map(|record| &record["n"]).filter(|n| !n.is_null()));
        present.sort_by_key(|n| n.to_string());
        let numbers = Vec::from_iter(present.iter().filter_map(|n| n.as_f64()));
        let sum = numbers.iter().fold(0.0, |sum, n| sum + n);
        let mut group = json!({
            "rows": rows.len(),
            "count": present.len(),
            "sum": if present.iter().any(|n| n.is_f64()) { json!(sum) } else { json!(sum as i64) },
            "avg": (!numbers.is_empty()).then(|| sum / numbers.len() as f64),
            "min": present.iter().min_by(|a, b| order(a, b)),
            "max": present.iter().min_by(|a, b| order(b, a)),
        });
        for (item, value) in group_by.iter().zip(values) {
            group[item.as_str().unwrap_or("at")] = value;
        }
        group
    }));
    groups.retain(|group| group["count"].as_u64() >= request["having"]["count"]["$gte"].as_u64());
    for name in request["sort"].as_array().unwrap().iter().rev().filter_map(Value::as_str) {
        groups
            .sort_by(|a, b| name.strip_prefix('-').map_or(order(&a[name], &b[name]), |name| order(&b[name], &a[name])));
    }
    groups.truncate(request["limit"].as_u64().map_or(usize::MAX, |limit| limit as usize));
    groups
}

fn sum_of(terms: impl IntoIterator<Item = f64>) -> f64 {
    let mut sum = Sum::default();
    terms.into_iter().for_each(|term| sum.add(&json!(term).to_string()));
    sum.double()
}

fn finite() -> impl Strategy<Value = f64> {
    use prop::num::f64::{NEGATIVE, NORMAL, POSITIVE, SUBNORMAL};
    prop_oneof![POSITIVE | NEGATIVE | NORMAL | SUBNORMAL, -1e6..1e6]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, ..config() })]

    #[test]
    fn groups_agree_with_a_plain_model(request in any_request(), records in prop::collection::vec(any_record(), 0..16)) {
        let groups = run(&request, records.iter().map(Value::to_string)).unwrap();
        let read = Vec::from_iter(groups.iter().map(|group| serde_json::from_str::<Value>(group).unwrap()));
        prop_assert_eq!(read, model(&request, &records));
        prop_assert_eq!(groups, run(&request, records.iter().rev().map(Value::to_string)).unwrap());
    }

    /// The processor rounds one addition correctly, and the other terms cancel.
    #[test]
    fn doubles_are_rounded_once(a in finite(), b in finite(), noise in prop::collection::vec(finite(), 0..6)) {
        let terms = [a].into_iter().chain(noise.clone()).chain([b]).chain(noise.iter().map(|term| -term));
        prop_assert_eq!(sum_of(terms), a + b);
    }
}

#[test]
fn a_distant_term_breaks_a_tie() {
    let half_step = f64::EPSILON / 2.0;
    assert_eq!(sum_of([1.0, half_step]), 1.0);
    assert_eq!(sum_of([1.0, half_step, 5e-324]), 1.0 + f64::EPSILON);
    assert_eq!(sum_of([-1.0, -half_step, -5e-324]), -1.0 - f64::EPSILON);
}

#[test]
fn only_the_final_sum_has_to_fit() {
    let (most, least, huge) = (json!(u64::MAX), json!(i64::MIN), json!(f64::MAX));
    let sum = |terms: &[&Value]| {
        let groups = run(&json!({"compute": {"s": {"sum": "n"}}}), terms.iter().map(|n| json!({"n": n}).to_string()));
        groups
            .map(|groups| serde_json::from_str::<Value>(&groups[0]).unwrap()["s"].take())
            .map_err(|error| error.kind())
    };
    assert_eq!(sum(&[&most, &most, &least, &least]), Ok(json!(u64::MAX - 1)));
    assert_eq!(sum(&[&huge, &huge, &json!(f64::MIN)]), Ok(huge.clone()));
    assert_eq!(sum(&[&least, &least, &least, &json!(0.5)]), Ok(json!(3.0 * i64::MIN as f64)));
    for terms in [[&most, &json!(1)], [&least, &json!(-1)], [&huge, &huge]] {
        assert_eq!(sum(&terms), Err(ErrorKind::Limit));
    }
}

#[test]
fn groups_are_bounded_in_number_and_in_memory() {
    let request = json!({"groupBy": ["n"], "limit": 1});
    let records = |count| (0..count).map(|n| format!(r#"{{"n":"{n}"}}"#));
    assert_eq!(run(&request, records(MAX_GROUPS)).unwrap(), [r#"{"n":"0"}"#]);
    let wide = json!({"groupBy": ["n"], "compute": {"x".repeat(1 << 20): {"count": "*"}}});
    for (request, count) in [(&request, MAX_GROUPS + 1), (&wide, 65)] {
        assert_eq!(run(request, records(count)).unwrap_err().details()["limit"], "groups");
    }
}
