//! One item of `groupBy`: the value that it takes from a record.

use std::fmt::Write as _;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Deserialize;

use crate::model::date;
use crate::model::query::value_at;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Period {
    Day,
    Month,
    Year,
}

pub(super) struct Grouping {
    pub name: String,
    pub path: String,
    pub calendar: Option<(Period, TimeZone)>,
}

impl Grouping {
    /// Appends a canonical value: null for what is absent, or is no date where one is wanted.
    pub fn push_value(&self, id: &str, fields: &str, out: &mut String) {
        let value = value_at(id, fields, &self.path);
        let value = value.as_deref().unwrap_or("null");
        let Some((period, zone)) = &self.calendar else { return out.push_str(value) };
        let Some(Ok(moment)) = date::millis(value).map(Timestamp::from_millisecond) else {
            return out.push_str("null");
        };
        let _ = write!(out, "\"{}", zone.to_datetime(moment).date());
        let finer = match period {
            Period::Day => "",
            Period::Month => "-DD",
            Period::Year => "-MM-DD",
        };
        out.truncate(out.len() - finer.len());
        out.push('"');
    }
}
