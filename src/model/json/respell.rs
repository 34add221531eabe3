//! Writing JSON in its canonical spelling as it is read. A tree of small objects takes a hundred times their text.

use std::fmt::{self, Write};

use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Number;

use super::push_string;

pub(super) fn respell(raw: &str) -> serde_json::Result<String> {
    let (mut out, mut input) = (String::with_capacity(raw.len()), serde_json::Deserializer::from_str(raw));
    Respeller(&mut out).deserialize(&mut input)?;
    input.end().map(|()| out)
}

/// Appends one value.
struct Respeller<'a>(&'a mut String);

impl Respeller<'_> {
    fn push<E>(self, value: impl fmt::Display) -> Result<(), E> {
        let _ = write!(self.0, "{value}");
        Ok(())
    }
}

/// Ends a list whose every item has a comma after it.
fn close(out: &mut String, bracket: char) {
    if out.ends_with(',') {
        out.pop();
    }
    out.push(bracket);
}

impl<'de> DeserializeSeed<'de> for Respeller<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<(), D::Error> {
        input.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Respeller<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        self.push("null")
    }

    fn visit_bool<E>(self, value: bool) -> Result<(), E> {
        self.push(value)
    }

    fn visit_i64<E>(self, value: i64) -> Result<(), E> {
        self.push(value)
    }

    fn visit_u64<E>(self, value: u64) -> Result<(), E> {
        self.push(value)
    }

    fn visit_f64<E: serde::de::Error>(self, value: f64) -> Result<(), E> {
        self.push(Number::from_f64(value).ok_or_else(|| E::custom("a number is too large"))?)
    }

    fn visit_str<E>(self, value: &str) -> Result<(), E> {
        push_string(self.0, value);
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        self.0.push('[');
        while items.next_element_seed(Respeller(self.0))?.is_some() {
            self.0.push(',');
        }
        close(self.0, ']');
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        let out = self.0;
        out.push('{');
        let (first, mut spans) = (out.len(), Vec::new());
        while let Some(name) = members.next_key::<String>()? {
            let start = out.len() - first;
            push_string(out, &name);
            out.push(':');
            members.next_value_seed(Respeller(out))?;
            out.push(',');
            spans.push((name, start..out.len() - first));
        }
        if !spans.is_sorted_by(|a, b| a.0 < b.0) {
            // Of two members with one name the later counts, as in JavaScript.
            spans.reverse();
            spans.sort_by(|a, b| a.0.cmp(&b.0));
            spans.dedup_by(|a, b| a.0 == b.0);
            let unsorted = out.split_off(first);
            out.extend(spans.into_iter().map(|(_, span)| &unsorted[span]));
        }
        close(out, '}');
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::Value;

    use super::*;
    use crate::model::json::{measure, quote};
    use crate::model::testing::{any_json, config};

    fn count(value: &Value) -> usize {
        1 + match value {
            Value::Array(items) => items.iter().map(count).sum(),
            Value::Object(members) => members.values().map(count).sum(),
            _ => 0,
        }
    }

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn the_spelling_is_that_of_a_tree(
            members in prop::collection::vec(("[ab,\"\né]{0,2}", any_json()), 0..5),
            number in "-?(0|[1-9][0-9]{0,25})(\\.[0-9]{1,3})?(e-?[0-9]{1,2})?",
        ) {
            let members = members.iter().map(|(name, value)| format!("{} : {value:#}", quote(name)));
            let raw = format!("[{{ {} }}, {number}]", Vec::from_iter(members).join(" , "));
            prop_assert_eq!(respell(&raw).unwrap(), serde_json::from_str::<Value>(&raw).unwrap().to_string());
        }

        #[test]
        fn values_are_counted_without_parsing(value in any_json()) {
            prop_assert_eq!(measure(format!("{value:#}").as_bytes()).values, count(&value));
        }
    }
}
