//! Sets of values, as ranges of their order keys.

use std::ops::Range;

use super::order::{ABSENT, FALSE, NULL, STRING, TOP, TRUE, first_text, key_of, with_key};

/// In ascending order, none empty and no two overlapping.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Ranges(Vec<Range<Vec<u8>>>);

/// Past every key that starts with `prefix`, whose first byte is a tag and so can be raised.
fn past(prefix: &[u8]) -> Vec<u8> {
    let mut key = prefix.to_vec();
    while key.pop_if(|byte| *byte == 0xff).is_some() {}
    if let Some(last) = key.last_mut() {
        *last += 1;
    }
    key
}

impl Ranges {
    fn new(ranges: impl IntoIterator<Item = Range<Vec<u8>>>) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_by(|a, b| a.start.cmp(&b.start));
        ranges.dedup_by(|later, kept| {
            let overlaps = later.start < kept.end;
            if overlaps && later.end > kept.end {
                kept.end = std::mem::take(&mut later.end);
            }
            overlaps
        });
        Self(ranges)
    }

    fn under(prefixes: impl IntoIterator<Item = Vec<u8>>) -> Self {
        Self::new(prefixes.into_iter().map(|prefix| prefix.clone()..past(&prefix)))
    }

    /// Exactly these canonical values.
    pub fn values<T: AsRef<str>>(values: impl IntoIterator<Item = T>) -> Self {
        Self::under(values.into_iter().map(|raw| key_of(raw.as_ref())))
    }

    /// Every value, and absence.
    pub fn everything() -> Self {
        Self::new([vec![ABSENT]..vec![TOP]])
    }

    pub(super) fn existing(exists: bool) -> Self {
        if exists { Self::new([vec![NULL]..vec![TOP]]) } else { Self::values([""]) }
    }

    /// The strings that start with a canonical string.
    pub(super) fn starting(raw: &str) -> Self {
        let mut key = key_of(raw);
        key.pop();
        Self::under([key])
    }

    pub(super) fn strings() -> Self {
        Self::under([vec![STRING]])
    }

    /// The values of the same type as `raw` on one side of it.
    pub(super) fn beyond(raw: &str, above: bool, inclusive: bool) -> Self {
        let key = key_of(raw);
        let (first, last) = if matches!(key[0], FALSE | TRUE) { (FALSE, TRUE) } else { (key[0], key[0]) };
        let edge = if above == inclusive { key } else { past(&key) };
        Self::new([if above { edge..vec![last + 1] } else { vec![first]..edge }])
    }

    pub(super) fn union(all: impl IntoIterator<Item = Self>) -> Self {
        Self::new(all.into_iter().flat_map(|ranges| ranges.0))
    }

    pub(super) fn intersection(&self, other: &Self) -> Self {
        Self::new(self.0.iter().flat_map(|a| {
            let near = &other.0[other.0.partition_point(|b| b.end <= a.start)..];
            let near = near.iter().take_while(|b| b.start < a.end);
            near.map(|b| (&a.start).max(&b.start).clone()..(&a.end).min(&b.end).clone())
        }))
    }

    pub fn as_slice(&self) -> &[Range<Vec<u8>>] {
        &self.0
    }

    /// Whether a canonical value is among them.
    pub fn contains(&self, raw: &str) -> bool {
        with_key(raw, |key| {
            self.0.get(self.0.partition_point(|range| *range.end <= *key)).is_some_and(|range| *range.start <= *key)
        })
    }

    /// The strings among them, as ranges of their own bytes.
    pub fn texts(&self) -> Vec<Range<Vec<u8>>> {
        let strings = self.intersection(&Self::strings()).0;
        strings.into_iter().map(|range| first_text(&range.start)..first_text(&range.end)).collect()
    }

    /// Whether each range holds one value, whose key is the range's start.
    pub fn are_points(&self) -> bool {
        let whole = |key: &[u8]| super::leading_keys(&[key, &[NULL]].concat(), 1).len() == key.len();
        self.0.iter().all(|range| range.end == past(&range.start) && whole(&range.start))
    }
}

/// What every match of a filter has at one path: a value in `values`, or an array with an element
/// in `elements`.
#[derive(Clone, PartialEq, Eq)]
pub struct Bound {
    pub path: String,
    pub values: Ranges,
    pub elements: Ranges,
}

impl Bound {
    /// False only for a record that cannot match.
    pub fn admits(&self, id: &str, fields: &str) -> bool {
        let value = super::value_at(id, fields, &self.path).unwrap_or_default();
        self.values.contains(&value) || crate::model::json::items(&value).any(|item| self.elements.contains(item))
    }

    pub fn has_elements(&self) -> bool {
        !self.elements.0.is_empty()
    }
}
